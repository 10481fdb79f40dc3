"""Counting transitions, block by block.

A window is a pair of frames one lag apart in one trajectory, and ``c[i, j]`` counts the windows
from state i to state j. Sliding counts start a window at every frame, and sample counts at one
frame in each lag. Scaled and effective counts multiply each row of the sliding counts by a factor.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from nbkin.chains._effective import row_inefficiencies
from nbkin.core._jit import kernel
from nbkin.core._limits import require_memory
from nbkin.core._parallel import parallel_map
from nbkin.core._records import read_only
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, block_sums
from nbkin.states._series import StateSeries

CountMode = Literal["sliding", "sample", "scaled", "effective"]
COUNT_MODES = ("sliding", "sample", "scaled", "effective")

# Small enough for the cache.
_CHUNK_FRAMES = 2**17
_TASK_FRAMES = 2**20
_TILE = 512
#: Near 2³² over the golden ratio. Its multiples scatter neighbouring keys over a hash table.
_GOLDEN_MULTIPLIER = 2654435761


@dataclass(frozen=True)
class Tally:
    """Sums by sorted integer key: a sparse vector that adds."""

    keys: Array
    sums: Array

    @classmethod
    def of(cls, keys: Array, size: int, weights: Array | None = None) -> Tally:
        """Count `keys`, which lie below `size`, or add up their `weights`."""
        if size <= 8 * len(keys):
            sums = np.bincount(keys, weights)
            found = np.flatnonzero(sums != 0)
            return cls(found, sums[found])
        if weights is None:
            return cls(*np.unique(keys, return_counts=True))
        found, inverse = np.unique(keys, return_inverse=True)
        return cls(found, np.bincount(inverse, weights))

    def __add__(self, other: Tally) -> Tally:
        keys = np.concatenate([self.keys, other.keys])
        return Tally.of(keys, int(keys.max(initial=0)), np.concatenate([self.sums, other.sums]))


class _Windows(NamedTuple):
    """What to count. The transition from i to j has the key ``i * states + j``."""

    codes: Array
    offsets: Array
    lag: int
    step: int
    states: int


class _HashTable(NamedTuple):
    """For each slot, the key that it holds and how often that was seen."""

    keys: Array
    tallies: Array


class _Transitions(NamedTuple):
    """The keys and counts of all pieces, end to end, and how many keys each piece has."""

    keys: Array
    sums: Array
    sizes: Array


def block_table(
    series: StateSeries, edges: Array, lag: int, reduce: Callable[[Chunk], Tally]
) -> tuple[Array, sparse.csr_array]:
    """Return the keys that occur, and the sums of each block, shape ``(blocks, keys)``."""
    tallies = list(
        block_sums(series.codes, edges, reduce, after=lag, chunk_frames=_CHUNK_FRAMES, raw=True)
    )
    starts = np.cumsum([0, *(len(tally.keys) for tally in tallies)])
    keys, sums = zip(*((tally.keys, tally.sums) for tally in tallies), strict=True)
    return _table(np.concatenate(keys), np.concatenate(sums), starts)


def _table(every: Array, sums: Array, starts: Array) -> tuple[Array, sparse.csr_array]:
    """Number the distinct keys. Block b has the entries from ``starts[b]`` to ``starts[b + 1]``."""
    size = int(every.max(initial=0)) + 1
    columns: Array
    if size <= 8 * len(every):
        seen = np.bincount(every) > 0
        keys, columns = np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - 1).take(every)
    else:
        keys, columns = np.unique(every, return_inverse=True)
    layout = sums.astype(float), columns, starts
    return keys, sparse.csr_array(layout, shape=(len(starts) - 1, len(keys)))


def block_counts(
    series: StateSeries, edges: Array, lag: int, step: int = 1
) -> tuple[Array, Array, sparse.csr_array]:
    """Return the start and end codes of the transitions seen, and each block's counts of them.

    Windows start every `step` frames.
    """
    codes, offsets, width = read_only(series.flat), series.codes.offsets, len(series.labels)
    windows = _Windows(codes, offsets, int(lag), int(step), width)
    spans = np.append(np.arange(0, len(codes), _TASK_FRAMES), len(codes))
    cuts = np.union1d(edges, spans)

    def count(span: tuple[int, int]) -> tuple[Array, Array, Array]:
        pieces = cuts[(cuts >= span[0]) & (cuts <= span[1])]
        slots = 1 << min(width**2, 2 * int(span[1] - span[0])).bit_length()
        held, tallies = np.zeros((2, slots), np.int32)
        keys, sums = np.empty((2, span[1] - span[0] + 1), np.int32)
        sizes = np.empty(len(pieces) - 1, np.int64)
        _count(windows, pieces, _HashTable(held, tallies), _Transitions(keys, sums, sizes))
        return keys[: sizes.sum()].copy(), sums[: sizes.sum()].copy(), sizes

    found = parallel_map(count, list(itertools.pairwise(spans)))
    keys, sums, sizes = map(np.concatenate, zip(*found, strict=True))
    keys, table = _table(keys, sums, np.append(0, np.cumsum(sizes))[np.searchsorted(cuts, edges)])
    return keys // width, keys % width, table


def raw_counts(series: StateSeries, lag: int, mode: str) -> sparse.csr_array:
    """Return the unscaled counts between all states: one for each lag if `mode` is "sample"."""
    edges = np.array([0, series.codes.frame_count])
    starts, ends, table = block_counts(series, edges, lag, lag if mode == "sample" else 1)
    return sparse.csr_array((table.sum(axis=0), (starts, ends)), shape=(len(series.labels),) * 2)


def row_factors(series: StateSeries, lag: int, mode: str) -> Array:
    """Return what `mode` multiplies each state's row of raw counts by."""
    if mode == "effective":
        return row_inefficiencies(series, lag)
    return np.full(len(series.labels), 1 / lag if mode == "scaled" else 1.0)


