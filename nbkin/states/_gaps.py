"""Gaps: the stretches of a run whose frames have no state."""

from __future__ import annotations

import math

import numpy as np

from nbkin.core._text import percent
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._lags import longest_lag
from nbkin.states._labels import UNASSIGNED
from nbkin.states._series import room_for
from nbkin.states._visits import fill_gaps, visits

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
    windows, crosses, is_lost = _windows_by_fate(flat, codes.offsets, sides, lag)
    # Each crossing lies within `lag` windows.
    crossings, lost = np.count_nonzero(crosses) / lag, np.count_nonzero(crosses & is_lost) / lag
    chance = np.count_nonzero(is_lost) / (np.count_nonzero(windows) or 1)
    by_chance = crossings * chance + 3 * math.sqrt(crossings * chance * (1 - chance))
    if lost <= by_chance or crossings - lost >= _NOTABLE_LOSS * crossings * (1 - chance):
        return []
    return [
        f"{percent(lost / crossings)} of the slowest process's crossings go uncounted, because "
        "they pass through stretches of unassigned frames. Its timescale and rates may lie outside "
        "their intervals. Give cores (--cores), so that each such frame keeps the "
        "state that was visited last."
    ]


def _windows_by_fate(
    codes: Array, offsets: Array, sides: Array, lag: int
) -> tuple[Array, Array, Array]:
    """Mark the frames that start a window, one that changes side, and one with an unassigned end.

    A frame without a side has the one before it, and no window starts before the first side.
    """
    table = np.append(np.where(sides == 0, UNASSIGNED, sides > 0), UNASSIGNED).astype(np.int8)
    side, missing = table[codes], codes == UNASSIGNED
    fill_gaps(side, offsets)
    # A gap at the end of a run hides no crossing that the rest could show.
    starts, lengths, _, is_last = visits(missing, offsets)
    whole = np.diff(starts[is_last] + lengths[is_last], prepend=0)
    usable = np.maximum(whole - (lengths * missing[starts])[is_last] - lag, 0)
    fits = np.tile([True, False], len(whole)).repeat(np.ravel([usable, whole - usable], "F"))
    windows = (fits & (side != UNASSIGNED))[:-lag]
    crosses, is_lost = side[:-lag] != side[lag:], missing[:-lag] | missing[lag:]
    return windows, windows & crosses, windows & is_lost
