"""Plots of potentials, and of their exact solutions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nbkin.core._errors import InputError
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.data._units import TIME_UNITS
from nbkin.dynamics.potentials._domain import grid_points, terrain_of
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.potentials._potentials import checked_box
from nbkin.dynamics.potentials._wells import Wells
from nbkin.dynamics.reference._exact import Reference, tolerant
from nbkin.plots._style import ENERGY_MAP, SIGNED_MAP, axes, color, colorbar, named

_NODES = {1: 500, 2: 110}
_ARROWS = 17


class LandscapeView:
    """A potential on a grid over its first one or two axes.

    With `integrate`, wells have their other axes integrated out. Otherwise the grid is a cut
    through the lowest point, or through the origin if that is unknown.
    """

    def __init__(
        self, potential: Potential, kT: float, box: Any = None, integrate: bool = True
    ) -> None:
        count = potential.dimensions or 1
        self.names, self.caption = default_names(count)[:2], ""
        if integrate and isinstance(potential, Wells) and count > 2:
            heights = potential.amplitudes * potential.widths[:, 2:].prod(axis=1)
            potential = Wells(potential.centers[:, :2], potential.widths[:, :2], heights)
            count, self.caption = 2, "other axes integrated out"
        elif count > 2:
            self.caption = "a cut through the other axes"
        self.potential, self.kT, self._rest = potential, kT, np.zeros(count)[2:]
        try:
            terrain = terrain_of(potential, kT)
            level = max(1.5 * terrain.highest_pass, 8)
            natural, self.top = terrain.box(level)[:2], kT * (terrain.lowest + level)
            self._rest = terrain.minima[np.argmin(terrain.height(terrain.minima)), 2:]
        except InputError:
            natural, self.top = np.array([(-4.0, 4.0)] * len(self.names)), np.inf
        self.box = natural if box is None else checked_box(box, len(self.names))
        self.axes = [np.linspace(low, high, _NODES[len(self.names)]) for low, high in self.box]
        self.energies = self.of(lambda points: potential.energy(points, kT))
        known = self.energies[np.isfinite(self.energies)]
        self.bottom = known.min() if known.size else 0.0
        highest = known.max() if known.size else 0.0
        self.top = highest if not self.bottom < self.top < highest else self.top

    def points(self, axes: list[Array]) -> Array:
        """Return the nodes of a grid over the axes shown, with all their coordinates."""
        shown = grid_points(axes)
        return np.hstack([shown, np.tile(self._rest, (len(shown), 1))])

    def of(self, function: Callable[[Array], Array]) -> Array:
        """Return a function's values on the grid."""
        return function(self.points(self.axes)).reshape([len(axis) for axis in self.axes])

    def labelled(self, ax: Axes | None, quantity: str) -> Axes:
        """Return axes for a curve of `quantity`, or for a map."""
        ax = axes(ax, self.names[0], (*self.names, quantity)[1])
        ax.set_title(self.caption, fontsize="medium")
        return ax

    def levels(self, count: int) -> Any:
        """Return round energies from the bottom to the top."""
        return MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]).tick_values(self.bottom, self.top)

    def outline(self, ax: Axes) -> None:
        """Draw faint contours of the energy in 2-D."""
        if self.top > self.bottom:
            style: Any = {"colors": "0.45", "linewidths": 0.5, "linestyles": "solid"}
            ax.contour(*self.axes, self.energies.T, self.levels(8), **style)
        fit(ax, self.box)


def fit(ax: Axes, box: Array) -> None:
    """Show `box`, to scale unless that would make it a sliver."""
    ax.set(xlim=box[0], ylim=box[1])
    if 0.4 < np.ptp(box[0]) / np.ptp(box[1]) < 2.5:
        ax.set_aspect("equal")


def energy(potential: Potential, ax: Axes | None, box: Any = None, kT: float = 1) -> Axes:
    """Draw a potential as a curve or a map."""
    return _energy(LandscapeView(potential, kT, box), ax)


def _energy(view: LandscapeView, ax: Axes | None) -> Axes:
    label = named("energy", f"kT = {view.kT:g}")
    ax = view.labelled(ax, label)
    if len(view.names) == 1:
        ax.plot(view.axes[0], view.energies, color=color(0))
        if view.top > view.bottom:
            margin = 0.05 * (view.top - view.bottom)
            ax.set_ylim(view.bottom - margin, view.top + margin)
        return ax
    levels = view.levels(20) if view.top > view.bottom else view.bottom + np.array([-1, 1])
    colorbar(ax, ax.contourf(*view.axes, view.energies.T, levels, cmap=ENERGY_MAP), label)
    fit(ax, view.box)
    return ax


def force(potential: Potential, ax: Axes | None, box: Any = None, kT: float = 1) -> Axes:
    """Draw the force as a curve, or its direction as arrows on the energy."""
    view = LandscapeView(potential, kT, box)
    if len(view.names) == 1:
        ax = view.labelled(ax, named("force", f"kT = {kT:g}"))
        ax.axhline(0, color="0.7", linewidth=0.8)
        ax.plot(view.axes[0], view.of(lambda x: potential.force(x, kT)), color=color(0))
        return ax
    ax = _energy(view, ax)
    points = view.points([np.linspace(low, high, _ARROWS + 2)[1:-1] for low, high in view.box])
    points = points[view.potential.energy(points, kT) < view.top]
    if len(points):
        pushes = view.potential.force(points, kT)[:, :2]
        # Square roots keep weak forces visible beside steep walls.
        pushes /= np.sqrt(np.maximum(np.hypot(*pushes.T), 1e-300))[:, None]
        ax.quiver(*points[:, :2].T, *pushes.T, color="white", angles="xy", pivot="middle")
    return ax


def eigenfunction(reference: Reference, ax: Axes | None, index: int = 0) -> Axes:
    """Draw an exact eigenfunction, or the potential where that cannot be computed."""
    view = _cut(reference)
    lenient = tolerant(reference)
    if np.isnan(timescale := lenient.timescales(index + 1)[index]):
        return _energy(view, ax)
    values = view.of(lambda points: lenient.eigenfunctions(index + 1)(points)[:, index])
    reach = np.abs(values[view.energies < view.top]).max()
    ax = _field(view, values, ax, f"eigenfunction {index + 1}", (-reach, reach))
    title = f"timescale {number(timescale)} {TIME_UNITS}"
    ax.set_title("; ".join(filter(None, [title, view.caption])), fontsize="medium")
    return ax


def committor(reference: Reference, ax: Axes | None, A: Any, B: Any) -> Axes:
    """Draw the exact committor."""
    view = _cut(reference)
    values = view.of(reference.committor(A, B))
    ax = _field(view, values, ax, "committor", (0, 1))
    if values.ndim == 2:
        shown = np.ma.masked_where(view.energies > view.top, values)
        ax.contour(*view.axes, shown.T, [0.5], colors="black", linewidths=1.2)
    return ax


def _cut(reference: Reference) -> LandscapeView:
    return LandscapeView(reference.potential, reference.kT, integrate=False)


def _field(view: LandscapeView, values: Array, ax: Axes | None, name: str, span: Any) -> Axes:
    ax = view.labelled(ax, name)
    if values.ndim == 1:
        ax.plot(view.axes[0], values, color=color(0))
        return ax
    shown = np.ma.masked_where(view.energies > view.top, values)
    mesh = ax.pcolormesh(*view.axes, shown.T, cmap=SIGNED_MAP, vmin=span[0], vmax=span[1])
    colorbar(ax, mesh, name)
    view.outline(ax)
    return ax
