"""The lag at which a contact's two-state model gives an honest interval.

Both the model and the series itself say how many frames are worth one independent sample: the
statistical inefficiency. A contact that flickers looks far too efficient to the model at one frame.

    by the model at the lag τ    τ (1 + ρ) / (1 - ρ),  with ρ = 1 - θ₀₁ - θ₁₀,
    measured                     1 + 2 Σₜ C(t),        with C the series' autocorrelation.

The lag grows until the first reaches the second.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from nbkin.chains._inefficiency import lagged_products
from nbkin.core._types import Array
from nbkin.methods.fingerprint._bits import Bits

_LAG_RATIO = 1.25
_BINS = 1024
_FEWEST_BINS_PER_REPLICA = 64
#: Contacts are transformed in groups of about this many bins, since each takes some 60 bytes.
_BINS_AT_ONCE = 2**18
#: The standard errors by which a contact must depart from its one-frame model to get a longer lag.
_DEPARTURE = 3.2
#: The implied timescale is level if it grows by less than this factor when the lag is quadrupled.
_PLATEAU = 1.1
#: The measurement ignores negative correlation, so up to this it says nothing against lag 1.
_NEARLY_INDEPENDENT = 1.2


def candidate_lags(lengths: Array) -> list[int]:
    """Return the lags to choose from: steps of a quarter, up to a third of a typical replica."""
    lags, longest = [1], _typical_length(lengths) // 3
    while (lag := max(lags[-1] + 1, round(lags[-1] * _LAG_RATIO))) <= longest:
        lags.append(lag)
    return lags


def honest_lags(bits: Bits) -> tuple[Array, Array]:
    """Return each contact's lag, and whether even the longest lag falls short."""
    one_frame = bits.counts(1).sum(axis=1)
    measured, freedom = measured_inefficiency(bits)
    ladder = candidate_lags(bits.lengths)
    modelled = model_inefficiency(one_frame, 1)
    error_factor = np.exp(np.sqrt(2 / freedom))
    slow_tail = measured > modelled * error_factor**_DEPARTURE
    has_memory = slow_tail | _returns_too_often(bits, one_frame, ladder[-1])
    # The measured value is itself uncertain, so aim at Student's interval.
    target = measured * (special.stdtrit(freedom, 0.975) / special.ndtri(0.975)) ** 2
    lags = np.ones(len(bits), dtype=np.int64)
    waiting = np.flatnonzero(has_memory & (np.maximum(modelled, _NEARLY_INDEPENDENT) < target))
    for lag in ladder[1:]:
        lags[waiting] = lag
        open_bits = bits.take(waiting)
        counts, later = (open_bits.counts(n * lag).sum(axis=1) for n in (1, 4))
        modelled, rho = model_inefficiency(counts, lag), np.maximum(correlation(counts), 0)
        # A model that has levelled off is more precise than the measurement, and need only agree
        # with it. Going on would blur the lifetimes.
        level = (correlation(later) < rho ** (4 / _PLATEAU)) & (4 * lag <= ladder[-1])
        needed = np.where(level, (measured / error_factor)[waiting], target[waiting])
        waiting = waiting[modelled < needed]
    return lags, np.isin(np.arange(len(bits)), waiting)


def correlation(counts: Array) -> Array:
    """Return 1 - θ₀₁ - θ₁₀, the correlation after one lag, from counts ``(..., 2, 2)``."""
    leaving = counts[..., [0, 1], [1, 0]] / np.maximum(counts.sum(axis=-1), 1e-300)
    return 1 - leaving.sum(axis=-1)


def model_inefficiency(counts: Array, lag: int) -> Array:
    """Return the frames that are worth one independent sample, by the model at `lag`."""
    rho = correlation(counts)
    return lag * (1 + rho) / np.maximum(1 - rho, 1e-15)


def measured_inefficiency(bits: Bits) -> tuple[Array, Array]:
    """Return the inefficiency within replicas, and its degrees of freedom, with no model."""
    per_replica = max(_BINS // len(bits.lengths), _FEWEST_BINS_PER_REPLICA)
    width = max(_typical_length(bits.lengths) // per_replica, 1)
    bins = np.maximum(bits.lengths // width, 1)
    size = max(_BINS_AT_ONCE // int(bins.sum()), 1)
    groups = (bits.take(slice(start, start + size)) for start in range(0, len(bits), size))
    inefficiency, freedom = np.hstack([_binned_inefficiency(group, bins) for group in groups])
    return inefficiency, freedom


def _binned_inefficiency(bits: Bits, bins: Array) -> tuple[Array, Array]:
    """The same, where `bins` gives the number of bins in each replica."""
    bounds = np.concatenate([[0], np.cumsum(bins)])
    run = np.repeat(np.arange(len(bins)), bins)
    starts = (
        bits.offsets[run] + (np.arange(len(run)) - bounds[run]) * bits.lengths[run] // bins[run]
    )
    edges = np.append(starts, bits.offsets[-1])
    formed, sizes, frames = bits.formed(edges), np.diff(edges), edges[-1]
    share = formed.sum(axis=1) / frames
    own_shares = np.add.reduceat(formed, bounds[:-1], axis=1) / bits.lengths
    covariances = lagged_products(formed - own_shares[:, run] * sizes, bins)
    # They are summed over both signs of the lag, for as long as they are positive beyond rounding.
    noise = np.maximum(1e-9, 1e-13 * covariances[:, :1])
    summed = np.logical_and.accumulate(covariances > noise, axis=1)
    variance = 2 * covariances.sum(axis=1, where=summed) - covariances[:, 0] * summed[:, 0]
    window = np.maximum(2 * summed.sum(axis=1) - 1, 1)
    # Taking off each replica's own mean hides this share of the variance.
    hidden = np.minimum(window * len(bins) / len(run), 0.5)
    inefficiency = variance / (1 - hidden) / np.maximum(frames * share * (1 - share), 1e-300)
    return inefficiency, np.maximum(len(run) / window - len(bins), 2)


def _typical_length(lengths: Array) -> int:
    """The length of the replica that holds the median frame, in order of length."""
    ordered = np.sort(lengths)
    return int(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])


def _returns_too_often(bits: Bits, one_frame: Array, longest: int) -> Array:
    """Whether the correlation at some lag is higher than the one-frame model allows."""
    rho = correlation(one_frame)
    memory = np.maximum(model_inefficiency(one_frame, 1), 1)
    rejected = np.zeros(len(bits), dtype=bool)
    for lag in 2 ** np.arange(1, longest.bit_length()):
        counts = bits.counts(lag).sum(axis=1)
        span = np.minimum(lag, memory)
        # The prediction shares its noise with the measurement, so the variances subtract.
        shared = (lag * rho ** (lag - 1)) ** 2 * _correlation_variance(one_frame)
        variance = np.maximum(span * _correlation_variance(counts) - shared, 0)
        # Overlapping windows about halve it, and one dwell more or less must not decide.
        one_dwell = span * (1 / np.maximum(counts.sum(axis=2), 1)).sum(axis=1)
        allowed = _DEPARTURE * np.sqrt((variance + one_dwell**2) / np.minimum(span, 2))
        rejected |= correlation(counts) - rho**lag > allowed
    return rejected


def _correlation_variance(counts: Array) -> Array:
    rows = counts.astype(float)
    return (rows.prod(axis=2) / np.maximum(rows.sum(axis=2), 1) ** 3).sum(axis=1)
