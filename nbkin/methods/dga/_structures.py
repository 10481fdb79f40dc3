"""Typical frames of a region, or of the transition state, under DGA's stationary weights."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, positive_number, whole_number
from nbkin.core._types import Array
from nbkin.data._regions import RegionLike, describe, inside
from nbkin.methods.dga._paths import FORWARD, WEIGHT
from nbkin.methods.dga._transition import Transition, without_draws
from nbkin.methods.structures._reader import StructureReader
from nbkin.methods.structures._typical import evenly_by_weight

#: The transition state holds the frames whose committor is this near to 1/2.
DEFAULT_WIDTH = 0.1

#: From the features and the committor of some frames to whether each is wanted.
_Condition = Callable[[Array, Array], Array]


def reader_for(transition: Transition, coordinates: Any, top: Any) -> StructureReader:
    """Return the reader of the molecules behind `transition`."""
    if transition.origins is None or transition.sample.frames is None:
        raise InputError(
            "This result was saved by an earlier nbkin, which did not keep where its frames came "
            "from. Run dga again."
        )
    return StructureReader(transition.origins, coordinates, top)


def region_frames(
    transition: Transition, reader: StructureReader, region: RegionLike, n: int, seed: int
) -> Array:
    """Return up to `n` frames from equilibrium within `region`."""
    space, numeric = transition.space, transition.space.region(region)

    def is_wanted(points: Array, committors: Array) -> Array:
        return inside(numeric, points, space.names, space.periods)

    if not len(frames := _drawn(transition, reader, is_wanted, n, seed)):
        raise InputError(
            f"No frame with coordinates and a positive weight lies in {describe(region)!r}. "
            "Widen or move the region."
        )
    return frames


def transition_frames(
    transition: Transition, reader: StructureReader, width: float, n: int, seed: int
) -> Array:
    """Return up to `n` frames from equilibrium among those with ``|q - 1/2| <= width``."""
    if positive_number("width", width) >= 0.5:
        raise InputError(f"width must be below 0.5, or it takes in A and B; got {width:g}.")
    frames = _drawn(transition, reader, lambda _, q: np.abs(q - 0.5) <= width, n, seed)
    if not len(frames):
        raise InputError(
            f"No frame with coordinates and a positive weight has a committor within {width:g} of "
            "1/2. Raise width, or simulate more near the barrier, with frames closer in time."
        )
    return frames


def _drawn(
    transition: Transition, reader: StructureReader, is_wanted: _Condition, n: int, seed: int
) -> Array:
    n, generator = whole_number("n", n), np.random.default_rng(whole_number("seed", seed, least=0))

    def usable(frames: Array, weights: Array) -> tuple[Array, Array]:
        kept = (weights > 0) & reader.has_atoms(frames)
        return frames[kept], weights[kept]

    sample, values = transition.sample, transition.values
    assert sample.frames is not None
    wanted = is_wanted(sample.points, values[FORWARD])
    frames, weights = usable(sample.frames[wanted], (values[WEIGHT] * sample.counts)[wanted])
    # Frames on a barrier are rare, so the sample may hold too few of them.
    if len(frames) < n and transition.data is not None and sample.counts.max() > 1:
        frames, weights = usable(*_among_all(transition, is_wanted))
    order = generator.permutation(len(frames))
    return frames[order][evenly_by_weight(weights[order], n)]


def _among_all(transition: Transition, is_wanted: _Condition) -> tuple[Array, Array]:
    """The wanted frames among all the data, and their weights."""
    data = transition.space.trajectories(transition.data)
    bootstrap = without_draws(transition.bootstrap)
    committors, weights = (
        np.asarray(transition.at(None, solution, bootstrap).value) for solution in (FORWARD, WEIGHT)
    )
    size = data.chunk_frames
    wanted = [
        is_wanted(data.numbers(start, start + size), committors[start : start + size])
        for start in range(0, data.frame_count, size)
    ]
    frames = np.flatnonzero(np.concatenate(wanted))
    return frames, weights[frames]
