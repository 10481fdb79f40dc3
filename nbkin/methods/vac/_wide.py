"""The total sums of a wide basis, from as few products as possible.

For n functions, each product of the frames with themselves costs n² a frame, and outweighs all
else. The plain way takes two products at each lag, and `_combs` takes 1¼.

A scan shares one product among its lags, and takes one more for each. Without weights, every frame
counts fully in C(0), except that the first and last `lag` frames of a run count half. With E for
those frames, and a window from x to y,

    Σ (x xᵀ + y yᵀ) / 2 = Σ over all frames of x xᵀ - Σ over E of x xᵀ / 2,
    Σ (x yᵀ + y xᵀ) / 2 = the same - Σ (y - x)(y - x)ᵀ / 2.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from nbkin.bases._fitted import Basis, chunk_frames, dense
from nbkin.bases._global import LinearFamily, fit_linear
from nbkin.core._limits import available_memory
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.data._blocks import add_sums, map_chunks
from nbkin.data._frames import FrameStore
from nbkin.methods.vac._combs import combed_sums
from nbkin.methods.vac._sums import (
    CorrelationSums,
    Moments,
    Reader,
    VacWindows,
    difference,
    moments,
    symmetrised_sums,
)

#: From this many functions on, a basis is wide.
WIDE = 257

#: With fewer frames at a time, storing and adding the products costs as much as making them.
_FRAMES_AT_ONCE = 2048
_FEWEST_PIECES, _MOST_CHUNKS_PER_PIECE = 16, 8
#: At longer lags, too few combs fit in a chunk to save work.
_LONGEST_COMBED_LAG = 400
_MOST_KEPT_BYTES = 2**28
#: A smaller sum of squares may have lost terms to underflow in single precision.
_LEAST_SQUARES = 1e-20
#: Single precision moves the eigenvalues of a correlation matrix by under a hundredth of this.
_WEAKEST_IN_SINGLE = 1e-4


def is_wide(reader: Reader) -> bool:
    """Whether the basis is dense, and has too many functions to keep matrices for each block."""
    return reader.shift is not None and reader.basis.size >= WIDE


def suits_single(covariance: Array) -> bool:
    """Whether no combination of the functions is so nearly constant that rounding would show."""
    varying = np.diag(covariance) > 0
    covariance = covariance[np.ix_(varying, varying)]
    scale = 1 / np.sqrt(np.diag(covariance))
    excess = covariance * scale * scale[:, None] - _WEAKEST_IN_SINGLE * np.eye(len(scale))
    # A Cholesky factor exists only if all eigenvalues are positive.
    return not lapack.dpotrf(excess)[1]


def uses_every_frame(data: FrameStore, lag: int) -> bool:
    """Whether each frame starts or ends a window, and so counts at least half in C(0).

    Only then does `suits_single` for all frames hold for C(0) too. Functions can be dependent in
    the long runs alone, and single precision would turn that into a false, slow process.
    """
    return bool(data.lengths.min() >= 2 * lag)


@dataclass(frozen=True)
class WideSums:
    """The total `CorrelationSums` of some data at any lag."""

    data: FrameStore
    reader: Reader
    client: Any = None
    #: Whether each chunk's products are made in single precision, which takes half the time. The
    #: basis must then be linear, since it is given the frames as they are stored.
    single: bool = False
    #: Whether many lags will share the sums over all frames.
    scanning: bool = False

    @classmethod
    def for_scan(cls, data: FrameStore, reader: Reader, client: Any) -> WideSums:
        """Return sums for many lags. They keep the sines and cosines of angles, if those fit."""
        basis, size = reader.basis, 8 * data.frame_count * reader.basis.size
        is_waves = _is_plain_and_linear(reader) and basis.size > len(data.names)
        fits = size <= min(_MOST_KEPT_BYTES, available_memory() / 4)
        if not (is_waves and client is None and fits):
            return cls(data, reader, client, scanning=True)
        parts = map_chunks(
            data, lambda chunk: basis.evaluate(chunk.frames), chunk_frames=chunk_frames(basis)
        )
        waves = FrameStore(tuple(parts), data.lengths, basis.names, (None,) * basis.size)
        reader = dataclasses.replace(reader, basis=Basis(fit_linear(waves)))
        return cls(waves, reader, scanning=True)

    def in_single(self) -> WideSums | None:
        """Return these sums in single precision, unless rounding would show."""
        if not _is_plain_and_linear(self.reader):
            return None
        rough = dataclasses.replace(self, single=True)
        # An overflow is reported by the fit.
        with np.errstate(over="ignore", invalid="ignore"):
            mean, second = (part / self.data.frame_count for part in rough.of_all_frames)
            covariance = second - np.outer(mean, mean)
        return rough if np.isfinite(covariance).all() and suits_single(covariance) else None

    def total(self, reader: Reader) -> CorrelationSums:
        """Return the sums at the lags, and with the weights, of `reader`."""
        lag, lengths = reader.lag, self.data.lengths
        if reader.last > lag:
            return self._summed(self.data, reader, symmetrised_sums, _FRAMES_AT_ONCE)
        # The ends must be few to save work, and must not overlap, lest a variance cancel to noise.
        has_few_ends = uses_every_frame(self.data, lag) and 4 * lag * len(lengths) <= lengths.sum()
        if (self.scanning or lag > _LONGEST_COMBED_LAG) and _is_plain(reader) and has_few_ends:
            return self._from_all_frames(reader)
        # The combs share a chunk's frames out among several products, so chunks are longer.
        return self._products(self.data, reader, combed_sums, 2 * _FRAMES_AT_ONCE)

    def _from_all_frames(self, reader: Reader) -> CorrelationSums:
        """The two equations at the top of this file."""
        lag, offsets = reader.lag, self.data.offsets
        # All frames are read first, since the ends would give a bad frame another number.
        wholes = self.of_all_frames
        starts = np.column_stack([offsets[:-1], offsets[1:] - lag]).ravel()
        ends = self._moments(self.data.stretches(starts, starts + lag))
        first, same = (whole - end / 2 for whole, end in zip(wholes, ends, strict=True))
        drift, squares = self._products(self.data, reader, _of_steps, _FRAMES_AT_ONCE)
        windows = int((self.data.lengths - lag).sum())
        return CorrelationSums(windows, 0, float(windows), first, same, same - squares / 2, drift)

    @cached_property
    def of_all_frames(self) -> Moments:
        """The sums in which every frame counts fully."""
        return self._moments(self.data)

    def _moments(self, frames: FrameStore) -> Moments:
        # Each frame is a window of the lag 0.
        return self._products(frames, self.reader.at(0), _of_frames, _FRAMES_AT_ONCE)

    def _products(
        self, data: FrameStore, reader: Reader, reduce: Callable[[Any, VacWindows], Any], most: int
    ) -> Any:
        """Add up ``reduce(precision, windows)``; a chunk has the bytes of `most` double frames."""
        if self.single:
            in_single = functools.partial(reduce, np.float32)
            sums = self._summed(data, reader, in_single, 2 * most, raw=True)
            # Double precision copes with a wider range, and names a frame that is not finite.
            is_finite = all(np.isfinite(part).all() for part in sums)
            if is_finite and not np.any(np.diag(sums.same)[sums.first != 0] < _LEAST_SQUARES):
                return sums
        return self._summed(data, reader, functools.partial(reduce, np.float64), most)

    def _summed(
        self,
        data: FrameStore,
        reader: Reader,
        reduce: Callable[[VacWindows], Any],
        most: int,
        raw: bool = False,
    ) -> Any:
        """Add up ``reduce(windows)`` over chunks of about `most` frames, or fewer."""
        count = data.frame_count
        # An even number of equal chunks keeps two threads busy to the end.
        chunks = 2 * math.ceil(count / (2 * most)) if count > _FRAMES_AT_ONCE else 1
        size = math.ceil(count / chunks)
        step = size * min(max(chunks // _FEWEST_PIECES, 1), _MOST_CHUNKS_PER_PIECE)
        edges = np.append(np.arange(0, count, step), count)
        pieces = reader.over_blocks(data, edges, reduce, self.client, size, raw)
        return functools.reduce(add_sums, pieces)


def _is_plain(reader: Reader) -> bool:
    """Whether every window counts fully, and its values depend on its two frames alone."""
    return type(reader) is Reader and reader.weigher is None and not reader.basis.history


def _is_plain_and_linear(reader: Reader) -> bool:
    return _is_plain(reader) and isinstance(internals(reader.basis), LinearFamily)


def _of_frames(precision: Any, windows: VacWindows) -> Moments:
    return moments(difference(dense(windows.unshifted), windows.shift, precision)).in_double()


def _of_steps(precision: Any, windows: VacWindows) -> Moments:
    values = dense(windows.unshifted)
    return moments(
        difference(windows.at_end(values), windows.at_start(values), precision)
    ).in_double()
