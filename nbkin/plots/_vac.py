"""Plots of slow coordinates."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nbkin.core._errors import InputError, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._text import number
from nbkin.core._types import Array, Variables
from nbkin.data._energies import EnergyUnit
from nbkin.methods.vac._result import Vac
from nbkin.methods.vac._transform import component_names
from nbkin.methods.vac._view import COMPONENTS_SHOWN, view_sample
from nbkin.plots._fields import (
    colored_bins,
    energy_curve_or_map,
    energy_of,
    middles,
    scale_top,
    to_scale,
)
from nbkin.plots._hover import name_bands, name_bins, name_curve, short
from nbkin.plots._marks import Mark
from nbkin.plots._style import (
    ENERGY_MAP,
    EXACT,
    SIGNED_MAP,
    axes,
    color,
    error_bars,
    legend_beside,
    plain,
)
from nbkin.plots._ticks import label_ticks
from nbkin.plots._variables import chosen_variables
from nbkin.states._grid import Grid, covering_grid

_EIGENVALUES = 12
_FEWEST_EXACT = 6
_CURVES = 4
_BARS = 10
_LEVELS = 6
_BINS = 48
_DOTS = 1000


def _components(result: Vac) -> tuple[str, ...]:
    """Return the components that can be drawn. Without the data, these are the first two."""
    solution = internals(result)
    most = 2 if solution.problem is None else COMPONENTS_SHOWN
    return component_names(min(solution.projection.components, most))


def offered_variables(result: Vac) -> tuple[str, ...]:
    """Return the components, and then the features if the result holds its data."""
    problem = internals(result).problem
    features = problem.data.names if problem is not None and problem.texts is None else ()
    return (*_components(result), *features)


def spectrum(result: Vac, ax: Axes | None) -> Axes:
    """Draw the leading eigenvalues, and shade the gap after the slow ones."""
    ax = axes(ax, "component", "eigenvalue")
    values = result.eigenvalues(min(max(_EIGENVALUES, result.k + 2), result.rank))
    places = np.arange(1, len(values) + 1)
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.errorbar(places, values.value, error_bars(values), fmt="o", color=color(0), label="estimate")
    name_bands(ax, "x", len(values) + 1, lambda i: _eigenvalue_mark(result, values, i))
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


def _eigenvalue_mark(result: Vac, values: Estimate, component: int) -> Mark | None:
    if not component:
        return None
    # The exact values of many components would be slow to find.
    value = dataclasses.replace(values, _exact=None)[component - 1]
    return Mark(f"slow{component}: eigenvalue {value!r}")


def eigenfunctions(
    result: Vac,
    ax: Axes | None,
    component: int | None = None,
    *,
    variables: Variables = None,
    vmax: float | None = None,
    cmap: Any = SIGNED_MAP,
) -> Axes:
    """Draw eigenfunctions along one feature, or one of them over two or against its driver."""
    shapes = internals(result).view.shapes
    kept = shapes.values.shape[1]
    index = 0 if component is None else whole_number("component", component, most=kept) - 1
    # The result keeps the shapes over its own one or two features, and others need its data.
    own = () if shapes.kind == "scatter" else shapes.axes
    offered = tuple(dict.fromkeys((*offered_variables(result), *own)))
    names = own if variables is None else _names(result, offered, variables)
    if shapes.kind == "curve" and names == own:
        shown = range(min(max(result.k, 2), _CURVES, kept)) if component is None else [index]
        return _curves(result, axes(ax, plain(own[0]), "eigenfunction"), list(shown))
    if shapes.kind == "map" and names == own:
        return _own_map(result, ax, index, vmax, cmap)
    if not names:
        return _dots(
            ax, shapes.axes[index], shapes.points[:, index], shapes.values[:, index], index
        )
    (*columns, slow), _ = _sampled(result, (*names, f"slow{index + 1}"))
    if len(names) == 1:
        every = slice(None, None, len(slow) // _DOTS + 1)
        return _dots(ax, names[0], columns[0][every], slow[every], index)
    grid, cells = _binned(columns)
    counts = grid.totals(cells)
    means = grid.totals(cells, slow) / np.where(counts > 0, counts, np.nan)
    return _map(result, ax, names, grid.edges, means.reshape(grid.shape), index, vmax, cmap)


def _names(result: Vac, offered: Sequence[str], variables: Variables) -> tuple[str, ...]:
    try:
        return tuple(offered[i] for i in chosen_variables(offered, variables))
    except InputError as error:
        if internals(result).problem is None:
            raise InputError(f"{error} Others need the data, which a saved result lacks.") from None
        raise


def _sampled(result: Vac, names: Sequence[str]) -> tuple[list[Array], Array]:
    """Components or features at a sample of the frames, and the weights of those frames."""
    solution = internals(result)
    problem = solution.problem_for("A plot over these variables")
    # Koopman's weights belong to a fit, and the result does not keep them.
    reader = (problem.fit(result.lag, result.max_lag, 0) if problem.koopman else problem).reader
    sample = view_sample(problem.data, reader, solution.projection, result.settings["seed"])
    features = dict(zip(problem.data.names, sample.frames.T, strict=True))
    columns = features | dict(zip(_components(result), sample.slow.T, strict=True))
    return [columns[name] for name in names], sample.weights


def _binned(columns: Sequence[Array]) -> tuple[Grid, Array]:
    low, high, count = np.min(columns, axis=1), np.max(columns, axis=1), len(columns)
    grid = covering_grid(low, high, (_BINS,) * count, (None,) * count)
    return grid, grid.cells(columns, nearest=True)


def _dots(ax: Axes | None, name: str, x: Array, slow: Array, index: int) -> Axes:
    ax = axes(ax, plain(name), f"slow{index + 1}")
    ax.plot(x, slow, ".", color=color(index), alpha=0.4, ms=4)
    name_curve(ax, x, slow, f"slow{index + 1}", name)
    return ax


def _curves(result: Vac, ax: Axes, shown: list[int]) -> Axes:
    shapes, texts = internals(result).view.shapes, internals(result).projection.texts
    x = shapes.points[:, 0]
    for i in shown:
        marker = "o" if len(x) < 40 else None
        ax.plot(x, shapes.values[:, i], color=color(i), marker=marker, label=f"slow{i + 1}")
        shown_as = None if texts is None else texts[x.astype(int)]
        name_curve(ax, x, shapes.values[:, i], f"slow{i + 1}", shapes.axes[0], shown_as)
    if texts is not None:
        label_ticks(ax.xaxis, texts)
    # Exact eigenfunctions can grow without bound where there are hardly any data.
    low, high = ax.get_ylim()
    for i in shown:
        if (exact := _exact(result, shapes.points, i)) is not None:
            ax.plot(x, exact, label="exact" if i == shown[-1] else None, **EXACT)
    ax.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    return legend_beside(ax)


def _map(
    result: Vac,
    ax: Axes | None,
    names: Sequence[str],
    edges: Sequence[Array],
    values: Array,
    index: int,
    vmax: float | None,
    cmap: Any,
) -> Axes:
    ax, name = axes(ax, *map(plain, names)), f"slow{index + 1}"
    reach = scale_top(vmax, np.nanmax(np.abs(values)))
    colored_bins(ax, edges, values, name, cmap, vmin=-reach, vmax=reach)
    ax.set_facecolor("0.8")
    name_bins(ax, names, edges, values, name)
    _keep_shape(result, ax, names)
    return ax


def _keep_shape(result: Vac, ax: Axes, names: Sequence[str]) -> None:
    simulated = internals(result).system is not None
    to_scale(ax, alike=simulated and set(names).isdisjoint(_components(result)))


def _own_map(result: Vac, ax: Axes | None, index: int, vmax: float | None, cmap: Any) -> Axes:
    """An eigenfunction over the two features, with contours beside the exact ones."""
    shapes = internals(result).view.shapes
    bins = round(len(shapes.values) ** 0.5)
    half = (shapes.points[1] - shapes.points[0]) / (bins - 1) / 2
    edges = list(np.linspace(shapes.points[0] - half, shapes.points[1] + half, bins + 1).T)
    x, y = np.meshgrid(*map(middles, edges), indexing="ij")
    values = shapes.values[:, index].reshape(bins, bins)
    ax = _map(result, ax, shapes.axes, edges, values, index, vmax, cmap)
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


def free_energy(
    result: Vac,
    ax: Axes | None,
    *,
    variables: Variables = None,
    vmax: float | None = None,
    cmap: Any = ENERGY_MAP,
    contours: Any = True,
    unit: str | None = None,
    temperature: float | str | None = None,
) -> Axes:
    """Draw -log of the weighted density, by default that of the first two components."""
    view, energy_unit = internals(result).view, EnergyUnit.checked(unit, temperature)
    own = _components(result)[:2]
    names = own if variables is None else _names(result, offered_variables(result), variables)
    if set(names) <= set(own):
        order = [own.index(name) for name in names]
        edges = list(view.edges[order])
        mass = np.einsum(view.density, range(len(own)), order).astype(float)
    else:
        columns, weights = _sampled(result, names)
        grid, cells = _binned(columns)
        edges, mass = list(grid.edges), grid.totals(cells, weights).reshape(grid.shape)
    energy = energy_of(mass, energy_unit)
    style = {"vmax": vmax, "cmap": cmap, "contours": contours, "marker": "."}
    ax = energy_curve_or_map(ax, names, edges, energy, energy_unit, **style)
    if len(names) == 2:
        # The wells of a good coordinate lie at the very ends of its range.
        ax.use_sticky_edges = False
        ax.margins(0.03)
        _keep_shape(result, ax, names)
    name_bins(ax, names, edges, energy, "free energy", energy_unit.name)
    return ax


def drivers(result: Vac, ax: Axes | None, component: int = 1) -> Axes:
    """Draw the strongest correlations of features with a component."""
    view = internals(result).view
    index = whole_number("component", component, most=view.correlations.shape[1]) - 1
    rows = view.strongest(index)[:_BARS]
    ax = axes(ax, f"correlation with slow{index + 1}", "feature")
    labels = [plain(short(view.drivers[row])) for row in rows]
    ax.barh(
        range(len(rows)), view.correlations[rows, index], 0.7, color=color(index), tick_label=labels
    )
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.set(xlim=(-1, 1), ylim=(len(rows) - 0.3, -0.7))
    ax.xaxis.set_major_locator(MaxNLocator(4))

    def mark(i: int) -> Mark:
        name, value = short(view.drivers[rows[i]], 48), view.correlations[rows[i], index]
        return Mark(f"{name}: correlation with slow{index + 1} {value:+.2f}")

    name_bands(ax, "y", len(rows), mark)
    return ax
