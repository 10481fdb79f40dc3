"""What lies under the mouse.

A plot names its points and areas here. Any interactive matplotlib canvas then shows the name
beside the coordinates, and a widget can ask what was clicked.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

#: The mouse is on a point if it is within this many typographic points of it.
_REACH = 9

#: Functions that give points of shape ``(n, 2)`` and name one of them, and their reach.
_Points = tuple[Callable[[], np.ndarray], Callable[[int], "Mark | None"], float]


class Mark(NamedTuple):
    """A thing in a plot, with the `text` that names it and gives its value and interval.

    A click means something for a "state" (`key` is its position among the model's labels), a "set"
    (its number), a "lag" (in frames) and a "contact" (its position among the names).
    """

    text: str
    kind: Literal["", "state", "set", "lag", "contact"] = ""
    key: Any = None


def name_points(
    ax: Axes, x: ArrayLike, y: ArrayLike, mark: Callable[[int], Mark], reach: float = _REACH
) -> None:
    """Let ``mark(i)`` name the point ``(x[i], y[i])``. It is called only under the mouse."""

    def points() -> np.ndarray:
        return np.column_stack([np.ma.filled(np.ma.asarray(v, float), np.nan) for v in (x, y)])

    _readout(ax).points.append((points, mark, reach))


def name_line(line: Line2D, mark: Callable[[float, float], Mark | None]) -> None:
    """Let ``mark(x, y)`` name the points that `line` has at the time, as it may be drawn again."""

    def points() -> np.ndarray:
        return np.asarray(line.get_xydata())

    assert isinstance(line.axes, Axes)
    _readout(line.axes).points.append((points, lambda i: mark(*points()[i].tolist()), _REACH))


def name_areas(ax: Axes, mark: Callable[[float, float], Mark | None]) -> None:
    """Let ``mark(x, y)`` name the places that are near no named point."""
    _readout(ax).areas.append(mark)


def mark_at(ax: Axes, x: float, y: float) -> Mark | None:
    """Return the nearest named point within reach of (x, y), or else the area there."""
    readout = ax.format_coord
    return readout.mark_at(x, y) if isinstance(readout, _Readout) else None


def nearest_point(
    ax: Axes, points: np.ndarray, x: float, y: float, reach: float
) -> tuple[float, int] | None:
    """Return the distance on the screen from (x, y) to the nearest of `points`, and its index.

    The distance is in typographic points. There is no answer if it is beyond `reach`.
    """
    with np.errstate(all="ignore"):
        offsets = ax.transData.transform(points) - ax.transData.transform((x, y))
        distances = np.hypot(*offsets.T) * 72 / ax.figure.dpi
    if not (distances <= reach).any():
        return None
    index = int(np.nanargmin(distances))
    return float(distances[index]), index


class _Readout:
    """Takes the place of ``ax.format_coord``, whose text a canvas shows as the mouse moves."""

    def __init__(self, ax: Axes) -> None:
        # Clearing an axes keeps its readout, but gives it a new list of callbacks.
        self.ax, self.callbacks = ax, ax.callbacks
        self.points: list[_Points] = []
        self.areas: list[Callable[[float, float], Mark | None]] = []

    def __call__(self, x: float, y: float) -> str:
        mark = self.mark_at(x, y)
        return " ".join(mark.text.split()) if mark else Axes.format_coord(self.ax, x, y)

    def __reduce__(self) -> tuple[Any, ...]:
        # Figures can be pickled, and the functions that make marks cannot.
        return functools.partial, (Axes.format_coord, self.ax)

    def mark_at(self, x: float, y: float) -> Mark | None:
        if self.callbacks is not self.ax.callbacks:
            return None
        near = [
            (*found, mark)
            for points, mark, reach in self.points
            if (found := nearest_point(self.ax, points(), x, y, reach))
        ]
        if near:
            _, index, mark = min(near, key=lambda found: found[0])
            return mark(index)
        return next(filter(None, (area(x, y) for area in reversed(self.areas))), None)


def _readout(ax: Axes) -> _Readout:
    readout = ax.format_coord
    if not isinstance(readout, _Readout) or readout.callbacks is not ax.callbacks:
        readout = ax.format_coord = _Readout(ax)  # type: ignore[method-assign]
    return readout
