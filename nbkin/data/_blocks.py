"""Reducing blocks of frames to sums.

Every estimator reduces each block to sums and then solves on weighted sums. Reweighting the blocks
gives error bars; mapping over them gives threads, streaming and Dask.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from nbkin.core._parallel import parallel_map
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore, finite_numbers
from nbkin.data._parts import Part, joined, part_offsets, window

Sums = TypeVar("Sums")

MOST_BLOCKS = 128
_FEWEST_BLOCKS = 16
_LAGS_PER_BLOCK = 10
_CHUNKS_PER_TASK = 8


def block_edges(lengths: Array, lag: int, memory: float = 0, most: int = MOST_BLOCKS) -> Array:
    """Split all frames into nearly independent blocks; return their ``blocks + 1`` edges.

    A window from frame t to t + lag belongs to the block of t. Blocks hold equal numbers of
    windows, and aim to be longer than ten lags and than `memory`, the data's correlation time in
    frames. Trajectories shorter than that, or than a block, stay whole.
    """
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    windows = np.maximum(lengths - lag, 0)
    before = np.concatenate([[0], np.cumsum(windows)])
    total = int(before[-1])
    # With very few blocks the interval is mostly noise, so the aim gives way, down to two lags.
    shortest = max(min(max(_LAGS_PER_BLOCK * lag, memory), total / _FEWEST_BLOCKS), 2 * lag)
    pieces = np.where(windows > 0, np.maximum(windows // shortest, 1), 0)
    before_piece = np.concatenate([[0], np.cumsum(pieces)]).astype(np.int64)
    count = int(min(most, before_piece[-1]))
    # Each block begins in the trajectory `run`, at the frame `within` it.
    if count == before_piece[-1]:
        # There are few enough pieces for each to be a block.
        run = np.repeat(np.arange(len(lengths)), pieces.astype(np.int64))
        within = (np.arange(count) - before_piece[run]) * windows[run] // pieces[run]
    else:
        # Cut at equal numbers of windows, but move a cut in a short trajectory to its start.
        cuts = np.arange(count) * total // count
        run = np.searchsorted(before, cuts, side="right") - 1
        within = np.where(windows[run] < 2 * max(shortest, total / count), 0, cuts - before[run])
    inner = np.unique(offsets[run] + within)[1:]
    return np.concatenate([[0], inner, offsets[-1:]]).astype(np.int64)


@dataclass(frozen=True)
class Chunk:
    """Consecutive frames of one block, with a margin on either side.

    Attributes
    ----------
    frames
        Finite float64 (as stored, if ``raw=True``), shape ``(n, features)``.
    own
        The rows of `frames` that belong to this chunk; the others are margin.
    bounds
        The rows where trajectories start, beginning with 0 and ending with n.
    start
        The index of row 0 among all frames.
    run_start
        The index among all frames at which the trajectory of row 0 starts.
    """

    frames: Array
    own: slice
    bounds: Array
    start: int
    run_start: int

    def window_starts(self, lag: int, history: int = 0) -> Array:
        """Return the own rows t whose trajectory holds all rows from t - history to t + lag."""
        low = np.maximum(self.bounds[:-1] + history, self.own.start)
        counts = np.maximum(np.minimum(self.bounds[1:] - lag, self.own.stop) - low, 0)
        return np.arange(counts.sum()) + np.repeat(low - (np.cumsum(counts) - counts), counts)


@dataclass(frozen=True)
class _BlockTask:
    """Some chunks of one block, with all that a remote worker needs to read them."""

    block: int
    cuts: Array
    margins: tuple[int, int]
    parts: list[Part]
    first_frame: int
    offsets: Array
    first_run: int
    names: tuple[str, ...]
    raw: bool

    def chunks(self) -> Iterator[Chunk]:
        edges = part_offsets(self.parts) + self.first_frame
        for own_start, own_stop in itertools.pairwise(self.cuts.tolist()):
            start = max(own_start - self.margins[0], self.first_frame)
            stop = min(own_stop + self.margins[1], int(edges[-1]))
            frames = joined(window(self.parts, edges, start, stop))
            if not self.raw:
                frames = finite_numbers(frames, start, self.offsets, self.names, self.first_run)
            inner = self.offsets[(self.offsets > start) & (self.offsets < stop)]
            bounds = np.concatenate([[start], inner, [stop]]) - start
            run_start = int(self.offsets[np.searchsorted(self.offsets, start, side="right") - 1])
            own = slice(own_start - start, own_stop - start)
            yield Chunk(frames, own, bounds, start, run_start)


def block_sums(
    data: FrameStore,
    edges: Array,
    reduce: Callable[[Chunk], Sums],
    *,
    before: int = 0,
    after: int = 0,
    chunk_frames: int | None = None,
    raw: bool = False,
    client: Any = None,
    label: str | None = None,
) -> Iterator[Sums]:
    """Yield the sum of ``reduce(chunk)`` over each block, in order.

    `reduce` returns anything that adds, or a tuple of such things. Chunks carry `before` and
    `after` frames of margin. The split into chunks does not depend on the threads or on `client`,
    so neither do the sums.
    """
    tasks = _tasks(data, edges, (before, after), chunk_frames, _CHUNKS_PER_TASK, raw)
    answers = parallel_map(functools.partial(_sum_task, reduce), tasks, client=client, label=label)
    for _, group in itertools.groupby(zip(answers, tasks, strict=True), lambda pair: pair[1].block):
        yield functools.reduce(add_sums, (answer for answer, _ in group))


def map_chunks(
    data: FrameStore,
    function: Callable[[Chunk], Sums],
    *,
    before: int = 0,
    after: int = 0,
    chunk_frames: int | None = None,
    client: Any = None,
    label: str | None = None,
) -> Iterator[Sums]:
    """Yield ``function(chunk)`` for chunks that cover all frames, in order."""
    tasks = _tasks(
        data, np.array([0, data.frame_count]), (before, after), chunk_frames, 1, raw=False
    )
    return parallel_map(functools.partial(_sum_task, function), tasks, client=client, label=label)


def _tasks(
    data: FrameStore,
    edges: Array,
    margins: tuple[int, int],
    chunk_frames: int | None,
    chunks_per_task: int,
    raw: bool,
) -> list[_BlockTask]:
    size = max(chunk_frames or data.chunk_frames, sum(margins))
    tasks = []
    for block, (low, high) in enumerate(itertools.pairwise(edges.tolist())):
        all_cuts = np.append(np.arange(low, high, size), high)
        for i in range(0, len(all_cuts) - 1, chunks_per_task):
            cuts = all_cuts[i : i + chunks_per_task + 1]
            start, stop = max(int(cuts[0]) - margins[0], 0), int(cuts[-1]) + margins[1]
            first, last = np.searchsorted(data.offsets, [start, stop], side="right")
            offsets = data.offsets[first - 1 : last]
            parts = data.window(start, stop)
            tasks.append(
                _BlockTask(block, cuts, margins, parts, start, offsets, first - 1, data.names, raw)
            )
    return tasks


def _sum_task(reduce: Callable[[Chunk], Sums], task: _BlockTask) -> Sums:
    return functools.reduce(add_sums, map(reduce, task.chunks()))


def add_sums(left: Any, right: Any) -> Any:
    """Add two sums, or two tuples of them entry by entry."""
    # Whoever uses the total reports an overflow, once.
    with np.errstate(over="ignore", invalid="ignore"):
        return _added(left, right)


def _added(left: Any, right: Any) -> Any:
    if not isinstance(left, tuple):
        return left + right
    sums = map(_added, left, right)
    return type(left)(*sums) if hasattr(left, "_fields") else tuple(sums)
