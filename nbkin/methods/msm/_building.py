"""From the states of the frames to a model at one lag: plain, or corrected for memory."""

from __future__ import annotations

from typing import NamedTuple

from nbkin.chains._fit import fit
from nbkin.core._text import number
from nbkin.long_time._estimates import (
    disagreement_note,
    is_measured,
    long_time_timescales,
    plateau_notes,
    require_measured,
)
from nbkin.long_time._processes import Evidence
from nbkin.methods.msm._analysis import Options, analyse
from nbkin.methods.msm._lag_choice import LagChoice
from nbkin.methods.msm._long_time import (
    correction,
    evidence_against,
    missed_by_states,
    slow_processes,
)
from nbkin.methods.msm._model import FittedModel
from nbkin.states._series import StateSeries


class BuiltModel(NamedTuple):
    model: FittedModel
    notes: tuple[str, ...]


def build_model(
    series: StateSeries, choice: LagChoice, options: Options, long_time: bool | None
) -> BuiltModel:
    """Return the model at a lag. If `long_time` is None, it is corrected only where it must be."""
    point = fit(series, choice.lag, options.counts, options.reversible)
    processes, clock = slow_processes(series), series.codes.clock
    evidence = Evidence.NONE if long_time else evidence_against(series, point)
    missed = missed_by_states(series)
    if long_time is None:
        doubted = evidence >= Evidence.SLIGHT or choice.is_biased or missed is not None
        long_time = doubted and is_measured(processes)

    if long_time:
        require_measured(processes)
        slowest = processes[0].plateau
        analysis = analyse(series, point, options, float(round(slowest.chosen.events)))
        corrected = correction(series, options.block_options)
        doubts = plateau_notes(slowest, clock)
    else:
        analysis, corrected, doubts = analyse(series, point, options), None, list(choice.doubts)
        if evidence is Evidence.CLEAR:
            time = long_time_timescales(processes, options.block_options, clock)[0]
            plain = point.slowest.timescale * clock.dt
            doubts = [disagreement_note(processes[0].plateau, time, plain, 1, clock.unit)]
    if missed is not None:
        doubts.append(
            f"The features hold a faint process of about {number(missed.value[0], 2)} "
            f"{clock.unit}, which is slower than any that the states show. Long-time timescales "
            "include it, but eigenvectors and metastable sets do not. To resolve it, add features "
            "that show it better."
        )
    model = FittedModel(series, analysis, options, choice.reason, corrected)
    return BuiltModel(model, (*series.notes, *analysis.notes, *doubts))
