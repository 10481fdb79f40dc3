"""From data and a user's options to states."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, one_of, whole_number
from nbkin.core._resampling import ErrorOptions
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.methods.vac._call import vac
from nbkin.methods.vac._large import Reduction, large_vac
from nbkin.states._cleanup import from_cores, with_radius, without_short_visits
from nbkin.states._kmeans import nearest
from nbkin.states._metric import kinetic_metric
from nbkin.states._partition import (
    divided_features,
    embedded,
    partition_for,
    states_of_frames,
)
from nbkin.states._series import StateSeries, coded, from_features, from_labels

_MOST_STATES_CHOSEN = 100
_MOST_FEATURES_CLUSTERED = 6
_KINETIC_VARIANCE = 0.95
#: Columns whose spreads differ by more than this factor can hide one another from k-means.
_UNEQUAL_SPREADS = 2
#: The states should resolve this share of the variance of a direction with this autocorrelation.
_RESOLVED_SHARE, _SLOW_CORRELATION = 0.4, 0.3


def discretise(
    data: FrameStore,
    *,
    states: Any = None,
    components: int | None = None,
    metric: str | None = None,
    prefers_kinetic: bool = False,
    errors: ErrorOptions | None = None,
    cores: Any = None,
    min_visit: int | str | None = None,
    seed: int = 0,
    client: Any = None,
    reduction: Any = None,
) -> tuple[StateSeries, dict[str, Any]]:
    """Return the states of `data`, and the options that repeat them; see `nbkin.msm`.

    `prefers_kinetic` decides the `metric` of k-means where the user has not. With the kinetic
    metric, a reduction by VAC also measures long-time timescales, with the intervals of `errors`.
    A `reduction` that is already fitted takes the place of a new one.
    """
    is_radius = isinstance(cores, numbers.Real)
    by_kmeans = isinstance(states, numbers.Real) or (states is None and not data.holds_labels)
    by_kmeans &= cores is None or is_radius
    if metric is not None:
        one_of("metric", metric, ("kinetic", "features"))
        if not by_kmeans:
            raise InputError("metric applies only where k-means makes the states from features.")
    # The radius of a core is in the features' own units.
    kinetic = metric == "kinetic" or (
        metric is None and prefers_kinetic and by_kmeans and not is_radius
    )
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
        if not components and reduction is None:
            data = divided_features(data, states)
        series, states, components = _clustered(
            data, states, components, kinetic, errors, seed, client, reduction
        )
        if kinetic and len(data.names) > 1:
            metric = "kinetic"
        if is_radius:
            series = with_radius(series, data, cores)
    if min_visit is not None:
        series = without_short_visits(series, data.clock.frames(min_visit, "min_visit"))
    return series, {
        "states": states,
        "components": components,
        "metric": metric,
        "cores": cores,
        "min_visit": min_visit,
    }


def _clustered(
    data: FrameStore,
    states: Any,
    components: int | None,
    kinetic: bool,
    errors: ErrorOptions | None,
    seed: int,
    client: Any,
    reduction: Any,
) -> tuple[StateSeries, Any, int | None]:
    facts, notes = {"data": data.describe()}, data.notes
    space = data
    many = len(data.names) > _MOST_FEATURES_CLUSTERED and states is None
    wanted = many if components is None else whole_number("components", components, least=0)
    found = None if reduction is None else Reduction(reduction)
    if wanted and found is None:
        found = _reduction(data, errors if kinetic else None, seed, client)
    if found is not None:
        reduction = found.vac
        how = f"; for speed, {found.shortcuts}" if found.shortcuts else ""
        why = "" if components else ", since clustering blurs slow motion in many dimensions"
        components = components or _enough_components(reduction)
        space = found.transformed(data, components)
        reduced = f"{len(data.names)} reduced by VAC to the {components} slowest"
        facts["features"] = f"{reduced}{why}{how}"
    why = ""
    if states is None:
        most = _MOST_STATES_CHOSEN // (2 if len(space.names) == 1 else 1)
        states = min(max(round(math.sqrt(data.frame_count) / 2), 2), most, data.frame_count)
        reason = (
            "more states would hardly improve the model"
            if states == most
            else "more states would each have too few frames"
        )
        why = f" (chosen: {reason})"
    # Slow components are free of units already, and a single feature has no use for a metric.
    has_axes = reduction is None and len(data.names) > 1
    metric = kinetic_metric(data, seed) if kinetic and has_axes else None
    partition = partition_for(space, states, seed, metric)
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
    if has_axes and isinstance(states, numbers.Real):
        doubts = _clustering_notes(data, series, components is None, metric is None, seed)
        series = dataclasses.replace(series, notes=(*series.notes, *doubts))
    return series, states, components


def _reduction(data: FrameStore, errors: ErrorOptions | None, seed: int, client: Any) -> Reduction:
    # A faint process can be the slowest of all, and is lost with the components left out. With
    # `errors`, the reduction therefore measures long-time timescales of its own.
    if (large := large_vac(data, errors, seed, client)) is not None:
        return large
    if errors is None:
        return Reduction(vac(data, client=client, errors="none", long_time=False, seed=seed))
    return Reduction(vac(data, client=client, **vars(errors)))


def _clustering_notes(
    data: FrameStore, series: StateSeries, unasked: bool, in_units: bool, seed: int
) -> list[str]:
    """Doubts about k-means on the features themselves.

    `unasked` says that the user did not rule out a reduction, and `in_units` that the distances
    were in the columns' own units.
    """
    if len(data.names) > _MOST_FEATURES_CLUSTERED and unasked:
        return [
            f"Giving states turns off the reduction by VAC, so k-means ran on all "
            f"{len(data.names):,} features. In so many dimensions it can blur a slow process, and "
            "timescales then come out too short. Add components=4 (--components 4) to cluster the "
            "slow components, or components=0 to keep these states without this note."
        ]
    assert series.sample is not None
    points = embedded(series.sample, data.periods)
    spreads = points.std(axis=0)
    if not in_units or spreads.max() < _UNEQUAL_SPREADS * spreads[spreads > 0].min(initial=np.inf):
        return []
    slowest = points @ kinetic_metric(data, seed)[:, -1]
    slowest -= slowest.mean()
    codes = series.flat[series.sample_frames]
    # The variance of the states' means is the part that the states resolve.
    resolved = np.sum(np.bincount(codes, slowest) ** 2 / np.maximum(np.bincount(codes), 1))
    if slowest.std() < _SLOW_CORRELATION or resolved > _RESOLVED_SHARE * (slowest @ slowest):
        return []
    return [
        "The states miss most of the slowest motion in the features, because k-means followed "
        "columns with larger values. Timescales may be far too short. Set metric='kinetic' "
        "(--metric kinetic), or leave out the lag."
    ]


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
