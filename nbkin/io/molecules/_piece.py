"""Some consecutive frames of a molecular trajectory."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._types import Array


class Piece(NamedTuple):
    #: Frames × atoms × 3, in nm.
    xyz: Array
    #: Frames × 3 × 3, with a vector of the periodic box in each row.
    box: Array | None
    times: Array | None = None
    #: The unit of `times`; frames, if they only put the frames in order.
    unit: str = "ps"
    #: Whether the format states that the box is periodic. Others may hold a dummy.
    box_is_sure: bool = False
    note: str = ""

    def frames(self, which: Any) -> Piece:
        """Return the frames that the slice or mask `which` picks."""
        box, times = (None if a is None else a[which] for a in (self.box, self.times))
        return self._replace(xyz=self.xyz[which], box=box, times=times)


def split_at_changes(piece: Piece, kinds: Array) -> Iterator[tuple[Any, Piece]]:
    """Yield each stretch of frames whose `kinds` are equal, after that kind."""
    edges = [0, *(np.flatnonzero(kinds[1:] != kinds[:-1]) + 1), len(kinds)]
    return ((kinds[a], piece.frames(slice(a, b))) for a, b in itertools.pairwise(edges))


def in_pieces(frames: Iterator[Piece], size: int) -> Iterator[Piece]:
    """Yield single `frames` in pieces of up to `size`; those before an error too."""
    waiting: list[Piece] = []
    try:
        for frame in frames:
            if waiting and (len(waiting) == size or _layout(frame) != _layout(waiting[0])):
                yield _joined(waiting)
                waiting = []
            waiting.append(frame)
    except Exception:
        if waiting:
            yield _joined(waiting)
        raise
    if waiting:
        yield _joined(waiting)


def _layout(frame: Piece) -> tuple[Any, ...]:
    return frame.xyz.shape, frame.box is None


def _joined(frames: list[Piece]) -> Piece:
    def together(arrays: list[Any]) -> Any:
        return None if any(array is None for array in arrays) else np.concatenate(arrays)

    return frames[0]._replace(
        xyz=together([frame.xyz for frame in frames]),
        box=together([frame.box for frame in frames]),
        times=together([frame.times for frame in frames]),
    )
