"""A Markov model whose equilibrium comes from biased runs: ``msm(data, weights=result)``.

`nbkin.chains._constrained` estimates the chain. Here its lag is chosen and tested. The data's own
correlations at long times say nothing of a barrier that no run climbs, so such a model is never
corrected for memory.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from nbkin.chains._constrained import constrained_fit
from nbkin.core._errors import InputError
from nbkin.data._lags import lag_ladder, longest_lag
from nbkin.methods.msm._analysis import Options, analyse_at
from nbkin.methods.msm._lag_choice import LagChoice
from nbkin.methods.msm._model import FittedModel
from nbkin.states._series import StateSeries

#: A lag is long enough once the timescale falls short by less than this share.
_NEGLIGIBLE_BIAS = 0.04
#: A bias is noted from this share, if it is also this many standard errors.
_NOTED_BIAS, _NOTED_ERRORS = 0.1, 1.0


def choose_constrained_lag(series: StateSeries, options: Options) -> LagChoice:
    """Return the shortest lag at which the timescale has nearly stopped rising.

    It has to be short: once a run can cross the barrier within one lag, the chain lacks the
    crossings that start low down, which were never seen.
    """
    timescale = functools.cache(functools.partial(_timescale, series, options))
    biases = {}
    for lag in lag_ladder(longest_lag(series.codes.lengths) // 2):
        if not math.isnan(bias := _shortfall(timescale(lag), timescale(2 * lag))):
            biases[lag] = bias
        if bias < _NEGLIGIBLE_BIAS:
            return LagChoice(lag, "the shortest at which the timescale has nearly stopped rising")
    if not biases:
        return LagChoice(1, "no other lag could be tested")
    return LagChoice(
        min(biases, key=biases.__getitem__), "the lag at which the timescale rises least"
    )


def constrained_model(
    series: StateSeries, choice: LagChoice, options: Options, long_time: bool | None
) -> tuple[FittedModel, tuple[str, ...]]:
    """Return the model at one lag, and its notes."""
    if long_time:
        raise InputError("A model whose equilibrium is fixed by weights has no long-time values.")
    analysis = analyse_at(series, choice.lag, options)
    model = FittedModel(series, analysis, options, choice.reason)
    return model, (*series.notes, *analysis.notes, *_lag_notes(model))


def _lag_notes(model: FittedModel) -> list[str]:
    series, point = model.series, model.analysis.point
    if len(point.active) < 2:
        return []
    if 2 * model.lag > longest_lag(series.codes.lengths):
        return ["The runs are too short to test this lag against a longer one. Shorten the lag."]
    here, there = (_timescale(series, model.options, k * model.lag) for k in (1, 2))
    times = model.analysis.timescales(1, 1.0).samples
    with np.errstate(all="ignore"):
        error = float(np.log(times).std()) if len(times) else 0.0
    if not abs(_shortfall(here, there)) > max(_NOTED_BIAS, _NOTED_ERRORS * error):
        return []
    return [
        f"The slowest timescale changes by {abs(there / here - 1):.0%} at twice the lag, which the "
        "intervals do not include. Look for a plateau with lag_scan(). If there is none, use more "
        "states, more runs, or features that describe the crossing better."
    ]


def _timescale(series: StateSeries, options: Options, lag: int) -> float:
    assert options.equilibrium is not None
    try:
        return constrained_fit(series, lag, "sliding", options.equilibrium).slowest.timescale
    except InputError:
        return math.nan


def _shortfall(here: float, at_twice: float) -> float:
    """The share by which a timescale falls short, if that share goes as one over the lag."""
    return 2 * (1 - here / at_twice)
