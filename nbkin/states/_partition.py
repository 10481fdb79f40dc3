"""Dividing feature space into states: k-means, given centres, or a grid."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._limits import MAX_STATES
from nbkin.core._records import read_only, record
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._blocks import map_chunks
from nbkin.data._columns import as_points, default_names
from nbkin.data._frames import FrameStore
from nbkin.io._input import read_data
from nbkin.states._kmeans import POINTS_PER_CENTER, kmeans, nearest

_SAMPLE_VALUES = 2**24


class Partition:
    """A division of feature space into states 0, 1, …; ``len()`` is their number.

    Attributes
    ----------
    centers
        The middle of each state, shape ``(states, features)``.
    periods
        The period of each feature, or None where it has none.
    """

    centers: Array
    periods: tuple[float | None, ...]

    def __len__(self) -> int:
        return len(self.centers)

    def assign(self, points: Any) -> Array:
        """Return the state of each of `points`, shape ``(n, features)``, as n integers."""
        return self._assign(as_points(points, default_names(len(self.periods)))[0])

    def _assign(self, points: Array) -> Array:
        raise NotImplementedError


@record
class Voronoi(Partition):
    """Each point belongs to the nearest centre. Periodic features are compared by chord."""

    centers: Array
    periods: tuple[float | None, ...]
    method: str = "given centres"

    def _assign(self, points: Array) -> Array:
        return nearest(embedded(points, self.periods), embedded(self.centers, self.periods))

    def __repr__(self) -> str:
        return f"{counted(len(self), 'state')} from {self.method}"


@record
class Cells(Partition):
    """A regular grid. Its outer cells reach to infinity, unless the feature is periodic."""

    low: Array
    width: Array
    shape: tuple[int, ...]
    periods: tuple[float | None, ...]

    @cached_property
    def centers(self) -> Array:  # type: ignore[override]
        """The middle of each cell, shape ``(states, features)``."""
        cells = np.indices(self.shape).reshape(len(self.shape), -1).T
        return read_only(self.low + (cells + 0.5) * self.width)

    def _assign(self, points: Array) -> Array:
        states = np.zeros(len(points))
        for axis, bins in enumerate(self.shape):
            offset = points[:, axis] - self.low[axis]
            if period := self.periods[axis]:
                # Centred on the grid, so that a point outside it goes to the nearer end.
                offset -= period * np.floor((offset - bins * self.width[axis] / 2) / period + 0.5)
            states = states * bins + np.clip(np.floor(offset / self.width[axis]), 0, bins - 1)
        return states.astype(np.int32)

    def __repr__(self) -> str:
        return f"{counted(len(self), 'state')} on a grid of {' × '.join(map(str, self.shape))}"


@record
class GridRequest:
    """A request for a regular grid, made by `grid`."""

    bins: int | tuple[int, ...]
    bounds: tuple[tuple[float, float], ...] | None

    def __repr__(self) -> str:
        return f"grid({self.bins}{f', {self.bounds}' if self.bounds else ''})"


def grid(bins: int | Sequence[int], bounds: Any = None) -> GridRequest:
    """Ask for a regular grid of states, as in ``%msm data --states grid(20)``.

    Parameters
    ----------
    bins
        The cells along every feature, or one number for each feature.
    bounds
        ``(low, high)``, or one such pair for each feature. By default the grid spans the data,
        or a whole period. Points beyond it belong to the outer cells.
    """
    counts = tuple(whole_number("bins", count) for count in np.atleast_1d(bins).tolist())
    if bounds is not None:
        pairs = as_points(np.asarray(bounds, object), ["low", "high"])[0]
        if not np.all(pairs[:, 0] < pairs[:, 1]):
            raise InputError("Each pair of bounds must be (low, high), with low below high.")
        bounds = tuple((low, high) for low, high in pairs.tolist())
    return GridRequest(counts if np.ndim(bins) else counts[0], bounds)


def cluster(data: Any, states: Any, *, seed: int = 0) -> Partition:
    """Divide the feature space of `data` into states, for reuse as ``states=`` in an analysis.

    Parameters
    ----------
    data
        Anything that `load` takes.
    states
        A number of k-means states, ``grid(bins)``, or centres of shape ``(states, features)``.
    seed
        The seed of k-means.

    Returns
    -------
    A partition with ``centers``, shape ``(states, features)``, and ``assign(points)``.
    """
    return partition_for(read_data(data), states, whole_number("seed", seed, least=0))


def partition_for(data: FrameStore, states: Any, seed: int) -> Partition:
    """Return the partition that a user's `states` asks for."""
    if isinstance(states, Partition):
        if len(states.periods) != len(data.names):
            raise InputError(
                f"The states are for {counted(len(states.periods), 'feature')}, "
                f"but the data have {len(data.names)}."
            )
        return states
    if isinstance(states, GridRequest):
        return _cells(data, states)
    if isinstance(states, numbers.Real):
        return _kmeans(data, whole_number("states", states, most=MAX_STATES), seed)
    try:
        centers = as_points(states, data.names)[0]
    except InputError:
        raise InputError(
            "states must be a number, grid(bins), or finite centres of shape "
            f"(states, {len(data.names)})."
        ) from None
    whole_number("The number of centres", len(centers), most=MAX_STATES)
    return Voronoi(centers.copy(), data.periods)


