"""Choosing a lag from the data, and judging one that was given.

Lumping points into states makes the slowest eigenvalue ``exp(-δ - lag / t)``, with δ nearly
independent of the lag. Two lags give δ, and so the share by which the timescale falls short.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._text import percent
from nbkin.core._types import Array
from nbkin.markov._fit import Fit, fit, slow_events
from nbkin.markov._series import StateSeries

#: A bias of this many standard errors costs a 95% interval under half a point of coverage.
_BIAS_CHOSEN = 0.2
_BIAS_NOTED = 0.6
_NEGLIGIBLE_BIAS = 0.005
_LONGEST_IN_TIMESCALES = 0.3


def lag_ladder(longest: float) -> list[int]:
    """Return 1, 2, 5, 10, 20, … up to `longest`, and always 1."""
    rungs = (step * 10**power for power in itertools.count() for step in (1, 2, 5))
    return list(itertools.takewhile(lambda lag: lag <= max(longest, 1), rungs))


def longest_lag(lengths: Array) -> int:
    """Return the longest lag that leaves enough windows to resample."""
    ordered = np.sort(lengths)
    typical = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    return max(int(min(0.75 * typical, ordered.sum() / 20)), 1)


def choose_lag(series: StateSeries, reversible: bool) -> tuple[int, str, list[str]]:
    """Return the shortest lag whose bias is small beside the interval, the reason, and notes."""
    at = functools.cache(lambda lag: _attempt(series, lag, reversible))
    ladder = lag_ladder(longest_lag(series.codes.lengths))
    chosen, bias, error = 1, math.nan, math.nan
    for lag, longer in itertools.pairwise(ladder):
        here = at(lag)
        if here is None or not 0 < here.slowest[0] < math.inf:
            break
        if lag > _LONGEST_IN_TIMESCALES * here.slowest[0] and lag > 1:
            # A timescale that still grows with the lag is not yet the true one.
            if not bias > 0.5:
                break
        estimate, error = _shortfall(here, at(longer)), _standard_error(series, here)
        if math.isnan(estimate):
            chosen, bias = lag, bias * chosen / lag
            break
        # The estimate is noisy, and the true bias falls no faster than 1 / lag.
        chosen, bias = lag, max(estimate, 0.5 * bias * chosen / lag if lag > 1 else 0)
        if bias <= max(_BIAS_CHOSEN * error, _NEGLIGIBLE_BIAS):
            return lag, "the shortest at which the slowest timescale has levelled off", []
    else:
        if len(ladder) > 1 and at(ladder[-1]) is not None:
            chosen, bias = ladder[-1], bias * chosen / ladder[-1]
    if math.isnan(bias):
        doubt = "No lag could be tested: the runs are too short, or no process outlasts a frame."
        return chosen, "the only one usable", [doubt]
    if bias <= max(_BIAS_NOTED * error, 2 * _NEGLIGIBLE_BIAS):
        return chosen, "the longest that the data support", []
    return (
        chosen,
        "the best that the data support",
        [
            f"No lag is good enough: at the best one the slowest timescale may still be {_rough(bias)} "
            "too short, which the interval does not include. Use longer runs, more states or better features."
        ],
    )


def judge_lag(series: StateSeries, point: Fit, events: float) -> list[str]:
    """Return a note if the slowest timescale still rises after the lag of `point`."""
    if 2 * point.lag > longest_lag(series.codes.lengths):
        return []
    bias = _shortfall(point, _attempt(series, 2 * point.lag, point.chain.reversible))
    # The rise is itself uncertain, the more so the nearer the lag is to the timescale.
    error = (_BIAS_NOTED + 3 * math.sqrt(point.lag / point.slowest[0])) / math.sqrt(max(events, 1))
    if not bias > max(error, 0.02):
        return []
    return [
        f"The slowest timescale still rises with the lag: it may be {_rough(bias)} too short, which "
        "the interval does not include. Use a longer lag or more states."
    ]


def _attempt(series: StateSeries, lag: int, reversible: bool) -> Fit | None:
    try:
        return fit(series, lag, reversible=reversible)
    except InputError:
        return None


def _shortfall(short: Fit, long: Fit | None) -> float:
    if long is None or not (0 < short.slowest[0] < math.inf and 0 < long.slowest[0] < math.inf):
        return math.nan
    return (1 - short.slowest[0] / long.slowest[0]) * long.lag / (long.lag - short.lag)


def _standard_error(series: StateSeries, point: Fit) -> float:
    return 1 / math.sqrt(max(slow_events(series, point), 1))


def _rough(bias: float) -> str:
    return "far" if bias > 0.7 else percent(round(bias, 2))
