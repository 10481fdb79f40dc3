"""Passes over all windows, a chunk at a time.

A *window* is the stretch of one trajectory from frame t to frame t + lag. Every frame that has
enough frames after it starts one. Each window belongs to the bootstrap *block* of its first frame.
"""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from nbkin.bases._fitted import chunk_frames
from nbkin.bases._recipes import Basis
from nbkin.core._limits import available_memory
from nbkin.core._types import Array
from nbkin.data._blocks import MOST_BLOCKS, Chunk, block_edges, block_sums
from nbkin.data._frames import FrameStore
from nbkin.methods.dga._rows import BasisRows

Sums = TypeVar("Sums")

_CACHE_BYTES = 400_000_000
_MOST_CHUNK_FRAMES = 2**17
#: All lags up to this one give the same chunks, and so share the cache.
_LEAST_MARGIN = 128
_FEWEST_WHOLE = 32
_MOST_PIECES = 2**14


@dataclass(frozen=True)
class WindowLayout:
    """The windows of one fit, and the bootstrap block that each belongs to.

    Attributes
    ----------
    steps
        A window is looked at after each of this many equal steps; 1 without memory.
    edges, owners
        Frames from ``edges[i]`` up to the next edge belong to block ``owners[i]``.
    windows
        Their number.
    whole
        Whether no trajectory is split between blocks.
    """

    lag: int
    steps: int
    edges: Array
    owners: Array
    windows: int
    whole: bool

    @property
    def blocks(self) -> int:
        return int(self.owners.max()) + 1

    @property
    def step(self) -> int:
        return self.lag // self.steps

    @property
    def margin(self) -> int:
        """The frames that a chunk holds after its own."""
        return max(self.lag, _LEAST_MARGIN)


def lay_out(data: FrameStore, lag: int, steps: int, history: int, seed: int) -> WindowLayout:
    """Deal whole fragments out to blocks, or cut a few long trajectories into blocks."""
    counts = np.maximum(data.lengths - lag - history, 0)
    usable = np.flatnonzero(counts)
    if len(usable) >= _FEWEST_WHOLE and counts.max() * _FEWEST_WHOLE <= 2 * counts.sum():
        runs_per_piece = math.ceil(len(usable) / _MOST_PIECES)
        edges = data.offsets[usable[::runs_per_piece]]
        # At random, since fragments are often stored in the order of their starting points. A
        # block that held all the data of one place would show no error there.
        owners = np.random.default_rng(seed).permutation(len(edges)) % MOST_BLOCKS
    else:
        edges = block_edges(data.lengths, lag + history)[:-1]
        owners = np.arange(len(edges))
    whole = bool(np.isin(edges, data.offsets).all())
    return WindowLayout(lag, steps, np.append(0, edges[1:]), owners, int(counts.sum()), whole)


class DgaWindows:
    """The windows that start in one chunk. None begins or ends on an unassigned frame.

    Attributes
    ----------
    frames, rows
        The features and the basis at every frame of the chunk.
    starts, blocks
        The first frame of each window, and its block.
    """

    def __init__(self, chunk: Chunk, rows: BasisRows, layout: WindowLayout, history: int) -> None:
        self.chunk, self.frames, self.rows, self.layout = chunk, chunk.frames, rows, layout
        self.assigned = rows.assigned
        self.starts = chunk.window_starts(layout.lag, history)
        if not self.assigned.all():
            for offset in range(0, layout.lag + 1, layout.step):
                self.starts = self.starts[self.assigned[self.starts + offset]]
        cuts = np.searchsorted(self.starts, layout.edges - chunk.start)
        self.blocks = np.repeat(layout.owners, np.diff(cuts, append=len(self.starts)))

    def by_block(self, frames: Array, weights: Array) -> Array:
        """Return Σ weight · φ(frame) over each block's windows, shape ``(blocks, functions)``."""
        return self.rows.totals(frames, weights, self.blocks, self.layout.blocks)

    def block_totals(self, values: Array) -> Array:
        """Return the sum of a number over each block's windows, shape ``(blocks,)``."""
        return np.bincount(self.blocks, values, self.layout.blocks)


class Passes:
    """Sums over the windows of `data`. The basis of data in memory is kept between passes."""

    def __init__(self, data: FrameStore, basis: Basis, client: Any, cached: bool = True) -> None:
        self.data, self.basis, self.client = data, basis, client
        self._cache = _Cache() if cached and data.in_memory and client is None else None

    def sum(self, layout: WindowLayout, reduce: Callable[[DgaWindows], Sums], label: str) -> Sums:
        """Return the sum of ``reduce(windows)`` over all chunks."""
        (total,) = block_sums(
            self.data,
            np.array([0, self.data.frame_count]),
            functools.partial(_reduce_chunk, reduce, self.basis, layout, self._cache),
            before=self.basis.history,
            after=layout.margin,
            chunk_frames=min(2 * chunk_frames(self.basis), _MOST_CHUNK_FRAMES),
            client=self.client,
            label=label,
        )
        return total


class _Cache:
    """The basis at the first chunks that fit, for one width of margin."""

    def __init__(self) -> None:
        self._budget = min(_CACHE_BYTES, available_memory() // 4)
        self._rows: dict[int, BasisRows] = {}
        self._used = 0
        self._lock = threading.Lock()

    def rows(self, basis: Basis, chunk: Chunk) -> BasisRows:
        key = chunk.start + chunk.own.start
        old = self._rows.get(key)
        if old is not None and old.values.shape[0] == len(chunk.frames):
            return old
        rows = BasisRows.of(basis, chunk.frames)
        with self._lock:
            used = self._used + rows.nbytes - (0 if old is None else old.nbytes)
            if used <= self._budget:
                self._rows[key], self._used = rows, used
        return rows


def _reduce_chunk(
    reduce: Callable[[DgaWindows], Sums],
    basis: Basis,
    layout: WindowLayout,
    cache: _Cache | None,
    chunk: Chunk,
) -> Sums:
    rows = BasisRows.of(basis, chunk.frames) if cache is None else cache.rows(basis, chunk)
    return reduce(DgaWindows(chunk, rows, layout, basis.history))


def next_exits(outside: Array) -> Array:
    """Return the first frame at or after each that is `outside`, or the number of frames."""
    frames = np.where(outside, np.arange(len(outside)), len(outside))
    return np.minimum.accumulate(frames[::-1])[::-1]


def last_exits(outside: Array) -> Array:
    """Return the last frame at or before each that is `outside`, or -1."""
    return np.maximum.accumulate(np.where(outside, np.arange(len(outside)), -1))
