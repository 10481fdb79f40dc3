"""Notes on data that were read as they came, but may be meant otherwise."""

from __future__ import annotations

import numpy as np

from nbkin.core._errors import listing
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.data._frames import FrameStore
from nbkin.data._units import FRAMES
from nbkin.io._glimpse import Glimpse
from nbkin.io._spacing import rises_evenly

#: Noise rises this often without a fall less than once in a million times.
_FEWEST_RISES = 20
#: A counter may start again, as in files joined by cat, but only once in this many rises.
_RISES_PER_RESET = 100
#: Fewer columns or trajectories are not suspected of being the axis of time.
_SHORTEST_AXIS = 16
_CORNER = 128
#: An array this many times as wide as it is long is suspected, whatever its values.
_WIDEST = 50


def rising_notes(data: FrameStore, seen: Glimpse) -> list[str]:
    """Return a note that names the columns that only rise, as a clock or a counter does."""
    if len(data.names) == 1 and data.unit != FRAMES and rises_evenly(seen.frames[:, 0]):
        return []  # A lone straight line beside a clock hides no true feature.
    up, down = (seen.changes > 0).sum(axis=0), (seen.changes < 0).sum(axis=0)
    rising = np.flatnonzero((up >= _FEWEST_RISES) & (up >= _RISES_PER_RESET * down))
    if not len(rising):
        return []
    names = listing((repr(data.names[i]) for i in rising), 4)
    return [
        f"The values of {names} only rise, like those of a clock or a counter, and would pass for "
        "the slowest process. Choose the true features with columns=."
    ]


def shape_notes(data: FrameStore) -> list[str]:
    """Return a note if an unnamed array changes more smoothly along another axis than in time."""
    width, length = len(data.names), int(data.lengths[0])
    if data.names != default_names(width) or data.parts[0].dtype.kind == "U" or length < 2:
        return []
    rows = min(length, _CORNER, data.chunk_frames)
    is_flat = len(data) == 1 and length < _SHORTEST_AXIS and width >= _WIDEST * length
    if is_flat or (
        width >= _SHORTEST_AXIS and _is_smoother_across(data.read(0, rows)[:, : 32 * _CORNER])
    ):
        return [
            f"The array was read as {counted(length, 'frame')} of {width:,} features, but each row "
            "may be a series in time. If the rows are runs, pass list(array), as in "
            "list(np.load(path)). If they are features, transpose the array."
        ]
    if len(data) >= _SHORTEST_AXIS and not np.ptp(data.lengths) and width <= _CORNER:
        runs = [
            data.read(start, start + rows)
            for start in data.offsets[: 2 * _SHORTEST_AXIS - 1]
            if start < data.frame_count
        ]
        if _is_smoother_across(np.stack(runs, axis=1)):
            return [
                f"The data were read as {len(data):,} trajectories of {length:,} frames, but time "
                "seems to run from one to the next. For frames × atoms × 3, pass "
                "array.reshape(len(array), -1); for frames × runs × features, array.swapaxes(0, 1)."
            ]
    return []


def _is_smoother_across(block: Array) -> bool:
    """Whether neighbours along axis 1 are clearly more alike than those along axis 0."""
    block = block.astype(float)
    if block.size < 200 or not (np.abs(block) < 1e150).all():
        return False
    down, across = (np.abs(np.diff(block, axis=axis)) for axis in (0, 1))
    if (block == np.rint(block)).all():  # Labels are equal or not.
        down, across = down > 0, across > 0
    # Copies of one run or one column say nothing about the axes.
    return bool(0 < across.mean() < 0.7 * down.mean())
