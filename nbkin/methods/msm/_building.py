"""From the states of the frames to a model at one lag: plain, or corrected for memory."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from nbkin.chains._fit import fit
from nbkin.core._estimate import Estimate
from nbkin.core._text import percent, time_text
from nbkin.long_time._decay import SPAN
from nbkin.long_time._estimates import (
    disagreement_note,
    is_measured,
    long_time_timescales,
    plateau_notes,
    require_measured,
)
from nbkin.long_time._processes import Evidence
from nbkin.methods.msm._analysis import Options, analyse, bare_analysis
from nbkin.methods.msm._constrained import constrained_model
from nbkin.methods.msm._lag_choice import LagChoice, next_lag_doubts
from nbkin.methods.msm._long_time import (
    correction,
    evidence_against,
    missed_by_states,
    slow_processes,
    spans,
)
from nbkin.methods.msm._model import FittedModel
from nbkin.states._gaps import lost_crossing_notes, with_gaps_bridged
from nbkin.states._series import StateSeries

_NOTABLE_FRAMES, _NOTABLE_POPULATION = 0.1, 0.005


class BuiltModel(NamedTuple):
    model: FittedModel
    notes: tuple[str, ...]


def build_model(
    series: StateSeries,
    choice: LagChoice,
    options: Options,
    long_time: bool | None,
    like: FittedModel | None = None,
) -> BuiltModel:
    """Return the model at a lag. If `long_time` is None, it is corrected only where it must be.

    `like` is a model with the same states and options, whose long-time values are then reused.
    """
    # The runs' own correlations say nothing of a barrier that only a given equilibrium knows of.
    if options.equilibrium is not None:
        return BuiltModel(*constrained_model(series, choice, options, long_time))
    point = fit(series, choice.lag, options.counts, options.reversible)
    processes = slow_processes(series) if spans(series, point) else []
    tested = bool(processes) and not long_time
    evidence = evidence_against(series, point) if tested else Evidence.NONE
    missed, clock = missed_by_states(series), series.codes.clock
    if long_time is None:
        doubted = evidence >= Evidence.SLIGHT or choice.is_biased or missed is not None
        long_time = doubted and is_measured(processes)

    if long_time:
        require_measured(processes)
        slowest = processes[0].plateau
        analysis = analyse(series, point, options, float(round(slowest.chosen.events_in_data)))
        corrected = like.shared_correction if like else correction(series, options.block_options)
        model = FittedModel(series, analysis, options, choice.reason, corrected)
        doubts = [*(plateau_notes(slowest) if missed is None else ()), *_weight_notes(model)]
    else:
        analysis, doubts = analyse(series, point, options), list(choice.doubts)
        model = FittedModel(series, analysis, options, choice.reason)
        if evidence is Evidence.CLEAR:
            time = long_time_timescales(processes, options.block_options, clock)[0]
            plain = point.slowest.timescale * clock.dt
            doubts = [disagreement_note(processes[0].plateau, time, plain, 1)]
        elif not processes and not choice.reason:
            doubts = next_lag_doubts(series, point)
    if missed is not None:
        doubts.append(_missed_note(missed[0], long_time))
    return BuiltModel(model, (*series.notes, *analysis.notes, *doubts, *_gap_notes(model)))


def model_without_errors(like: FittedModel, lag: int, long_time: bool) -> FittedModel:
    """Return the values of `build_model` alone. Nothing is tested, drawn or noted."""
    series, options = like.series, dataclasses.replace(like.options, errors="none")
    if options.equilibrium is not None:
        return constrained_model(series, LagChoice(lag), options, long_time)[0]
    point = fit(series, lag, options.counts, options.reversible)
    if long_time:
        require_measured(slow_processes(series) if spans(series, point) else [])
    corrected = like.correction_without_draws if long_time else None
    return FittedModel(series, bare_analysis(point, options), options, correction=corrected)


def _gap_notes(model: FittedModel) -> list[str]:
    """A corrected model counts across the gaps that it bridges, and a plain one within its lag."""
    if len(model.active) < 2:
        return []
    codes, sides = model.series.codes, np.zeros(len(model.series.labels))
    sides[model.active] = np.sign(model.analysis.point.slowest.eigenvector)
    if model.correction is None:
        return lost_crossing_notes(codes, sides, model.lag)
    bridged = with_gaps_bridged(codes, model.correction.equilibrium.timescale)
    return lost_crossing_notes(bridged, sides, 1)


def _missed_note(time: Estimate, corrected: bool) -> str:
    where = (
        "It is included in the timescales, but missing from" if corrected else "It is missing from"
    )
    bound = "at least " if time.high == np.inf else ""
    return (
        f"The features hold a faint process of {bound}about "
        f"{time_text(time.value, time.unit, 2)}, which is slower than any that the states show. "
        f"{where} the eigenvectors and metastable sets. To resolve it, add features that show it "
        "better."
    )


def _weight_notes(model: FittedModel) -> list[str]:
    """Doubts about the weights under which long-time populations and rates are counted."""
    assert model.correction is not None
    notes, equilibrium = [], model.correction.equilibrium
    window = model.clock.time(SPAN * equilibrium.width)
    left_out, unweighed = equilibrium.share_left_out, (model.weighed_populations[0] == 0).any()
    if left_out > _NOTABLE_FRAMES or (left_out and unweighed):
        notes.append(
            f"Long-time populations and rates leave out {percent(left_out)} of the frames, which "
            f"are in runs shorter than {window}. For states that only those runs visit, the "
            "values come from the plain chain, which is not corrected for memory."
        )
    negative = -np.minimum(model.weighed_populations[0], 0).sum()
    if negative > _NOTABLE_POPULATION:
        notes.append(
            "The runs end too far from equilibrium to extrapolate well: some populations came out "
            "negative, and are taken from the plain chain. Populations and rates may be biased "
            "beyond their intervals. Use longer runs, or start some in the other states."
        )
    return notes
