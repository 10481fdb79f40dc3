"""Plots of committors, free energies, currents and rates from DGA."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.methods.dga._bins import Bins, Variables, bins_over
from nbkin.methods.dga._paths import BACKWARD, FORWARD, IN_A, IN_B
from nbkin.methods.dga._projection import ProjectedCommittor, binned_mean, committor_projection
from nbkin.plots import _style as style
from nbkin.plots._style import EXACT, axes, color, colorbar, named, plain

if TYPE_CHECKING:
    from nbkin.methods.dga._feynman_kac import FeynmanKac
    from nbkin.methods.dga._maps import DgaMap
    from nbkin.methods.dga._result import DGA
    from nbkin.methods.dga._scan import DgaScan

_CLEAR_MARGIN = 0.02
_MOST_TICK_LABELS = 10
#: Arrows shorter than this share of the longest are left out.
_FAINTEST_ARROW = 0.03
_HIGHEST_ENERGY = 14


def committor(
    result: DGA,
    ax: Axes | None,
    variables: Variables = None,
    backward: bool = False,
    exact: bool = False,
) -> Axes:
    """Draw the committor; with `exact`, the exact one takes the place of the estimate in 2-D."""
    found = committor_projection(internals(result), BACKWARD if backward else FORWARD, variables)
    name = "backward committor" if backward else "committor"
    if len(found.bins.shape) == 1:
        ax, x = _curve(ax, found.bins, found.values, name, internals(result).space.texts)
        ax.axhline(0.5, color="0.7", linewidth=0.7, zorder=0)
        for letter, zone in (("A", IN_A), ("B", IN_B)):
            if (share := found.shares[zone] > 0.5).any():
                _letter(ax, np.median(x[share]), 0.5, letter)
        return ax
    ax = _plane(ax, found.bins)
    values, truth = found.values.value, found.values.exact
    shown = truth if exact else values
    colours = _colormap(style.SIGNED_MAP, bad="0.85", under="#00e5ff", over="#ffd600")
    limits: dict[str, Any] = {"vmin": -_CLEAR_MARGIN, "vmax": 1 + _CLEAR_MARGIN}
    mesh = ax.pcolormesh(*found.bins.edges, shown.T, cmap=colours, **limits)
    below, above = (shown < limits["vmin"]).any(), (shown > limits["vmax"]).any()
    if below or above:
        colours.colorbar_extend = "both" if below and above else "min" if below else "max"
    colorbar(ax, mesh, name)
    handles = []
    for label, field, line in (("0.5", values, {"color": color(2)}), ("exact", truth, EXACT)):
        if field is not None and (field < 0.5).any() and (field > 0.5).any():
            pen: dict[str, Any] = {
                "colors": line["color"],
                "linestyles": line.get("linestyle", "-"),
            }
            width = line.get("linewidth", 2.0)
            ax.contour(*found.bins.centers, field.T, [0.5], linewidths=width, **pen)
            handles.append(Line2D([], [], label=label, **line))
    _legend(ax, handles)
    _outline_regions(ax, found)
    return ax


def map_of(result: DgaMap, ax: Axes | None, exact: bool = False) -> Axes:
    """Draw a free energy, density or current; with `exact`, the exact one in its place in 2-D."""
    bins, values = internals(result).bins, result.values
    label = named(result.quantity, values.unit)
    is_current = len(values.shape) > len(bins.shape)
    if len(bins.shape) == 1:
        curve = values[:, 0] if is_current else values
        return _curve(ax, bins, curve, label, internals(result).texts)[0]
    ax = _plane(ax, bins)
    shown = values.exact if exact else values.value
    if is_current:
        _arrows(ax, bins, shown, values.value, label)
        return ax
    is_energy = result.quantity == "free energy"
    top = np.nanmax(values.value, initial=0)
    top = min(top, _HIGHEST_ENERGY) if is_energy else top
    colours = _colormap(style.ENERGY_MAP if is_energy else "Blues")
    shown = np.where(np.isnan(values.value), np.nan, shown)
    colorbar(ax, ax.pcolormesh(*bins.edges, shown.T, cmap=colours, vmin=0, vmax=top), label)
    if not exact and values.exact is not None and np.isfinite(values.exact).any():
        levels = np.arange(2, min(top, 9), 2) if is_energy else top * np.array([0.1, 0.5])
        pen: dict[str, Any] = {"colors": EXACT["color"], "linestyles": "--", "linewidths": 0.7}
        if len(levels):
            ax.contour(*bins.centers, values.exact.T, levels, **pen)
            at = ", ".join(f"{level:g}" if is_energy else number(level, 2) for level in levels)
            _legend(ax, [Line2D([], [], label=f"exact: {at} {values.unit}".strip(), **EXACT)])
    return ax


def rates(scan: DgaScan, ax: Axes | None) -> Axes:
    """Draw the rate against the lag, with one line for each basis."""
    clock = internals(scan).clock
    ax = axes(ax, named("lag", clock.unit), named("rate", scan.rate.unit))
    if not (scan.rate.value > 0).any():
        raise InputError("No basis and lag gave a rate; see the result's notes.")
    for i, name in enumerate(scan.bases):
        lags = scan.lags * clock.dt
        style.band(ax, lags, scan.rate[i], i, marker="o", markersize=4, label=plain(name))
    if scan.rate.exact is not None and np.isfinite(scan.rate.exact[0, 0]):
        ax.axhline(scan.rate.exact[0, 0], label="exact", **EXACT)
    style.log_scale(ax, "xy")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def solution(result: FeynmanKac, ax: Axes | None) -> Axes:
    """Draw a Feynman–Kac solution's mean in bins of the first two features."""
    solved = internals(result)
    space, points = solved.problem.space, solved.points
    if not len(points):
        return axes(ax, plain(space.names[0]), "solution")
    bins = bins_over(space, points, None, 40)
    cells = bins.cells(bins.coordinates(points))
    values = binned_mean(bins, cells, solved.values, np.ones(len(points)))
    if len(bins.shape) == 1:
        unknown = np.full(bins.shape, np.nan)
        return _curve(ax, bins, Estimate(values, unknown, unknown), "solution", space.texts)[0]
    ax = _plane(ax, bins)
    colorbar(ax, ax.pcolormesh(*bins.edges, values.T, cmap=style.ENERGY_MAP), "solution")
    return ax


