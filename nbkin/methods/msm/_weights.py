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
from nbkin.data._regions import wrapped
from nbkin.methods.ensembles._weighted import Cells
from nbkin.methods.msm._analysis import Options
from nbkin.methods.reweight._exact import target_system
from nbkin.methods.reweight._result import Reweighting
from nbkin.methods.reweight.kinds._scale import require_same_kT
from nbkin.states._grid import extent
from nbkin.states._partition import states_of_frames
from nbkin.states._series import StateSeries

_NOTABLE_WEIGHT = 0.02
#: A state reaches beyond the runs' frames in it by this share of their range, on each side.
_MARGIN = 0.5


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
    if data.system is not None and (target := target_system(found.weighted)) is not None:
        require_same_kT(
            target.kT,
            data.system.kT,
            "The weights must be for the kT of the runs. Their simulation",
        )
    biased = matched(found.runs.data, series.names, series.periods)
    space = series.coordinates(biased)

    def cells(frames: slice) -> Array:
        return states_of_frames(partition, space.numbers(frames.start, frames.stop))

    errors = dataclasses.replace(options.block_options, errors="bootstrap")
    known = KnownEquilibrium(*found.joint_shares(cells, len(series.labels), errors))
    notes = [f"On the weights: {note}" for note in weights.notes]
    runs = matched(data, series.names, series.periods)
    beyond = _weight_beyond(series, runs, biased, cells, found.weighted.weights)
    if beyond > _NOTABLE_WEIGHT:
        notes.append(
            f"{percent(beyond)} of the equilibrium weight lies beyond the range that these runs "
            "visit, and is given to the nearest states. Populations and rates may then be wrong "
            "beyond their intervals. Start runs on every barrier, and let them reach the bottom of "
            "every basin."
        )
    facts = {**series.facts, "equilibrium": f"fixed by reweighting {found.runs.data.describe()}"}
    series = dataclasses.replace(series, facts=facts, notes=(*series.notes, *notes))
    return series, dataclasses.replace(options, equilibrium=known)


def _weight_beyond(
    series: StateSeries, data: FrameStore, biased: FrameStore, cells: Cells, weights: Array
) -> float:
    """The weight of the biased frames that lie where the runs in `data` never came.

    Such a frame is outside the range of all the runs, or well outside that of the runs' frames in
    its own state. The second finds a basin between the others, or round the back of an angle.
    """
    low, high = extent(data)
    bounded = np.array([not period for period in data.periods])
    least, most = _ranges_in_states(series, data)
    total = 0.0
    for start in range(0, biased.frame_count, biased.chunk_frames):
        chunk = slice(start, min(start + biased.chunk_frames, biased.frame_count))
        frames, states = biased.numbers(chunk.start, chunk.stop), cells(chunk)
        offsets = _from_centers(series, frames, states)
        outside = ((frames < low) | (frames > high)) & bounded
        outside |= (offsets < least[states]) | (offsets > most[states])
        total += float(weights[chunk] @ outside.any(axis=1))
    return total


def _ranges_in_states(series: StateSeries, data: FrameStore) -> tuple[Array, Array]:
    """How far the runs reach from each centre, with a margin; both are states × features."""
    least = np.full((len(series.labels), len(data.names)), np.inf)
    most = -least
    for start in range(0, data.frame_count, data.chunk_frames):
        stop = min(start + data.chunk_frames, data.frame_count)
        states = series.codes.read(start, stop)[:, 0]
        offsets = _from_centers(series, data.numbers(start, stop), states)
        np.minimum.at(least, states, offsets)
        np.maximum.at(most, states, offsets)
    # A state without frames is no part of the model, which has its own note on that.
    empty = np.isinf(least[:, 0])
    least[empty], most[empty] = -np.inf, np.inf
    # A few frames understate the size of their state, so none counts as smaller than the median.
    margins = _MARGIN * np.maximum(most - least, np.median((most - least)[~empty], axis=0))
    return least - margins, most + margins


def _from_centers(series: StateSeries, frames: Array, states: Array) -> Array:
    """Each frame less the centre of its state, the short way round."""
    assert series.centers is not None
    offsets = frames - series.centers[states]
    for axis, period in enumerate(series.periods):
        if period:
            offsets[:, axis] = wrapped(offsets[:, axis], period)
    return offsets
