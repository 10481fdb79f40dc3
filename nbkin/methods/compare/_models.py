"""A Markov model of each system, made in the same way.

A chain's timescales fall short by an amount that depends on its lag, and a correction for memory
removes that. Two models that differed in either would show a change where there is none. So both
take the longer of the lags that they need, and both are corrected if one must be.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nbkin.core._records import internals
from nbkin.data._frames import FrameStore
from nbkin.data._lags import check_lag, longest_lag
from nbkin.data._several import blamed_on
from nbkin.long_time._estimates import STILL_RISING, is_measured
from nbkin.long_time._processes import Evidence
from nbkin.methods.compare._input import for_each
from nbkin.methods.compare._states import SharedStates
from nbkin.methods.msm._analysis import Options
from nbkin.methods.msm._lag_choice import LagChoice, choose_lag, sliding_fit
from nbkin.methods.msm._long_time import evidence_against, slow_processes, spans
from nbkin.methods.msm._result import MarkovModel, model_at
from nbkin.states._series import StateSeries

#: At a lag of more timescales than this, a process is lost in noise.
_LONGEST_IN_TIMESCALES = 1.0


class Models(NamedTuple):
    each: list[MarkovModel]
    #: Whether the data show that a plain chain among them is biased by its lag.
    is_biased: bool


def model_options(settings: Mapping[str, Any]) -> Options:
    """Return the options of a reversible chain from sliding counts."""
    errors, level, draws, seed = (settings[key] for key in ("errors", "level", "draws", "seed"))
    return Options("sliding", errors, True, level, draws, 0, seed)


def fitted_alike(states: SharedStates, settings: Mapping[str, Any]) -> Models:
    """Return the model of each system, for the `lag` and `long_time` among `settings`."""
    lag, long_time, options = settings["lag"], settings["long_time"], model_options(settings)
    codes = [series.codes for series in states.each]
    choices = _chosen_lags(states) if lag is None else given_lags(codes, states.names, lag)

    def model(index: int, corrected: bool | None) -> MarkovModel:
        # Each has a seed of its own, so that their draws are independent.
        own = dataclasses.replace(options, seed=options.seed + index)
        with blamed_on(f"The system {states.names[index]!r}"):
            return model_at(states.each[index], choices[index], own, corrected, {})

    if long_time is None and lag is None:
        models = [model(0, None), model(1, None)]
        if models[0].long_time != models[1].long_time:
            models = [
                one if one.long_time or not _has_long_time(states.each[i]) else model(i, True)
                for i, one in enumerate(models)
            ]
    elif long_time:
        possible = [_has_long_time(series) for series in states.each]
        # If neither system has long-time values, the first model says so.
        models = [model(i, possible[i] or not any(possible)) for i in (0, 1)]
    else:
        models = [model(0, False), model(1, False)]
    return Models(models, any(map(_is_biased, models, choices)))


def _is_biased(model: MarkovModel, choice: LagChoice) -> bool:
    if model.long_time:
        return False
    if choice.is_biased or STILL_RISING in model.notes:
        return True
    series, point = internals(model).series, internals(model).analysis.point
    return spans(series, point) and evidence_against(series, point) is Evidence.CLEAR


def _has_long_time(series: StateSeries) -> bool:
    return is_measured(slow_processes(series))


def given_lags(stores: Sequence[FrameStore], names: Sequence[str], lag: Any) -> list[LagChoice]:
    """Return a user's `lag` for each system, if its runs allow it."""
    choices = []
    for name, store, own in zip(names, stores, for_each(lag, "lag"), strict=True):
        frames = store.clock.frames(own)
        with blamed_on(f"The system {name!r}"):
            check_lag(store.lengths, frames, store.clock)
        choices.append(LagChoice(frames))
    return choices


def _chosen_lags(states: SharedStates) -> Sequence[LagChoice]:
    """The longer of the two lags, unless the other system is too fast or too short for it."""
    choices = [choose_lag(series, reversible=True) for series in states.each]
    longer = max(choice.lag for choice in choices)
    reason = "the other system needs a lag this long"
    return [
        choice._replace(lag=longer, reason=reason)
        if choice.lag < longer and _allows(series, choice.lag, longer)
        else choice
        for series, choice in zip(states.each, choices, strict=True)
    ]


def _allows(series: StateSeries, own: int, longer: int) -> bool:
    if longer > longest_lag(series.codes.lengths):
        return False
    points = [sliding_fit(series, lag, reversible=True) for lag in (own, longer)]
    times = [point.slowest.timescale for point in points if point is not None]
    return len(times) == 2 and longer <= _LONGEST_IN_TIMESCALES * max(times)
