"""The container for all time series."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Iterator, Sequence
from dataclasses import field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._errors import InputError, listing, whole_number
from nbkin.core._records import read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._parts import Part, joined, part_offsets, window
from nbkin.data._units import FRAMES, Clock

if TYPE_CHECKING:
    import pandas as pd

#: The numbers that are read at a time: 8 MB as float64.
CHUNK_VALUES = 2**20


@record("trajectories")
class Trajectories(Result):
    """Trajectories with the same features and time step; made by `load` or `bd_simulate`.

    ``len(t)`` is their number, ``t[i]`` is a read-only frames × features array, and a slice or a
    list of indices gives `Trajectories`.

    Attributes
    ----------
    lengths
        The frames in each trajectory, shape ``(len(t),)``.
    names
        The name of each feature.
    periods
        The period of each feature, or None where it has none.
    """

    #: All frames end to end. Parts need not end where trajectories do.
    _parts: tuple[Part, ...]
    lengths: Array
    names: tuple[str, ...]
    periods: tuple[float | None, ...]
    _clock: Clock = field(default_factory=Clock)
    #: The simulated system, whose exact answers apply to these data.
    _system: Any = None
    #: What was read, for the summary.
    _origin: str = ""

    _plots = "_trajectories"
    _default_plot = "series"

    @property
    def dt(self) -> float:
        """The time between frames, in `unit`."""
        return self._clock.dt

    @property
    def unit(self) -> str:
        """The unit of time: ``"ps"`` and the like, ``"time units"`` or ``"frames"``."""
        return self._clock.unit

    def __len__(self) -> int:
        return len(self.lengths)

    def __iter__(self) -> Iterator[Array]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice | list | np.ndarray):
            chosen = np.arange(len(self))[index]
            return self._ranges(self._offsets[chosen], self._offsets[chosen + 1])
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There is no trajectory {index} among {len(self)}.")
        index %= len(self)
        return read_only(self._read(self._offsets[index], self._offsets[index + 1]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if np.ptp(self.lengths):
            raise InputError("The trajectories differ in length, so they do not form one array.")
        frames = self._read(0, self._frames).reshape(len(self), -1, len(self.names))
        return np.array(read_only(frames), dtype=dtype, copy=copy or None)

    def cut(self, start: int | str = 0, stop: int | str | None = None) -> Trajectories:
        """Keep frames `start` up to `stop` of each trajectory; both are frames or times."""
        first = self._clock.frames(start, "start") if start else 0
        last = self.lengths if stop is None else self._clock.frames(stop, "stop")
        ends = np.minimum(self.lengths, last)
        starts = self._offsets[:-1][ends > first]
        return self._ranges(starts + first, starts + ends[ends > first])

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each frame, indexed by trajectory and time."""
        import pandas as pd

        run, frame = self._locate(np.arange(self._frames))
        index = pd.MultiIndex.from_arrays([run, frame * self.dt], names=["trajectory", "time"])
        return pd.DataFrame(self._read(0, self._frames), index=index, columns=list(self.names))

    @cached_property
    def _offsets(self) -> Array:
        """Where each trajectory starts among all frames, and where the last one ends."""
        return np.concatenate([[0], np.cumsum(self.lengths)]).astype(np.int64)

    @cached_property
    def _part_offsets(self) -> Array:
        return part_offsets(self._parts)

    @property
    def _frames(self) -> int:
        return int(self._offsets[-1])

    @property
    def _chunk_frames(self) -> int:
        return max(CHUNK_VALUES // len(self.names), 64)

    @property
    def _in_memory(self) -> bool:
        return all(isinstance(part, np.ndarray) for part in self._parts)

    @cached_property
    def _holds_labels(self) -> bool:
        """Whether the data are state labels: one column of whole numbers or of text."""
        if len(self.names) != 1 or self.periods[0]:
            return False
        if all(part.dtype.kind != "f" for part in self._parts):
            return True
        starts = range(0, self._frames, self._chunk_frames)
        chunks = (self._numbers(start, start + self._chunk_frames) for start in starts)
        return self._system is None and all(np.all(chunk == np.rint(chunk)) for chunk in chunks)

    def _window(self, start: int, stop: int) -> list[Part]:
        return window(self._parts, self._part_offsets, start, min(stop, self._frames))

    def _read(self, start: int, stop: int) -> Array:
        """Frames `start` to `stop`, counted across trajectories, as they are stored."""
        return joined(self._window(start, stop))

    def _numbers(self, start: int, stop: int) -> Array:
        """The same frames as finite, C-ordered float64."""
        return finite_numbers(self._read(start, stop), start, self._offsets, self.names)

    def _locate(self, frames: Any) -> tuple[Array, Array]:
        """The trajectory, and the frame in it, of frames counted across trajectories."""
        run = np.searchsorted(self._offsets, frames, side="right") - 1
        return run, frames - self._offsets[run]

    def _sample(self, most: int, seed: int = 0) -> tuple[Array, Array]:
        """Up to `most` frames spread over all data: their sorted indices, and their numbers."""
        if self._frames <= whole_number("The sample size", most):
            return np.arange(self._frames), self._numbers(0, self._frames)
        # One from each stretch, at random, since a fixed stride could match the run length.
        edges = np.arange(most + 1) * self._frames // most
        indices = np.random.default_rng(seed).integers(edges[:-1], edges[1:])
        return indices, self._take(indices)

    def _take(self, indices: Array) -> Array:
        """The numbers of frames with sorted `indices`, read a chunk at a time."""
        taken = np.empty((len(indices), len(self.names)))
        breaks = np.flatnonzero(np.diff(indices // self._chunk_frames)) + 1
        for low, high in zip([0, *breaks], [*breaks, len(indices)], strict=True):
            start, stop = indices[low], indices[high - 1] + 1
            rows = self._read(start, stop)[indices[low:high] - start]
            if rows.dtype.kind not in "fiub" or not np.isfinite(rows).all():
                self._numbers(start, stop)
            taken[low:high] = rows
        return taken

    def _ranges(self, starts: Array, stops: Array) -> Trajectories:
        if not len(starts):
            raise InputError("No frames are left. Choose a range within the trajectories.")
        parts = [part for a, b in zip(starts, stops, strict=True) for part in self._window(a, b)]
        return self._with(_parts=compacted(parts), lengths=stops - starts)

    def _with(self, **changes: Any) -> Trajectories:
        """Plain `Trajectories` with some fields changed."""
        fields = {
            field.name: getattr(self, field.name) for field in dataclasses.fields(Trajectories)
        }
        return Trajectories(**(fields | changes))

    def _describe(self) -> str:
        """The amount of data, for any result's summary."""
        runs = counted(len(self), "trajectory", "trajectories")
        step = "" if self.unit == FRAMES else f", {self._clock.time(1)} apart"
        origin = f"; {self._origin}" if self._origin else ""
        return f"{runs}, {counted(self._frames, 'frame')}{step}{origin}"

    def _summary(self) -> Summary:
        features = [
            f"{name} (period {period:g})" if period else name
            for name, period in zip(self.names, self.periods, strict=True)
        ]
        return Summary("Trajectories", {"data": self._describe(), "features": listing(features)})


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
