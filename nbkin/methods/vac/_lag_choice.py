"""VAC across lags, and the lag that the error theory recommends from the data alone.

If the basis holds a share cⱼ of exact eigenfunction j, whose rate is σⱼ, then at long lags

    λⱼ(τ) → cⱼ exp(-σⱼ τ),

so a straight line through log λⱼ at two lags meets τ = 0 at log cⱼ. The sharper bound of
`_distances`, with the estimated λₖ₊₁ in place of the exact one, then predicts for the span of k

    total error² = Σⱼ (1 - cⱼ) [1 + ¼ (λₖ₊₁ / (λₖ - λₖ₊₁))²] + estimation error²,   j = 1, …, k.

The bound is from J. Weare, "Characterizing long timescale phenomena with trajectory data".
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.methods.vac._fit import VacFit
from nbkin.methods.vac._spectrum import NoSolution

#: The most components that an automatic choice of k can ask for.
MOST_AUTOMATIC = 8

_DECAYED = 0.2
_RESOLVED = 0.3
#: Lags whose predicted error is within this factor of the least are as good as the best.
_TIE = 1.1
_NOTABLE_SHORTFALL = 0.05
_EXCERPT_VALUES = 2**24
_EXCERPT_FRAMES = (250_000, 2_000_000)
_EXCERPT_PIECES = 8


@dataclass(frozen=True)
class LagPoint:
    """The eigenvalues at one lag, and the errors of the leading ones."""

    lag: int
    values: Array
    standard_errors: Array
    estimation_errors: Array

    @classmethod
    def of(cls, fit: VacFit, share: float = 1.0) -> LagPoint:
        """Return what the choice of a lag needs of `fit`, made from a `share` of the data."""
        return cls(
            fit.reader.lag,
            fit.spectrum.values,
            fit.standard_errors(),
            fit.estimation_errors() * share**0.5,
        )


@dataclass(frozen=True)
class Advice:
    """The errors of the span of `k` components at each lag, and the lag to use."""

    k: int
    estimation_errors: Array
    condition_numbers: Array
    predicted_errors: Array
    lag: int
    #: Whether the slowest timescale is clearly too short even there.
    falls_short: bool


def excerpt(data: FrameStore, width: int) -> FrameStore:
    """Return a few long stretches of data too large to scan whole, without reading them."""
    most = int(np.clip(_EXCERPT_VALUES // width, *_EXCERPT_FRAMES))
    if data.frame_count <= most:
        return data
    piece = most // _EXCERPT_PIECES
    starts = np.arange(_EXCERPT_PIECES) * (data.frame_count // _EXCERPT_PIECES)
    return data.stretches(starts, starts + piece)


@contextmanager
def naming_frames_of(data: FrameStore, part: FrameStore) -> Iterator[None]:
    """Report a frame of the excerpt `part` that is not finite by its place in `data`."""
    try:
        yield
    except InputError as error:
        if part is data or isinstance(error, NoSolution):
            raise
        try:
            for start in range(0, data.frame_count, data.chunk_frames):
                data.numbers(start, start + data.chunk_frames)
        except InputError as located:
            raise located from None
        raise


def climb(fit_at: Callable[[int], VacFit], lags: Sequence[int], k: int | None) -> Iterator[VacFit]:
    """Yield a fit at each of `lags`, until the slow components have decayed."""
    spectra: list[Array] = []
    for lag in lags:
        try:
            found = fit_at(lag)
        except NoSolution:
            if not spectra:
                raise
            return
        yield found
        values = found.spectrum.values
        spectra.append(values)
        count = min(k or automatic_count(spectra), len(values))
        # No later gap can be wider than the first eigenvalue is now, so the count would stand.
        settled = k or 2 * _widest_gaps(spectra)[count - 1] >= values[0]
        if values[0] < _DECAYED or (settled and values[count - 1] < _DECAYED):
            return


def automatic_count(spectra: Sequence[Array]) -> int:
    """Return the most components that, at some lag, a wide gap sets apart from the rest."""
    gaps = _widest_gaps(spectra)[: max(min(map(len, spectra)) - 1, 1)]
    if not gaps.any():
        return 1
    wide = np.flatnonzero(gaps >= gaps.max() / 2)
    return int(wide[-1]) + 1


def _widest_gaps(spectra: Sequence[Array]) -> Array:
    """The widest gap after each of the leading components, over all lags."""
    padded = [np.append(values, [0] * MOST_AUTOMATIC)[: MOST_AUTOMATIC + 1] for values in spectra]
    return np.max(-np.diff(np.maximum(padded, 0)), axis=0)


def advise(points: Sequence[LagPoint], k: int | None) -> Advice:
    """Weigh the sharper bound on the approximation error against the estimation error."""
    k = k or automatic_count([point.values for point in points])
    if k > (rank := min(len(point.values) for point in points)):
        raise InputError(f"k is {k}, but the basis has rank {rank} on these data.")
    # λₖ and λₖ₊₁ at each lag; beyond the rank, an eigenvalue counts as 0.
    inner, outer = np.transpose([np.append(p.values, 0)[k - 1 : k + 1] for p in points])
    estimation = np.array([np.append(p.estimation_errors, [np.nan] * k)[k - 1] for p in points])
    losses = _projection_losses(points, k)
    outside_basis = -np.expm1(-losses).sum()  # Σ (1 - cⱼ)
    with np.errstate(divide="ignore", invalid="ignore"):
        condition = 1 / (inner - outer)
        bound = outside_basis * (1 + (np.maximum(outer, 0) * condition) ** 2 / 4)
    # No two spans of k functions are farther apart than √k.
    predicted = np.sqrt(np.fmin(bound + np.nan_to_num(estimation) ** 2, k))
    usable = _resolved(points, k - 1)
    usable[0] = True
    good = np.flatnonzero(usable & (predicted <= _TIE * predicted[usable].min())).tolist()
    # Among equals, the first at which the slowest timescale has settled, or else the shortest.
    settled = [i for i in good if losses[0] <= _log_noise(points[i], 0) / 2]
    best = settled[0] if settled else good[0]
    slowest = points[best].values[0]
    falls_short = 0 < slowest < 1 and losses[0] > max(
        _log_noise(points[best], 0), -_NOTABLE_SHORTFALL * np.log(slowest)
    )
    return Advice(k, estimation, condition, predicted, points[best].lag, bool(falls_short))


def _resolved(points: Sequence[LagPoint], j: int) -> Array:
    """At which lags component j has not yet decayed. A later rise is noise."""
    return np.logical_and.accumulate([point.values[j] >= _RESOLVED for point in points])


def _log_noise(point: LagPoint, j: int) -> float:
    """The standard error of log λⱼ."""
    known = j < len(point.standard_errors) and point.values[j] > 0
    return point.standard_errors[j] / point.values[j] if known else np.inf


def _projection_losses(points: Sequence[LagPoint], k: int) -> Array:
    """Estimate -log cⱼ for the first `k` components.

    Each pair of lags gives a value that is too low or too noisy, so the answer is the largest less
    two standard errors.
    """
    losses = np.zeros(k)
    for j in range(k):
        resolved = points[: _resolved(points, j).sum()]
        for short, long in itertools.pairwise(resolved):
            lever = short.lag / (long.lag - short.lag)
            before, after = -np.log(short.values[j]), -np.log(long.values[j])
            steepest_rise = after - before + 2 * _log_noise(long, j)
            losses[j] = max(losses[j], before - lever * steepest_rise)
    return losses
