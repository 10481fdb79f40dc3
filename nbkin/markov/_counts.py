"""Counting transitions, block by block."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import sparse

from nbkin.core._errors import InputError, one_of
from nbkin.core._limits import require_memory
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, block_sums, check_lag
from nbkin.data._input import as_trajectories
from nbkin.markov._series import StateSeries, from_labels

if TYPE_CHECKING:
    import pandas as pd

CountMode = Literal["sliding", "sample", "scaled", "effective"]
COUNT_MODES = ("sliding", "sample", "scaled", "effective")

# Small enough for the cache.
_CHUNK_FRAMES = 2**17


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


def block_table(
    series: StateSeries, edges: Array, lag: int, reduce: Callable[[Chunk], Tally]
) -> tuple[Array, sparse.csr_array]:
    """Return the keys that occur, and the sums of each block, shape ``(blocks, keys)``."""
    tallies = list(
        block_sums(series.codes, edges, reduce, after=lag, chunk_frames=_CHUNK_FRAMES, raw=True)
    )
    every = np.concatenate([tally.keys for tally in tallies])
    keys = Tally.of(every, int(every.max(initial=0))).keys
    sums = np.concatenate([tally.sums for tally in tallies]).astype(float)
    starts = np.cumsum([0, *(len(tally.keys) for tally in tallies)])
    if len(keys) and keys[-1] <= 8 * len(every):
        position = np.empty(keys[-1] + 1, np.intp)
        position[keys] = np.arange(len(keys))
        table = sums, position[every], starts
    else:
        table = sums, np.searchsorted(keys, every), starts
    return keys, sparse.csr_array(table, shape=(len(tallies), len(keys)))


def block_counts(
    series: StateSeries, edges: Array, lag: int, step: int = 1
) -> tuple[Array, Array, sparse.csr_array]:
    """Return the start and end codes of the transitions seen, and each block's counts of them.

    Windows start every `step` frames.
    """
    width = len(series.labels) + 1
    reduce = functools.partial(_count, lag, step, width, series.codes._offsets)
    keys, table = block_table(series, edges, lag, reduce)
    starts, ends = keys // width - 1, keys % width - 1
    assigned = (starts >= 0) & (ends >= 0)
    return starts[assigned], ends[assigned], table if assigned.all() else table[:, assigned]


def raw_counts(series: StateSeries, lag: int, mode: str) -> sparse.csr_array:
    """Return the unscaled counts between all states: one for each lag if `mode` is "sample"."""
    edges = np.unique(
        np.linspace(0, series.codes._frames, 2 + series.codes._frames // 2**19, dtype=int)
    )
    starts, ends, table = block_counts(series, edges, lag, lag if mode == "sample" else 1)
    return sparse.csr_array((table.sum(axis=0), (starts, ends)), shape=(len(series.labels),) * 2)


def row_factors(series: StateSeries, lag: int, mode: str) -> Array:
    """Return what `mode` multiplies each state's row of raw counts by."""
    if mode == "effective":
        from nbkin.markov._effective import row_inefficiencies

        return row_inefficiencies(series, lag)
    return np.full(len(series.labels), 1 / lag if mode == "scaled" else 1.0)


def count_matrix(
    data: Any, lag: int | str = 1, *, counts: CountMode = "sliding", dt: float | str | None = None
) -> pd.DataFrame:
    """Count transitions between all labels, connected or not.

    Parameters
    ----------
    data
        State labels, in any form that `load` takes.
    lag
        Frames, or a time such as ``"2 ns"``.
    counts
        ``"sliding"``, ``"sample"``, ``"scaled"`` or ``"effective"``, as in `msm`.
    dt
        The time between frames, where the data do not give it.

    Returns
    -------
    A states × states table indexed by label, with transitions from the row to the column.
    """
    import pandas as pd

    series, frames = labels_and_lag(data, lag, dt)
    mode = one_of("counts", counts, COUNT_MODES)
    matrix = dense(raw_counts(series, frames, mode))
    matrix *= row_factors(series, frames, mode)[:, None]
    return pd.DataFrame(matrix, index=series.labels, columns=series.labels, copy=False)


def labels_and_lag(data: Any, lag: int | str, dt: float | str | None) -> tuple[StateSeries, int]:
    """Check that `data` are labels and are longer than `lag`; return both in working form."""
    data = as_trajectories(data, dt=dt)
    if not data._holds_labels:
        raise InputError("Counting needs one column of state labels. For features, use msm.")
    frames = data._clock.frames(lag)
    check_lag(data.lengths, frames, data._clock)
    return from_labels(data), frames


def dense(matrix: sparse.csr_array) -> Array:
    """Return a sparse matrix as an array, if that fits in memory."""
    size = matrix.shape[0]
    require_memory(8 * size**2, f"A dense matrix of {size:,} states", "Use fewer states.")
    return matrix.toarray()


def _count(lag: int, step: int, width: int, offsets: Array, chunk: Chunk) -> Tally:
    codes = chunk.frames[:, 0]
    if len(chunk.bounds) == 2 and step == 1:
        stop = max(min(chunk.own.stop, len(codes) - lag), 0)
        first, last = codes[:stop], codes[lag : lag + stop]
    else:
        starts = chunk.window_starts(lag)
        if step > 1:
            frames = starts + chunk.start
            within = frames - offsets[np.searchsorted(offsets, frames, side="right") - 1]
            starts = starts[within % step == 0]
        first, last = codes[starts], codes[starts + lag]
    # Shifted by one, so that unassigned frames have keys too.
    keys = first.astype(np.int32) * width + last + (width + 1)
    return Tally.of(keys, width**2)
