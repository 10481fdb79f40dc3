"""Bases whose functions each cover a small region, and so stay sparse. They add up to 1.

An indicator is 1 in its own cell and 0 elsewhere. Gaussians of width w on centres cᵢ are

    φᵢ(x) = gᵢ(x) / Σⱼ gⱼ(x),   gᵢ(x) = max(exp(-eᵢ) - exp(-cutoff), 0),

where eᵢ = (|x - cᵢ|² - minⱼ |x - cⱼ|²) / (2 w²) is the exponent relative to the nearest centre. The
cutoff is 5, or less where more than 32 functions would overlap. Lowering each Gaussian before it is
cut keeps it continuous.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nbkin.bases._fitted import Basis, Family, check_size
from nbkin.bases._metric import diffusion_metric
from nbkin.core._jit import kernel
from nbkin.core._records import internals, record
from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.data._frames import FrameStore
from nbkin.data._regions import wrapped
from nbkin.states._labels import UNASSIGNED, distinct_labels, label_codes
from nbkin.states._partition import Partition, embedded, partition_for, states_of_frames

_DEFAULT_CELLS = 100
_SAMPLE = 50_000
_THINNED_PER_CENTRE = 8
#: A Gaussian's standard deviation, as a share of the distance between neighbouring centres.
_WIDTH_PER_SPACING = 0.7
#: A Gaussian ends where its logarithm lies this far below that of the nearest one.
_CUTOFF = 5.0
_MOST_OVERLAPPING = 32
_MOST_NEIGHBOURS = 256
_BATCH = 8192
_SLAB = 512


class _LocalFamily(Family):
    """Sparse functions that add up to 1."""

    @property
    def sparse(self) -> bool:
        return True

    @property
    def spans_constant(self) -> bool:
        return True


@record
class IndicatorFamily(_LocalFamily):
    """One function for each cell of `partition` or, without one, for each of `labels`."""

    partition: Partition | None
    labels: Array | None = None

    @property
    def row_width(self) -> int:
        return 1

    def evaluate(self, frames: Array) -> csr_array:
        """A frame that belongs to no cell or label has an empty row."""
        if self.partition is not None:
            cells = states_of_frames(self.partition, frames)
        else:
            assert self.labels is not None
            cells = label_codes(frames[:, 0], self.labels)
        known = cells != UNASSIGNED
        starts = np.zeros(len(frames) + 1, np.int32)
        np.cumsum(known, out=starts[1:])
        entries = np.ones(starts[-1]), cells[known].astype(np.int32, copy=False), starts
        return csr_array(entries, shape=(len(frames), self.size))


def fit_indicators(data: FrameStore, states: Any, seed: int) -> IndicatorFamily:
    """Return indicators of `states`; None means the data's own labels, or else k-means cells."""
    if states is None and data.holds_labels:
        labels = distinct_labels(data)
        check_size(len(labels))
        names = tuple(f"state {label}" for label in labels)
        return IndicatorFamily(None, labels, names=names, features=data.names)
    if states is None:
        states = min(_DEFAULT_CELLS, max(2, math.isqrt(data.frame_count)))
    partition = partition_for(data, states, seed)
    check_size(len(partition))
    names = tuple(f"cell {i}" for i in range(len(partition)))
    return IndicatorFamily(partition, names=names, features=data.names)


def is_indicators(basis: Basis) -> bool:
    """Whether each function of `basis` marks one cell or label."""
    return isinstance(internals(basis), IndicatorFamily)


class _Centres(NamedTuple):
    """The centres of Gaussians, as the kernel takes them."""

    #: Shape ``(centres, features)``.
    positions: Array
    #: The period of each feature, or 0.
    periods: Array
    #: Each centre's nearest centres, and how far away they are; see `_neighbours`.
    neighbours: Array
    distances: Array


class _SparseRows(NamedTuple):
    """Room for the entries of a CSR array, and for the number of entries in each row."""

    values: Array
    columns: Array
    counts: Array


