"""Plots of potentials, and of their exact solutions."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nbkin.core._errors import InputError
from nbkin.core._text import number
from nbkin.core._types import Array, Variables
from nbkin.data._columns import default_names
from nbkin.data._units import TIME_UNITS
from nbkin.dynamics.potentials._domain import grid_points, terrain_of
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.potentials._potentials import checked_box
from nbkin.dynamics.potentials._wells import Wells
from nbkin.dynamics.reference._exact import Reference, tolerant
from nbkin.plots._fields import (
    colorbar,
    colored_bins,
    colormap,
    contour_levels,
    scale_top,
    to_scale,
)
from nbkin.plots._hover import name_bins
from nbkin.plots._style import ENERGY_MAP, SIGNED_MAP, axes, color, named
from nbkin.plots._variables import chosen_variables

_NODES = {1: 500, 2: 110}
_ARROWS = 17


class LandscapeView:
    """A potential on a grid over one or two of its axes, by default the first.

    With `integrate`, wells have their other axes integrated out. Otherwise the grid is a cut
    through the lowest point, or through the origin if that is unknown.
    """

    def __init__(
        self,
        potential: Potential,
        kT: float,
        box: Any = None,
        variables: Variables = None,
        integrate: bool = True,
    ) -> None:
        count = potential.dimensions or 1
        self.shown = chosen_variables(default_names(count), variables)
        self.names, self.caption = [default_names(count)[i] for i in self.shown], ""
        if integrate and isinstance(potential, Wells) and count > len(self.shown):
            others = np.delete(potential.widths, self.shown, axis=1)
            centers, widths = potential.centers[:, self.shown], potential.widths[:, self.shown]
            potential = Wells(centers, widths, potential.amplitudes * others.prod(axis=1))
            count, self.caption = len(self.shown), "other axes integrated out"
            self.shown = list(range(count))
        elif count > len(self.shown):
            self.caption = "a cut through the other axes"
        self.potential, self.kT, self._through = potential, kT, np.zeros(count)
        try:
            terrain = terrain_of(potential, kT)
            level = max(1.5 * terrain.highest_pass, 8)
            natural, self.top = terrain.box(level)[self.shown], kT * (terrain.lowest + level)
            self._through = terrain.minima[np.argmin(terrain.height(terrain.minima))]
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
        nodes = grid_points(axes)
        points = np.tile(self._through, (len(nodes), 1))
        points[:, self.shown] = nodes
        return points

    def of(self, function: Callable[[Array], Array]) -> Array:
        """Return a function's values on the grid."""
        return function(self.points(self.axes)).reshape([len(axis) for axis in self.axes])

    def labelled(self, ax: Axes | None, quantity: str) -> Axes:
        """Return axes for a curve of `quantity`, or for a map."""
        ax = axes(ax, self.names[0], (*self.names, quantity)[1])
        ax.set_title(self.caption, fontsize="medium")
        return ax

    def name_values(self, ax: Axes, values: Array, quantity: str) -> None:
        """Give the value at the nearest node under the mouse."""
        steps = [axis[1] - axis[0] for axis in self.axes]
        edges = [np.append(x, x[-1] + dx) - dx / 2 for x, dx in zip(self.axes, steps, strict=True)]
        name_bins(ax, self.names, edges, values, quantity)

    def levels(self, count: int) -> Any:
        """Return round energies from the bottom to the top."""
        return MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]).tick_values(self.bottom, self.top)

    def outline(self, ax: Axes) -> None:
        """Draw faint contours of the energy in 2-D."""
        if self.top > self.bottom:
            style: Any = {"colors": "0.45", "linewidths": 0.5, "linestyles": "solid"}
            ax.contour(*self.axes, self.energies.T, self.levels(8), **style)
        self.fit(ax)

    def fit(self, ax: Axes) -> None:
        """Show the box of a map, to scale."""
        ax.set(xlim=self.box[0], ylim=self.box[1])
        to_scale(ax, alike=True)


def offered_variables(result: Potential | Reference) -> tuple[str, ...]:
    """Return the coordinates."""
    potential = result.potential if isinstance(result, Reference) else result
    return default_names(potential.dimensions or 1)


def energy(
    potential: Potential,
    ax: Axes | None,
    box: Any = None,
    kT: float = 1,
    *,
    variables: Variables = None,
    vmax: float | None = None,
    cmap: Any = ENERGY_MAP,
    contours: Any = False,
) -> Axes:
    """Draw a potential as a curve or a map."""
    view = LandscapeView(potential, kT, box, variables)
    if vmax is not None:
        # A potential has no natural zero, so the top of its scale may well be negative.
        if not isinstance(vmax, numbers.Real) or not view.bottom < vmax < np.inf:
            raise InputError(
                f"vmax must be a number above the lowest energy, {number(view.bottom)}."
            )
        view.top = vmax
    return _energy(view, ax, cmap, contours)


