"""The eigenproblem of VAC, and the step from eigenvalues to timescales.

C(0) is the covariance of the basis functions φ, and C(τ) their covariance across the lag τ. Among
the sums v · φ, those that decorrelate most slowly solve

    C(τ) v = λ C(0) v,

and a timescale t follows from λ = exp(-τ / t). Integrated VAC averages C(τ) over a range of lags,
so that λ is the mean of exp(-τ / t) over that range. For reversible dynamics and endless data, no
eigenvalue lies above the exact one of the same rank.

See J. Weare, "Characterizing long timescale phenomena with trajectory data".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nbkin.bases._fitted import dense
from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.methods.vac._sums import CorrelationSums

NO_WINDOWS = "No window of this lag has a weight above zero and a label at both ends."

#: Directions with less than this share of the largest variance are rounding error.
RANK_TOLERANCE = 1e-10
#: An eigenvalue this close to 1 is 1.
_ROUNDING = 1e-12


class NoSolution(InputError):
    """The data leave nothing to solve at this lag, as they might at a shorter one."""


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues in falling order, and eigenfunctions ``(values - mean) @ vectors``.

    The eigenfunctions have mean 0 and variance 1; the constant is not among them.
    """

    values: Array
    vectors: Array
    mean: Array

    def leading(self, count: int) -> Spectrum:
        """Return the first `count` eigenpairs."""
        return Spectrum(self.values[:count], self.vectors[:, :count], self.mean)


def whitening(second: Array, mean: Array, shift: Array | None = None) -> Array:
    """Return the matrix that makes functions with these moments orthonormal, cutting the rank."""
    if not np.isfinite(second).all():
        raise InputError("The squares of the basis functions overflow. Rescale the features.")
    covariance = second - np.outer(mean, mean)
    variances = np.diag(covariance)
    size = np.abs(mean if shift is None else mean + shift)
    # A variance counts only if it is above the rounding of the sums, and of the values.
    varying = variances > np.maximum(1e-13 * np.diag(second), (1e-15 * size) ** 2)
    if not varying.any():
        raise NoSolution(
            "No basis function varies over these data, so the rank is 0. "
            "Check the columns and the basis."
        )
    # On correlations, so that the cut does not depend on the features' units.
    scale = 1 / np.sqrt(variances[varying])
    correlation = covariance[np.ix_(varying, varying)] * scale * scale[:, None]
    strengths, directions = scipy.linalg.eigh(correlation, driver="evd", overwrite_a=True)
    kept = strengths > RANK_TOLERANCE * strengths[-1]
    white = np.zeros((len(mean), int(kept.sum())))
    white[varying] = scale[:, None] * directions[:, kept] / np.sqrt(strengths[kept])
    return white


def solve(sums: CorrelationSums, shift: Array | None) -> Spectrum:
    """Solve C(τ) v = λ C(0) v."""
    if not sums.weight > 0:
        raise NoSolution(NO_WINDOWS)
    mean, same = sums.first / sums.weight, dense(sums.same) / sums.weight
    white = whitening(same, mean, shift)
    # The mean drops out of C(0) - C(τ), whose eigenvalues 1 - λ keep their digits near λ = 1.
    decay = white.T @ (same - dense(sums.lagged) / sums.weight) @ white
    losses, rotation = scipy.linalg.eigh(decay, driver="evd", overwrite_a=True)
    losses = np.where(losses < _ROUNDING, 0, np.minimum(losses, 2))
    return Spectrum(1 - losses, white @ rotation, mean)


def eigenvalues_of(timescales: Array, lag: int, last: int) -> Array:
    """Return the mean of exp(-τ / timescale) over τ from `lag` to `last`, all in frames."""
    count = last - lag + 1
    rates = 1 / np.asarray(timescales, dtype=float)
    # A geometric series.
    return np.exp(-lag * rates) * np.expm1(-count * rates) / (count * np.expm1(-rates))


def timescales_of(eigenvalues: Array, lag: int, last: int) -> Array:
    """Undo `eigenvalues_of`. An eigenvalue of 1 gives infinity; one of 0 or less gives 0."""
    with np.errstate(divide="ignore"):
        per_lag = 1 / np.abs(np.log(np.clip(eigenvalues, 0, 1)))
    times = np.array(lag * per_lag)
    inside = (per_lag > 0) & np.isfinite(per_lag)
    if last > lag:
        # Bisect between the timescales that the first lag alone and the last alone would give.
        low, high = times[inside], last * per_lag[inside]
        for _ in range(60):
            middle = np.sqrt(low * high)
            short = eigenvalues_of(middle, lag, last) < np.asarray(eigenvalues)[inside]
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        times[inside] = low
    return times