@record
class GaussianFamily(_LocalFamily):
    """Gaussians of one width on the centres of `partition`, divided by their sum.

    With a `metric` W, the centres and the width are in the coordinates ``embedded(frames) @ W``.
    """

    partition: Partition
    periods: tuple[float | None, ...]
    width: float
    metric: Array | None = None

    @property
    def row_width(self) -> int:
        return min(self.size, _MOST_OVERLAPPING)

    @cached_property
    def _centres(self) -> _Centres:
        positions = np.array(self.partition.centers, dtype=float, order="C")
        periods = _period_array(self.periods if self.metric is None else self.partition.periods)
        return _Centres(positions, periods, *_neighbours(positions, periods))

    def evaluate(self, frames: Array) -> csr_array:
        if self.metric is not None:
            frames = embedded(frames, self.periods) @ self.metric
        nearest = states_of_frames(self.partition, frames)
        room = min(len(frames), _BATCH) * _MOST_OVERLAPPING
        value_room, column_room = np.empty(room), np.empty(room, np.int32)
        values, columns = [value_room[:0]], [column_room[:0]]
        counts = np.zeros(len(frames) + 1, np.int32)
        for start in range(0, len(frames), _BATCH):
            rows = slice(start, start + _BATCH)
            batch = np.array(frames[rows], order="C")
            out = _SparseRows(value_room, column_room, counts[1:][rows])
            used = _fill_gaussians(batch, nearest[rows], self._centres, self.width, out)
            values.append(value_room[:used].copy())
            columns.append(column_room[:used].copy())
        starts = np.cumsum(counts, dtype=np.int32 if sum(map(len, values)) < 2**31 else np.int64)
        entries = np.concatenate(values), np.concatenate(columns), starts
        return csr_array(entries, shape=(len(frames), self.size))


def fit_gaussians(data: FrameStore, centres: Any, width: float | None, seed: int) -> GaussianFamily:
    """Return Gaussians on the given centres, or on that many spread evenly over the data."""
    periods = _period_array(data.periods)
    if isinstance(centres, int):
        # k-means on all frames would crowd the wells and leave the barriers bare.
        wanted = _THINNED_PER_CENTRE * centres
        sample = _sample_for(data, centres, seed)
        chosen = _farthest_points(sample, periods, wanted)
        data = data.replace(parts=(sample[chosen],), lengths=np.array([len(chosen)]))
        centres = min(centres, len(chosen))
    partition = partition_for(data, centres, seed)
    check_size(len(partition))
    if width is None:
        distances = _neighbours(partition.centers, periods)[1]
        spacing = np.median(distances[:, 1:3].mean(axis=1)) if len(partition) > 1 else 0
        width = _WIDTH_PER_SPACING * float(spacing) if spacing > 0 else 1.0
    names = tuple(f"gaussian {i}" for i in range(len(partition)))
    return GaussianFamily(partition, data.periods, width, names=names, features=data.names)


def fit_kinetic_gaussians(
    data: FrameStore, count: int, timescale: int, seed: int
) -> GaussianFamily:
    """Return `count` Gaussians, spread evenly in the distances for `timescale`, in frames."""
    metric = diffusion_metric(data, timescale, seed)
    points = embedded(_sample_for(data, count, seed), data.periods) @ metric
    axes = metric.shape[1]
    mapped = FrameStore((points,), np.array([len(points)]), default_names(axes), (None,) * axes)
    family = fit_gaussians(mapped, count, None, seed)
    return dataclasses.replace(family, periods=data.periods, metric=metric, features=data.names)


