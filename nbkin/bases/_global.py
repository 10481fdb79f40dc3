"""Bases that reach over all of space: the features themselves, polynomials and waves."""

from __future__ import annotations

import math

import numpy as np

from nbkin.bases._fitted import Basis, check_size
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore

_SAMPLE = 20_000


@record
class LinearBasis(Basis):
    """The features, with a cosine and a sine in place of each periodic one."""

    _periods: tuple[float | None, ...]

    def evaluate(self, frames: Array) -> Array:
        if not any(self._periods):
            return frames
        periods = np.array([period or 0.0 for period in self._periods])
        periodic = periods > 0
        column = np.arange(len(periods)) + np.cumsum(periodic) - periodic
        angles = frames[:, periodic] * (2 * np.pi / periods[periodic])
        values = np.empty((len(frames), self.size))
        values[:, column[~periodic]] = frames[:, ~periodic]
        values[:, column[periodic]] = np.cos(angles)
        values[:, column[periodic] + 1] = np.sin(angles)
        return values


def fit_linear(data: FrameStore) -> LinearBasis:
    """Return the basis of TICA."""
    names: list[str] = []
    for name, period in zip(data.names, data.periods, strict=True):
        names += [f"cos({name})", f"sin({name})"] if period else [name]
    return LinearBasis(data.periods, names=tuple(names), features=data.names)


@record
class ProductBasis(Basis):
    """Products of functions of one feature each, up to a total degree.

    The factors of a periodic feature are its harmonics. Those of any other are orthogonal
    polynomials or, where there is no `_recurrence`, cosines over its range.
    """

    _periods: tuple[float | None, ...]
    _degree: int
    #: Each feature is measured from `_origin`, in units of `_scale`.
    _origin: Array
    _scale: Array
    #: The three-term recurrence of the polynomials, shape ``(features, degree, 2)``.
    _recurrence: Array | None
    #: Function i is factor ``_factor[i]`` times function ``_parent[i]``, or times 1 for -1.
    _parent: Array
    _factor: Array

    def evaluate(self, frames: Array) -> Array:
        columns = ((frames - self._origin) / self._scale).T.copy()
        factors = [factor for i, u in enumerate(columns) for factor in self._factors(i, u)]
        values = np.empty((self.size, len(frames)))
        for i, (parent, factor) in enumerate(zip(self._parent, self._factor, strict=True)):
            np.multiply(factors[factor], 1.0 if parent < 0 else values[parent], out=values[i])
        return np.ascontiguousarray(values.T)

    def _factors(self, feature: int, u: Array) -> list[Array]:
        degrees = range(1, self._degree + 1)
        if self._periods[feature]:
            return [wave(2 * np.pi * m * u) for m in degrees for wave in (np.cos, np.sin)]
        if self._recurrence is None:
            return [np.cos(np.pi * m * np.clip(u, 0, 1)) for m in degrees]
        terms, previous_norm = [np.zeros_like(u), np.ones_like(u)], 0.0
        for centre, norm in self._recurrence[feature]:
            terms.append(((u - centre) * terms[-1] - previous_norm * terms[-2]) / norm)
            previous_norm = norm
        return terms[2:]


def fit_products(
    data: FrameStore, degree: int, products: bool, waves: bool, seed: int
) -> ProductBasis:
    """Return polynomials or, with `waves`, a Fourier basis."""
    check_size(degree * len(data.names))
    factors = [
        (feature, m, text)
        for feature, (name, period) in enumerate(zip(data.names, data.periods, strict=True))
        for m in range(1, degree + 1)
        for text in _factor_names(name, m, bool(period), waves)
    ]
    check_size(_product_count(data, degree) if products else len(factors))
    # A term is (parent, factor, total degree, name); it grows by factors of later features only.
    terms = [(-1, i, m, text) for i, (_, m, text) in enumerate(factors)]
    for parent, (_, last, total, name) in enumerate(terms if products else ()):
        if total < degree:
            terms += [
                (parent, i, total + m, f"{name}*{text}")
                for i, (feature, m, text) in enumerate(factors)
                if feature > factors[last][0] and total + m <= degree
            ]
    sample = data.sample(_SAMPLE, seed)[1]
    origin = sample.min(axis=0) if waves else sample.mean(axis=0)
    scale = np.ptp(sample, axis=0) if waves else sample.std(axis=0)
    scale[np.ptp(sample, axis=0) == 0] = 1
    for i, period in enumerate(data.periods):
        if period:
            origin[i], scale[i] = 0, period
    columns = ((sample - origin) / scale).T
    recurrence = None if waves else np.array([_stieltjes(u, degree) for u in columns])
    parents, last_factors, _, names = zip(*terms, strict=True)
    return ProductBasis(
        data.periods,
        degree,
        origin,
        scale,
        recurrence,
        np.array(parents),
        np.array(last_factors),
        names=names,
        features=data.names,
    )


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
    """The recurrence of polynomials that are orthonormal on `u`, as powers are far from being."""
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
