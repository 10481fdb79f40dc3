"""Series that are too long to draw whole, and are drawn again for each range in view.

The range is cut into stretches narrower than a pixel. The line passes through the lowest and the
highest frame of each, so it looks as it would with every frame, and no spike is lost.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from nbkin.core._types import Array
from nbkin.data._frames import FrameStore

_STRETCHES = 800
#: The most numbers that one view reads, from memory and from a file.
_MOST_IN_MEMORY, _MOST_STREAMED = 2**26, 2**22
#: Past those limits, these many frames stand for each stretch.
_SAMPLED_FRAMES = 16
_SAMPLED_NOTE = "a sample of the frames; zoom in to see all"


def follow_zoom(ax: Axes, dt: float, length: int, show: Callable[[int, int], None]) -> None:
    """Call ``show(start, stop)`` whenever the frames in view change; there are `length` in all."""
    in_view = (0, length)

    def moved(ax: Axes) -> None:
        nonlocal in_view
        low, high = np.clip(np.sort(ax.get_xlim()) / dt, 0, length - 1)
        frames = math.floor(low), math.ceil(high) + 1
        if frames != in_view:
            in_view = frames
            show(*frames)

    ax.callbacks.connect("xlim_changed", moved)


class Run(NamedTuple):
    """The first `length` frames of one trajectory. `columns` turns frames into what is drawn."""

    data: FrameStore
    number: int
    length: int
    columns: Callable[[Array], Array]

    def read(self, start: int, stop: int) -> Array:
        """Return the values to draw, shape ``(frames, lines)``."""
        first = int(self.data.offsets[self.number])
        return np.asarray(self.columns(self.data.read(first + start, first + stop)), dtype=float)

    def is_too_long(self, frames: int) -> bool:
        """Whether reading so many frames would make a picture slow."""
        parts = self.data.parts
        streamed = not self.data.in_memory or any(isinstance(part, np.memmap) for part in parts)
        most = _MOST_STREAMED if streamed else _MOST_IN_MEMORY
        return frames * len(self.data.names) > most and frames > _STRETCHES * _SAMPLED_FRAMES


def outline(run: Run, start: int, stop: int) -> tuple[Array, Array]:
    """Return the frames to draw and their values, both of shape ``(points, lines)``."""
    width = math.ceil((stop - start) / _STRETCHES)
    if width <= 4:
        values = run.read(start, stop)
        return np.broadcast_to(np.arange(start, stop)[:, None], values.shape), values
    if run.is_too_long(stop - start):
        step, size = width, min(width, _SAMPLED_FRAMES)
    else:
        step = size = max(run.data.chunk_frames // width, 1) * width
    pieces = [
        _extremes(run.read(first, min(first + size, stop)), first, min(width, size))
        for first in range(start, stop, step)
    ]
    frames, values = map(np.concatenate, zip(*pieces, strict=True))
    return frames, values


def _extremes(values: Array, first: int, width: int) -> tuple[Array, Array]:
    """The lowest and highest frame of each stretch of `width` frames, in the order of time."""
    padded = np.pad(values.T, ((0, 0), (0, -len(values) % width)), mode="edge")
    stretches = padded.reshape(len(padded), -1, width)
    # A NaN must not hide the frames around it.
    gaps = np.isnan(stretches)
    lows, highs = np.where(gaps, np.inf, stretches), np.where(gaps, -np.inf, stretches)
    within = np.sort(np.stack([lows.argmin(axis=2), highs.argmax(axis=2)], axis=2))
    rows = (within + width * np.arange(within.shape[1])[:, None]).reshape(len(padded), -1).T
    return first + rows, np.take_along_axis(values, rows, axis=0)


def zoomable_lines(ax: Axes, run: Run, styles: Sequence[dict[str, Any]]) -> list[Line2D]:
    """Draw each column of `run` against time, in its style, and again after each zoom."""
    dt, outline_of = run.data.dt, functools.lru_cache(8)(functools.partial(outline, run))
    lines = [ax.plot([], [], **style)[0] for style in styles]
    note = ax.text(0.99, 0.01, "", transform=ax.transAxes, ha="right", va="bottom", size="x-small")
    note.set_bbox({"facecolor": "white", "linewidth": 0, "pad": 1})
    note.set_in_layout(False)

    def show(start: int, stop: int) -> None:
        frames, values = outline_of(start, stop)
        for i, line in enumerate(lines):
            line.set_data(frames[:, i] * dt, values[:, i])
        note.set_text(_SAMPLED_NOTE if run.is_too_long(stop - start) else "")

    show(0, run.length)
    for line in lines:
        ax.update_datalim(line.get_xydata())
    ax.update_datalim([(0, 0), ((run.length - 1) * dt, 0)], updatey=False)
    ax.autoscale_view()
    follow_zoom(ax, dt, run.length, show)
    return lines
