"""Dividing feature space into states: k-means, given centres, or a grid."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing, whole_number
from nbkin.core._limits import MAX_STATES
from nbkin.core._records import read_only, record
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import Columns, Periodic, as_points, matched_columns, select_columns
from nbkin.data._frames import FrameStore
from nbkin.io._input import Reading
from nbkin.states._grid import Grid, covering_grid, extent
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
    names
        The name of each feature.
    """

    centers: Array
    periods: tuple[float | None, ...]
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.centers)

    def assign(self, points: Any) -> Array:
        """Return the state in which each point lies.

        Parameters
        ----------
        points
            Shape ``(n, features)``. Named columns are matched to `names`; those of a bare array are
            taken in order.

        Returns
        -------
        numpy.ndarray
            The number of each point's state, shape ``(n,)``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> nbkin.cluster(run, 3).assign([[-5.0], [0.0], [5.0]]).tolist()
        [0, 1, 2]
        """
        return states_of_frames(self, as_points(points, self.names)[0])


@record
class Voronoi(Partition):
    """Each point belongs to the nearest centre. Periodic features are compared by chord.

    If there is a `metric`, distances are those of the features times this matrix.
    """

    centers: Array
    periods: tuple[float | None, ...]
    names: tuple[str, ...]
    method: str = "given centres"
    metric: Array | None = None

    def __repr__(self) -> str:
        return f"{counted(len(self), 'state')} from {self.method}"


@record
class Cells(Partition):
    """A regular grid. Its outer cells reach to infinity, unless the feature is periodic.

    Attributes
    ----------
    low, width, shape
        Along each feature: where the grid starts, the width of a cell, and the number of cells.
    axis_order
        The features in the order that numbers the cells; the last one varies fastest.
    """

    low: Array
    width: Array
    shape: tuple[int, ...]
    periods: tuple[float | None, ...]
    names: tuple[str, ...]
    axis_order: tuple[int, ...]

    @cached_property
    def centers(self) -> Array:  # type: ignore[override]
        """The middle of each cell, shape ``(states, features)``."""
        in_order = np.indices(_picked(self.shape, self.axis_order)).reshape(len(self.shape), -1)
        cells = in_order[np.argsort(self.axis_order)].T
        return read_only(self.low + (cells + 0.5) * self.width)

    def __repr__(self) -> str:
        return f"{counted(len(self), 'state')} on a grid of {' × '.join(map(str, self.shape))}"