def embedded(points: Array, periods: Sequence[float | None]) -> Array:
    """Put each periodic feature on a circle of its own length: sines in place, cosines after."""
    axes = [axis for axis, period in enumerate(periods) if period]
    if not axes:
        return points
    radii = np.array([periods[axis] for axis in axes]) / (2 * math.pi)
    angles = points[:, axes] / radii
    out = np.hstack([points, radii * np.cos(angles)])
    out[:, axes] = radii * np.sin(angles)
    return out


def unembedded(points: Array, periods: Sequence[float | None]) -> Array:
    """Undo `embedded`, taking each angle between minus and plus half a period."""
    axes = [axis for axis, period in enumerate(periods) if period]
    out = points[:, : len(periods)].copy()
    radii = np.array([periods[axis] for axis in axes], dtype=float) / (2 * math.pi)
    out[:, axes] = radii * np.arctan2(points[:, axes], points[:, len(periods) :])
    return out


def _kmeans(data: FrameStore, count: int, seed: int) -> Voronoi:
    if count > data.frame_count:
        raise InputError(f"Cannot make {count:,} states from {counted(data.frame_count, 'frame')}.")
    most = max(min(POINTS_PER_CENTER * max(count, 100), _SAMPLE_VALUES // len(data.names)), count)
    _, sample = data.sample(most, seed)
    centers = kmeans(embedded(sample, data.periods), count, seed, data.frame_count / len(sample))
    centers = unembedded(centers, data.periods)
    for axis, period in enumerate(data.periods):
        if period and sample[:, axis].min() >= 0:
            centers[:, axis] %= period
    # In order along the first feature, so that labels mean the same for any seed where they can.
    return Voronoi(centers[np.lexsort(centers.T[::-1])], data.periods, "k-means")


def _cells(data: FrameStore, request: GridRequest) -> Cells:
    features = len(data.names)
    shape = request.bins if isinstance(request.bins, tuple) else (request.bins,) * features
    if len(shape) != features or len(request.bounds or [0]) not in (1, features):
        raise InputError(f"{request!r} does not fit data with {counted(features, 'feature')}.")
    whole_number("The number of grid cells", math.prod(shape), most=MAX_STATES)
    if request.bounds:
        low, high = np.broadcast_to(request.bounds, (features, 2)).T
    else:
        ends = list(map_chunks(data, lambda c: [(x.min(), x.max()) for x in c.frames.T]))
        low, high = np.min(ends, axis=(0, 2)), np.max(ends, axis=(0, 2))
        for axis, period in enumerate(data.periods):
            if period:
                low[axis] = 0 if low[axis] >= 0 else -period / 2
                high[axis] = low[axis] + period
    return Cells(np.array(low), np.where(high > low, high - low, 1) / shape, shape, data.periods)
