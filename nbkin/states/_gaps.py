"""Gaps: the stretches of a run whose frames have no state."""

from __future__ import annotations

import math

import numpy as np

from nbkin.core._jit import kernel
from nbkin.core._records import read_only
from nbkin.core._text import percent
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._lags import longest_lag
from nbkin.states._labels import UNASSIGNED
from nbkin.states._series import room_for
from nbkin.states._visits import fill_gaps

#: Gaps under this many slowest timescales are always bridged. Longer ones are, up to one timescale,
#: while together they hide less than the given share of the motion.
_SHORT_GAP, _MOST_HIDDEN_MOTION = 0.2, 0.06
#: A rate that gaps lower to less than this share of its value earns a note.
_NOTABLE_LOSS = 0.9


def with_gaps_bridged(codes: FrameStore, timescale: float = math.inf) -> FrameStore:
    """Give the frames of each short stretch without a state the state before it.

    Such frames are often those on a barrier, so dropping them would drop the transitions. But to
    hold a state for long would make the slowest `timescale`, in frames, look slower.
    """
    given = codes.read(0, codes.frame_count)[:, 0]
    if given.min() != UNASSIGNED:
        return codes
    flat = room_for(len(given), given.dtype)
    flat[:] = given
    longest = min(longest_lag(codes.lengths) // 3, codes.frame_count // 200)
    longest = int(min(longest, _longest_harmless_gap(flat, timescale)))
    fill_gaps(flat, codes.offsets, max(longest, 1))
    return codes.replace(parts=(flat.reshape(-1, 1),))


def _longest_harmless_gap(codes: Array, timescale: float) -> float:
    """A gap of g frames hides about the share g / timescale of the motion within it."""
    if math.isinf(timescale):
        return timescale
    borders = np.flatnonzero(np.diff(codes == UNASSIGNED, prepend=False, append=False))
    gaps = np.sort(borders[1::2] - borders[::2]).astype(float)
    too_many = gaps[np.cumsum(gaps**2) > _MOST_HIDDEN_MOTION * timescale * len(codes)]
    return float(np.clip(too_many.min(initial=math.inf) - 1, _SHORT_GAP * timescale, timescale))


def lost_crossing_notes(codes: FrameStore, sides: Array, lag: int) -> list[str]:
    """Say if gaps hide more than their share of the slow crossings from counts at `lag`.

    `sides` is -1 or 1 for each state, or 0 for neither. Gaps that fall at random hide as much of
    the waiting as of the crossings, and do no harm.
    """
    flat = codes.read(0, codes.frame_count)[:, 0]
    if flat.min() != UNASSIGNED:
        return []
    tally = np.zeros((2, 2), np.int64)
    _tally_windows(read_only(flat), codes.offsets, np.append(sides, 0).astype(np.int8), lag, tally)
    # Each crossing lies within `lag` windows.
    crossings, lost = tally[1].sum() / lag, tally[1, 1] / lag
    chance = tally[:, 1].sum() / max(tally.sum(), 1)
    by_chance = crossings * chance + 3 * math.sqrt(crossings * chance * (1 - chance))
    if lost <= by_chance or crossings - lost >= _NOTABLE_LOSS * crossings * (1 - chance):
        return []
    return [
        f"{percent(lost / crossings)} of the slowest process's crossings go uncounted, because "
        "they pass through stretches of unassigned frames. Its timescale and rates may lie outside "
        "their intervals. Give cores (--cores), so that each such frame keeps the "
        "state that was visited last."
    ]


@kernel
def _tally_windows(codes: Array, offsets: Array, sides: Array, lag: int, tally: Array) -> None:
    """Count windows in ``tally[whether it changes side, whether an end is unassigned]``.

    A frame without a side has the one before it. The last of `sides` is that of UNASSIGNED.
    """
    for run in range(len(offsets) - 1):
        first, stop, at_start, at_end = offsets[run], offsets[run + 1], 0, 0
        # A gap at either end of a run hides no crossing that the rest could show.
        while stop > first and codes[stop - 1] == UNASSIGNED:
            stop -= 1
        for t in range(first, stop):
            at_end = sides[codes[t]] or at_end
            if t - lag >= first:
                at_start = sides[codes[t - lag]] or at_start
            if at_start:
                is_lost = min(codes[t - lag], codes[t]) == UNASSIGNED
                tally[int(at_start != at_end), int(is_lost)] += 1