def _curve(
    ax: Axes | None, bins: Bins, values: Estimate, label: str, texts: Array | None
) -> tuple[Axes, Array]:
    """Draw against one variable, and return the positions. Labels stand evenly spaced."""
    ax = axes(ax, plain(bins.variables[0]) if bins.labels is None else "state", label)
    x = bins.centers[0]
    if bins.labels is None:
        style.band(ax, x, values, label="DGA")
    else:
        x = np.arange(len(x))
        ax.errorbar(x, values.value, style.error_bars(values), fmt="o", color=color(0), ms=4)
        labels = bins.labels.astype(np.int64)
        every = slice(None, None, math.ceil(len(x) / _MOST_TICK_LABELS))
        ax.set_xticks(x[every], map(plain, (labels if texts is None else texts[labels])[every]))
    if values.exact is not None and np.isfinite(values.exact).any():
        ax.plot(x, np.where(np.isnan(values.value), np.nan, values.exact), label="exact", **EXACT)
        ax.legend(frameon=False)
    return ax, x


def _plane(ax: Axes | None, bins: Bins) -> Axes:
    ax = axes(ax, *map(plain, bins.variables))
    (left, right), (bottom, top) = (edges[[0, -1]] for edges in bins.edges)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    if 0.5 < (right - left) / (top - bottom) < 2:
        ax.set_aspect("equal")
    return ax


def _arrows(ax: Axes, bins: Bins, current: Array, scaled_by: Array, label: str) -> None:
    """Colour each bin by the current's size, and give its direction where it is not faint."""
    widths = np.array([edges[1] - edges[0] for edges in bins.edges])
    top = np.linalg.norm(scaled_by, axis=-1).max() or 1.0
    size = np.linalg.norm(current, axis=-1)
    mesh = ax.pcolormesh(*bins.edges, size.T, cmap="Oranges", vmin=0, vmax=top)
    colorbar(ax, mesh, label)
    mesh.colorbar.formatter.set_powerlimits((-2, 3))  # type: ignore[union-attr]
    in_bins = np.linalg.norm(current / widths, axis=-1)
    shares = in_bins / (np.linalg.norm(scaled_by / widths, axis=-1).max() or 1.0)
    shown = shares > _FAINTEST_ARROW
    # Lengths go as the square root, so that the weaker streams stay visible.
    arrows = current[shown] * (1.3 * np.sqrt(shares[shown]) / in_bins[shown])[:, None]
    places = (grid[shown] for grid in np.meshgrid(*bins.centers, indexing="ij"))
    if shown.any():
        ax.quiver(*places, *arrows.T, angles="xy", scale_units="xy", scale=1, pivot="middle")


def _outline_regions(ax: Axes, found: ProjectedCommittor) -> None:
    grids = np.meshgrid(*found.bins.centers, indexing="ij")
    for letter, zone in (("A", IN_A), ("B", IN_B)):
        within = found.shares[zone] > 0.5
        if within.any() and not within.all():
            share = np.nan_to_num(found.shares[zone])
            ax.contour(*found.bins.centers, share.T, [0.5], colors="white", linewidths=1)
            # The middle of a region in several pieces may lie in none of them.
            places = np.column_stack([grid[within] for grid in grids])
            middle = np.abs(places - np.median(places, axis=0)).sum(axis=1).argmin()
            _letter(ax, places[middle, 0], places[middle, 1], letter)


def _letter(ax: Axes, x: float, y: float, letter: str) -> None:
    halo = [withStroke(linewidth=2.5, foreground="white")]
    ax.text(x, y, letter, ha="center", va="center", weight="bold", path_effects=halo)


def _legend(ax: Axes, handles: list[Any]) -> None:
    if handles:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(handles=handles, ncols=2, frameon=False, fontsize="small", **place)


def _colormap(name: str, **extremes: str) -> Any:
    return colormaps[name].with_extremes(**extremes)
