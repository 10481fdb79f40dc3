"""Plots of committors, free energies, currents and rates from DGA."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate, rescaled, text_cells
from nbkin.core._records import internals
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.data._energies import EnergyUnit
from nbkin.methods.dga._bins import Bins, Variables, bins_over
from nbkin.methods.dga._feynman_kac import FeynmanKac, SolvedProblem
from nbkin.methods.dga._paths import BACKWARD, FORWARD, IN_A, IN_B
from nbkin.methods.dga._projection import ProjectedCommittor, binned_mean, committor_projection
from nbkin.methods.dga._transition import Transition
from nbkin.plots import _style as style
from nbkin.plots._fields import (
    colored_bins,
    colormap,
    contour_levels,
    contour_lines,
    energy_map,
    scale_top,
    to_scale,
)
from nbkin.plots._hover import bin_at, name_bins, name_curve, name_lags, short
from nbkin.plots._marks import Mark, name_areas
from nbkin.plots._style import EXACT, axes, color, named, plain
from nbkin.plots._ticks import log_scale, time_axis

if TYPE_CHECKING:
    from nbkin.methods.dga._maps import DgaMap
    from nbkin.methods.dga._result import DGA
    from nbkin.methods.dga._scan import DgaScan

_CLEAR_MARGIN = 0.02
_MOST_TICK_LABELS = 10
#: Arrows shorter than this share of the longest are left out.
_FAINTEST_ARROW = 0.03
_HIGHEST_ENERGY = 14


def offered_variables(result: DGA | FeynmanKac | DgaMap | DgaScan) -> tuple[str, ...]:
    """Return the features, unless they are labels or the result has no free choice of axes."""
    solved = internals(result)
    if isinstance(solved, Transition):
        space = solved.space
    elif isinstance(solved, SolvedProblem):
        space = solved.problem.space
    else:
        return ()
    return () if space.holds_labels else space.names


def committor(
    result: DGA,
    ax: Axes | None,
    backward: bool = False,
    exact: bool = False,
    *,
    variables: Variables = None,
    cmap: Any = style.SIGNED_MAP,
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
    colours = colormap(cmap).with_extremes(bad="0.85", under="#00e5ff", over="#ffd600")
    limits = {"vmin": -_CLEAR_MARGIN, "vmax": 1 + _CLEAR_MARGIN}
    colored_bins(ax, found.bins.edges, shown, name, colours, **limits)
    if exact:
        name_bins(ax, found.bins.variables, found.bins.edges, truth, f"exact {name}")
    else:
        name_bins(ax, found.bins.variables, found.bins.edges, found.values, name)
        _name_with_intervals(ax, result, found, BACKWARD if backward else FORWARD, name)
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


def _name_with_intervals(
    ax: Axes, result: DGA, found: ProjectedCommittor, solution: int, name: str
) -> None:
    """Where the plane spans all features, give the committor under the mouse with its interval."""
    bins = found.bins
    if sorted(bins.variables) != sorted(bins.features) or internals(result).space.basis.history:
        return

    def area(x: float, y: float) -> Mark | None:
        index = bin_at(bins.edges, (x, y))
        if index is None or np.isnan(found.values.value[index]):
            return None
        place = dict(zip(bins.variables, (x, y), strict=True))
        try:
            value = internals(result).at(
                np.array([[place[one] for one in bins.features]]), solution
            )
        except InputError:
            # A saved result has lost the user's own functions, so the mean of the bin must do.
            return None
        where = ", ".join(f"{short(one, 14)} = {number(at)}" for one, at in place.items())
        return Mark(f"{where}: {name} {value[0]!r}")

    name_areas(ax, area)


def map_of(
    result: DgaMap,
    ax: Axes | None,
    exact: bool = False,
    *,
    vmax: float | None = None,
    cmap: Any = None,
    contours: Any = None,
    unit: str | None = None,
    temperature: float | str | None = None,
) -> Axes:
    """Draw a free energy, density or current; with `exact`, the exact one in its place in 2-D."""
    bins, values, name = internals(result).bins, result.values, result.quantity
    is_energy, energy_unit = name == "free energy", EnergyUnit.checked(unit, temperature)
    if is_energy:
        values = rescaled(values, energy_unit.kT, energy_unit.name)
    elif unit is not None or temperature is not None:
        raise InputError(f"unit and temperature apply to a free energy, and not to a {name}.")
    is_current = len(values.shape) > len(bins.shape)
    if len(bins.shape) == 1:
        curve = values[:, 0] if is_current else values
        ax, _ = _curve(ax, bins, curve, name, internals(result).texts)
        if vmax is not None:
            ax.set_ylim(top=scale_top(vmax, 0))
        return ax
    ax, label = _plane(ax, bins), named(name, values.unit)
    shown = values.exact if exact else values.value
    if is_current:
        _arrows(ax, bins, shown, values.value, label, vmax, cmap or "Oranges")
        _name_current(ax, bins, shown if exact else values, values.unit)
        return ax
    shown = np.where(np.isnan(values.value), np.nan, shown)
    # The estimate sets the scale of the exact map too, so that their colours can be compared.
    top = np.nanmax(values.value, initial=0)
    top = scale_top(vmax, min(top, _HIGHEST_ENERGY * energy_unit.kT) if is_energy else top)
    if is_energy:
        options: dict[str, Any] = {
            "cmap": cmap or style.ENERGY_MAP,
            "contours": contours is None or contours,
        }
        levels = energy_map(ax, bins.edges, shown, energy_unit, vmax=top, **options)
    else:
        colored_bins(ax, bins.edges, shown, label, cmap or "Blues", vmin=0, vmax=top)
        levels = (
            top * np.array([0.1, 0.5]) if contours is None else contour_levels(contours, 0, top)
        )
        if contours is not None:
            contour_lines(ax, bins.edges, shown, levels, colors=color(1))
    name_bins(
        ax,
        bins.variables,
        bins.edges,
        shown if exact else values,
        "exact" if exact else name,
        values.unit,
    )
    if not exact and values.exact is not None:
        pen = {"colors": EXACT["color"], "linestyles": "--"}
        if contour_lines(ax, bins.edges, values.exact, levels, **pen) is not None:
            at = "contours" if is_energy else ", ".join(number(level, 2) for level in levels)
            _legend(ax, [Line2D([], [], label=f"exact {at}", **EXACT)])
    return ax


def _name_current(ax: Axes, bins: Bins, current: Estimate | Array, unit: str) -> None:
    def area(x: float, y: float) -> Mark | None:
        if (index := bin_at(bins.edges, (x, y))) is None:
            return None
        parts = current[index]
        if isinstance(parts, Estimate):
            texts = [" ".join(text_cells(part)[:2]).rstrip() for part in parts]
        else:
            texts = list(map(number, parts))
        along = (
            f"{short(name, 8)}: {text}" for name, text in zip(bins.variables, texts, strict=True)
        )
        return Mark(f"current along {'; '.join(along)} {unit}")

    name_areas(ax, area)


def rates(scan: DgaScan, ax: Axes | None, *, time_unit: str | None = None) -> Axes:
    """Draw the rate against the lag, with one line for each basis."""
    clock = internals(scan).clock
    ax = axes(ax)
    if not (scan.rate.value > 0).any():
        raise InputError("No basis and lag gave a rate; see the result's notes.")
    for i, name in enumerate(scan.bases):
        lags = scan.lags * clock.dt
        style.band(ax, lags, scan.rate[i], i, marker="o", markersize=4, label=plain(short(name)))
        name_lags(
            ax,
            scan.lags,
            clock,
            scan.rate[i],
            f"{short(name, 14)}, rate" if len(scan.bases) > 1 else "rate",
        )
    if scan.rate.exact is not None and np.isfinite(scan.rate.exact[0, 0]):
        ax.axhline(scan.rate.exact[0, 0], label="exact", **EXACT)
    log_scale(ax, "xy")
    time_axis(ax.xaxis, "lag", clock.unit, time_unit)
    time_axis(ax.yaxis, "rate", scan.rate.unit, time_unit)
    return style.legend_beside(ax)


def solution(
    result: FeynmanKac,
    ax: Axes | None,
    *,
    variables: Variables = None,
    cmap: Any = style.ENERGY_MAP,
) -> Axes:
    """Draw a Feynman–Kac solution's mean in bins of one or two variables."""
    solved = internals(result)
    space, points = solved.problem.space, solved.points
    if not len(points):
        return axes(ax, plain(space.names[0]), "solution")
    bins = bins_over(space, points, variables, 40)
    cells = bins.cells(bins.coordinates(points))
    values = binned_mean(bins, cells, solved.values, np.ones(len(points)))
    if len(bins.shape) == 1:
        unknown = np.full(bins.shape, np.nan)
        return _curve(ax, bins, Estimate(values, unknown, unknown), "solution", space.texts)[0]
    ax = _plane(ax, bins)
    colored_bins(ax, bins.edges, values, "solution", cmap)
    name_bins(ax, bins.variables, bins.edges, values, "mean solution")
    return ax