def dense(matrix: sparse.csr_array) -> Array:
    """Return a sparse matrix as an array, if that fits in memory."""
    size = matrix.shape[0]
    require_memory(8 * size**2, f"A dense matrix of {size:,} states", "Use fewer states.")
    return matrix.toarray()


@kernel
def _count(windows: _Windows, pieces: Array, table: _HashTable, out: _Transitions) -> None:
    """List the transitions that start between each two neighbours in `pieces`.

    Each piece is tallied in `table`, whose length is a power of two. The slots in use are noted
    in ``out.keys``, and are then replaced there by their keys and emptied for the next piece.
    The speed depends on the form of the branches: time any change with benchmarks/markov.py.
    """
    codes, offsets, lag, step, width = windows
    held, tallies = table
    keys, sums, sizes = out
    mask, run, used = len(held) - 1, 0, 0
    tile = np.empty(_TILE, np.uint32)
    # If every possible key has a slot of its own, the key is the slot, and none can collide.
    scramble = 1 if width * width < len(held) else _GOLDEN_MULTIPLIER
    for piece in range(len(sizes)):
        first, start = used, pieces[piece]
        # For a long piece, one sweep of the table is cheaper than listing slots as they fill.
        sweep = scramble == 1 and step == 1 and 4 * (pieces[piece + 1] - start) > width * width
        while start < pieces[piece + 1]:
            while offsets[run + 1] <= start:
                run += 1
            stop = min(pieces[piece + 1], offsets[run + 1] - lag)
            if sweep:
                for low in range(start, stop, _TILE):
                    sources, targets = codes[low : min(low + _TILE, stop)], codes[low + lag :]
                    # On its own, this loop becomes vector code. A window with an unassigned end
                    # goes to a spare slot.
                    for t in range(len(sources)):
                        key = sources[t] * width + targets[t]
                        tile[t] = key if (sources[t] | targets[t]) >= 0 else width * width
                    for t in range(len(sources)):
                        tallies[tile[t]] += 1
                # That leaves nothing for the general loop.
                stop = start
            # Steps count from the trajectory's start. Unsigned indices skip numba's wrapping.
            for t in range(start + (offsets[run] - start) % step, stop, step):
                source, target = codes[np.uint64(t)], codes[np.uint64(t + lag)]
                if source < 0 or target < 0:
                    continue
                key = source * width + target
                slot = np.uint64(((key * scramble) >> (16 if scramble > 1 else 0)) & mask)
                while scramble > 1 and tallies[slot] and held[slot] != key:
                    slot = np.uint64((np.int64(slot) + 1) & mask)
                if not tallies[slot]:
                    held[slot], keys[used] = key, slot
                    used += 1
                tallies[slot] += 1
            start = offsets[run + 1]
        # The sweep notes every slot, and the next one overwrites a slot that is empty.
        for key in range(width * width if sweep else 0):
            held[key], keys[used] = key, key
            used += tallies[key] > 0
        for entry in range(first, used):
            place = keys[entry]
            keys[entry], sums[entry], tallies[place] = held[place], tallies[place], 0
        sizes[piece] = used - first
