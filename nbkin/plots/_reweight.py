"""Plots of a reweighting."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.core._text import number, percent
from nbkin.core._types import Array, Variables
from nbkin.data._columns import Columns, column_indices
from nbkin.data._regions import wrapped
from nbkin.methods.reweight._ensembles import PrintedBias, Tabulated, Temperatures, Windows
from nbkin.methods.reweight._result import Reweighting
from nbkin.methods.reweight._runs import BiasedRuns
from nbkin.plots._fields import colorbar, middles
from nbkin.plots._hover import name_bands, name_cells, name_curve, name_estimates
from nbkin.plots._marks import Mark
from nbkin.plots._style import EXACT, axes, band, color, error_bars, legend_above, named, plain
from nbkin.plots._variables import chosen_variables

_HISTOGRAM_FRAMES = 5000
_HISTOGRAM_BINS = 24
#: Poor overlap is below 0.03, and shows pale on this scale.
_LEAST_OVERLAP_SHOWN = 0.003


def offered_variables(result: Reweighting) -> tuple[str, ...]:
    """Return the features, with the biased ones first."""
    return (*internals(result).main_features, *internals(result).runs.data.names)


def overview(
    result: Reweighting,
    ax: Axes | None,
    *,
    variables: Variables = None,
    vmax: float | None = None,
    cmap: Any = None,
    contours: Any = None,
) -> Axes:
    """Draw the profile; or each ensemble's free energy, if there is no feature to draw it in."""
    found = internals(result)
    if found.main_features or variables is not None:
        return profile(result, ax, variables=variables, vmax=vmax, cmap=cmap, contours=contours)
    is_one_run = isinstance(found.runs.ensembles, PrintedBias)
    return histograms(result, ax) if is_one_run else free_energies(result, ax)


def profile(
    result: Reweighting,
    ax: Axes | None,
    columns: Columns = None,
    *,
    variables: Variables = None,
    **style: Any,
) -> Axes:
    """Draw the free energy in one or two features."""
    if variables is not None:
        if columns is not None:
            raise InputError("columns and variables mean the same here. Give only one of them.")
        names = internals(result).runs.data.names
        columns = [names[i] for i in chosen_variables(names, variables)]
    return result.free_energy(columns).plot(ax, **style)


def free_energies(result: Reweighting, ax: Axes | None) -> Axes:
    """Draw each ensemble's free energy, with its interval."""
    places, label = _places(internals(result).runs)
    ax, energies = axes(ax, label, named("free energy", "kT")), result.free_energies
    ax.errorbar(places, energies.value, error_bars(energies), fmt="o", color=color(0), markersize=4)
    noun = internals(result).runs.ensembles.noun
    name_estimates(ax, places, energies, lambda i: f"{noun} {i}: free energy")
    if energies.exact is not None:
        order = np.argsort(places)
        ax.plot(places[order], energies.exact[order], **EXACT, label="exact")
        legend_above(ax)
    return _with_whole_ticks(ax, places)


def histograms(result: Reweighting, ax: Axes | None, column: str | int | None = None) -> Axes:
    """Draw each ensemble's density of one feature. By default that is what the bias depends on."""
    runs = internals(result).runs
    ensembles, sampled = runs.ensembles, runs.layout.sampled.tolist()
    if column is None and isinstance(ensembles, Windows):
        column = ensembles.names[0]
    index = None if column is None else column_indices(runs.data.names, [column])[0]
    ax = axes(ax, _input_label(runs) if index is None else plain(runs.data.names[index]), "density")
    for order, k in enumerate(sampled):
        frames = runs.layout.spaced(k, _HISTOGRAM_FRAMES)
        name = f"{ensembles.noun} {k}"
        if index is None:
            _density(ax, runs.inputs[frames, 0], None, color(order), name)
        else:
            _density(
                ax, runs.data.take(frames)[:, index], runs.data.periods[index], color(order), name
            )
    ax.set_ylim(bottom=0)
    return ax


def overlap(result: Reweighting, ax: Axes | None) -> Axes:
    """Draw the overlap of all pairs of ensembles, on a logarithmic scale."""
    noun = internals(result).runs.ensembles.noun
    ax = axes(ax, f"{noun} index", f"{noun} index")
    # Zero has no place on the scale, but is to count as below it.
    shown = np.maximum(result.overlap, _LEAST_OVERLAP_SHOWN / 2)
    image = ax.imshow(shown, cmap="Blues", norm=LogNorm(_LEAST_OVERLAP_SHOWN, 1), origin="lower")
    colorbar(ax, image, "overlap").set_ticks([0.01, 0.03, 0.1, 0.3, 1])

    def mark(i: int, j: int) -> Mark:
        return Mark(f"{noun} {i} with {noun} {j}: overlap {number(result.overlap[i, j], 2)}")

    name_cells(ax, shown.shape, mark)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return ax


