"""Elementary functions without branches or library calls, good to a few units in the last place.

The C library's functions take one number at a time, and their last bit varies between machines.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from nbkin.dynamics.codegen._lanes import (
    FLOAT,
    INTEGER,
    Value,
    fma,
    intrinsic,
    maximum,
    minimum,
    where,
)

LOG2_E = 1.4426950408889634
#: The bits of 1.0 and of the square root of one half.
ONE_BITS, _ROOT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
#: Constants as sums of floats, each holding what the one before rounded away.
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
#: Added to a whole number, this leaves that number in the low bits of the sum.
_LOW_BITS = 1.5 * 2.0**52


def _economised(term: Callable[[int], Any], reach: float, degree: int) -> list[float]:
    """Shorten a power series for arguments up to `reach`, by Lanczos's method.

    Each high power is traded for the lower ones of its Chebyshev polynomial, which is nearly the
    best that a polynomial of this degree can do. The arithmetic is exact.
    """
    series = [Fraction(term(n)) for n in range(degree + 17)]
    quarter_square = Fraction(reach).limit_denominator(1000) ** 2 / 4
    while (n := len(series) - 1) > degree:
        highest = series.pop()
        for k in range(1, n // 2 + 1):
            weight = Fraction(n * math.comb(n - k, k), n - k)
            series[n - 2 * k] -= highest * weight * (-quarter_square) ** k
    return [float(coefficient) for coefficient in series]


def _even(term: Callable[[int], Any], reach: float, degree: int) -> list[float]:
    """The same for a series in the square of the argument."""
    return _economised(lambda n: 0 if n % 2 else term(n // 2), reach, 2 * degree)[::2]


_EXP = _economised(lambda n: Fraction(1, math.factorial(n)), 0.347, 11)
_EXP2 = _economised(lambda n: sum(map(Fraction, _LN2)) ** n / math.factorial(n), 0.5, 11)
_LOG = _even(lambda n: Fraction(2, 2 * n + 1), 0.172, 7)
_SIN = _even(lambda n: Fraction((-1) ** n, math.factorial(2 * n + 1)), 0.786, 6)
_COS = _even(lambda n: Fraction((-1) ** n, math.factorial(2 * n)), 0.786, 7)
_SINH = _even(lambda n: Fraction(1, math.factorial(2 * n + 1)), 1.0, 7)
_ATAN = _even(lambda n: Fraction((-1) ** n, 2 * n + 1), 0.415, 12)


def _horner(x: Value, coefficients: Sequence[float]) -> Value:
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = fma(total, x, coefficient)
    return total


def _estrin(x: Value, coefficients: Sequence[Any]) -> Value:
    """A polynomial by pairs of terms: more work than Horner's rule, and a third of the wait."""
    while len(coefficients) > 1:
        pairs = [coefficients[i : i + 2] for i in range(0, len(coefficients), 2)]
        coefficients = [fma(pair[1], x, pair[0]) if len(pair) == 2 else pair[0] for pair in pairs]
        x = x * x
    return coefficients[0]


def sqrt(x: Value) -> Value:
    """Return the square root."""
    return intrinsic("sqrt", x)


def power_of_two(whole: Value) -> Value:
    """Return ``2**whole`` for whole numbers from -1023, which gives 0, to 1024, which gives inf."""
    return ((whole + (_LOW_BITS + 1023)).view(INTEGER) << 52).view(FLOAT)


def exp2_near_zero(x: Value) -> Value:
    """Return ``2**x`` for x between -1/2 and 1/2."""
    return _estrin(x, _EXP2)


def exp(x: Value) -> Value:
    """Return ``e**x``; it is 0 below -708.8 and infinite above 709.4."""
    x = minimum(709.9, maximum(-709.0, x))
    whole = intrinsic("rint", x * LOG2_E)
    rest = fma(whole, -_LN2[1], fma(whole, -_LN2[0], x))
    return _estrin(rest, _EXP) * power_of_two(whole)


