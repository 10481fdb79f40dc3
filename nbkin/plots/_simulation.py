"""Plots of simulated particles."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._records import internals
from nbkin.core._text import number
from nbkin.core._types import Array, Variables
from nbkin.dynamics.integrator._simulate import Simulation
from nbkin.plots._landscapes import LandscapeView
from nbkin.plots._marks import Mark, name_points
from nbkin.plots._style import axes, color
from nbkin.plots._ticks import time_axis
from nbkin.plots._trajectories import name_frames
from nbkin.plots._trajectories import series as series
from nbkin.plots._variables import chosen_variables
from nbkin.plots._zoom import Run, zoomable_lines

_PATHS = 5
_POINTS = 4000
_DOTS = 1000
_LONGEST_LEAP, _FEW_FRAMES = 0.04, 200


def offered_variables(result: Simulation) -> tuple[str, ...]:
    """Return the coordinates."""
    return result.names


def paths(
    simulation: Simulation,
    ax: Axes | None,
    until: int | None = None,
    *,
    variables: Variables = None,
) -> Axes:
    """Draw the first paths up to frame `until`, and in 2-D where all particles are by then."""
    length, shown = int(simulation.lengths[0]), min(len(simulation), _PATHS)
    until = length - 1 if until is None else until
    columns = chosen_variables(simulation.names, variables)
    whole = _frames(simulation, shown, length - 1)[..., columns]
    if len(columns) == 1:
        ax = _against_time(simulation, ax, columns[0], shown, until)
        # The limits are those of the whole run, so that they stay put as `until` moves.
        ends = np.append(whole, ax.dataLim.intervaly)[:, None]
        ax.set(xlim=(0, (length - 1) * simulation.dt), ylim=_around(ends)[0])
        time_axis(ax.xaxis, "time", simulation.unit)
    else:
        ax = _on_landscape(simulation, ax, columns, whole, until)
    title = f"up to time {until * simulation.dt:,.10g}"
    if len(simulation) > shown:
        title += f"; paths of {shown} of {len(simulation):,} particles"
    ax.set_title(title, fontsize="medium")
    return ax


def _against_time(
    simulation: Simulation, ax: Axes | None, column: int, shown: int, until: int
) -> Axes:
    data, name = internals(simulation), simulation.names[column]
    ax = axes(ax, "", name)
    for i in range(shown):
        run = Run(data, i, until + 1, lambda frames: frames[:, [column]])
        (line,) = zoomable_lines(ax, run, [{"color": color(i), "linewidth": 0.6}])
        name_frames(line, data.clock, f"{name} of particle {i}")
    return ax


def _on_landscape(
    simulation: Simulation, ax: Axes | None, columns: list[int], whole: Array, until: int
) -> Axes:
    """Draw the paths over contours. `whole` holds them to the end of the run, for the limits."""
    data, names = internals(simulation), [simulation.names[column] for column in columns]
    ax = axes(ax, *names)
    first = data.offsets[:-1][:: math.ceil(len(simulation) / _DOTS)]
    at_start, at_end, now = (
        data.take(first + frame)[:, columns] for frame in (0, data.lengths[0] - 1, until)
    )
    box = _around(np.vstack([whole.reshape(-1, 2), at_start, at_end]))
    LandscapeView(simulation.potential, data.system.kT, box, names).outline(ax)
    frames, lines = _spaced(until, len(whole)), _frames(simulation, len(whole), until)[..., columns]
    # A line between frames that lie far apart would cross barriers anywhere.
    leaps = np.abs(np.diff(lines, axis=1)).mean() / np.ptp(box, axis=1).mean() if until else 0
    style = ".-" if leaps < _LONGEST_LEAP or until < _FEW_FRAMES else "."
    for i, line in enumerate(lines):
        ax.plot(*line.T, style, color=color(i), linewidth=0.6, markersize=1, zorder=3)
    few = len(first) < 50
    ax.plot(*now.T, "o", color="0.2", markersize=5 if few else 1, zorder=4 if few else 2)

    def mark(point: int) -> Mark:
        particle, step = divmod(point, len(frames))
        place = ", ".join(map(number, lines[particle, step]))
        return Mark(f"particle {particle} after {data.clock.describe(frames[step])}: ({place})")

    name_points(ax, lines[..., 0].ravel(), lines[..., 1].ravel(), mark)
    return ax


def _spaced(until: int, paths: int) -> Array:
    return np.unique(np.linspace(0, until, _POINTS // paths).round().astype(np.int64))


def _frames(simulation: Simulation, paths: int, until: int) -> Array:
    """Evenly spaced frames of the first particles, shape ``(paths, frames, features)``."""
    rows = internals(simulation).offsets[:paths, None] + _spaced(until, paths)
    return internals(simulation).take(rows.ravel()).reshape(*rows.shape, -1)


def _around(points: Array) -> Array:
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.where(high > low, 0.06 * (high - low), 1.0)
    return np.column_stack([low - margin, high + margin])
