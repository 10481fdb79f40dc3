"""The slow coordinates as a function of frames, applied at once or when the frames are read."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbkin.bases._fitted import Basis, chunk_frames
from nbkin.bases._local import is_indicators
from nbkin.core._errors import InputError
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, map_chunks
from nbkin.data._columns import matched
from nbkin.data._frames import FrameStore, finite_numbers
from nbkin.data._parts import Part, joined, part_offsets, window
from nbkin.states._labels import with_codes


@record
class Projection:
    """The eigenfunctions ``(basis values - mean) @ vectors``."""

    basis: Basis
    mean: Array
    vectors: Array
    #: The sorted labels of data that hold text; the basis sees their positions.
    texts: Array | None = None

    @property
    def components(self) -> int:
        """The number of eigenfunctions."""
        return self.vectors.shape[1]

    def leading(self, count: int, factors: Any = 1.0) -> Projection:
        """Return the first `count` eigenfunctions, times `factors`."""
        return dataclasses.replace(self, vectors=self.vectors[:, :count] * factors)

    def __call__(self, frames: Array) -> Array:
        return self.of_values(self.basis.evaluate(frames))

    def of_values(self, values: Any) -> Array:
        """Return the eigenfunctions for basis values. They are NaN in a state without data."""
        if not self.basis.sparse:
            return (values - self.mean) @ self.vectors
        slow = values @ self.vectors - self.mean @ self.vectors
        if is_indicators(self.basis):
            slow[values @ self.mean == 0] = np.nan
        return slow

    def matched(self, data: FrameStore) -> FrameStore:
        """Return the columns of `data` that the basis takes: by name or, if unnamed, in order."""
        features = self.basis.features
        # The basis has its own periods.
        data = matched(data, features, (None,) * len(features))
        return data if self.texts is None else with_codes(data, self.texts)

    def trajectories(self, data: FrameStore) -> FrameStore:
        """Return the eigenfunctions along `data`, less each run's first `history` frames."""
        history, count = self.basis.history, self.components
        usable = data.lengths > history
        if not usable.any():
            raise InputError(f"The delays need trajectories of over {history:,} frames.")
        lengths = data.lengths[usable] - history
        if data.in_memory:
            parts: list[Part] = [self._computed(data, int(lengths.sum()))]
        else:
            edges = data.offsets if history else data.part_offsets
            ranges = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
            parts = [self._deferred(data, a, b) for a, b in ranges if b - a > history]
        stops = data.offsets[1:][usable]
        return data.replace(
            parts=tuple(parts),
            lengths=lengths,
            origins=data.frame_origins.ranges(stops - lengths, stops) if history else data.origins,
            names=component_names(count),
            periods=(None,) * count,
        )

    def _computed(self, data: FrameStore, frames: int) -> Array:
        out, filled = np.empty((frames, self.components)), 0
        project = functools.partial(_project_chunk, self)
        basis = self.basis
        for slow in map_chunks(
            data, project, before=basis.history, chunk_frames=chunk_frames(basis)
        ):
            out[filled : filled + len(slow)] = slow
            filled += len(slow)
        return out

    def _deferred(self, data: FrameStore, start: int, stop: int) -> Part:
        first, last = np.searchsorted(data.offsets, [start, stop], side="right")
        shape = (stop - start - self.basis.history, self.components)
        offsets = data.offsets[first - 1 : last]
        return _Projected(self, data.window(start, stop), start, offsets, first - 1, shape)


def _project_chunk(projection: Projection, chunk: Chunk) -> Array:
    slow, history = projection(chunk.frames), projection.basis.history
    return slow[chunk.window_starts(0, history)] if history else slow


@dataclass(frozen=True)
class _Projected:
    """A part of slow coordinates, computed when it is read.

    Readers size their requests by its few columns, so it reads the many columns of its source in
    smaller pieces.
    """

    projection: Projection
    source: list[Part]
    #: Where the source lies among all frames and runs, to say where a frame is not finite.
    start: int
    offsets: Array
    first_run: int
    shape: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(float)

    def __getitem__(self, rows: slice) -> Array:
        first, last, _ = rows.indices(self.shape[0])
        basis, edges = self.projection.basis, part_offsets(self.source)
        out = np.empty((max(last - first, 0), self.shape[1]))
        for low in range(first, last, chunk_frames(basis)):
            high = min(low + chunk_frames(basis), last)
            frames = joined(window(self.source, edges, low, high + basis.history))
            place = self.start + low, self.offsets, basis.features, self.first_run
            slow = self.projection(finite_numbers(frames, *place))
            out[low - first : high - first] = slow[basis.history :]
        return out


def component_names(count: int) -> tuple[str, ...]:
    """Return slow1, slow2, …"""
    return tuple(f"slow{i + 1}" for i in range(count))
