"""Provasi's two-state posterior, by quadrature.

With cᵢⱼ transitions from state i to state j, and the prior b = -1 of D. Provasi, *Reporting errors
on fingerprint summaries* (2019), the chances of leaving the two states are independent:

    θ₀₁ ~ Beta(c₀₁, c₀₀),    θ₁₀ ~ Beta(c₁₀, c₁₁).

A distribution is a row of quantiles, at the probabilities of the normal scores in `SCORES`. That
form is smooth however skewed the distribution is, and it survives any monotone change of variable.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from nbkin.core._types import Array

_STEP = 0.1
_MIDDLE = 60
SCORES = _STEP * np.arange(-_MIDDLE, _MIDDLE + 1)
_KNOTS = SCORES[::6]
#: The lines along which `difference` integrates, as offsets between the two tables.
_OFFSETS = np.arange(-72, 73, 8)
_LARGEST_LOGIT = 200.0


def needs_fallback(counts: Array) -> Array:
    """Whether a count, of ``(contacts, 2, 2)``, is too small for the prior b = -1."""
    return counts.min(axis=(1, 2)) < 1


def beta_parameters(counts: Array) -> Array:
    """Return the posterior's parameters: the counts, plus Jeffreys' ½ where they need it."""
    return counts + 0.5 * needs_fallback(counts)[:, None, None]


def leaving_logits(counts: Array) -> Array:
    """Return the quantiles of logit θ₀₁ and logit θ₁₀, shape ``(2, contacts, scores)``."""
    parameters = beta_parameters(counts)
    leave = np.stack([parameters[:, 0, 1], parameters[:, 1, 0]])[..., None]
    stay = np.stack([parameters[:, 0, 0], parameters[:, 1, 1]])[..., None]
    # Solve for the smaller of θ and 1 - θ, which keeps its digits.
    sign = np.where(leave <= stay, 1.0, -1.0)
    smaller, larger = np.minimum(leave, stay), np.maximum(leave, stay)
    theta = special.betaincinv(smaller, larger, special.ndtr(sign * _KNOTS))
    knots = sign * special.logit(np.minimum(theta, 1 - 1e-16))
    return np.maximum.accumulate(knots @ _refinement(), axis=-1)


@functools.cache
def _refinement() -> Array:
    """The matrix that takes values at `_KNOTS` to their cubic spline at `SCORES`."""
    return CubicSpline(_KNOTS, np.eye(len(_KNOTS)))(SCORES).T


def difference(first: Array, second: Array) -> Array:
    """Return the quantiles of X - Y for independent X and Y, all ``(contacts, scores)``."""
    addend = -second[:, ::-1]
    scores = special.ndtri(np.clip(_sum_distribution(first, addend), 1e-15, 1 - 1e-15))
    out = np.empty(first.shape)
    for row, (known, values) in enumerate(zip(scores, first + addend, strict=True)):
        out[row] = np.interp(SCORES, known, values)
    return out


def stretched(values: Array, table: Array, factors: Array) -> Array:
    """Move each row of logits away from the median of `table` by its factor."""
    median = table[:, _MIDDLE, None]
    return np.clip(median + (values - median) * factors[:, None], -_LARGEST_LOGIT, _LARGEST_LOGIT)


def at_scores(table: Array, scores: Array) -> Array:
    """Interpolate quantiles at `scores`: ``(n,)`` for all contacts, or ``(contacts, n)``."""
    position = np.atleast_2d(np.clip(scores / _STEP + _MIDDLE, 0, 2 * _MIDDLE - 1e-9))
    left = position.astype(np.int64)
    low, high = (np.take_along_axis(table, index, axis=1) for index in (left, left + 1))
    return low + (high - low) * (position - left)


def median_and_ends(table: Array, level: float) -> Array:
    """Return the median and the ends of the equal-tailed interval, shape ``(3, contacts)``."""
    return at_scores(table, special.ndtri((1 + level) / 2) * np.array([0, -1, 1])).T


def _sum_distribution(first: Array, second: Array) -> Array:
    """Return P(X + Y < first + second), for X and Y with the quantiles `first` and `second`.

    X + Y rises along each diagonal of the plane of the two scores, so the integral along one is a
    normal probability. Across diagonals the integrand is smooth, whichever variable is wider.
    """
    weights = np.exp(-((_OFFSETS * _STEP) ** 2) / 4)
    values, below = first + second, np.zeros(first.shape)
    left, rows = np.empty(first.shape, np.intp), np.arange(len(first))[:, None]
    for offset, weight in zip(_OFFSETS.tolist(), weights / weights.sum(), strict=True):
        start, stop = max(0, -offset), len(SCORES) - max(0, offset)
        line = first[:, start:stop] + second[:, start + offset : stop + offset]
        # Each value is found on the line by linear interpolation, which goes on beyond its ends.
        for row, inner in enumerate(line[:, 1:-1]):
            left[row] = inner.searchsorted(values[row])
        low, high = line[rows, left], line[rows, left + 1]
        with np.errstate(over="ignore"):
            position = start + left + (values - low) / np.maximum(high - low, 1e-300)
            below += weight * special.ndtr(np.sqrt(2) * _STEP * (position + offset / 2 - _MIDDLE))
    return below
