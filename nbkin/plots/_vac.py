"""Plots of slow coordinates."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator

from nbkin.core._errors import whole_number
from nbkin.core._records import internals
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.methods.vac._result import Vac
from nbkin.plots._style import (
    ENERGY_MAP,
    EXACT,
    SIGNED_MAP,
    axes,
    color,
    colorbar,
    error_bars,
    plain,
)

_EIGENVALUES = 12
_FEWEST_EXACT = 6
_CURVES = 4
_BARS = 10
_LEVELS = 6


def spectrum(result: Vac, ax: Axes | None) -> Axes:
    """Draw the leading eigenvalues, and shade the gap after the slow ones."""
    ax = axes(ax, "component", "eigenvalue")
    values = result.eigenvalues(min(max(_EIGENVALUES, result.k + 2), result.rank))
    places = np.arange(1, len(values) + 1)
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.errorbar(places, values.value, error_bars(values), fmt="o", color=color(0), label="estimate")
    exact = result.eigenvalues(min(max(_FEWEST_EXACT, result.k), len(values))).exact
    if exact is not None:
        at = places[: len(exact)]
        ax.hlines(exact, at - 0.4, at + 0.4, label="exact", **EXACT)
    if result.k < result.rank:
        upper, lower = values.value[result.k - 1 : result.k + 1]
        label = f"gap after {result.k}: {number(upper - lower, 2)}"
        ax.axhspan(lower, upper, color=color(4), alpha=0.15, linewidth=0, label=label)
    ax.set(xlim=(0.4, len(values) + 0.6), xticks=places[:: len(values) // 17 + 1])
    ax.set_ylim(top=1.05)
    ax.legend(frameon=False)
    return ax


def eigenfunctions(result: Vac, ax: Axes | None, component: int | None = None) -> Axes:
    """Draw eigenfunctions along one feature, or one of them over two or against its driver."""
    shapes = internals(result).view.shapes
    kept = shapes.values.shape[1]
    index = 0 if component is None else whole_number("component", component, most=kept) - 1
    if shapes.kind == "curve":
        shown = range(min(max(result.k, 2), _CURVES, kept)) if component is None else [index]
        return _curves(result, axes(ax, plain(shapes.axes[0]), "eigenfunction"), list(shown))
    if shapes.kind == "map":
        return _map(result, axes(ax, *map(plain, shapes.axes)), index)
    ax = axes(ax, plain(shapes.axes[index]), f"slow{index + 1}")
    ax.plot(
        shapes.points[:, index], shapes.values[:, index], ".", color=color(index), alpha=0.4, ms=4
    )
    return ax


def _curves(result: Vac, ax: Axes, shown: list[int]) -> Axes:
    shapes, texts = internals(result).view.shapes, internals(result).projection.texts
    x = shapes.points[:, 0]
    for i in shown:
        marker = "o" if len(x) < 40 else None
        ax.plot(x, shapes.values[:, i], color=color(i), marker=marker, label=f"slow{i + 1}")
    if texts is not None:
        ticks = x[:: len(x) // 12 + 1].astype(int)
        ax.set_xticks(ticks, [plain(text) for text in texts[ticks]])
    # Exact eigenfunctions can grow without bound where there are hardly any data.
    low, high = ax.get_ylim()
    for i in shown:
        if (exact := _exact(result, shapes.points, i)) is not None:
            ax.plot(x, exact, label="exact" if i == shown[-1] else None, **EXACT)
    ax.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _map(result: Vac, ax: Axes, index: int) -> Axes:
    shapes = internals(result).view.shapes
    bins = round(len(shapes.values) ** 0.5)
    middles = np.linspace(shapes.points[0], shapes.points[1], bins)
    x, y = np.meshgrid(middles[:, 0], middles[:, 1], indexing="ij")
    values = shapes.values[:, index].reshape(bins, bins)
    norm = CenteredNorm(halfrange=np.nanquantile(np.abs(values), 0.98) or 1)
    colorbar(ax, ax.pcolormesh(x, y, values, cmap=SIGNED_MAP, norm=norm), f"slow{index + 1}")
    ax.set_facecolor("0.85")
    exact = _exact(result, np.column_stack([x.ravel(), y.ravel()]), index)
    if exact is not None:
        exact = np.where(np.isnan(values), np.nan, exact.reshape(bins, bins))
        # Between the plateaus of the wells, where a contour would wander.
        low, high = np.nanquantile(exact, [0.02, 0.98])
        levels = np.linspace(low, high, _LEVELS)[1:-1]
        ax.contour(x, y, values, levels, colors=color(2), linewidths=1.2, linestyles="-")
        ax.contour(x, y, exact, levels, colors="black", linewidths=1.0, linestyles="--")
        ax.plot([], [], color=color(2), label="estimate")
        ax.plot([], [], label="exact", **EXACT)
        ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.98))
    return ax


def _exact(result: Vac, points: Array, index: int) -> Array | None:
    """An exact eigenfunction at the view's `points`, with the sign of the estimate."""
    solution = internals(result)
    exact = solution.answers.ask(
        lambda reference: reference.eigenfunctions(index + 1)(points)[:, index]
    )
    if solution.system is None or exact is None or not np.isfinite(exact).all():
        return None
    energy = solution.system.reduced_energy(np.array(points))
    estimate = solution.view.shapes.values[:, index]
    overlap = np.nansum(np.exp(energy.min() - energy) * exact * estimate)
    return -exact if overlap < 0 else exact


def free_energy(result: Vac, ax: Axes | None) -> Axes:
    """Draw -log of the weighted density of the first two components."""
    view = internals(result).view
    density, edges = view.density, view.edges
    energy = -np.log(np.where(density > 0, density, np.nan) / density.max())
    if density.ndim == 1:
        ax = axes(ax, "slow1", "free energy (kT)")
        ax.plot((edges[0, 1:] + edges[0, :-1]) / 2, energy, ".-", color=color(0))
        return ax
    ax = axes(ax, "slow1", "slow2")
    mesh = ax.pcolormesh(*edges, energy.T, cmap=ENERGY_MAP)
    colorbar(ax, mesh, "free energy (kT)")
    # The wells of a good coordinate lie at the very ends of its range.
    ax.use_sticky_edges = False
    ax.margins(0.03)
    return ax


def drivers(result: Vac, ax: Axes | None, component: int = 1) -> Axes:
    """Draw the strongest correlations of features with a component."""
    view = internals(result).view
    index = whole_number("component", component, most=view.correlations.shape[1]) - 1
    rows = view.strongest(index)[:_BARS]
    ax = axes(ax, f"correlation with slow{index + 1}", "feature")
    labels = [plain(view.drivers[row][:32]) for row in rows]
    ax.barh(
        range(len(rows)), view.correlations[rows, index], 0.7, color=color(index), tick_label=labels
    )
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.set(xlim=(-1, 1), ylim=(len(rows) - 0.3, -0.7))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    return ax
