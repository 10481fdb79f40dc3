"""The frames of all trajectories, laid end to end: what every analysis reads.

Users see `Trajectories`, which wraps a `FrameStore`. Unless a docstring says otherwise, a frame's
index here counts across all trajectories.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._records import read_only, record
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._origins import Origins
from nbkin.data._parts import Part, joined, part_offsets, window
from nbkin.data._units import FRAMES, Clock

#: The numbers that are read at a time: 8 MB as float64.
CHUNK_VALUES = 2**20


@record
class FrameStore:
    """Trajectories with the same features and time step, in memory or on disk."""

    #: All frames end to end. Parts need not end where trajectories do.
    parts: tuple[Part, ...]
    #: The frames in each trajectory.
    lengths: Array
    names: tuple[str, ...]
    periods: tuple[float | None, ...]
    clock: Clock = field(default_factory=Clock)
    #: The simulated system, whose exact answers apply to these data.
    system: Any = None
    #: What was read, for a summary.
    origin: str = ""
    #: What was mended on reading, or is in doubt.
    notes: tuple[str, ...] = ()
    #: Where the frames came from; None if they are as they were read, with no times or atoms.
    origins: Origins | None = None

    @property
    def frame_origins(self) -> Origins:
        """The `origins`, also where there is nothing to tell."""
        return self.origins or Origins.as_read(self.lengths)

    @property
    def dt(self) -> float:
        return self.clock.dt

    @property
    def unit(self) -> str:
        return self.clock.unit

    def __len__(self) -> int:
        return len(self.lengths)

    def __iter__(self) -> Iterator[Array]:
        return map(self.run, range(len(self)))

    def run(self, index: int) -> Array:
        """One trajectory, as a read-only frames × features array."""
        return read_only(self.read(self.offsets[index], self.offsets[index + 1]))

    def cut(self, start: int | str = 0, stop: int | str | None = None) -> FrameStore:
        """Keep frames `start` up to `stop` of each trajectory; both are frames or times."""
        first = self.clock.frames(start, "start") if start else 0
        last = self.lengths if stop is None else self.clock.frames(stop, "stop")
        ends = np.minimum(self.lengths, last)
        starts = self.offsets[:-1][ends > first]
        return self.ranges(starts + first, starts + ends[ends > first])

    @cached_property
    def offsets(self) -> Array:
        """Where each trajectory starts among all frames, and where the last one ends."""
        return np.concatenate([[0], np.cumsum(self.lengths)]).astype(np.int64)

    @cached_property
    def part_offsets(self) -> Array:
        return part_offsets(self.parts)

    @property
    def frame_count(self) -> int:
        """The frames in all trajectories together."""
        return int(self.offsets[-1])

    @property
    def chunk_frames(self) -> int:
        """How many frames to read at a time."""
        return max(CHUNK_VALUES // len(self.names), 64)

    @property
    def in_memory(self) -> bool:
        return all(isinstance(part, np.ndarray) for part in self.parts)

    @cached_property
    def holds_labels(self) -> bool:
        """Whether the data are state labels: one column of whole numbers or of text."""
        if len(self.names) != 1 or self.periods[0]:
            return False
        if all(part.dtype.kind != "f" for part in self.parts):
            return True
        starts = range(0, self.frame_count, self.chunk_frames)
        chunks = (self.numbers(start, start + self.chunk_frames) for start in starts)
        return self.system is None and all(np.all(chunk == np.rint(chunk)) for chunk in chunks)

    def window(self, start: int, stop: int) -> list[Part]:
        """Parts that hold frames `start` to `stop` alone, without reading them."""
        return window(self.parts, self.part_offsets, start, min(stop, self.frame_count))

    def read(self, start: int, stop: int) -> Array:
        """Frames `start` to `stop`, counted across trajectories, as they are stored."""
        return joined(self.window(start, stop))

    def numbers(self, start: int, stop: int) -> Array:
        """The same frames as finite, C-ordered float64."""
        return finite_numbers(self.read(start, stop), start, self.offsets, self.names)

    def locate(self, frames: Any) -> tuple[Array, Array]:
        """The trajectory, and the frame in it, of frames counted across trajectories."""
        run = np.searchsorted(self.offsets, frames, side="right") - 1
        return run, frames - self.offsets[run]

    def sample(self, most: int, seed: int = 0) -> tuple[Array, Array]:
        """Up to `most` frames spread over all data: their sorted indices, and their numbers."""
        if self.frame_count <= whole_number("The sample size", most):
            return np.arange(self.frame_count), self.numbers(0, self.frame_count)
        # One from each stretch, at random, since a fixed stride could match the run length.
        edges = np.arange(most + 1) * self.frame_count // most
        indices = np.random.default_rng(seed).integers(edges[:-1], edges[1:])
        return indices, self.take(indices)

    def take(self, indices: Array) -> Array:
        """The numbers of frames with sorted `indices`, read a chunk at a time."""
        taken = np.empty((len(indices), len(self.names)))
        breaks = np.flatnonzero(np.diff(indices // self.chunk_frames)) + 1
        for low, high in zip([0, *breaks], [*breaks, len(indices)], strict=True):
            start, stop = indices[low], indices[high - 1] + 1
            rows = self.read(start, stop)[indices[low:high] - start]
            if rows.dtype.kind not in "fiub" or not np.isfinite(rows).all():
                self.numbers(start, stop)
            taken[low:high] = rows
        return taken

    def ranges(self, starts: Array, stops: Array) -> FrameStore:
        """One trajectory for each range of frames, counted across trajectories."""
        if not len(starts):
            raise InputError("No frames are left. Choose a range within the trajectories.")
        parts = [part for a, b in zip(starts, stops, strict=True) for part in self.window(a, b)]
        origins = self.frame_origins.ranges(starts, stops)
        return self.replace(parts=compacted(parts), lengths=stops - starts, origins=origins)

    def stretches(self, starts: Array, stops: Array) -> FrameStore:
        """Some ranges of frames, which stay cut where trajectories end. Nothing is read."""
        parts, lengths = [], []
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            parts += self.window(start, stop)
            first, last = np.searchsorted(self.offsets, [start, stop - 1], side="right")
            lengths.append(np.diff([start, *self.offsets[first:last], stop]))
        origins = self.origins and self.origins.ranges(starts, stops)
        return self.replace(
            parts=compacted(parts), lengths=np.concatenate(lengths), origins=origins
        )

    def replace(self, **changes: Any) -> FrameStore:
        """A copy with some fields changed. Another number of frames loses the old origins."""
        if "lengths" in changes and np.sum(changes["lengths"]) != self.frame_count:
            changes.setdefault("origins", None)
        return dataclasses.replace(self, **changes)

    def describe(self) -> str:
        """The amount of data, for any result's summary."""
        runs = counted(len(self), "trajectory", "trajectories")
        step = "" if self.unit == FRAMES else f", {self.clock.time(1)} apart"
        origin = f"; {self.origin}" if self.origin else ""
        return f"{runs}, {counted(self.frame_count, 'frame')}{step}{origin}"


