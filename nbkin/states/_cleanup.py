"""Two cures for brief crossings of a state's border: cores, and removal of short visits."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, positive_number
from nbkin.core._jit import kernel
from nbkin.core._records import read_only
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._regions import describe, inside
from nbkin.states._labels import UNASSIGNED
from nbkin.states._partition import Partition, embedded, states_of_frames, unembedded
from nbkin.states._series import StateSeries, coded, from_features, from_labels
from nbkin.states._visits import fill_gaps


def without_short_visits(series: StateSeries, frames: int) -> StateSeries:
    """Give each visit shorter than `frames` the state before it.

    A trajectory's first and last visits stay, since their true lengths are unknown.
    """
    codes = series.flat.copy()
    removed = _remove_short_visits(codes, series.codes.offsets, frames)
    fact = f"removed {counted(removed, 'visit')} shorter than {series.codes.clock.describe(frames)}"
    return series.with_codes(codes, facts={**series.facts, "clean-up": fact})


def from_cores(data: FrameStore, cores: Any) -> StateSeries:
    """Give each frame the core that it visited last. Frames before the first have no state."""
    if isinstance(cores, str) or not hasattr(cores, "__len__") or len(cores) < 2:
        raise InputError("cores must be two or more regions, in a list or a dict, or a radius.")
    named = isinstance(cores, Mapping)
    labels = np.array(list(cores)) if named else np.arange(len(cores))
    regions = tuple(cores.values() if named else cores)
    which = functools.partial(_core_of, regions, data.names, data.periods)
    facts = {
        "data": data.describe(),
        "states": f"{len(regions)} cores; a frame belongs to the last one visited",
    }
    if data.holds_labels:
        series = from_labels(data)
        codes = np.append(which(series.labels[:, None]), UNASSIGNED).astype(np.int16)[series.flat]
        series = dataclasses.replace(series, labels=labels, facts=facts, notes=data.notes)
    else:
        codes = coded(data, which, len(regions))
        series = from_features(data, codes, labels, facts=facts, notes=data.notes)
        series = dataclasses.replace(series, centers=_core_centers(series))
    for code, region in enumerate(regions):
        if not np.any(codes == code):
            raise InputError(f"No frame lies in the core {describe(region)!r}. Widen or move it.")
    return _last_visited(series, codes, regions)


def with_radius(series: StateSeries, data: FrameStore, radius: float) -> StateSeries:
    """Make the ball of `radius` around each state's centre its core."""
    assert series.partition is not None
    radius = positive_number("The radius of the cores", radius)
    near = functools.partial(near_center, series.partition, radius)
    codes = coded(series.coordinates(data), near, len(series.labels))
    if codes.max() == UNASSIGNED:
        raise InputError(
            f"No frame lies within {radius:g} of a centre. Give cores a larger radius."
        )
    states = f"{series.facts['states']}, with cores of radius {radius:g}"
    series = dataclasses.replace(series, facts={**series.facts, "states": states})
    return _last_visited(series, codes, radius)


def near_center(partition: Partition, radius: float, points: Array) -> Array:
    """Return the state of each point within `radius` of its centre, and UNASSIGNED for others."""
    states = states_of_frames(partition, points)
    centers = embedded(partition.centers, partition.periods)[states]
    distances = np.linalg.norm(embedded(points, partition.periods) - centers, axis=1)
    return np.where(distances <= radius, states, UNASSIGNED)


def count_switches(
    series: StateSeries, side: Array, frames: float = 0, at_end: float = 0
) -> tuple[int, int]:
    """Count the changes from side -1 to side 1, and those back. `side` is 0 for states in between.

    A change must last `frames`, or `at_end` where a run ends.
    """
    # The code of an unassigned frame is -1, so it finds the zero in front.
    codes, sides = read_only(series.flat), np.append(0, side).astype(np.int8)
    return _count_switches(codes, sides, series.codes.offsets, float(frames), float(at_end))


def _core_of(
    regions: Sequence[Any], names: Sequence[str], periods: Sequence[float | None], points: Array
) -> Array:
    codes = np.full(len(points), UNASSIGNED)
    for code, region in enumerate(regions):
        within = inside(region, points, names, periods, "A core")
        if (taken := codes[within].max(initial=UNASSIGNED)) != UNASSIGNED:
            first, second = describe(regions[taken]), describe(region)
            raise InputError(f"The cores {first!r} and {second!r} overlap. Move them apart.")
        codes[within] = code
    return codes


def _core_centers(series: StateSeries) -> Array:
    assert series.sample is not None
    members = series.flat[series.sample_frames] == np.arange(len(series.labels))[:, None]
    with np.errstate(invalid="ignore"):
        means = members @ embedded(series.sample, series.periods) / members.sum(axis=1)[:, None]
    return unembedded(means, series.periods)


def _last_visited(series: StateSeries, codes: Array, cores: Any) -> StateSeries:
    fill_gaps(codes, series.codes.offsets)
    return series.with_codes(codes, cores=cores)


@kernel
def _remove_short_visits(codes: Array, offsets: Array, frames: int) -> int:
    removed = 0
    for run in range(len(offsets) - 1):
        start = offsets[run]
        for t in range(offsets[run] + 1, offsets[run + 1]):
            if codes[t] == codes[start]:
                continue
            if t - start < frames and start > offsets[run] and codes[start] != UNASSIGNED:
                before = codes[start - 1]
                if before != UNASSIGNED and before != codes[start]:
                    removed += 1
                    for earlier in range(start, t):
                        codes[earlier] = before
            start = t
    return removed


@kernel
def _count_switches(
    codes: Array, sides: Array, offsets: Array, frames: float, at_end: float
) -> tuple[int, int]:
    forth = back = 0
    for run in range(len(offsets) - 1):
        settled, latest, since = 0, 0, 0
        for t in range(offsets[run], offsets[run + 1]):
            side = sides[codes[t] + 1]
            if side != 0 and side != latest:
                latest, since = side, t
            enough = at_end if t + 1 == offsets[run + 1] else frames
            if latest != settled and (settled == 0 or t + 1 - since >= enough):
                forth += settled < 0
                back += settled > 0
                settled = latest
    return forth, back
