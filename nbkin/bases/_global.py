"""Bases that reach over all of space: the features themselves, polynomials and waves.

Polynomials and waves are products of factors, each a function of one scaled feature u. The factors
of degree m are

    cos(2π m u) and sin(2π m u)   for a periodic feature, with u in turns;
    cos(π m u)                    for waves, with u from 0 to 1 over the range of the data;
    pₘ(u)                         for polynomials, with u of mean 0 and variance 1.

The pₘ are orthonormal over the data, which powers are far from being. From p₀ = 1 and b₀ = 0, they
follow the three-term recurrence

    bₘ₊₁ pₘ₊₁(u) = (u - aₘ) pₘ(u) - bₘ pₘ₋₁(u),

where aₘ is the mean of u pₘ², and bₘ₊₁ gives pₘ₊₁ a mean square of 1 (the Stieltjes procedure).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nbkin.bases._fitted import Basis, Family, check_size
from nbkin.core._records import internals, record
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore

_SAMPLE = 20_000


@record
class LinearFamily(Family):
    """The features, with a cosine and a sine in place of each periodic one."""

    periods: tuple[float | None, ...]

    def evaluate(self, frames: Array) -> Array:
        if not any(self.periods):
            return frames
        periods = np.array([period or 0.0 for period in self.periods])
        periodic = periods > 0
        values = np.empty((len(frames), self.size))
        if periodic.all():
            angles = frames * (2 * np.pi / periods)
            np.cos(angles, out=values[:, 0::2])
            np.sin(angles, out=values[:, 1::2])
            return values
        # Each periodic feature takes two columns, and so moves those after it along by one.
        column = np.arange(len(periods)) + np.cumsum(periodic) - periodic
        angles = frames[:, periodic] * (2 * np.pi / periods[periodic])
        values[:, column[~periodic]] = frames[:, ~periodic]
        values[:, column[periodic]] = np.cos(angles)
        values[:, column[periodic] + 1] = np.sin(angles)
        return values


def fit_linear(data: FrameStore) -> LinearFamily:
    """Return the basis of TICA."""
    names: list[str] = []
    for name, period in zip(data.names, data.periods, strict=True):
        names += [f"cos({name})", f"sin({name})"] if period else [name]
    return LinearFamily(data.periods, names=tuple(names), features=data.names)


@record
class ProductFamily(Family):
    """Products of functions of one feature each, up to a total degree.

    The factors of a periodic feature are its harmonics. Those of any other are orthogonal
    polynomials or, where there is no `recurrence`, cosines over its range.
    """

    periods: tuple[float | None, ...]
    degree: int
    #: Each feature is measured from `origin`, in units of `scale`.
    origin: Array
    scale: Array
    #: The pairs aₘ, bₘ₊₁ of the polynomials, shape ``(features, degree, 2)``.
    recurrence: Array | None
    #: Function i is factor ``factor[i]`` times function ``parent[i]``, or times 1 for -1.
    parent: Array
    factor: Array

    def evaluate(self, frames: Array) -> Array:
        columns = ((frames - self.origin) / self.scale).T.copy()
        factors = [factor for i, u in enumerate(columns) for factor in self._factors(i, u)]
        values = np.empty((self.size, len(frames)))
        for i, (parent, factor) in enumerate(zip(self.parent, self.factor, strict=True)):
            np.multiply(factors[factor], 1.0 if parent < 0 else values[parent], out=values[i])
        return np.ascontiguousarray(values.T)

    def _factors(self, feature: int, u: Array) -> list[Array]:
        degrees = range(1, self.degree + 1)
        if self.periods[feature]:
            return [wave(2 * np.pi * m * u) for m in degrees for wave in (np.cos, np.sin)]
        if self.recurrence is None:
            return [np.cos(np.pi * m * np.clip(u, 0, 1)) for m in degrees]
        terms, previous_norm = [np.zeros_like(u), np.ones_like(u)], 0.0
        for centre, norm in self.recurrence[feature]:
            terms.append(((u - centre) * terms[-1] - previous_norm * terms[-2]) / norm)
            previous_norm = norm
        return terms[2:]


def has_powers(basis: Basis) -> bool:
    """Whether `basis` holds squares or higher powers of an unbounded feature."""
    family = internals(basis)
    if not isinstance(family, ProductFamily) or family.recurrence is None:
        return False
    return family.degree > 1 and not all(family.periods)


class _Factor(NamedTuple):
    """A function of one feature."""

    feature: int
    degree: int
    name: str


class _Product(NamedTuple):
    """An earlier product, or 1 if `parent` is -1, times one more factor."""

    parent: int
    factor: int
    degree: int
    name: str


def fit_products(
    data: FrameStore, degree: int, products: bool, waves: bool, seed: int
) -> ProductFamily:
    """Return polynomials or, with `waves`, a Fourier basis."""
    check_size(degree * len(data.names))
    factors = [
        _Factor(feature, m, text)
        for feature, (name, period) in enumerate(zip(data.names, data.periods, strict=True))
        for m in range(1, degree + 1)
        for text in _factor_names(name, m, bool(period), waves)
    ]
    check_size(_product_count(data, degree) if products else len(factors))
    terms = [_Product(-1, i, factor.degree, factor.name) for i, factor in enumerate(factors)]
    if products:
        terms = _with_products(terms, factors, degree)
    sample = data.sample(_SAMPLE, seed)[1]
    origin = sample.min(axis=0) if waves else sample.mean(axis=0)
    scale = np.ptp(sample, axis=0) if waves else sample.std(axis=0)
    scale[np.ptp(sample, axis=0) == 0] = 1
    for i, period in enumerate(data.periods):
        if period:
            origin[i], scale[i] = 0, period
    columns = ((sample - origin) / scale).T
    recurrence = None if waves else np.array([_stieltjes(u, degree) for u in columns])
    return ProductFamily(
        data.periods,
        degree,
        origin,
        scale,
        recurrence,
        np.array([term.parent for term in terms]),
        np.array([term.factor for term in terms]),
        names=tuple(term.name for term in terms),
        features=data.names,
    )


def _with_products(singles: list[_Product], factors: list[_Factor], degree: int) -> list[_Product]:
    """The single factors, followed by all their products up to the total `degree`."""
    terms, parent = list(singles), 0
    while parent < len(terms):
        term = terms[parent]
        if term.degree < degree:
            # Growing by later features alone makes each product once.
            last_feature = factors[term.factor].feature
            terms += [
                _Product(parent, i, term.degree + factor.degree, f"{term.name}*{factor.name}")
                for i, factor in enumerate(factors)
                if factor.feature > last_feature and term.degree + factor.degree <= degree
            ]
        parent += 1
    return terms


def _factor_names(name: str, degree: int, periodic: bool, waves: bool) -> list[str]:
    multiple = name if degree == 1 else f"{degree}*{name}"
    if periodic:
        return [f"cos({multiple})", f"sin({multiple})"]
    if waves:
        return [f"wave{degree}({name})"]
    return [name if degree == 1 else f"{name}^{degree}"]


def _product_count(data: FrameStore, degree: int) -> int:
    """The number of products; each angle that takes part has a cosine and a sine."""
    angles, features = sum(map(bool, data.periods)), len(data.periods)
    choices = range(min(angles, degree) + 1)
    return (
        sum(math.comb(angles, j) * math.comb(degree - j + features, features) for j in choices) - 1
    )


def _stieltjes(u: Array, degree: int) -> Array:
    """The pairs aₘ, bₘ₊₁ of the polynomials that are orthonormal over the values `u`."""
    previous, current, norm = np.zeros_like(u), np.ones_like(u), 0.0
    steps = []
    for _ in range(degree):
        centre = np.mean(u * current**2)
        following = (u - centre) * current - norm * previous
        norm = math.sqrt(np.mean(following**2))
        # A feature with few distinct values has run out of polynomials; the rest stay zero.
        norm = norm if norm > 1e-7 else 1.0
        previous, current = current, following / norm
        steps.append((centre, norm))
    return np.array(steps)
