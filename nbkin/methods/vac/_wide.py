"""The total sums of a wide basis, with the work that all lags share done once.

For n functions, each product of the frames with themselves costs n² a frame, and outweighs all
else. Two are needed at each lag, but only one of them depends much on the lag. If no window has a
weight, every frame counts fully in C(0), except that the first and last `lag` frames of a run count
half. With E for those frames, and a window from x to y,

    Σ (x xᵀ + y yᵀ) / 2 = Σ over all frames of x xᵀ - Σ over E of x xᵀ / 2,
    Σ (x yᵀ + y xᵀ) / 2 = the same - Σ (y - x)(y - x)ᵀ / 2.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.bases._fitted import Basis, call_of, chunk_frames
from nbkin.bases._global import fit_linear
from nbkin.core._limits import available_memory
from nbkin.core._types import Array
from nbkin.data._blocks import add_sums, map_chunks
from nbkin.data._frames import FrameStore
from nbkin.methods.vac._sums import CorrelationSums, Reader, VacWindows, symmetrised_sums

#: From this many functions on, a basis is wide.
WIDE = 257

#: With fewer frames at a time, storing and adding the products costs as much as making them.
_FRAMES_AT_ONCE = 2048
_FEWEST_PIECES, _MOST_CHUNKS_PER_PIECE = 16, 8
_MOST_KEPT_BYTES = 2**28
#: A smaller sum of squares may have lost terms to underflow in single precision.
_LEAST_SQUARES = 1e-20

#: Gives the two arrays whose difference is to be summed, with its products.
_Terms = Callable[[VacWindows], tuple[Array, Any]]


def is_wide(reader: Reader) -> bool:
    """Whether the basis is dense, and has too many functions to keep matrices for each block."""
    return reader.shift is not None and reader.basis.size >= WIDE


@dataclass(frozen=True)
class WideSums:
    """The total `CorrelationSums` of some data at any lag."""

    data: FrameStore
    reader: Reader
    client: Any = None
    #: Whether each chunk's products are made in single precision, which takes half the time.
    single: bool = False

    @classmethod
    def with_kept_waves(cls, data: FrameStore, reader: Reader, client: Any) -> WideSums:
        """Return the same sums, but evaluate the sines and cosines of angles once if they fit."""
        basis, size = reader.basis, 8 * data.frame_count * reader.basis.size
        is_waves = call_of(basis) == "linear" and basis.size > len(data.names)
        # A reader of another class, or a weigher, may look at the features themselves.
        is_plain = type(reader) is Reader and reader.weigher is None and client is None
        if not (is_waves and is_plain) or size > min(_MOST_KEPT_BYTES, available_memory() / 4):
            return cls(data, reader, client)
        parts = map_chunks(
            data, lambda chunk: basis.evaluate(chunk.frames), chunk_frames=chunk_frames(basis)
        )
        waves = FrameStore(tuple(parts), data.lengths, basis.names, (None,) * basis.size)
        return cls(waves, dataclasses.replace(reader, basis=Basis(fit_linear(waves))))

    def total(self, reader: Reader) -> CorrelationSums:
        """Return the sums at the lags, and with the weights, of `reader`."""
        lag, lengths = reader.lag, self.data.lengths
        is_plain = type(reader) is Reader and reader.weigher is None and not reader.basis.history
        # The ends must be few to save work, and must not overlap, lest a variance cancel to noise.
        has_few_ends = lengths.min() >= 2 * lag and 4 * lag * len(lengths) <= lengths.sum()
        if not (is_plain and has_few_ends and reader.last == lag):
            return self._summed(self.data, reader, symmetrised_sums)
        starts = np.column_stack([self.data.offsets[:-1], self.data.offsets[1:] - lag]).ravel()
        ends = self._moments(self.data.stretches(starts, starts + lag))
        first, same = (every - end / 2 for every, end in zip(self._of_all, ends, strict=True))
        drift, squares = self._products(self.data, reader, _steps)
        windows = int((lengths - lag).sum())
        return CorrelationSums(windows, 0, float(windows), first, same, same - squares / 2, drift)

    @cached_property
    def _of_all(self) -> tuple[Array, Array]:
        return self._moments(self.data)

    def _moments(self, frames: FrameStore) -> tuple[Array, Array]:
        # Each frame is a window of the lag 0.
        return self._products(frames, self.reader.at(0), _about_shift)

    def _products(self, data: FrameStore, reader: Reader, terms: _Terms) -> tuple[Array, Array]:
        if self.single:
            sums = self._summed(data, reader, functools.partial(_single_sums, terms), raw=True)
            # Double precision copes with a wider range, and names a frame that is not finite.
            squares = np.diag(sums[1])
            if np.isfinite(sums[1]).all() and not np.any(squares[sums[0] != 0] < _LEAST_SQUARES):
                return sums
        return self._summed(data, reader, functools.partial(_double_sums, terms))

    def _summed(
        self,
        data: FrameStore,
        reader: Reader,
        reduce: Callable[[VacWindows], Any],
        raw: bool = False,
    ) -> Any:
        chunks = data.frame_count // (_FRAMES_AT_ONCE * _FEWEST_PIECES)
        step = _FRAMES_AT_ONCE * min(max(chunks, 1), _MOST_CHUNKS_PER_PIECE)
        edges = np.append(np.arange(0, data.frame_count, step), data.frame_count)
        pieces = reader.over_blocks(data, edges, reduce, self.client, _FRAMES_AT_ONCE, raw)
        return functools.reduce(add_sums, pieces)


def _about_shift(windows: VacWindows) -> tuple[Array, Any]:
    return windows.unshifted, windows.shift


def _steps(windows: VacWindows) -> tuple[Array, Any]:
    return windows.at_end(windows.unshifted), windows.at_start(windows.unshifted)


def _double_sums(terms: _Terms, windows: VacWindows) -> tuple[Array, Array]:
    rows = np.subtract(*terms(windows))
    return rows.sum(axis=0), rows.T @ rows


def _single_sums(terms: _Terms, windows: VacWindows) -> tuple[Array, Array]:
    values, origin = terms(windows)
    # Only the difference is rounded, so that an offset costs no digits.
    exact = np.float32 if values.dtype == np.float32 else np.float64
    rows = np.subtract(values, origin, out=np.empty(values.shape, np.float32), dtype=exact)
    return (np.ones(len(rows), np.float32) @ rows).astype(float), (rows.T @ rows).astype(float)
