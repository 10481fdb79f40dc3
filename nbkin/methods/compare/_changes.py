"""From an estimate in each system to their ratio, with an interval.

The systems are independent. So on a logarithmic scale, the distances from each value to the ends of
its interval add in squares, the way that standard errors do:

    log(ratio / low)²  = log(b / b_low)²  + log(a_high / a)²,
    log(high / ratio)² = log(b_high / b)² + log(a / a_low)².

This keeps what each interval knows beyond its draws: few blocks, skew, or an end that is open.

A bootstrap cannot see how much a handful of transitions might have differed. The logarithm of the
mean of n exponential waits has the variance ψ′(n), which is about 1 / n, so with few transitions no
interval is allowed to be narrower than that.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from nbkin.core._estimate import Estimate
from nbkin.core._notes import FEW_EVENTS
from nbkin.core._types import Array
from nbkin.data._energies import KT
from nbkin.states._cleanup import count_switches
from nbkin.states._series import StateSeries

#: So many runs, each shorter than this share of a timescale, may inform it without a whole passage.
_MANY_RUNS, _SHORT_RUN = 16, 0.25


def ratio(before: Estimate, after: Estimate) -> Estimate:
    """Return `after` over `before`, for independent estimates of positive quantities."""
    draws = min(len(before.samples), len(after.samples))
    with np.errstate(all="ignore"):
        value = np.divide(after.value, before.value)
        (down_a, up_a), (down_b, up_b) = (
            (np.log(np.divide(e.value, e.low)), np.log(np.divide(e.high, e.value)))
            for e in (before, after)
        )
        low, high = value / np.exp(np.hypot(down_b, up_a)), value * np.exp(np.hypot(up_b, down_a))
        samples = after.samples[:draws] / before.samples[:draws]

    def exact() -> Array | None:
        return None if before.exact is None or after.exact is None else after.exact / before.exact

    return Estimate(value, low, high, samples, exact, before.level)


def free_energy_of(odds: Estimate) -> Estimate:
    """Return ``-log(odds)`` in kT, interval and all."""

    def energy(values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 0.0 - np.log(values)

    def exact() -> Array | None:
        return None if odds.exact is None else energy(odds.exact)

    value, low, high, samples = map(energy, (odds.value, odds.high, odds.low, odds.samples))
    return Estimate(value, low, high, samples, exact, odds.level, KT)


def unknown(level: float, unit: str = "") -> Estimate:
    """Return the estimate of a number that the data do not give."""
    return Estimate(math.nan, math.nan, math.nan, np.empty(0), math.nan, level, unit)


def at_least_counting_error(
    estimate: Estimate, passages: Sequence[float], weights: Sequence[float] | Array
) -> Estimate:
    """Widen the interval of a number whose logarithm is ``Σ weights × log(rates)``.

    Each rate was measured from its own number of `passages`.
    """
    if not min(passages) < FEW_EVENTS or np.isnan(estimate.low):
        return estimate
    variance = np.square(weights) @ special.polygamma(1, np.maximum(passages, 1))
    factor = math.exp(special.ndtri((1 + estimate.level) / 2) * math.sqrt(variance))
    low, high = (
        min(estimate.low, estimate.value / factor),
        max(estimate.high, estimate.value * factor),
    )
    return dataclasses.replace(estimate, low=low, high=high)


def passages(series: StateSeries, side: Array, timescale: float) -> tuple[float, float]:
    """Count the passages from the labels with `side` -1 to those with 1, and back.

    The counts are infinite where the runs are so short beside the `timescale`, in frames, that
    parts of passages carry the information.
    """
    lengths = series.codes.lengths
    if len(lengths) >= _MANY_RUNS and np.median(lengths) < _SHORT_RUN * timescale:
        return math.inf, math.inf
    forth, back = count_switches(series, side)
    return float(forth), float(back)
