"""Plots of ensemble averages: displacement, moments, histograms and free energies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.methods.ensembles._displacement import Displacement
from nbkin.methods.ensembles._free_energy import Binned, FreeEnergy, Histogram
from nbkin.methods.ensembles._moments import Moments
from nbkin.plots._landscapes import fit
from nbkin.plots._style import ENERGY_MAP, EXACT, axes, band, color, colorbar, named, plain

_FEATURES = 3


def displacement(result: Displacement, ax: Axes | None) -> Axes:
    """Draw the mean-squared displacement with its fitted line."""
    ax = axes(ax, named("time", internals(result).clock.unit), "mean-squared displacement")
    line = result.intercept.value + result.slope.value * result.times
    ax.plot(result.times, line, color=color(1), linewidth=1, label="fit")
    _compared(ax, result.times, result.msd, 0, "data")
    _legend(ax)
    return ax


def moments(result: Moments, ax: Axes | None, which: Sequence[str] = ("mean", "variance")) -> Axes:
    """Draw moments of the first features against time. Colours go on from what `ax` holds."""
    ax = axes(ax, named("time", internals(result).clock.unit), " and ".join(which))
    earlier = len(ax.collections)
    for i, name in enumerate(result.names[:_FEATURES]):
        for quantity in which:
            estimate = getattr(result, quantity)[:, i]
            label = plain(f"{quantity} of {name}")
            _compared(ax, result.times, estimate, len(ax.collections), label)
    if not earlier:
        _legend(ax)
    elif (legend := ax.get_legend()) is not None:
        legend.remove()
    return ax


def histogram(result: Histogram, ax: Axes | None) -> Axes:
    """Draw the probability density, with Boltzmann's dashed."""
    found, size = result.probability, np.prod([edges[1] - edges[0] for edges in result.edges])
    exact = None if found.exact is None else found.exact / size
    density = Estimate(found.value / size, found.low / size, found.high / size, _exact=exact)
    if len(result.names) == 2:
        return _map(result, ax, density.value, exact, "probability density", "Blues")
    ax = axes(ax, plain(result.names[0]), "probability density")
    _compared(ax, result.centers[0], density, 0, "data")
    ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    _legend(ax, ncols=2, loc="upper right")
    return ax


def free_energy(result: FreeEnergy, ax: Axes | None) -> Axes:
    """Draw the free energy as a curve with its interval, or as a map with contours."""
    energy, label = result.energy, named("free energy", result.energy.unit)
    if len(result.names) == 2:
        return _map(result, ax, energy.value, energy.exact, label, ENERGY_MAP, contours=True)
    ax = axes(ax, plain(result.names[0]), label)
    _compared(ax, result.centers[0], energy, 0, "data")
    top = max(energy.value[np.isfinite(energy.value)].max(), 1)
    ax.set_ylim(-0.1 * top, 1.2 * top)
    _legend(ax, ncols=2, loc="upper center")
    return ax


def free_energy_error(result: FreeEnergy, ax: Axes | None) -> Axes:
    """Draw half the width of the free energy's interval."""
    energy = result.energy
    if not len(energy.samples):
        raise InputError("This result has no intervals. Use errors='bootstrap'.")
    with np.errstate(invalid="ignore"):
        half = (energy.high - energy.low) / 2
    label = named(f"half of the {100 * energy.level:g}% interval", energy.unit)
    if len(result.names) == 2:
        return _map(result, ax, half, None, label, ENERGY_MAP)
    ax = axes(ax, plain(result.names[0]), label)
    ax.plot(result.centers[0], half, color=color(0))
    ax.set_ylim(bottom=0)
    return ax


def _compared(ax: Axes, x: Array, estimate: Estimate, index: int, label: str) -> None:
    band(ax, x, estimate, index, label=label)
    if estimate.exact is not None:
        ax.plot(x, estimate.exact, **EXACT, label="exact")


def _legend(ax: Axes, **place: Any) -> None:
    """A legend with each label once, and the exact values last."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(sorted(zip(labels, handles, strict=True), key=lambda entry: entry[0] == "exact"))
    if len(entries) > 1:
        ax.legend(entries.values(), entries, frameon=False, **place)


def _map(
    result: Binned,
    ax: Axes | None,
    values: Array,
    exact: Array | None,
    label: str,
    colors: str,
    contours: bool = False,
) -> Axes:
    ax = axes(ax, plain(result.names[0]), plain(result.names[1]))
    shown = np.ma.masked_invalid(values)
    mesh = ax.pcolormesh(*result.edges, shown.T, cmap=colors)
    colorbar(ax, mesh, label)
    levels = MaxNLocator(5).tick_values(shown.min(), shown.max())[1:-1]
    if contours and min(values.shape) > 1 and shown.max() > shown.min():
        lines = ax.contour(*result.centers, shown.T, levels, colors="white", linewidths=0.8)
        if mesh.colorbar is not None:
            mesh.colorbar.add_lines(lines)
    if exact is not None and min(values.shape) > 1:
        style: Any = {"colors": EXACT["color"], "linestyles": "dashed", "linewidths": 0.7}
        ax.contour(*result.centers, np.ma.masked_invalid(exact).T, levels, **style)
        ax.set_title("dashed: exact contours", fontsize="medium")
    if internals(result).system is not None:
        fit(ax, np.array([edges[[0, -1]] for edges in result.edges]))
    return ax
