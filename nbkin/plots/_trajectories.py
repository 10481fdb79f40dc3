"""Plots of raw trajectories."""

from __future__ import annotations

import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from nbkin.core._errors import whole_number
from nbkin.core._records import internals
from nbkin.core._text import number
from nbkin.core._types import Array, Variables
from nbkin.data._trajectories import Trajectories
from nbkin.data._units import Clock
from nbkin.plots._hover import short
from nbkin.plots._marks import Mark, name_line
from nbkin.plots._style import COLORS, axes, color, legend_beside, plain
from nbkin.plots._ticks import label_ticks, time_axis
from nbkin.plots._variables import chosen_variables
from nbkin.plots._zoom import Run, zoomable_lines

_FEATURES = 4


def series(
    trajectories: Trajectories,
    ax: Axes | None,
    *,
    variables: Variables = None,
    index: int = 0,
    time_unit: str | None = None,
) -> Axes:
    """Draw some features of the trajectory `index` against time; by default the first few."""
    data = internals(trajectories)
    index = whole_number("index", index, least=0, most=len(data) - 1)
    shown = chosen_variables(data.names, variables, len(COLORS) if variables else _FEATURES)
    names = [data.names[column] for column in shown]
    labels = np.unique(data.run(index)) if data.parts[0].dtype.kind == "U" else None

    def columns(frames: Array) -> Array:
        return frames[:, shown] if labels is None else np.searchsorted(labels, frames)

    ax = axes(ax, "", plain(names[0]) if len(names) == 1 else "value")
    styles = [
        {
            "color": color(i),
            "linewidth": 0.7,
            "alpha": 0.75 if i else 1,
            "label": plain(short(name)),
        }
        for i, name in enumerate(names)
    ]
    lines = zoomable_lines(ax, Run(data, index, int(data.lengths[index]), columns), styles)
    for line, name in zip(lines, names, strict=True):
        name_frames(line, data.clock, short(name), labels)
    if labels is not None:
        label_ticks(ax.yaxis, labels)
    if len(names) > 1:
        legend_beside(
            ax, f"{len(names)} of {len(data.names):,}" if names != list(data.names) else None
        )
    if len(data) > 1:
        which = (
            f"trajectory {index} of {len(data):,}"
            if index
            else f"first of {len(data):,} trajectories"
        )
        ax.set_title(which, fontsize="medium")
    time_axis(ax.xaxis, "time", data.unit, time_unit)
    return ax


def name_frames(line: Line2D, clock: Clock, name: str, labels: Array | None = None) -> None:
    """Name each frame of a line against time. With `labels`, its heights are positions in them."""
    name_line(line, functools.partial(_frame_mark, clock, name, labels))


def _frame_mark(clock: Clock, name: str, labels: Array | None, time: float, value: float) -> Mark:
    text = number(value, 4) if labels is None else short(labels[round(value)])
    return Mark(f"after {clock.describe(round(time / clock.dt))}: {name} = {text}")