def _sample_for(data: FrameStore, centres: int, seed: int) -> Array:
    affordable = min(_SAMPLE, 20 * _SAMPLE // len(data.names))
    return data.sample(max(affordable, _THINNED_PER_CENTRE * centres), seed)[1]


def _period_array(periods: tuple[float | None, ...]) -> Array:
    return np.array([period or 0.0 for period in periods])


def _neighbours(centres: Array, periods: Array) -> tuple[Array, Array]:
    """Each centre's nearest centres and their distances, in order, beginning with itself."""
    count = min(len(centres), _MOST_NEIGHBOURS)
    indices, distances = np.empty((len(centres), count), np.int32), np.empty((len(centres), count))
    for start in range(0, len(centres), _MOST_NEIGHBOURS):
        rows = slice(start, start + _MOST_NEIGHBOURS)
        squares = np.zeros((len(centres[rows]), len(centres)))
        for column, period in zip(centres.T, periods, strict=True):
            steps = column[rows, None] - column
            squares += (wrapped(steps, period) if period else steps) ** 2
        indices[rows] = np.argsort(squares, axis=1, kind="stable")[:, :count]
        distances[rows] = np.sqrt(np.take_along_axis(squares, indices[rows], axis=1))
    return indices, distances


def _farthest_points(sample: Array, periods: Array, most: int) -> Array:
    """Pick up to `most` distinct points, each as far as can be from those before it."""
    order = np.argsort(sample[:, 0])
    columns = np.ascontiguousarray(sample[order].T)
    return order[_farthest_of_sorted(columns, order, periods, most)]


@kernel
def _farthest_of_sorted(columns: Array, order: Array, periods: Array, most: int) -> Array:
    """The same for points that rise along the first axis; `order` starts them off and breaks ties.

    A point's gap is its squared distance from the nearest pick. A new pick changes nothing in a
    slab of points that lies further off, along that axis alone, than the slab's widest gap.
    """
    count = columns.shape[1]
    chosen = np.full(min(most, count), order.argmin())
    gaps, squares = np.full(count, np.inf), np.empty(_SLAB)
    # The point with the widest gap in each slab.
    leaders = np.arange(0, count, _SLAB)
    for k in range(1, len(chosen)):
        last, best = chosen[k - 1], 0
        for slab in range(len(leaders)):
            low, high = slab * _SLAB, min((slab + 1) * _SLAB, count)
            away = max(columns[0, low] - columns[0, last], columns[0, last] - columns[0, high - 1])
            if periods[0] or away <= 0 or away * away < gaps[leaders[slab]]:
                squares[:] = 0.0
                for axis in range(len(periods)):
                    column, period = columns[axis, low:high], periods[axis]
                    here, turns = columns[axis, last], 1 / period if period else 0.0
                    for i in range(len(column)):
                        step = column[i] - here
                        step -= period * np.rint(step * turns)
                        squares[i] += step * step
                own, ranks = gaps[low:high], order[low:high]
                widest, leader = -1.0, 0
                for i in range(len(own)):
                    own[i] = gap = min(own[i], squares[i])
                    if gap >= widest and (gap > widest or ranks[i] < ranks[leader]):
                        widest, leader = gap, i
                leaders[slab] = low + leader
            rival = leaders[slab]
            if slab == 0 or (gaps[rival], order[best]) > (gaps[best], order[rival]):
                best = rival
        if gaps[best] == 0:
            return chosen[:k]
        chosen[k] = best
    return chosen


@kernel
def _fill_gaussians(
    frames: Array, nearest: Array, around: _Centres, width: float, out: _SparseRows
) -> int:
    """Fill `out` with φ at `frames`, given a centre near each; return the number of entries."""
    centres, periods, neighbours, distances = around
    values, columns, counts = out
    exponents = np.empty(neighbours.shape[1])
    found = np.empty(neighbours.shape[1], np.int32)
    sharpness = 0.5 / width**2
    used = 0
    for t in range(len(frames)):
        cell = nearest[t]
        count, least, reach = 0, np.inf, np.inf
        for k in range(neighbours.shape[1]):
            if distances[cell, k] > reach:
                break
            j = neighbours[cell, k]
            square = 0.0
            for axis in range(len(periods)):
                step = frames[t, axis] - centres[j, axis]
                if periods[axis]:
                    step -= periods[axis] * np.rint(step / periods[axis])
                square += step * step
            if k == 0:
                # By the triangle inequality, centres farther than this from the nearest are cut.
                reach = math.sqrt(square) + math.sqrt(square + _CUTOFF / sharpness)
            least = min(least, square)
            # The next centre overwrites this one unless it counts, which saves a branch.
            exponents[count], found[count] = square, j
            count += (square - least) * sharpness < _CUTOFF
        for k in range(count):
            exponents[k] = (exponents[k] - least) * sharpness
        cutoff = _CUTOFF
        if count > _MOST_OVERLAPPING:
            cutoff = min(max(_nth_smallest(exponents[:count], _MOST_OVERLAPPING), 1e-6), cutoff)
        floor, first, total = math.exp(-cutoff), used, 0.0
        for k in range(count):
            if exponents[k] < cutoff and used - first < _MOST_OVERLAPPING:
                values[used], columns[used] = math.exp(-exponents[k]) - floor, found[k]
                total += values[used]
                used += 1
        for k in range(first, used):
            values[k] *= 1 / total
        counts[t] = used - first
    return used


@kernel
def _nth_smallest(values: Array, rank: int) -> float:
    """Counting ranks vectorises, and compiles in a fraction of the time of ``np.partition``."""
    answer = -np.inf
    for value in values:
        below = 0
        for k in range(len(values)):
            below += values[k] < value
        if below <= rank:
            answer = max(answer, value)
    return answer