def _curve(
    ax: Axes | None, bins: Bins, values: Estimate, name: str, texts: Array | None
) -> tuple[Axes, Array]:
    """Draw against one variable, and return the positions. Labels stand evenly spaced."""
    ax = axes(
        ax, plain(bins.variables[0]) if bins.labels is None else "state", named(name, values.unit)
    )
    x = bins.centers[0]
    if bins.labels is None:
        style.band(ax, x, values, label="DGA")
        name_bins(ax, bins.variables, bins.edges, values, name)
    else:
        x = np.arange(len(x))
        ax.errorbar(x, values.value, style.error_bars(values), fmt="o", color=color(0), ms=4)
        labels = bins.labels.astype(np.int64)
        labels = labels if texts is None else texts[labels]
        every = slice(None, None, math.ceil(len(x) / _MOST_TICK_LABELS))
        ax.set_xticks(x[every], map(plain, labels[every]))
        name_curve(ax, x, values, name, "state", labels)
    if values.exact is not None and np.isfinite(values.exact).any():
        ax.plot(x, np.where(np.isnan(values.value), np.nan, values.exact), label="exact", **EXACT)
        ax.legend(frameon=False)
    return ax, x


def _plane(ax: Axes | None, bins: Bins) -> Axes:
    ax = axes(ax, *map(plain, bins.variables))
    (left, right), (bottom, top) = (edges[[0, -1]] for edges in bins.edges)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    # Simulations name their coordinates like this, and so do bare arrays.
    to_scale(ax, alike=set(bins.variables) <= set(default_names(len(bins.features))))
    return ax


def _arrows(
    ax: Axes,
    bins: Bins,
    current: Array,
    scaled_by: Array,
    label: str,
    vmax: float | None,
    cmap: Any,
) -> None:
    """Colour each bin by the current's size, and give its direction where it is not faint."""
    widths = np.array([edges[1] - edges[0] for edges in bins.edges])
    top = scale_top(vmax, np.linalg.norm(scaled_by, axis=-1).max())
    size = np.linalg.norm(current, axis=-1)
    colored_bins(ax, bins.edges, size, label, cmap, vmin=0, vmax=top)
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
