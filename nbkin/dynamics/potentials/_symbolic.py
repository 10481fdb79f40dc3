"""From a formula to the code of its force, by way of SymPy's derivatives."""

from __future__ import annotations

import ast
import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import sympy

from nbkin.core._errors import InputError
from nbkin.data._expressions import FUNCTIONS, Expression, parse
from nbkin.dynamics.codegen import _elementary
from nbkin.dynamics.codegen._lanes import Code, Memory, Value, fma


# SymPy's own Abs and Max reason about complex numbers and orderings, slowly and to no use here.
class Sign(sympy.Function):
    """-1, 0 or 1."""


class Magnitude(sympy.Function):
    """The absolute value."""

    def fdiff(self, argindex: int = 1) -> Any:
        return Sign(self.args[0])


class Larger(sympy.Function):
    """The larger of two numbers."""

    def fdiff(self, argindex: int = 1) -> Any:
        return (1 + Sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


_SYMBOLIC = {name: getattr(sympy, name, None) for name in FUNCTIONS} | {
    "abs": Magnitude,
    "max": Larger,
    "min": lambda a, b: -Larger(-a, -b),
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
}


@dataclasses.dataclass(frozen=True)
class FormulaDrift:
    """The drift of a formula whose coordinates have these (name, axis) pairs."""

    formula: str
    axes: tuple[tuple[str, int], ...]

    def __call__(self, code: Code, x: Memory, moved: Memory, parameters: Memory) -> None:
        shared, slopes = _gradient(self.formula, tuple(name for name, _ in self.axes))
        known = {sympy.Symbol(name): x[axis] for name, axis in self.axes}
        for symbol, term in shared:
            known[symbol] = _emit(term, code, known)
        for (_, axis), slope in zip(self.axes, slopes, strict=True):
            moved[axis] = fma(-parameters[0], _emit(slope, code, known), moved[axis])


@functools.lru_cache(maxsize=256)
def _gradient(formula: str, names: tuple[str, ...]) -> tuple[Any, Any]:
    """The terms that the derivatives share, and the derivatives."""
    expression = parse(formula)
    folded = dataclasses.replace(
        expression, tree=_Folding(expression, names).visit(expression.tree)
    )
    symbols = {name: sympy.Symbol(name) for name in names}
    try:
        # Undistributed, a term such as 2*(x - 1) keeps the x - 1 that it shares with others.
        with sympy.core.parameters.distribute(False):
            energy = folded.evaluate(symbols, _SYMBOLIC, _number)
            slopes = [energy.diff(symbol) for symbol in symbols.values()]
            return sympy.cse(slopes, sympy.numbered_symbols("shared"))
    except RecursionError:
        raise InputError("The potential is nested too deeply to differentiate.") from None


def _number(value: float) -> Any:
    # Small whole numbers stay exact, so that x**2 has the derivative 2*x.
    return sympy.Integer(int(value)) if value % 1 == 0 and abs(value) <= 8 else sympy.Float(value)


class _Folding(ast.NodeTransformer):
    """Replaces each part without a coordinate by its value; SymPy would compute 9**9**9 in full."""

    def __init__(self, expression: Expression, names: tuple[str, ...]) -> None:
        self.expression, self.names = expression, names

    def visit(self, node: Any) -> Any:
        used = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
        is_function = isinstance(node, ast.Name) and node.id in FUNCTIONS
        if not isinstance(node, ast.expr) or is_function or any(n in self.names for n in used):
            return self.generic_visit(node)
        part = dataclasses.replace(self.expression, tree=node, names=frozenset())
        if not math.isfinite(value := float(part.evaluate({}))):
            raise InputError(f"In the potential, {ast.unparse(node)} is not a finite number.")
        return ast.Constant(value)


def _emit(term: Any, code: Code, known: Mapping[Any, Value]) -> Value:
    def emit(part: Any) -> Value:
        return _emit(part, code, known)

    if term.is_Symbol:
        return known[term]
    if term.is_number:
        if not (term.is_extended_real and math.isfinite(term)):
            raise InputError(
                "The potential's force is not a finite, real number. Check the formula."
            )
        return code.constant(float(term))
    if term.is_Add:
        first, *others = sorted(term.args, key=lambda part: bool(part.is_Mul))
        total = emit(first)
        for part in others:
            if part.is_Mul:
                left, right = part.as_two_terms()
                total = fma(emit(left), emit(right), total)
            else:
                total += emit(part)
        return total
    if term.is_Mul:
        return functools.reduce(Value.__mul__, map(emit, term.args))
    if term.is_Pow:
        exponent = float(term.exp) if term.exp.is_Number else emit(term.exp)
        return _elementary.power(emit(term.base), exponent)
    name = type(term).__name__
    if name not in _elementary.FUNCTIONS:
        raise InputError("The potential's force is not a real number. Check the formula.")
    return _elementary.FUNCTIONS[name](*map(emit, term.args))
