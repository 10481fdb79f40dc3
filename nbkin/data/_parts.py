"""Frames laid end to end, in memory or read on demand."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nbkin.core._types import Array


class Part(Protocol):
    """A frames × features table that gives an array when sliced by rows.

    An array is one. So is a handle on a file, which must pickle without its contents.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


@dataclass(frozen=True)
class RowRange:
    """Some consecutive rows of a part that is not in memory."""

    part: Part
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        return self.part[self.start + start : self.start + stop]


@dataclass(frozen=True)
class Mapped:
    """A frame-by-frame function of a part, computed when read."""

    part: Part
    function: Callable[[Array], Array]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, rows: slice) -> Array:
        return self.function(self.part[rows])


def part_offsets(parts: Sequence[Part]) -> Array:
    """Return where each part starts, and where the last one ends."""
    return np.cumsum([0, *(part.shape[0] for part in parts)])


def window(parts: Sequence[Part], offsets: Array, start: int, stop: int) -> list[Part]:
    """Return parts that hold frames `start` to `stop` alone, without reading them."""
    if len(parts) == 1 and isinstance(parts[0], np.ndarray):
        return [parts[0][start - offsets[0] : stop - offsets[0]]]
    first = min(int(np.searchsorted(offsets, start, side="right")), len(parts)) - 1
    last = max(int(np.searchsorted(offsets, stop, side="left")), first + 1)
    pieces: list[Part] = []
    for part, offset in zip(parts[first:last], offsets[first:last], strict=True):
        low, high = int(max(start - offset, 0)), int(min(stop - offset, part.shape[0]))
        if isinstance(part, np.ndarray):
            pieces.append(part[low:high])
        else:
            pieces.append(RowRange(part, low, (high - low, part.shape[1]), part.dtype))
    return pieces


def joined(parts: Sequence[Part]) -> Array:
    """Read parts into one array, which is a view where a single array holds them."""
    arrays = [np.asarray(part[:]) for part in parts]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
