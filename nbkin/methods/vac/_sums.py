"""From frames to the sums behind C(0) and C(τ), a block at a time.

A window starts at one frame and ends a lag τ later in the same run. With basis values x at its
start and y at its end, and means that are weighted over all windows,

    m = mean of (x + y) / 2,
    C(0) = mean of (x xᵀ + y yᵀ) / 2 - m mᵀ,
    C(τ) = mean of (x yᵀ + y xᵀ) / 2 - m mᵀ.

Both ends count alike, as they do for reversible dynamics, so every eigenvalue is real and lies
between -1 and 1. In integrated VAC a window has one end for each lag, and averages over them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from nbkin.bases._fitted import Basis, chunk_frames, dense, values_at
from nbkin.bases._local import is_indicators
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, block_sums
from nbkin.data._frames import CHUNK_VALUES, FrameStore

Reduced = TypeVar("Reduced")

#: Takes a chunk, its rows where windows start and the basis values there; gives their weights.
Weigher = Callable[[Chunk, Array, Any], Array]

_SHIFT_SAMPLE = 256
_DENSE_CHUNK_VALUES, _LAGS_PER_CHUNK = 2**18, 16
#: Dense products beat sparse ones until only about one entry in this many is filled.
_DENSE_UNTIL = 8
#: A sparse row costs at least as much as one with this many entries.
_SPARSE_OVERHEAD = 4


class CorrelationSums(NamedTuple):
    """Weighted sums over windows from x to y, where x and y are basis values."""

    windows: int
    #: How many of the windows have no weight.
    weightless: int
    weight: float
    #: Of (x + y) / 2.
    first: Array
    #: Of (x xᵀ + y yᵀ) / 2.
    same: Any
    #: Of (x yᵀ + y xᵀ) / 2.
    lagged: Any
    #: Of y - x.
    drift: Array


class Moments(NamedTuple):
    """The sums of some rows, and of their outer products."""

    first: Array
    same: Array

    def in_double(self) -> Moments:
        """Return the sums in double precision, in which those of many chunks are added."""
        return Moments(np.asarray(self.first, float), np.asarray(self.same, float))


@dataclass(frozen=True)
class VacWindows:
    """The windows that start in one chunk. Each ends `lag` to `last` rows later, evenly."""

    unshifted: Any
    shift: Array | None
    starts: Array
    weights: Array
    lag: int
    last: int

    @cached_property
    def values(self) -> Any:
        """The basis values in every row of the chunk, as the sums see them."""
        return _shifted(self.unshifted, self.shift)

    @property
    def counts(self) -> tuple[int, int, float]:
        """The first three fields of `CorrelationSums`."""
        return len(self.weights), int((self.weights == 0).sum()), self.weights.sum()

    def at_start(self, values: Any) -> Any:
        """Return the row of `values` where each window starts."""
        return rows_at(values, self.starts)

    def at_end(self, values: Any) -> Any:
        """Return the mean of `values` over each window's ends; more ends cost no more."""
        if self.last == self.lag:
            return rows_at(values, self.starts + self.lag)
        running = np.cumsum(dense(values), axis=0)
        before = rows_at(running, self.starts + self.lag - 1)
        return (rows_at(running, self.starts + self.last) - before) / (self.last - self.lag + 1)

    def row_weights(self) -> Array:
        """Return each row's weight as a start plus that as an end, halved."""
        count = self.unshifted.shape[0]
        as_start = np.bincount(self.starts, self.weights, count)
        as_end: Array = np.bincount(self.starts + self.lag, self.weights, count + 1)
        if self.last > self.lag:
            steps = as_end - np.bincount(self.starts + self.last + 1, self.weights, count + 1)
            as_end = np.maximum(np.cumsum(steps), 0) / (self.last - self.lag + 1)
        return (as_start + as_end[:count]) / 2


