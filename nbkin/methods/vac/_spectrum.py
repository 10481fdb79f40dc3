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
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from nbkin.bases._fitted import dense
from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.methods.vac._sums import CorrelationSums
from nbkin.methods.vac._wide import WIDE

NO_WINDOWS = "No window of this lag has a weight above zero and a label at both ends."

#: Directions with less than this share of the largest variance are rounding error.
RANK_TOLERANCE = 1e-10
#: LAPACK only estimates that share, and may be too high by a small factor.
_SURELY_FULL_RANK = 10 * RANK_TOLERANCE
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


class _Correlation(NamedTuple):
    """Which functions vary, 1 / their standard deviations, and their correlation matrix."""

    varying: Array
    scale: Array
    matrix: Array


def whitening(second: Array, mean: Array, shift: Array | None = None) -> Array:
    """Return the matrix that makes functions with these moments orthonormal, cutting the rank."""
    return _whitening(_correlation(second, mean, shift))


def _correlation(second: Array, mean: Array, shift: Array | None) -> _Correlation:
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
    return _Correlation(varying, scale, _rescaled(covariance, varying, scale))


def _rescaled(matrix: Array, varying: Array, scale: Array) -> Array:
    matrix = (matrix if varying.all() else matrix[np.ix_(varying, varying)]) * scale
    matrix *= scale[:, None]
    return matrix


def _whitening(correlations: _Correlation) -> Array:
    varying, scale, correlation = correlations
    strengths, directions = scipy.linalg.eigh(correlation, driver="evd", overwrite_a=True)
    kept = strengths > RANK_TOLERANCE * strengths[-1]
    white = np.zeros((len(varying), int(kept.sum())))
    white[varying] = scale[:, None] * directions[:, kept] / np.sqrt(strengths[kept])
    return white


def solve(sums: CorrelationSums, shift: Array | None, precision: Any = np.float64) -> Spectrum:
    """Solve C(τ) v = λ C(0) v; with a wide basis of full rank, in this `precision`."""
    if not sums.weight > 0:
        raise NoSolution(NO_WINDOWS)
    mean, same = sums.first / sums.weight, dense(sums.same) / sums.weight
    correlation = _correlation(same, mean, shift)
    # The mean drops out of C(0) - C(τ), whose eigenvalues 1 - λ keep their digits near λ = 1.
    decay = same - dense(sums.lagged) / sums.weight
    found = _by_cholesky(decay, correlation, precision) if len(mean) >= WIDE else None
    losses, vectors = found or _by_whitening(decay, correlation)
    losses = np.where(losses < _ROUNDING, 0, np.minimum(losses, 2))
    return Spectrum(1 - losses, vectors, mean)


def _by_whitening(decay: Array, correlation: _Correlation) -> tuple[Array, Array]:
    white = _whitening(correlation)
    losses, rotation = scipy.linalg.eigh(white.T @ decay @ white, driver="evd", overwrite_a=True)
    return losses, white @ rotation


def _by_cholesky(
    decay: Array, correlation: _Correlation, precision: Any
) -> tuple[Array, Array] | None:
    """The same eigenpairs in half the time, or None if the rank may have to be cut."""
    varying, scale, matrix = correlation
    # These routines round their arguments to `precision`.
    potrf, pocon, sygst = lapack.get_lapack_funcs(("potrf", "pocon", "sygst"), dtype=precision)
    # The matrices are symmetric, and their transposes have the order in memory that LAPACK wants.
    factor, failed = potrf(matrix.T, lower=True)
    norm = np.abs(matrix).sum(axis=0).max()
    if failed or pocon(factor, norm, uplo="L")[0] < _SURELY_FULL_RANK:
        return None
    decay = sygst(_rescaled(decay, varying, scale).T, factor, lower=1, overwrite_a=True)[0]
    losses, rotation = scipy.linalg.eigh(decay, driver="evd", overwrite_a=True)
    rotation = scipy.linalg.solve_triangular(factor, rotation, "T", lower=True, overwrite_b=True)
    vectors = np.zeros((len(varying), len(losses)))
    vectors[varying] = scale[:, None] * rotation
    return losses.astype(float), vectors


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
