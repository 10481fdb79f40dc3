"""Plots of simulated particles."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.dynamics.integrator._simulate import Simulation
from nbkin.plots._landscapes import LandscapeView, fit
from nbkin.plots._style import axes, color, named
from nbkin.plots._trajectories import series as series

_PATHS = 5
_POINTS = 4000
_DOTS = 1000
_LONGEST_LEAP, _FEW_FRAMES = 0.04, 200


def paths(simulation: Simulation, ax: Axes | None, until: int | None = None) -> Axes:
    """Draw the first paths up to frame `until`, and in 2-D where all particles are by then."""
    length, shown = int(simulation.lengths[0]), min(len(simulation), _PATHS)
    until = length - 1 if until is None else until
    whole = _frames(simulation, shown, length - 1)
    frames, lines = _spaced(until, shown), _frames(simulation, shown, until)
    if len(simulation.names) == 1:
        ax = axes(ax, named("time", simulation.unit), simulation.names[0])
        for i, line in enumerate(lines):
            ax.plot(frames * simulation.dt, line, color=color(i), linewidth=0.6)
        ax.set(xlim=(0, (length - 1) * simulation.dt), ylim=_around(whole.reshape(-1, 1))[0])
    else:
        ax = axes(ax, *simulation.names[:2])
        data = internals(simulation)
        first = data.offsets[:-1][:: math.ceil(len(simulation) / _DOTS)]
        at_start, at_end, now = (
            data.take(first + frame)[:, :2] for frame in (0, length - 1, until)
        )
        box = _around(np.vstack([whole.reshape(-1, whole.shape[2])[:, :2], at_start, at_end]))
        LandscapeView(simulation.potential, data.system.kT, box).outline(ax)
        # A line between frames that lie far apart would cross barriers anywhere.
        leaps = np.abs(np.diff(lines[..., :2], axis=1)).mean() / np.ptp(box, axis=1).mean()
        style = ".-" if leaps < _LONGEST_LEAP or until < _FEW_FRAMES else "."
        for i, line in enumerate(lines):
            ax.plot(*line[:, :2].T, style, color=color(i), linewidth=0.6, markersize=1, zorder=3)
        few = len(first) < 50
        ax.plot(*now.T, "o", color="0.2", markersize=5 if few else 1, zorder=4 if few else 2)
        fit(ax, box)
    title = f"up to time {until * simulation.dt:,.10g}"
    if len(simulation) > shown:
        title += f"; paths of {shown} of {len(simulation):,} particles"
    ax.set_title(title, fontsize="medium")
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
