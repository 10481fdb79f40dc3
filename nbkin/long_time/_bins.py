"""Time averages of a few slow functions over bins of 1, 2, 4, … frames.

Averaging removes fast noise and leaves an exponential decay exponential. It also makes the work
small: the data are read about once, and all that follows handles a bounded number of bins.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, block_sums
from nbkin.data._frames import FrameStore

#: Where the data would make more bins than this, an even share of every block stands for them.
MOST_BINS = 2**16
_LATER_BINS = 3
#: The bins that are handled at a time, which then stay in the cache.
_TILE = 2048


@dataclass(frozen=True)
class SlowFunctions:
    """Functions of a frame whose span holds the slow processes, with variance about 1.

    ``sums(chunk, cuts)`` adds them up between consecutive rows `cuts` of a chunk. It gives shape
    ``(len(cuts) - 1, functions + 1)``, where the last column counts the frames that have values.
    The other fields say how `block_sums` is to read `data`.
    """

    data: FrameStore
    sums: Callable[[Chunk, Array], Array]
    history: int = 0
    chunk_frames: int | None = None
    raw: bool = False
    client: Any = None


class BinCovariances(NamedTuple):
    """Of a bin and the mean of the next few, symmetrised: each with itself, and with the other."""

    same: Array
    lagged: Array


class BinWindows(NamedTuple):
    """Overlapping stretches of bins, in the order of the data."""

    #: The bin at which each starts.
    starts: Array
    #: The blocks in which any start, and the position in `starts` of the first in each.
    blocks: Array
    firsts: Array
    #: The unbroken rows of bins that hold them.
    rows: int


@dataclass(frozen=True)
class TimeBins:
    """Bins of `size` frames, laid from the start of each run. What is left of a run is dropped."""

    size: int
    #: The mean of each function in each bin, shape ``(bins, functions)``; NaN without values.
    means: Array
    #: The number of bins in each run.
    counts: Array
    #: The block of each bin.
    blocks: Array
    #: The share of the data that was read.
    share: float

    @cached_property
    def room(self) -> Array:
        """How many bins with values lie in an unbroken row in its run, from each bin on."""
        places = np.arange(len(self.means))
        gaps = np.where(np.isnan(self.means[:, 0]), places, len(places))
        next_gap = np.minimum.accumulate(gaps[::-1])[::-1]
        return np.minimum(next_gap, np.repeat(np.cumsum(self.counts), self.counts)) - places

    @cached_property
    def covariances(self) -> BinCovariances:
        """How the functions vary from bin to bin, and how much of that lasts."""
        starts, size = np.flatnonzero(self.room > _LATER_BINS), self.means.shape[1]
        if not len(starts):
            return BinCovariances(*np.zeros((2, size, size)))
        # Measured from one of the bins, a function that hardly varies keeps its digits.
        origin = np.tile(self.means[starts[0]], (min(len(self.means), _TILE + _LATER_BINS), 1))
        sums, same, lagged = np.zeros((2, size)), np.zeros((size, size)), np.zeros((size, size))
        for low in range(starts[0], starts[-1] + 1, _TILE):
            means = self.means[low : low + _TILE + _LATER_BINS]
            means = means - origin[: len(means)]
            first = means[:-_LATER_BINS]
            later = moving_average(means[1:], _LATER_BINS)
            if not (usable := self.room[low : low + len(first)] > _LATER_BINS).all():
                first, later = first.compress(usable, axis=0), later.compress(usable, axis=0)
            ones = np.ones(len(first))
            sums += ones @ first, ones @ later
            same += first.T @ first + later.T @ later
            lagged += first.T @ later
        same -= sums.T @ sums / len(starts)
        lagged -= np.outer(*sums) / len(starts)
        return BinCovariances(same / (2 * len(starts)), (lagged + lagged.T) / (2 * len(starts)))

    def windows(self, span: int) -> BinWindows:
        """The stretches of `span` bins that all have values."""
        if span not in self._windows:
            starts = np.flatnonzero(self.room >= span)
            owners = self.blocks[starts]
            firsts = np.flatnonzero(np.diff(owners, prepend=-1))
            rows = int(np.count_nonzero(self.room == span))
            self._windows[span] = BinWindows(starts, owners[firsts], firsts, rows)
        return self._windows[span]

    @cached_property
    def _windows(self) -> dict[int, BinWindows]:
        return {}

    def doubled(self) -> TimeBins:
        """The same frames in bins of twice the size."""
        counts = self.counts // 2
        starts = _spaced(np.cumsum(self.counts) - self.counts, counts, 2)
        means = self.means.take(starts, axis=0)
        means += self.means.take(starts + 1, axis=0)
        means /= 2
        return TimeBins(2 * self.size, means, counts, self.blocks[starts], self.share)


def moving_average(values: Array, count: int) -> Array:
    """Return the mean of each `count` rows in a row."""
    if count == 1:
        return values
    length = max(len(values) - count + 1, 0)
    means = values[:length] + values[1 : 1 + length]
    for shift in range(2, count):
        means += values[shift : shift + length]
    means *= 1 / count
    return means


def bin_ladder(functions: SlowFunctions, edges: Array, largest: int) -> list[TimeBins]:
    """Return bins of each size 1, 2, 4, … up to `largest`, in the blocks with `edges`."""
    whole = 2 ** ((functions.data.frame_count - 1) // MOST_BINS).bit_length()
    ladder: list[TimeBins] = []
    for size in (2**power for power in range(largest.bit_length())):
        # Every second size reads four times as many frames as the last, until all are read.
        if size <= whole and (size == 1 or (whole // size).bit_length() % 2):
            ladder.append(time_bins(functions, edges, size, size / whole))
        else:
            ladder.append(ladder[-1].doubled())
    return ladder


def time_bins(functions: SlowFunctions, edges: Array, size: int, share: float = 1) -> TimeBins:
    """Average over bins of `size` frames, in the first `share` of each block."""
    data, edges = first_share(functions.data, edges, share)
    starts, counts = bin_starts(data, size, functions.history)
    pieces = block_sums(
        data,
        np.array([0, data.frame_count]),
        functools.partial(_chunk_sums, functions.sums, size, functions.history),
        before=functions.history,
        chunk_frames=functions.chunk_frames,
        raw=functions.raw,
        client=functions.client,
    )
    (found,) = pieces
    totals = np.zeros((len(starts), found[0][1].shape[1]))
    for touched, sums in found:
        # The last bin of a run may be incomplete, and is then not among `starts`.
        if len(touched):
            low, high = np.searchsorted(starts, [touched[0], touched[-1] + 1])
            if high - low < len(touched):
                sums = sums.take(np.searchsorted(touched, starts[low:high]), axis=0)
            totals[low:high] += sums
    with np.errstate(invalid="ignore"):
        means = totals[:, :-1] / totals[:, -1:]
    blocks = np.repeat(np.arange(len(edges) - 1), np.diff(np.searchsorted(starts, edges)))
    return TimeBins(size, means, counts, blocks, min(share, 1))


def first_share(data: FrameStore, edges: Array, share: float) -> tuple[FrameStore, Array]:
    """Return the first `share` of each block, and the edges of the blocks in it."""
    if share >= 1:
        return data, edges
    kept = np.ceil(np.diff(edges) * share).astype(np.int64)
    return data.stretches(edges[:-1], edges[:-1] + kept), np.append(0, np.cumsum(kept))


def bin_starts(data: FrameStore, size: int, history: int = 0) -> tuple[Array, Array]:
    """Return the first frame of each bin, and the bins in each run after its first `history`."""
    counts = np.maximum(data.lengths - history, 0) // size
    return _spaced(data.offsets[:-1] + history, counts, size), counts


def _spaced(firsts: Array, counts: Array, step: int) -> Array:
    """Return ``counts[i]`` numbers that lie `step` apart from ``firsts[i]`` on, for each i."""
    before = np.cumsum(counts) - counts
    return np.repeat(firsts - step * before, counts) + step * np.arange(counts.sum())


def _chunk_sums(
    sums: Callable[[Chunk, Array], Array], size: int, history: int, chunk: Chunk
) -> list[tuple[Array, Array]]:
    """The first frame of each bin that a chunk touches, and its sums; in a list, so chunks add."""
    firsts = np.append(chunk.run_start - chunk.start, chunk.bounds[1:-1]) + history
    stops = np.minimum(chunk.bounds[1:], chunk.own.stop)
    # Leave out the bins that end before the chunk's own rows.
    firsts += np.maximum(chunk.own.start - firsts, 0) // size * size
    counts = np.where(stops > chunk.own.start, np.maximum(-((firsts - stops) // size), 0), 0)
    starts = _spaced(firsts, counts, size)
    ends = np.minimum(starts + size, np.repeat(stops, counts))
    lows = np.maximum(starts, chunk.own.start)
    # These are in order, and repeat where one bin begins as the last one ends.
    cuts = np.concatenate(
        [[chunk.own.start], np.column_stack([lows, ends]).ravel(), [chunk.own.stop]]
    )
    cuts = cuts[np.append(True, cuts[1:] > cuts[:-1])]
    found = sums(chunk, cuts)
    if len(found) > len(lows):
        found = found.take(np.searchsorted(cuts, lows), axis=0)
    return [(starts + chunk.start, found)]