def _energy(
    view: LandscapeView, ax: Axes | None, cmap: Any = ENERGY_MAP, contours: Any = False
) -> Axes:
    label = named("energy", f"kT = {view.kT:g}")
    ax = view.labelled(ax, label)
    view.name_values(ax, view.energies, "energy")
    if len(view.names) == 1:
        ax.plot(view.axes[0], view.energies, color=color(0))
        if view.top > view.bottom:
            margin = 0.05 * (view.top - view.bottom)
            ax.set_ylim(view.bottom - margin, view.top + margin)
        return ax
    levels = view.levels(20) if view.top > view.bottom else view.bottom + np.array([-1, 1])
    # What lies above the scale stays white, as does the arrow on the colour bar.
    colors = colormap(cmap).with_extremes(over="white")
    extend = "max" if (view.energies > levels[-1]).any() else "neither"
    colorbar(
        ax, ax.contourf(*view.axes, view.energies.T, levels, cmap=colors, extend=extend), label
    )
    if len(lines := contour_levels(contours, view.bottom, view.top)):
        pen: Any = {"colors": "white", "linewidths": 0.7, "linestyles": "solid"}
        ax.contour(*view.axes, view.energies.T, lines, **pen)
    view.fit(ax)
    return ax


def force(
    potential: Potential,
    ax: Axes | None,
    box: Any = None,
    kT: float = 1,
    *,
    variables: Variables = None,
) -> Axes:
    """Draw the force as a curve, or its direction as arrows on the energy."""
    view = LandscapeView(potential, kT, box, variables)
    if len(view.names) == 1:
        ax = view.labelled(ax, named("force", f"kT = {kT:g}"))
        ax.axhline(0, color="0.7", linewidth=0.8)
        forces = view.of(lambda points: view.potential.force(points, kT)[:, view.shown])
        ax.plot(view.axes[0], forces, color=color(0))
        view.name_values(ax, forces, "force")
        return ax
    ax = _energy(view, ax)
    points = view.points([np.linspace(low, high, _ARROWS + 2)[1:-1] for low, high in view.box])
    points = points[view.potential.energy(points, kT) < view.top]
    if len(points):
        pushes = view.potential.force(points, kT)[:, view.shown]
        # Square roots keep weak forces visible beside steep walls.
        pushes /= np.sqrt(np.maximum(np.hypot(*pushes.T), 1e-300))[:, None]
        ax.quiver(*points[:, view.shown].T, *pushes.T, color="white", angles="xy", pivot="middle")
    return ax


def eigenfunction(
    reference: Reference,
    ax: Axes | None,
    index: int = 0,
    *,
    variables: Variables = None,
    vmax: float | None = None,
    cmap: Any = SIGNED_MAP,
) -> Axes:
    """Draw an exact eigenfunction, or the potential where that cannot be computed."""
    view = _cut(reference, variables)
    lenient = tolerant(reference)
    if np.isnan(timescale := lenient.timescales(index + 1)[index]):
        return _energy(view, ax)
    values = view.of(lambda points: lenient.eigenfunctions(index + 1)(points)[:, index])
    reach = scale_top(vmax, np.abs(values[view.energies < view.top]).max())
    ax = _field(view, values, ax, f"eigenfunction {index + 1}", cmap, (-reach, reach))
    title = f"timescale {number(timescale)} {TIME_UNITS}"
    ax.set_title("; ".join(filter(None, [title, view.caption])), fontsize="medium")
    return ax


def committor(
    reference: Reference,
    ax: Axes | None,
    A: Any,
    B: Any,
    *,
    variables: Variables = None,
    cmap: Any = SIGNED_MAP,
) -> Axes:
    """Draw the exact committor."""
    view = _cut(reference, variables)
    values = view.of(reference.committor(A, B))
    ax = _field(view, values, ax, "committor", cmap, (0, 1))
    if values.ndim == 2:
        shown = np.ma.masked_where(view.energies > view.top, values)
        ax.contour(*view.axes, shown.T, [0.5], colors="black", linewidths=1.2)
    return ax


def _cut(reference: Reference, variables: Variables) -> LandscapeView:
    return LandscapeView(reference.potential, reference.kT, variables=variables, integrate=False)


def _field(
    view: LandscapeView, values: Array, ax: Axes | None, name: str, cmap: Any, span: Any
) -> Axes:
    ax = view.labelled(ax, name)
    if values.ndim == 1:
        ax.plot(view.axes[0], values, color=color(0))
    else:
        values = np.where(view.energies > view.top, np.nan, values)
        colored_bins(ax, view.axes, values, name, cmap, vmin=span[0], vmax=span[1])
        view.outline(ax)
    view.name_values(ax, values, name)
    return ax