def states_of_frames(partition: Partition, frames: Array) -> Array:
    """Return the state of each of `frames`, which are finite and in the partition's features."""
    if isinstance(partition, Voronoi):
        points, centers = (embedded(x, partition.periods) for x in (frames, partition.centers))
        if partition.metric is not None:
            points, centers = points @ partition.metric, centers @ partition.metric
        return nearest(points, centers)
    assert isinstance(partition, Cells)
    axes = list(partition.axis_order)
    low, high = partition.low, partition.low + partition.width * partition.shape
    bins = Grid(
        low[axes], high[axes], _picked(partition.shape, axes), _picked(partition.periods, axes)
    )
    return bins.cells([frames[:, axis] for axis in axes], nearest=True).astype(np.int32)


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
        ``(low, high)``, or one such pair for each feature. By default the grid spans the data, or a
        whole period. Points beyond it belong to the outer cells.

    Returns
    -------
    object
        A request to pass as ``states=``, or to `cluster`, `indicators` or `gaussians`.

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> nbkin.cluster(run, nbkin.grid(4, bounds=(-8, 8))).centers.ravel()
    array([-6., -2.,  2.,  6.])
    """
    counts = tuple(whole_number("bins", count) for count in np.atleast_1d(bins).tolist())
    if bounds is not None:
        pairs = as_points(np.asarray(bounds, object), ["low", "high"])[0]
        if not np.all(pairs[:, 0] < pairs[:, 1]):
            raise InputError("Each pair of bounds must be (low, high), with low below high.")
        bounds = tuple((low, high) for low, high in pairs.tolist())
    return GridRequest(counts if np.ndim(bins) else counts[0], bounds)


def cluster(
    data: Any,
    states: Any,
    *,
    seed: int = 0,
    columns: Columns = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
) -> Partition:
    """Divide the feature space of `data` into states, for reuse as ``states=`` in an analysis.

    Parameters
    ----------
    data
        Anything that `load` takes.
    states
        A number of k-means states, ``grid(bins)``, or centres of shape ``(states, features)``.
    seed
        The seed of k-means.
    columns
        The features to use, by name or by position from 0; by default all.
    periodic
        ``"degrees"``, ``"radians"`` or a period, for all features; or a dict of these by feature
        name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.

    Returns
    -------
    Partition
        The states, with ``centers``, shape ``(states, features)``, and ``assign(points)``.

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> nbkin.cluster(run, 3).centers.ravel().round().astype(int)
    array([-5,  0,  5])
    """
    frames = Reading(columns=columns, periodic=periodic, top=top, features=features).read(data)
    seed = whole_number("seed", seed, least=0)
    return partition_for(divided_features(frames, states), states, seed)


def divided_features(data: FrameStore, states: Any) -> FrameStore:
    """Return `data` without the features that `states`, if it is a partition, does not divide."""
    if not isinstance(states, Partition):
        return data
    used = sorted(matched_columns(data.names, states.names))
    return data if len(used) == len(data.names) else select_columns(data, used)


def partition_for(
    data: FrameStore, states: Any, seed: int, metric: Array | None = None
) -> Partition:
    """Return the partition that a user's `states` asks for, in the features of `data`.

    k-means measures its distances through `metric`, if there is one.
    """
    if isinstance(states, Partition):
        return _in_order_of(data.names, states)
    if isinstance(states, GridRequest):
        return _cells(data, states)
    if isinstance(states, numbers.Real):
        return _kmeans(data, whole_number("states", states, most=MAX_STATES), seed, metric)
    try:
        centers = as_points(states, data.names)[0]
    except InputError:
        raise InputError(
            "states must be a number, grid(bins), or finite centres of shape "
            f"(states, {len(data.names)})."
        ) from None
    whole_number("The number of centres", len(centers), most=MAX_STATES)
    return Voronoi(centers.copy(), data.periods, data.names)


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


def _kmeans(data: FrameStore, count: int, seed: int, metric: Array | None) -> Voronoi:
    if count > data.frame_count:
        raise InputError(f"Cannot make {count:,} states from {counted(data.frame_count, 'frame')}.")
    most = max(min(POINTS_PER_CENTER * max(count, 100), _SAMPLE_VALUES // len(data.names)), count)
    _, sample = data.sample(most, seed)
    points = embedded(sample, data.periods)
    mapped = points if metric is None else points @ metric
    centers = kmeans(mapped, count, seed, data.frame_count / len(sample))
    if metric is not None:
        # The metric may have no inverse, so each centre is found as the mean of its points.
        members = nearest(mapped, centers)
        sums = np.column_stack([np.bincount(members, column) for column in points.T])
        sizes = np.bincount(members)
        centers = sums[sizes > 0] / sizes[sizes > 0, None]
    centers = unembedded(centers, data.periods)
    for axis, period in enumerate(data.periods):
        if period and sample[:, axis].min() >= 0:
            centers[:, axis] %= period
    # In order along the first feature, so that labels mean the same for any seed where they can.
    centers = centers[np.lexsort(centers.T[::-1])]
    method = "k-means" if metric is None else "k-means on kinetic distances"
    return Voronoi(centers, data.periods, data.names, method, metric)


def _cells(data: FrameStore, request: GridRequest) -> Cells:
    features = len(data.names)
    shape = request.bins if isinstance(request.bins, tuple) else (request.bins,) * features
    if len(shape) != features or len(request.bounds or [0]) not in (1, features):
        raise InputError(f"{request!r} does not fit data with {counted(features, 'feature')}.")
    whole_number("The number of grid cells", math.prod(shape), most=MAX_STATES)
    if request.bounds:
        low, high = np.broadcast_to(request.bounds, (features, 2)).T
    else:
        low, high = extent(data)
        # A constant feature lies in the first cell.
        covering = covering_grid(low, np.where(high > low, high, low + 1), shape, data.periods)
        low, high = covering.low, covering.high
    width = (high - low) / shape
    return Cells(np.array(low), width, shape, data.periods, data.names, tuple(range(features)))


def _in_order_of(names: Sequence[str], partition: Partition) -> Partition:
    """The same states with the same numbers, for frames whose features are `names`."""
    places = matched_columns(names, partition.names)
    if len(places) != len(names):
        raise InputError(
            f"The states divide {listing(partition.names)}, but the data have {listing(names)}. "
            "Choose the features with columns=."
        )
    if places == sorted(places):
        return partition
    order = np.argsort(places).tolist()
    periods = _picked(partition.periods, order)
    if isinstance(partition, Cells):
        low, width = partition.low[order], partition.width[order]
        axis_order = _picked(places, partition.axis_order)
        return Cells(low, width, _picked(partition.shape, order), periods, tuple(names), axis_order)
    assert isinstance(partition, Voronoi)
    centers = np.ascontiguousarray(partition.centers[:, order])
    metric = partition.metric
    if metric is not None:
        # Its rows follow `embedded`: the features, and then a cosine for each periodic one.
        cosines = len(order) - 1 + np.cumsum([bool(period) for period in partition.periods])
        metric = metric[[*order, *(cosines[axis] for axis in order if partition.periods[axis])]]
    return Voronoi(centers, periods, tuple(names), partition.method, metric)


def _picked(values: Sequence[Any], positions: Sequence[int]) -> tuple[Any, ...]:
    return tuple(values[position] for position in positions)
