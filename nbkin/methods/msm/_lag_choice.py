"""Choosing the lag of the chain from the data.

Lumping points into states makes the slowest eigenvalue ``exp(-δ - lag / t)``, with δ nearly
independent of the lag. Two lags give δ, and so the share by which the timescale falls short.
This sees only as far as the next lag; `_long_time` then tests the chain as far as the data reach.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from nbkin.chains._fit import ChainFit, connected_counts, fit
from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.data._blocks import block_edges
from nbkin.data._lags import lag_ladder, longest_lag
from nbkin.long_time._estimates import STILL_RISING
from nbkin.states._series import StateSeries

#: A bias of this many standard errors costs a 95% interval under one point of coverage.
_BIAS_CHOSEN = 0.25
_BIAS_NOTED = 0.6
_NEGLIGIBLE_BIAS = 0.005
_SMALLEST_NOTED = 0.02
#: The bias falls a little more slowly than 1 / lag, because δ grows as faster processes die out.
_DECAY = 0.8
_BLOCKS = 32
_LONGEST_IN_TIMESCALES = 0.3


class LagChoice(NamedTuple):
    """A lag in frames and, unless the user gave it, why it was chosen."""

    lag: int
    reason: str = ""
    doubts: tuple[str, ...] = ()
    #: Whether even this lag leaves a bias that matters.
    is_biased: bool = False


class _Shortfall(NamedTuple):
    """The share by which the slowest timescale falls short at one lag, judged by a longer one."""

    share: float
    noise: float
    #: The relative standard error of the timescale itself.
    error: float


def choose_lag(series: StateSeries, reversible: bool) -> LagChoice:
    """Return the shortest lag whose bias is small beside the interval.

    The bias is measured well at short lags and poorly at long ones. Following the noise would
    stop at chance peaks of the timescale, so the bias is extrapolated until the data object.
    """
    at = functools.cache(lambda lag: sliding_fit(series, lag, reversible))
    ladder = lag_ladder(longest_lag(series.codes.lengths))
    chosen, bias, error = 1, math.nan, math.nan
    for lag, longer in zip(ladder, [*ladder[1:], None], strict=True):
        here = at(lag)
        if here is None:
            # Where every crossing passes through unassigned frames, only longer lags connect.
            if at(1) is None:
                continue
            break
        # A timescale that still grows with the lag is not yet the true one, and sets no limit.
        if lag > max(_LONGEST_IN_TIMESCALES * here.slowest[0], 1) and not bias > 0.5:
            break
        chosen, bias = lag, bias * (chosen / lag) ** _DECAY
        if found := _shortfall(series, here, at(longer) if longer else None):
            share, noise, error = found
            expected = max(share, 0) + noise if math.isnan(bias) else bias
            bias = max(float(np.clip(expected, share - 2.5 * noise, share + 2.5 * noise)), 0)
        if bias <= max(_BIAS_CHOSEN * error, _NEGLIGIBLE_BIAS):
            return LagChoice(lag, "the shortest at which the timescale has nearly stopped rising")
    if math.isnan(bias):
        doubt = (
            "No lag could be tested: the runs are too short, or no process outlasts a frame. Use "
            "longer runs, or frames that are closer in time."
        )
        return LagChoice(chosen, "no other lag could be tested", (doubt,))
    reason = "the longest that is still well below the run length and the plain chain's timescale"
    if bias <= max(_BIAS_NOTED * error, _SMALLEST_NOTED):
        return LagChoice(chosen, reason)
    doubt = (
        "No lag is good enough: the slowest timescale still rises with the lag, and its interval "
        "does not include that bias. Use longer runs or better states."
    )
    return LagChoice(chosen, reason, (doubt,), is_biased=True)


def next_lag_doubts(series: StateSeries, point: ChainFit) -> list[str]:
    """Return a note if the slowest timescale is clearly longer at twice the lag of `point`."""
    if 2 * point.lag > longest_lag(series.codes.lengths):
        return []
    here, there = (sliding_fit(series, k * point.lag, point.chain.reversible) for k in (1, 2))
    found = here and _shortfall(series, here, there)
    if not found or found.share < max(_BIAS_NOTED * found.error, 3 * found.noise, _SMALLEST_NOTED):
        return []
    return [STILL_RISING]


def _has_timescale(point: ChainFit) -> bool:
    return 0 < point.slowest[0] < math.inf and math.exp(-point.lag / point.slowest[0]) > point.noise


def sliding_fit(series: StateSeries, lag: int, reversible: bool) -> ChainFit | None:
    """Return the fit from sliding counts, or None if no timescale stands out from the noise."""
    try:
        point = fit(series, lag, reversible=reversible)
    except InputError:
        return None
    return point if _has_timescale(point) else None


def _shortfall(series: StateSeries, short: ChainFit, long: ChainFit | None) -> _Shortfall | None:
    if long is None:
        return None
    edges = block_edges(series.codes.lengths, long.lag, most=_BLOCKS)
    here, there = timescale_shifts(series, short, edges), timescale_shifts(series, long, edges)
    ratio, gain = short.slowest[0] / long.slowest[0], long.lag / (long.lag - short.lag)
    noise = gain * ratio * float(np.linalg.norm(here - there))
    return _Shortfall(gain * (1 - ratio), noise, float(np.linalg.norm(here)))


def timescale_shifts(series: StateSeries, point: ChainFit, edges: Array) -> Array:
    """What each block adds, to first order, to the logarithm of the slowest timescale."""
    timescale, vector = point.slowest
    eigenvalue = math.exp(-point.lag / timescale)
    rows, columns, table = connected_counts(series, point, edges, point.lag)
    visits = np.bincount(rows, table.sum(axis=0), len(vector))
    weights = point.chain.stationary[rows] / visits[rows]
    surprises = table @ (weights * vector[rows] * (vector[columns] - eigenvalue * vector[rows]))
    return (surprises - surprises.mean()) * timescale / (point.lag * max(eigenvalue, 1e-12))
