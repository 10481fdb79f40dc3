"""Bases whose functions each cover a small region, and so stay sparse."""

from __future__ import annotations

import functools
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from nbkin.bases._fitted import Basis, check_size
from nbkin.core._jit import kernel
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, map_chunks
from nbkin.data._frames import FrameStore
from nbkin.data._regions import wrapped
from nbkin.states._partition import Partition, partition_for

UNASSIGNED = -1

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


class _LocalBasis(Basis):
    """Sparse functions that add up to 1."""

    @property
    def sparse(self) -> bool:
        return True

    @property
    def spans_constant(self) -> bool:
        return True


@record
class IndicatorBasis(_LocalBasis):
    """One function for each cell of `_partition` or, without one, for each of `_labels`."""

    _partition: Partition | None
    _labels: Array | None = None

    @property
    def _row_width(self) -> int:
        return 1

    def evaluate(self, frames: Array) -> csr_array:
        """A frame that belongs to no cell or label has an empty row."""
        if self._partition is not None:
            cells = self._partition._assign(frames)
            known = cells >= 0
        else:
            assert self._labels is not None
            cells = np.searchsorted(self._labels[:-1], frames[:, 0])
            known = self._labels[cells] == frames[:, 0]
        starts = np.zeros(len(frames) + 1, np.int32)
        np.cumsum(known, out=starts[1:])
        entries = np.ones(starts[-1]), cells[known].astype(np.int32, copy=False), starts
        return csr_array(entries, shape=(len(frames), self.size))


def fit_indicators(data: FrameStore, states: Any, seed: int) -> IndicatorBasis:
    """Return indicators of `states`; None means the data's own labels, or else k-means cells."""
    if states is None and data.holds_labels:
        labels = functools.reduce(np.union1d, map_chunks(data, _distinct_labels))
        check_size(len(labels))
        names = tuple(f"state {label:.0f}" for label in labels)
        return IndicatorBasis(None, labels, names=names, features=data.names)
    if states is None:
        states = min(_DEFAULT_CELLS, max(2, math.isqrt(data.frame_count)))
    partition = partition_for(data, states, seed)
    check_size(len(partition))
    names = tuple(f"cell {i}" for i in range(len(partition)))
    return IndicatorBasis(partition, names=names, features=data.names)


def _distinct_labels(chunk: Chunk) -> Array:
    return np.setdiff1d(chunk.frames, UNASSIGNED)


@record
class GaussianBasis(_LocalBasis):
    """Gaussians of one width, divided by their sum, so that they add up to 1 everywhere.

    Each is lowered by a small constant and ends at zero, which keeps it continuous and sparse.
    """

    _partition: Partition
    _periods: tuple[float | None, ...]
    _width: float

    @property
    def _row_width(self) -> int:
        return min(self.size, _MOST_OVERLAPPING)

    @cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        return _neighbours(self._partition.centers, _period_array(self._periods))

    def evaluate(self, frames: Array) -> csr_array:
        nearest = self._partition._assign(frames)
        geometry = (
            np.array(self._partition.centers, dtype=float, order="C"),
            _period_array(self._periods),
            *self._neighbours,
            self._width,
        )
        room = min(len(frames), _BATCH) * _MOST_OVERLAPPING
        value_room, column_room = np.empty(room), np.empty(room, np.int32)
        values, columns = [value_room[:0]], [column_room[:0]]
        counts = np.zeros(len(frames) + 1, np.int32)
        for start in range(0, len(frames), _BATCH):
            rows = slice(start, start + _BATCH)
            out = value_room, column_room, counts[1:][rows]
            used = _fill_gaussians(
                np.array(frames[rows], order="C"), nearest[rows], *geometry, *out
            )
            values.append(value_room[:used].copy())
            columns.append(column_room[:used].copy())
        starts = np.cumsum(counts, dtype=np.int32 if sum(map(len, values)) < 2**31 else np.int64)
        entries = np.concatenate(values), np.concatenate(columns), starts
        return csr_array(entries, shape=(len(frames), self.size))


def fit_gaussians(data: FrameStore, centres: Any, width: float | None, seed: int) -> GaussianBasis:
    """Return Gaussians on the given centres, or on that many spread evenly over the data."""
    periods = _period_array(data.periods)
    if isinstance(centres, int):
        # k-means on all frames would crowd the wells and leave the barriers bare.
        wanted = _THINNED_PER_CENTRE * centres
        sample = data.sample(max(min(_SAMPLE, 20 * _SAMPLE // len(periods)), wanted), seed)[1]
        chosen = _farthest_points(np.array(sample.T, order="C"), periods, wanted)
        data = data.replace(parts=(sample[chosen],), lengths=np.array([len(chosen)]))
        centres = min(centres, len(chosen))
    partition = partition_for(data, centres, seed)
    check_size(len(partition))
    if width is None:
        distances = _neighbours(partition.centers, periods)[1]
        spacing = np.median(distances[:, 1:3].mean(axis=1)) if len(partition) > 1 else 0
        width = _WIDTH_PER_SPACING * float(spacing) or 1.0
    names = tuple(f"gaussian {i}" for i in range(len(partition)))
    return GaussianBasis(partition, data.periods, width, names=names, features=data.names)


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


@kernel
def _farthest_points(columns: Array, periods: Array, most: int) -> Array:
    """Pick up to `most` distinct points, each as far as can be from those before it."""
    count = columns.shape[1]
    chosen = np.zeros(min(most, count), np.int64)
    gaps, squares = np.full(count, np.inf), np.empty(count)
    for k in range(1, len(chosen)):
        squares[:] = 0.0
        for axis in range(len(periods)):
            column, period = columns[axis], periods[axis]
            here, turns = column[chosen[k - 1]], 1 / period if period else 0.0
            for i in range(count):
                step = column[i] - here
                step -= period * np.rint(step * turns)
                squares[i] += step * step
        widest = 0.0
        for i in range(count):
            gaps[i] = min(gaps[i], squares[i])
            if gaps[i] > widest:
                widest, chosen[k] = gaps[i], i
        if widest == 0:
            return chosen[:k]
    return chosen


@kernel
def _fill_gaussians(
    frames: Array,
    nearest: Array,
    centres: Array,
    periods: Array,
    neighbours: Array,
    distances: Array,
    width: float,
    values: Array,
    columns: Array,
    counts: Array,
) -> int:
    """Fill the entries of a CSR array and each row's count of them; return their number."""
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
