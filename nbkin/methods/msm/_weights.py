"""From the result of `reweight` to the equilibrium of a model's states."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from nbkin.chains._constrained import KnownEquilibrium
from nbkin.core._errors import InputError, listing
from nbkin.core._records import internals
from nbkin.core._text import percent
from nbkin.core._types import Array
from nbkin.data._columns import matched
from nbkin.data._frames import FrameStore
from nbkin.methods.msm._analysis import Options
from nbkin.methods.reweight._result import Reweighting
from nbkin.states._grid import extent
from nbkin.states._partition import states_of_frames
from nbkin.states._series import StateSeries

_NOTABLE_WEIGHT = 0.02


def check_options(weights: Any, options: Options, cores: Any) -> None:
    """Refuse the keywords that cannot go with `weights`."""
    if not isinstance(weights, Reweighting):
        raise InputError(f"weights must be the result of reweight; got {type(weights).__name__}.")
    conflicts = {
        "reversible=False": not options.reversible,
        "errors='bayes'": options.errors == "bayes",
        "cores": cores is not None,
    }
    if any(conflicts.values()):
        given = listing(name for name, is_given in conflicts.items() if is_given)
        raise InputError(f"A model whose equilibrium is fixed by weights cannot have {given}.")


def constrain(
    series: StateSeries, data: FrameStore, weights: Reweighting, options: Options
) -> tuple[StateSeries, Options]:
    """Return the states of `data` and the options, with the equilibrium of `weights` added."""
    partition, found = series.partition, internals(weights)
    if partition is None:
        raise InputError(
            "With weights, the data must be features and not state labels, so that the biased "
            "frames can be given to the same states."
        )
    biased = matched(found.runs.data, series.names, series.periods)
    space = series.coordinates(biased)

    def cells(frames: slice) -> Array:
        return states_of_frames(partition, space.numbers(frames.start, frames.stop))

    errors = dataclasses.replace(options.block_options, errors="bootstrap")
    known = KnownEquilibrium(*found.joint_shares(cells, len(series.labels), errors))
    notes = [f"On the weights: {note}" for note in weights.notes]
    if (beyond := _weight_beyond(data, biased, found.weighted.weights)) > _NOTABLE_WEIGHT:
        notes.append(
            f"{percent(beyond)} of the equilibrium weight lies beyond the range that these runs "
            "visit, and is given to the nearest states. That can bias the rates. Run for longer, "
            "until the runs reach the bottom of every basin."
        )
    facts = {**series.facts, "equilibrium": f"fixed by reweighting {found.runs.data.describe()}"}
    series = dataclasses.replace(series, facts=facts, notes=(*series.notes, *notes))
    return series, dataclasses.replace(options, equilibrium=known)


def _weight_beyond(data: FrameStore, biased: FrameStore, weights: Array) -> float:
    """The weight of the biased frames outside the range of `data`, in features with no period."""
    low, high = extent(data)
    bounded = np.array([not period for period in data.periods])
    total = 0.0
    for start in range(0, biased.frame_count, biased.chunk_frames):
        frames = biased.numbers(start, start + biased.chunk_frames)
        outside = (((frames < low) | (frames > high)) & bounded).any(axis=1)
        total += float(weights[start : start + len(frames)] @ outside)
    return total
