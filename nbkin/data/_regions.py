"""Regions of feature space: conditions in feature names, callables, or lists of labels."""

from __future__ import annotations

import ast
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.data._expressions import FUNCTIONS, parse

RegionLike = str | Callable[[Array], Any] | Sequence[Any] | Array | int


def wrapped(difference: Any, period: Any) -> Any:
    """Return the shortest way round, between minus and plus half a period."""
    return difference - period * np.rint(difference / period)


def inside(
    region: RegionLike,
    points: Array,
    names: Sequence[str],
    periods: Sequence[float | None] = (),
    what: str = "The region",
) -> Array:
    """Return which `points`, shape ``(n, features)``, lie in `region`, as n booleans.

    A callable gets the points and returns the booleans. Labels apply to a single column.
    """
    if isinstance(region, str):
        if not parse(region).is_condition:
            raise InputError(f"{what} must be a condition such as 'x < 0'; got {region!r}.")
        return evaluate(region, points, names, periods)
    if callable(region):
        mask = np.asarray(region(points))
        if mask.dtype != bool or mask.shape not in ((len(points),), (len(points), 1)):
            raise InputError(
                f"{what} must return one True or False for each row of its (points, features) "
                f"argument; it returned {mask.dtype} of shape {mask.shape}."
            )
        return mask.reshape(-1)
    if region is None or points.shape[1] != 1:
        raise InputError(
            f"{what} must be a condition such as '{names[0]} < 0' or a function. "
            "A list of labels needs data that are state labels."
        )
    return np.isin(points[:, 0], list(region) if isinstance(region, set | frozenset) else region)


def evaluate(
    text: str, points: Array, names: Sequence[str], periods: Sequence[float | None] = ()
) -> Array:
    """Return a formula or condition in feature names at `points`, shape ``(n,)``.

    For a periodic feature, ``170 < phi < 190`` is an arc, and ``abs(phi - 180)`` and
    ``(phi - 180)**2`` go the short way round. A single bound compares the value as stored.
    """
    expression = parse(text)
    periodic = {name: period for name, period in zip(names, periods, strict=False) if period}
    if periodic:
        expression = dataclasses.replace(
            expression, tree=_PeriodicRewriter(periodic).visit(expression.tree)
        )
    columns = {name: points[:, i] for i, name in enumerate(names)}
    for name in expression.names & columns.keys():
        columns[name] = columns[name].astype(float, copy=False)
    values = expression.evaluate(columns, {**FUNCTIONS, "wrapped": wrapped, "onto": _onto_arc})
    return np.array(np.broadcast_to(values, len(points)))


def describe(region: RegionLike) -> str:
    """Return a short name for a region."""
    if callable(region):
        return getattr(region, "__name__", "a function")
    return region if isinstance(region, str) else str(np.asarray(region).tolist())


def _onto_arc(angle: Any, start: Any, period: Any) -> Any:
    """Return the image of `angle` in the turn that begins at `start`."""
    return angle - period * np.floor((angle - start) / period)


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name), list(arguments), [])


class _PeriodicRewriter(ast.NodeTransformer):
    """Rewrites distances and two-sided bounds of periodic features."""

    def __init__(self, periods: Mapping[str, float]) -> None:
        self.periods = periods

    def _period(self, node: ast.expr) -> float | None:
        return self.periods.get(node.id) if isinstance(node, ast.Name) else None

    def _shortest(self, node: ast.expr) -> ast.expr:
        period = self._period(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            period = self._period(node.left) or self._period(node.right)
        return _call("wrapped", node, ast.Constant(period)) if period else node

    def visit_Call(self, node: Any) -> ast.expr:
        self.generic_visit(node)
        if node.func.id in ("abs", "hypot"):
            node.args = [self._shortest(argument) for argument in node.args]
        return node

    def visit_BinOp(self, node: Any) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow) and getattr(node.right, "value", None) == 2:
            node.left = self._shortest(node.left)
        return node

    def visit_Compare(self, node: Any) -> ast.expr:
        self.generic_visit(node)
        terms = [node.left, *node.comparators]
        if len(node.ops) == 1:
            return node
        pairs: list[ast.expr] = [
            ast.Compare(terms[i], [op], [terms[i + 1]]) for i, op in enumerate(node.ops)
        ]
        return self._arcs(ast.BoolOp(ast.And(), pairs))

    def visit_BoolOp(self, node: Any) -> ast.expr:
        self.generic_visit(node)
        return self._arcs(node) if isinstance(node.op, ast.And) else node

    def _arcs(self, node: Any) -> ast.expr:
        """Where `node` bounds an angle from both sides, compare its image above the lower bound."""
        bounds: dict[tuple[str, bool], tuple[Any, Any, Any]] = {}
        for test in node.values:
            if isinstance(test, ast.Compare) and not isinstance(test.ops[0], ast.Eq | ast.NotEq):
                rising = isinstance(test.ops[0], ast.Lt | ast.LtE)
                left, right = test.left, test.comparators[0]
                for angle, bound, is_upper in ((left, right, rising), (right, left, not rising)):
                    if self._period(angle) and not self._period(bound):
                        bounds[ast.unparse(angle), is_upper] = test, angle, bound
        for (name, is_upper), (upper_test, angle, end) in bounds.items():
            if is_upper and (name, False) in bounds:
                lower_test, _, start = bounds[name, False]
                period = ast.Constant(self.periods[name])
                image = _call("onto", angle, start, period)
                # An arc from 170 to -170 ends at 190.
                end = _call("max", end, _call("onto", end, start, period))
                for test, bound, ops in (
                    (lower_test, start, (ast.Gt, ast.GtE)),
                    (upper_test, end, (ast.Lt, ast.LtE)),
                ):
                    closed = isinstance(test.ops[0], ast.LtE | ast.GtE)
                    test.left, test.ops, test.comparators = image, [ops[closed]()], [bound]
        return node
