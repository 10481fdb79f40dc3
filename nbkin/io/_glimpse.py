"""A few thousand frames from all over the data, which show what kind each column is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbkin.core._types import Array
from nbkin.data._frames import FrameStore

_WINDOW_FRAMES = 64
_MOST_WINDOWS = 64
_MOST_VALUES = 2**19


@dataclass(frozen=True)
class Glimpse:
    """Windows of consecutive frames, in order. Small data are seen whole."""

    #: Frames × features, as floats. What is not finite is NaN.
    frames: Array
    #: The change from each of these frames to the next within a trajectory, also between windows.
    changes: Array
    #: The changes between successive frames alone.
    steps: Array


def glimpse(data: FrameStore) -> Glimpse | None:
    """Return a glimpse of `data`, or None if they are text, or small whole numbers like 0 and 1."""
    if all(part.dtype.kind == "U" or part.dtype.itemsize == 1 for part in data.parts):
        return None
    windows = min(max(_MOST_VALUES // (_WINDOW_FRAMES * len(data.names)), 1), _MOST_WINDOWS)
    if data.frame_count <= windows * _WINDOW_FRAMES:
        return whole_view(data)
    return _view(data, windows, _WINDOW_FRAMES)


def whole_view(data: FrameStore) -> Glimpse:
    """Return a glimpse that holds every frame of `data`."""
    return _view(data, 1, data.frame_count)


def _view(data: FrameStore, windows: int, size: int) -> Glimpse:
    starts = np.linspace(0, data.frame_count - size, windows).astype(np.int64)
    frames = np.concatenate([data.read(start, start + size) for start in starts], dtype=float)
    frames[~(np.abs(frames) < 1e150)] = np.nan
    indices = (starts[:, None] + np.arange(size)).ravel()
    same_run = np.diff(data.locate(indices)[0]) == 0
    changes = np.diff(frames, axis=0)
    return Glimpse(frames, changes[same_run], changes[same_run & (np.diff(indices) == 1)])
