"""Plots of ensemble averages: displacement, moments, histograms and free energies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate, rescaled
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.methods.ensembles._displacement import Displacement
from nbkin.methods.ensembles._free_energy import Binned, FreeEnergy, Histogram
from nbkin.methods.ensembles._moments import Moments
from nbkin.plots._fields import (
    colored_bins,
    contour_levels,
    contour_lines,
    energy_map,
    scale_top,
    to_scale,
)
from nbkin.plots._hover import name_bins, name_times
from nbkin.plots._style import ENERGY_MAP, EXACT, axes, band, color, legend_within, named, plain
from nbkin.plots._ticks import time_axis

_FEATURES = 3


def displacement(result: Displacement, ax: Axes | None, *, time_unit: str | None = None) -> Axes:
    """Draw the mean-squared displacement with its fitted line."""
    ax, unit = axes(ax, "", "mean-squared displacement"), internals(result).clock.unit
    line = result.intercept.value + result.slope.value * result.times
    ax.plot(result.times, line, color=color(1), linewidth=1, label="fit")
    _compared(ax, result.times, result.msd, 0, "data")
    name_times(ax, result.times, unit, result.msd, "MSD")
    time_axis(ax.xaxis, "time", unit, time_unit)
    legend_within(ax)
    return ax


def moments(
    result: Moments,
    ax: Axes | None,
    which: Sequence[str] = ("mean", "variance"),
    *,
    time_unit: str | None = None,
) -> Axes:
    """Draw moments of the first features against time. Colours go on from what `ax` holds."""
    ax, unit = axes(ax, "", " and ".join(which)), internals(result).clock.unit
    earlier = len(ax.collections)
    for i, name in enumerate(result.names[:_FEATURES]):
        for quantity in which:
            estimate = getattr(result, quantity)[:, i]
            label = plain(f"{quantity} of {name}")
            _compared(ax, result.times, estimate, len(ax.collections), label)
            name_times(ax, result.times, unit, estimate, f"{quantity} of {name}")
    if len(result.names) > _FEATURES:
        ax.set_title(f"the first {_FEATURES} of {len(result.names):,} features", fontsize="medium")
    time_axis(ax.xaxis, "time", unit, time_unit)
    if not earlier:
        legend_within(ax)
    elif (legend := ax.get_legend()) is not None:
        legend.remove()
    return ax


def histogram(
    result: Histogram, ax: Axes | None, *, vmax: float | None = None, cmap: Any = "Blues"
) -> Axes:
    """Draw the probability density, with Boltzmann's dashed."""
    size = np.prod([edges[1] - edges[0] for edges in result.edges])
    density = rescaled(result.probability, 1 / size, "")
    ax = _binned_axes(result, ax, "probability density")
    name_bins(ax, result.names, result.edges, density, "density")
    if len(result.names) == 2:
        top = scale_top(vmax, density.value.max())
        colored_bins(ax, result.edges, density.value, "probability density", cmap, vmin=0, vmax=top)
        _exact_contours(result, ax, density.exact, contour_levels(4, 0, top))
        return ax
    _compared(ax, result.centers[0], density, 0, "data")
    ax.set_ylim(0, scale_top(vmax, 1.25 * ax.get_ylim()[1]))
    legend_within(ax, ncols=2, loc="upper right")
    return ax


def free_energy(
    result: FreeEnergy,
    ax: Axes | None,
    *,
    vmax: float | None = None,
    cmap: Any = ENERGY_MAP,
    contours: Any = True,
) -> Axes:
    """Draw the free energy as a curve with its interval, or as a map with contours."""
    energy, unit = result.energy, internals(result).unit
    ax = _binned_axes(result, ax, named("free energy", energy.unit))
    name_bins(ax, result.names, result.edges, energy, "free energy")
    if len(result.names) == 2:
        # Biased runs reach high energies on purpose, so the colours span them all.
        style = {"vmax": vmax, "cmap": cmap, "contours": contours, "highest": np.inf}
        levels = energy_map(ax, result.edges, energy.value, unit, **style)
        _exact_contours(result, ax, energy.exact, levels)
        return ax
    _compared(ax, result.centers[0], energy, 0, "data")
    top = scale_top(vmax, 1.2 * max(energy.value[np.isfinite(energy.value)].max(), 1))
    ax.set_ylim(-top / 12, top)
    legend_within(ax, ncols=2, loc="upper center")
    return ax


def free_energy_error(
    result: FreeEnergy, ax: Axes | None, *, vmax: float | None = None, cmap: Any = ENERGY_MAP
) -> Axes:
    """Draw half the width of the free energy's interval."""
    energy = result.energy
    if not len(energy.samples):
        raise InputError("This result has no intervals. Use errors='bootstrap'.")
    with np.errstate(invalid="ignore"):
        half = (energy.high - energy.low) / 2
    label = named(f"half of the {100 * energy.level:g}% interval", energy.unit)
    ax = _binned_axes(result, ax, label)
    name_bins(ax, result.names, result.edges, energy, "free energy")
    top = scale_top(vmax, half[np.isfinite(half)].max(initial=0))
    if len(result.names) == 2:
        colored_bins(ax, result.edges, half, label, cmap, vmin=0, vmax=top)
        return ax
    ax.plot(result.centers[0], half, color=color(0))
    ax.set_ylim(0, None if vmax is None else top)
    return ax


def _compared(ax: Axes, x: Array, estimate: Estimate, index: int, label: str) -> None:
    band(ax, x, estimate, index, label=label)
    if estimate.exact is not None:
        ax.plot(x, estimate.exact, **EXACT, label="exact")


def _binned_axes(result: Binned, ax: Axes | None, quantity: str) -> Axes:
    """Axes for a curve of `quantity`, or for a map that is to scale."""
    if len(result.names) == 1:
        return axes(ax, plain(result.names[0]), quantity)
    ax = axes(ax, *map(plain, result.names))
    ax.set(xlim=result.edges[0][[0, -1]], ylim=result.edges[1][[0, -1]])
    to_scale(ax, alike=internals(result).system is not None)
    return ax


def _exact_contours(result: Binned, ax: Axes, exact: Array | None, levels: Array) -> None:
    pen = {"colors": EXACT["color"], "linestyles": "dashed"}
    if exact is not None and contour_lines(ax, result.edges, exact, levels, **pen) is not None:
        ax.set_title("dashed: exact contours", fontsize="medium")