def error_shares(result: Reweighting, ax: Axes | None, A: Any = None, B: Any = None) -> Axes:
    """Draw each ensemble's share of the variance of a difference, with the largest marked."""
    found, shares = internals(result), result.error_shares(A, B)
    ax = axes(ax, found.runs.ensembles.noun, "share of the variance")
    places = np.arange(len(shares))
    ax.bar(places, shares, color=[color(int(share == shares.max())) for share in shares])

    def mark(i: int) -> Mark:
        return Mark(f"{found.runs.ensembles.noun} {i}: {percent(shares[i])} of the variance")

    name_bands(ax, "x", len(shares), mark)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=(1, 2, 5, 10)))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _set_title(ax, found.question(A, B).describe(found.runs))
    return _with_whole_ticks(ax, places)


def convergence(result: Reweighting, ax: Axes | None, A: Any = None, B: Any = None) -> Axes:
    """Draw a difference against the share of each run in use, from its start and from its end."""
    found = internals(result)
    curves = [result.convergence(A, B, from_end=from_end) for from_end in (False, True)]
    ax = axes(ax, "share of each run", named("difference", "kT"))
    shares = np.arange(1, len(curves[0]) + 1) / len(curves[0])
    for i, (curve, label) in enumerate(zip(curves, ("first", "last"), strict=True)):
        band(ax, shares, curve, i, label=f"{label} frames", marker="o", markersize=3)
        texts = [f"{label} {share:.0%} of each run: difference" for share in shares]
        name_estimates(ax, shares, curve, texts.__getitem__)
    if curves[0].exact is not None:
        ax.plot(shares, curves[0].exact, **EXACT, label="exact")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _set_title(ax, found.question(A, B).describe(found.runs))
    # Room for the legend above the bands.
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.15 * (high - low))
    ax.legend(
        frameon=False,
        fontsize="small",
        ncols=3,
        columnspacing=0.8,
        handlelength=1.4,
        loc="upper right",
    )
    return ax


def _set_title(ax: Axes, difference: str) -> None:
    """Name a difference, on two lines if it is too long for a narrow plot."""
    text = difference.replace(") − ", ")\n− ", 1) if len(difference) > 36 else difference
    ax.set_title("\n".join(map(plain, text.splitlines())), fontsize="medium", loc="left")


def _places(runs: BiasedRuns) -> tuple[Array, str]:
    """Where each listed ensemble goes along an axis, and the axis' label."""
    ensembles = runs.ensembles
    if isinstance(ensembles, Windows) and len(ensembles.names) == 1:
        return ensembles.centers[runs.listed, 0], plain(f"centre in {ensembles.names[0]}")
    if isinstance(ensembles, Temperatures):
        label = "kT" if ensembles.boltzmann is None else named("temperature", "K")
        return ensembles.kTs[runs.listed] / (ensembles.boltzmann or 1), label
    return np.arange(len(runs.listed)), ensembles.noun


def _with_whole_ticks(ax: Axes, places: Array) -> Axes:
    if places.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def _input_label(runs: BiasedRuns) -> str:
    if isinstance(runs.ensembles, Tabulated):
        raise InputError("Name the feature whose histograms to draw, as column.")
    return "potential energy" if isinstance(runs.ensembles, Temperatures) else named("bias", "kT")


def _density(ax: Axes, values: Array, period: float | None, shade: str, name: str) -> None:
    """Draw one histogram on bins of its own. One that straddles the wrap shows at both ends."""
    shifts = [0.0]
    if period:
        turn = 2 * np.pi / period
        middle = np.angle(np.exp(1j * turn * values).mean()) / turn
        values, shifts = middle + wrapped(values - middle, period), [-period, 0.0, period]
        ax.set_xlim(-period / 2, period / 2)
    density, edges = np.histogram(values, _HISTOGRAM_BINS, density=True)
    for shift in shifts:
        x = middles(edges) + shift
        ax.plot(x, density, color=shade, linewidth=1)
        name_curve(ax, x, density, "density", f"{name}, value")
        ax.fill_between(x, density, color=shade, alpha=0.15, linewidth=0)
