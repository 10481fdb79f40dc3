"""From data and a user's options to states."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._records import internals
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.methods.vac._call import vac
from nbkin.states._cleanup import from_cores, with_radius, without_short_visits
from nbkin.states._kmeans import nearest
from nbkin.states._partition import divided_features, partition_for, states_of_frames
from nbkin.states._series import StateSeries, coded, from_features, from_labels

_MOST_STATES_CHOSEN = 100
_MOST_FEATURES_CLUSTERED = 6
_KINETIC_VARIANCE = 0.95


def discretise(
    data: FrameStore,
    *,
    states: Any = None,
    components: int | None = None,
    cores: Any = None,
    min_visit: int | str | None = None,
    seed: int = 0,
    client: Any = None,
) -> tuple[StateSeries, dict[str, Any]]:
    """Return the states of `data`, and the options that repeat them; see `nbkin.msm`."""
    is_radius = isinstance(cores, numbers.Real)
    if cores is not None and not is_radius:
        if states is not None or components:
            raise InputError(
                "Regions given as cores are the states: leave out states and components."
            )
        series = from_cores(data, cores)
    elif data.holds_labels and states is None:
        if components or is_radius:
            raise InputError(
                "These data are state labels: components and a core radius need features."
            )
        series = from_labels(data)
    else:
        if not components:
            data = divided_features(data, states)
        series, states, components = _clustered(data, states, components, seed, client)
        if is_radius:
            series = with_radius(series, data, cores)
    if min_visit is not None:
        series = without_short_visits(series, data.clock.frames(min_visit, "min_visit"))
    return series, {
        "states": states,
        "components": components,
        "cores": cores,
        "min_visit": min_visit,
    }


def _clustered(
    data: FrameStore, states: Any, components: int | None, seed: int, client: Any
) -> tuple[StateSeries, Any, int | None]:
    facts, notes = {"data": data.describe()}, data.notes
    reduction, space = None, data
    many = len(data.names) > _MOST_FEATURES_CLUSTERED and states is None
    if many if components is None else whole_number("components", components, least=0):
        reduction = vac(data, errors="none", seed=seed, client=client)
        why = "" if components else ", since clustering blurs slow motion in many dimensions"
        components = components or _enough_components(reduction)
        space = internals(reduction.transform(data, components))
        facts["features"] = f"{len(data.names)} reduced by VAC to the {components} slowest{why}"
    why = ""
    if states is None:
        most = _MOST_STATES_CHOSEN // (2 if len(space.names) == 1 else 1)
        states = min(max(round(math.sqrt(data.frame_count) / 2), 2), most, data.frame_count)
        reason = (
            "more gain little over a longer lag"
            if states == most
            else "more would be thinly sampled"
        )
        why = f" (chosen: {reason})"
    partition = partition_for(space, states, seed)
    if isinstance(states, int | np.integer) and len(partition) < states and not why:
        notes += (
            f"The data have only {counted(len(partition), 'distinct point')} to make states of.",
        )
    facts["states"] = f"{partition!r}{why}"
    series = from_features(
        data,
        coded(space, functools.partial(states_of_frames, partition), len(partition), client),
        np.arange(len(partition)),
        facts=facts,
        notes=notes,
        centers=partition.centers,
        partition=partition,
        reduction=reduction,
    )
    if reduction is not None:
        series = dataclasses.replace(series, centers=_central_frames(series, space))
    return series, states, components


def _enough_components(reduction: Any) -> int:
    """The fewest components that hold most of the kinetic variance (Noé and Clementi, 2015)."""
    variance = np.cumsum(np.maximum(np.asarray(reduction.eigenvalues(reduction.rank)), 0) ** 2)
    enough = int(np.searchsorted(variance, _KINETIC_VARIANCE * variance[-1])) + 1
    return min(enough, _MOST_FEATURES_CLUSTERED)


def _central_frames(series: StateSeries, space: FrameStore) -> Array:
    """The features of the sampled frame nearest to each centre."""
    assert series.sample is not None
    assert series.sample_frames is not None
    assert series.partition is not None
    return series.sample[nearest(series.partition.centers, space.take(series.sample_frames))]