def log_of_normal(x: Value) -> Value:
    """Return the logarithm of a number that is positive, finite and not subnormal."""
    # x = 2**exponent * m with m near 1, and log m = 2 artanh((m - 1) / (m + 1)).
    bits = x.view(INTEGER) + (ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((bits >> 52) | 0x4330000000000000).view(FLOAT) - (2.0**52 + 1023)
    m = ((bits & (2**52 - 1)) + _ROOT_HALF_BITS).view(FLOAT)
    ratio = (m - 1.0) / (m + 1.0)
    return fma(ratio, _horner(ratio * ratio, _LOG), exponent * _LN2[0])


def log(x: Value) -> Value:
    """Return the natural logarithm of any number."""
    tiny = x < 2.0**-1000
    found = log_of_normal(where(tiny, x * 2.0**100, x)) - where(tiny, 100 * _LN2[0], 0.0)
    return where(x > 0.0, where(x < math.inf, found, x), where(x.equals(0.0), -math.inf, math.nan))


def sin_cos_near_zero(x: Value) -> tuple[Value, Value]:
    """Return the sine and cosine of an angle between -π/4 and π/4."""
    square = x * x
    return x * _horner(square, _SIN), _horner(square, _COS)


def sin(x: Value, quarter_turns: int = 0) -> Value:
    """Return the sine of an angle of up to 1e12, plus some quarter turns."""
    quarters = intrinsic("rint", x * (2 / math.pi))
    for part in _HALF_PI:
        x = fma(quarters, -part, x)
    sine, cosine = sin_cos_near_zero(x)
    quadrant = (quarters + _LOW_BITS).view(INTEGER) + quarter_turns
    unsigned = where((quadrant & 1).equals(0), sine, cosine)
    return where((quadrant & 2).equals(0), unsigned, -unsigned)


def cos(x: Value) -> Value:
    """Return the cosine of an angle of up to 1e12."""
    return sin(x, 1)


def _cosh(x: Value) -> Value:
    return 0.5 * (exp(x) + exp(-x))


def _sinh(x: Value) -> Value:
    return where(abs(x) < 1.0, x * _horner(x * x, _SINH), 0.5 * (exp(x) - exp(-x)))


def _tanh(x: Value) -> Value:
    x = minimum(20.0, maximum(-20.0, x))
    return _sinh(x) / _cosh(x)


def _atan2(y: Value, x: Value) -> Value:
    small, large = minimum(abs(x), abs(y)), maximum(abs(y), abs(x))
    ratio = where(small.equals(0.0), 0.0, small / large)
    upper = ratio > 0.414
    ratio = where(upper, (ratio - 1.0) / (ratio + 1.0), ratio)
    angle = fma(ratio, _horner(ratio * ratio, _ATAN), where(upper, math.pi / 4, 0.0))
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = intrinsic("copysign", where(x < 0.0, math.pi - angle, angle), y)
    return where(x.equals(x) & y.equals(y), angle, math.nan)


def power(base: Value, exponent: Any) -> Value:
    """Return ``base**exponent``, by multiplication where the exponent is a whole or half number."""
    if isinstance(exponent, Value) or (2 * exponent) % 1 or abs(exponent) > 1e6:
        return exp(log(base) * exponent)
    if exponent < 0:
        return 1.0 / power(base, -exponent)
    if exponent % 1:
        return sqrt(base) * power(base, exponent - 0.5)
    if exponent < 2:
        return base if exponent else base.code.constant(1, base.lanes)
    half = power(base * base, exponent // 2)
    return half * base if exponent % 2 else half


#: By the names that SymPy gives them.
FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": exp,
    "log": log,
    "sin": sin,
    "cos": cos,
    "tan": lambda x: sin(x) / cos(x),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "asin": lambda x: _atan2(x, sqrt((1.0 - x) * (1.0 + x))),
    "acos": lambda x: _atan2(sqrt((1.0 - x) * (1.0 + x)), x),
    "atan": lambda x: _atan2(x, x.code.constant(1, x.lanes)),
    "atan2": _atan2,
    "Magnitude": abs,
    "Sign": lambda x: where(x > 0.0, 1.0, where(x < 0.0, -1.0, x)),
    "Larger": maximum,
}
