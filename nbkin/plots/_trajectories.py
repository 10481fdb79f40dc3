"""Plots of raw trajectories."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._records import internals
from nbkin.data._trajectories import Trajectories
from nbkin.plots._style import axes, color, legend_beside, named, plain

_POINTS = 3000
_FEATURES = 4


def series(trajectories: Trajectories, ax: Axes | None) -> Axes:
    """Draw the first features of the first trajectory against time."""
    data = internals(trajectories)
    length = int(data.lengths[0])
    frames = np.arange(0, length, math.ceil(length / _POINTS))
    is_text = data.parts[0].dtype.kind == "U"
    ax = axes(
        ax, named("time", data.unit), plain(data.names[0]) if len(data.names) == 1 else "value"
    )
    if is_text:
        ax.plot(
            frames * data.dt, [plain(label) for label in data.run(0)[frames, 0]], color=color(0)
        )
        return ax
    # Read row by row, since a picture should still show data that hold a NaN.
    values = np.concatenate(
        [data.read(frame, frame + 1)[:, :_FEATURES] for frame in frames.tolist()]
    )
    for i, column in enumerate(values.T):
        ax.plot(frames * data.dt, column, color=color(i), linewidth=0.7, label=plain(data.names[i]))
    if len(data.names) > 1:
        legend_beside(ax)
    if len(data) > 1:
        ax.set_title(f"first of {len(data):,} trajectories", fontsize="medium")
    return ax
