"""Visits: the stretches of a run in which a value stays the same."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nbkin.core._types import Array
from nbkin.states._labels import UNASSIGNED

#: Gaps are filled in pieces of this length, since the codes of all frames may not fit in memory.
_PIECE_FRAMES = 2**18


class Visits(NamedTuple):
    """All visits in order. Their starts count across the runs."""

    starts: Array
    lengths: Array
    #: Whether each is the first of its run, and whether it is the last.
    is_first: Array
    is_last: Array


def visits(values: Array, offsets: Array) -> Visits:
    """Return the visits of `values`, in runs whose edges are `offsets`."""
    is_edge = np.ones(len(values) + 1, bool)
    np.not_equal(values[1:], values[:-1], out=is_edge[1:-1])
    is_edge[offsets] = True
    edges = np.flatnonzero(is_edge)
    is_offset = np.zeros(len(edges), bool)
    is_offset[np.searchsorted(edges, offsets)] = True
    return Visits(edges[:-1], np.diff(edges), is_offset[:-1], is_offset[1:])


def fill_gaps(codes: Array, offsets: Array, longest: int | None = None) -> None:
    """Give the frames of each gap, where `codes` are UNASSIGNED, the code before it in its run.

    With `longest`, a gap is filled only if it has at most that many frames and a code follows it.
    """
    # The pieces overlap, so that one of them holds a short gap whole, with a frame on each side.
    overlap = 1 + (longest or 0)
    step = max(_PIECE_FRAMES, overlap)
    for start in range(0, len(codes), step):
        piece = codes[start : start + step + overlap]
        low, high = np.searchsorted(offsets, [start, start + len(piece)])
        _fill_piece(piece, np.r_[0, offsets[low:high] - start, len(piece)], longest)


def _fill_piece(codes: Array, offsets: Array, longest: int | None) -> None:
    missing = codes == UNASSIGNED
    starts, lengths, is_first, is_last = visits(missing, offsets)
    stays = is_first if longest is None else is_first | is_last | (lengths > longest)
    gaps = missing[starts]
    codes[missing] = np.where(stays, UNASSIGNED, codes[starts - 1])[gaps].repeat(lengths[gaps])