def compacted(parts: Sequence[Part]) -> tuple[Part, ...]:
    """Join many small arrays, so that reading a chunk never loops over short trajectories."""
    small = sum(part.shape[0] * part.shape[1] for part in parts) < len(parts) * CHUNK_VALUES // 16
    if small and all(isinstance(part, np.ndarray) for part in parts):
        return (joined(parts),)
    return tuple(parts)


def finite_numbers(
    frames: Array, start: int, offsets: Array, names: Sequence[str], first_run: int = 0
) -> Array:
    """Return `frames` as C-ordered float64, or say where one is not finite.

    `start` is the index of the first frame, and `offsets` those of trajectory `first_run` onwards.
    """
    if frames.dtype.kind not in "fiub":
        raise InputError(f"This analysis needs numbers, but {names[0]!r} holds text labels.")
    numbers = np.ascontiguousarray(frames, dtype=np.float64)
    if frames.dtype.kind == "f" and not np.isfinite(frames).all():
        row, column = np.argwhere(~np.isfinite(numbers))[0]
        run = int(np.searchsorted(offsets, start + row, side="right")) - 1
        raise InputError(
            f"Trajectory {first_run + run}, frame {start + row - offsets[run]}, column "
            f"{names[column]!r} is {numbers[row, column]}. Remove or repair that frame."
        )
    return numbers