@dataclass(frozen=True)
class Reader:
    """How chunks become `VacWindows`. It travels to remote workers, so it holds no frames."""

    basis: Basis
    #: Subtracted from the basis values, so that a large offset costs no digits. None keeps them
    #: sparse.
    shift: Array | None
    lag: int = 1
    last: int = 1
    weigher: Weigher | None = None

    def at(self, lag: int, last: int | None = None) -> Reader:
        """Return the reader for another lag."""
        return dataclasses.replace(self, lag=lag, last=last or lag)

    def shifted(self, values: Any) -> Any:
        """Return basis values as the sums see them."""
        return _shifted(values, self.shift)

    def windows(self, chunk: Chunk) -> VacWindows:
        """Evaluate the basis on `chunk`, and find and weigh its windows."""
        lag, last = self.lag, self.last
        starts = chunk.window_starts(last, self.basis.history)
        values = self.basis.evaluate(chunk.frames)
        if is_indicators(self.basis) and values.nnz < values.shape[0]:
            # A window needs a label at its start and at all of its ends.
            labelled_before = values.indptr
            at_start = labelled_before[starts + 1] - labelled_before[starts]
            at_ends = labelled_before[starts + last + 1] - labelled_before[starts + lag]
            starts = starts[(at_start == 1) & (at_ends == last - lag + 1)]
        weights = np.ones(len(starts))
        if self.weigher is not None:
            weights = self.weigher(chunk, starts, self.shifted(rows_at(values, starts)))
        return VacWindows(values, self.shift, starts, weights, lag, last)

    def over_blocks(
        self,
        data: FrameStore,
        edges: Array,
        reduce: Callable[[VacWindows], Reduced],
        client: Any,
        fewest_frames: int = 0,
        raw: bool = False,
    ) -> Iterator[Reduced]:
        """Yield the sum of ``reduce(windows)`` over each block; `fewest_frames` is for a chunk.

        With `raw`, the basis sees the frames as they are stored, and unchecked.
        """
        frames = chunk_frames(self.basis)
        if self.shift is not None or self.last > self.lag:
            # Short chunks stay in the cache, but their margins are read twice.
            cached = max(_DENSE_CHUNK_VALUES // self.basis.size, _LAGS_PER_CHUNK * self.last)
            frames = min(frames, max(min(CHUNK_VALUES // self.basis.size, cached), 256))
        return block_sums(
            data,
            edges,
            _OnChunks(self, reduce),
            before=self.basis.history,
            after=self.last,
            chunk_frames=max(frames, fewest_frames),
            raw=raw,
            client=client,
            label="VAC",
        )


@dataclass(frozen=True)
class _OnChunks:
    reader: Reader
    reduce: Callable[[VacWindows], Any]

    def __call__(self, chunk: Chunk) -> Any:
        # An overflow is reported once, from the total.
        with np.errstate(over="ignore", invalid="ignore"):
            return self.reduce(self.reader.windows(chunk))


def reader_for(basis: Basis, data: FrameStore) -> Reader:
    """Return a reader, having learnt the basis's offset and density from a few frames."""
    values = values_at(basis, data, spread_frames(data, basis.history, _SHIFT_SAMPLE, 0))
    if not basis.sparse:
        # A median is one of the values, so that a constant column becomes exactly zero.
        return Reader(basis, np.quantile(values, 0.5, axis=0, method="lower"))
    crowded = basis.size <= _DENSE_UNTIL * max(values.nnz / values.shape[0], _SPARSE_OVERHEAD)
    return Reader(basis, np.zeros(basis.size) if crowded else None)


def spread_frames(data: FrameStore, history: int, most: int, seed: int) -> Array:
    """Return the sorted indices of up to `most` frames that have `history` frames before them."""
    before = np.concatenate([[0], np.cumsum(np.maximum(data.lengths - history, 0))])
    count = min(most, int(before[-1]))
    edges = np.arange(count + 1) * int(before[-1]) // count
    ranks = np.random.default_rng(seed).integers(edges[:-1], edges[1:])
    run = np.searchsorted(before, ranks, side="right") - 1
    return data.offsets[run] + history + ranks - before[run]


def symmetrised_sums(windows: VacWindows) -> CorrelationSums:
    """Reduce windows to `CorrelationSums`. It may overwrite their values."""
    weights = windows.weights
    values, row_weights = windows.values, windows.row_weights()
    start, end = windows.at_start(values), windows.at_end(values)
    first = row_weights @ values
    if windows.last > windows.lag:
        drift = weights @ end - weights @ start
        product = _scaled(start.copy(), weights).T @ end
        lagged, same = (product + product.T) / 2, _gram(values, row_weights)
    else:
        # x yᵀ + y xᵀ = x xᵀ + y yᵀ - (y - x)(y - x)ᵀ, and a symmetric product is half the work.
        steps = end - start
        drift, same = weights @ steps, _gram(values, row_weights)
        lagged = same - _gram(steps, weights) / 2
    return CorrelationSums(*windows.counts, first, same, lagged, drift)


def sums_times(vectors: Array, windows: VacWindows) -> CorrelationSums:
    """Reduce windows to `CorrelationSums` whose two matrices are multiplied by `vectors`.

    For a few vectors, that is far less work than making the matrices.
    """
    weights, values, row_weights = windows.weights, windows.values, windows.row_weights()
    start, end, projected = windows.at_start(values), windows.at_end(values), values @ vectors
    same = (row_weights[:, None] * projected).T @ values
    lagged = (weights[:, None] * windows.at_end(projected)).T @ start
    lagged += (weights[:, None] * windows.at_start(projected)).T @ end
    drift = weights @ end - weights @ start
    return CorrelationSums(*windows.counts, row_weights @ values, same.T, lagged.T / 2, drift)


def difference(values: Array, origin: Any, precision: Any) -> Array:
    """Return ``values - origin``, rounded to `precision` last, so an offset costs no digits."""
    exact = np.float32 if values.dtype == precision == np.float32 else np.float64
    return np.subtract(values, np.asarray(origin, exact), out=np.empty(values.shape, precision))


def moments(rows: Array, weights: Array | None = None) -> Moments:
    """Return the weighted sums of dense `rows`, in their precision; it may overwrite them."""
    weights = np.ones(len(rows)) if weights is None else weights
    return Moments(weights.astype(rows.dtype) @ rows, _gram(rows, weights))


def rows_at(values: Any, indices: Array) -> Any:
    """Return sorted, distinct rows, as a view where they follow one another."""
    if len(indices) and indices[-1] - indices[0] == len(indices) - 1:
        return values[indices[0] : indices[-1] + 1]
    return values[indices]


def _shifted(values: Any, shift: Array | None) -> Any:
    return values if shift is None else dense(values) - shift


def _scaled(values: Any, factors: Array) -> Any:
    """Multiply rows in place. Without weights, only those near the ends of runs need it."""
    changed = np.flatnonzero(factors != 1)
    if sparse.issparse(values):
        values.data *= np.repeat(factors, np.diff(values.indptr))
    elif len(changed) < len(factors) // 4:
        values[changed] *= factors[changed, None]
    else:
        values *= factors[:, None]
    return values


def _gram(values: Any, weights: Array) -> Any:
    """The weighted sum of each row's outer product; overwrites `values`."""
    values = _scaled(values, np.sqrt(weights))
    return values.T @ values
