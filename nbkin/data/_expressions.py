"""Formulas and conditions, parsed against a list of allowed forms and never run as code."""

from __future__ import annotations

import ast
import functools
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, suggestion
from nbkin.core._limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH

CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "asin", "acos", "atan")},
    **{"atan2": np.atan2, "hypot": np.hypot, "min": np.minimum, "max": np.maximum},
}
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


@dataclass(frozen=True)
class Expression:
    """A checked syntax tree. `names` are the names in it, other than those of functions."""

    text: str
    tree: ast.expr
    names: frozenset[str]
    is_condition: bool

    def evaluate(
        self,
        variables: Mapping[str, Any],
        functions: Mapping[str, Any] = FUNCTIONS,
        number: Callable[[Any], Any] = np.float64,
    ) -> Any:
        """Compute with arrays or, given SymPy's `functions` and `number`, with symbols."""
        for name in sorted(self.names - variables.keys() - CONSTANTS.keys()):
            raise InputError(
                f"{self.text!r} uses the unknown name {name!r}. {suggestion(name, variables)}"
            )
        with np.errstate(all="ignore"):
            return _Evaluator(variables, functions, number).value(self.tree)


@dataclass(frozen=True)
class _Evaluator:
    variables: Mapping[str, Any]
    functions: Mapping[str, Any]
    number: Callable[[Any], Any]

    def value(self, node: Any) -> Any:
        match node:
            case ast.Constant():
                return self.number(node.value)
            case ast.Name(id=name):
                return (
                    self.variables[name] if name in self.variables else self.number(CONSTANTS[name])
                )
            case ast.BinOp():
                return _ARITHMETIC[type(node.op)](self.value(node.left), self.value(node.right))
            case ast.UnaryOp(op=ast.Not()):
                return np.logical_not(self.value(node.operand))
            case ast.UnaryOp():
                return -self.value(node.operand)
            case ast.Call(func=ast.Name(id=name)):
                return self.functions[name](*map(self.value, node.args))
            case ast.BoolOp():
                join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
                return functools.reduce(join, map(self.value, node.values))
        terms = [self.value(term) for term in (node.left, *node.comparators)]
        tests = (COMPARISONS[type(op)](*terms[i : i + 2]) for i, op in enumerate(node.ops))
        return functools.reduce(np.logical_and, tests)


def parse(text: str) -> Expression:
    """Check `text`. ``^`` means a power, and a name with odd characters goes in backticks."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(
            f"The expression has {len(text):,} characters; the limit is {MAX_EXPRESSION_LENGTH:,}."
        )
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_name_{len(quoted)}"] = match[1]
        return f" {name} "

    source = " ".join(re.sub(r"`([^`]+)`", stand_in, text).replace("^", "**").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = getattr(error, "msg", "it is nested too deeply or is not text").split(". ")[0]
        raise InputError(f"Cannot read the expression {text[:80]!r}: {reason}.") from None
    checker = _Checker(text, quoted)
    tree = checker.check(tree, 0)
    return Expression(text, tree, frozenset(checker.names), _is_condition(tree))


def _is_condition(node: ast.expr) -> bool:
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return negation or isinstance(node, ast.Compare | ast.BoolOp)


class _Checker:
    """Rebuilds a tree from the allowed forms alone."""

    def __init__(self, text: str, quoted: Mapping[str, str]) -> None:
        self.text, self.quoted = text[:80], quoted
        self.names: set[str] = set()

    def check(self, node: ast.expr, depth: int) -> ast.expr:
        if depth > MAX_EXPRESSION_DEPTH:
            raise InputError(f"The expression is nested over {MAX_EXPRESSION_DEPTH} levels deep.")

        def term(child: ast.expr, condition: bool = False) -> ast.expr:
            checked = self.check(child, depth + 1)
            if _is_condition(checked) != condition:
                raise InputError(
                    f"{self.text!r} mixes numbers and conditions. "
                    "Join comparisons with and, or and not, as in 'x > 0 and y < 1'."
                )
            return checked

        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e308:
                    raise InputError(f"{self.text!r} holds a number that is too large.")
                return node
            case ast.Name(id=name):
                return self._name(self.quoted.get(name, name))
            case ast.Attribute(value=ast.Name(id=owner)) if not node.attr.startswith("_"):
                return self._name(f"{owner}.{node.attr}")
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                join = ast.And() if isinstance(node.op, ast.BitAnd) else ast.Or()
                return ast.BoolOp(join, [term(node.left, True), term(node.right, True)])
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return ast.BinOp(term(node.left), node.op, term(node.right))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return ast.UnaryOp(ast.Not(), term(node.operand, True))
            case ast.UnaryOp(op=ast.UAdd()):
                return term(node.operand)
            case ast.UnaryOp():
                return ast.UnaryOp(node.op, term(node.operand))
            case ast.BoolOp():
                return ast.BoolOp(node.op, [term(value, True) for value in node.values])
            case ast.Compare() if all(type(op) in COMPARISONS for op in node.ops):
                return ast.Compare(term(node.left), node.ops, [term(c) for c in node.comparators])
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in FUNCTIONS:
                    raise InputError(
                        f"{name!r} is not a known function. {suggestion(name, FUNCTIONS)}"
                    )
                if len(node.args) != FUNCTIONS[name].nin:
                    raise InputError(f"{name} takes {FUNCTIONS[name].nin} argument(s).")
                return ast.Call(node.func, [term(argument) for argument in node.args], [])
        raise InputError(
            f"{self.text!r} has a form that is not allowed. Use numbers, names, + - * / **, "
            "comparisons, and functions such as exp and sqrt."
        )

    def _name(self, name: str) -> ast.expr:
        self.names.add(name)
        return ast.Name(name)
