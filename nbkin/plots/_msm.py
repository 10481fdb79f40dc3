"""Pictures of a Markov model's states, and of values on them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._types import Array, Variables
from nbkin.data._energies import EnergyUnit
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm._result import MarkovModel
from nbkin.plots._fields import (
    colorbar,
    colormap,
    energy_curve_or_map,
    energy_of,
    middles,
    scale_top,
)
from nbkin.plots._hover import short, stated
from nbkin.plots._marks import Mark, name_areas, name_line, name_points
from nbkin.plots._state_layout import StateLayout, state_variables
from nbkin.plots._style import ENERGY_MAP, EXACT, SIGNED_MAP, axes, color, error_bars, plain
from nbkin.plots._ticks import label_ticks, time_axis
from nbkin.plots._zoom import Run, zoomable_lines
from nbkin.states._grid import covering_grid

_LABELS_WRITTEN = 16


def offered_variables(result: MarkovModel) -> tuple[str, ...]:
    """Return the variables in which the states can be drawn."""
    return state_variables(internals(result).series)


def states(
    result: MarkovModel,
    ax: Axes | None,
    *,
    variables: Variables = None,
    vmax: float | None = None,
    cmap: Any = ENERGY_MAP,
    contours: Any = True,
    unit: str | None = None,
    temperature: float | str | None = None,
) -> Axes:
    """Draw the centres on the model's free energy, or populations if the data were labels."""
    model, energy_unit = internals(result), EnergyUnit.checked(unit, temperature)
    layout = StateLayout(model, variables)
    mark = _state_marks(model, "population", lambda: model.populations)
    if not layout.dimensions:
        ax = _populations(model, ax)
        layout.name_states(ax, mark)
        return ax
    edges, mass = _histogram(model, layout)
    energy = energy_of(mass, energy_unit)
    style = {"vmax": vmax, "cmap": cmap, "contours": contours, "label": "model"}
    ax = energy_curve_or_map(ax, layout.names, edges, energy, energy_unit, **style)
    spots = layout.centers
    if layout.dimensions == 1:
        x = middles(edges[0])
        if layout.is_whole and model.truth.has_positions:
            exact = model.series.codes.system.reduced_energy(x[:, None])
            exact = exact - exact.min()
            # The shift gives both curves the same total probability.
            shift = np.log(np.exp(-exact).sum() * mass.max() / mass.sum())
            ax.plot(x, energy_unit.kT * (exact + shift), label="exact", **EXACT)
            ax.legend(frameon=False)
        heights = np.interp(layout.centers[:, 0], x[mass > 0], energy[mass > 0])
        spots = np.column_stack([layout.centers, heights])
    ax.plot(
        *spots.T, "o", markersize=3.5, color="white", markeredgecolor="black", markeredgewidth=0.7
    )
    if len(spots) <= _LABELS_WRITTEN:
        box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
        for label, spot in zip(model.labels, spots, strict=True):
            name = plain(short(label))
            ax.annotate(name, spot, (4, 4), textcoords="offset points", size="small", bbox=box)
    if layout.dimensions == 2:
        layout.to_scale(ax)
    name_points(ax, spots[:, 0], spots[:, 1], mark, reach=4)
    layout.name_states(ax, mark)
    return ax


def _histogram(model: FittedModel, layout: StateLayout) -> tuple[tuple[Array, ...], Array]:
    """The edges of bins, and the probability in each under the model's own populations."""
    # The plain chain's populations are at hand without their draws.
    shares = model.chain.stationary if model.correction is None else model.populations.value
    frames = np.bincount(layout.states, minlength=len(shares))
    weights = (shares / np.maximum(frames, 1))[layout.states]
    bins = int(np.clip(len(weights) ** (1 / 2.5), 8, 100 // layout.dimensions))
    columns = list(layout.points.T)
    low, high = np.transpose([(column.min(), column.max()) for column in columns])
    grid = covering_grid(low, high, (bins,) * len(columns), (None,) * len(columns))
    return grid.edges, grid.totals(grid.cells(columns, nearest=True), weights).reshape(grid.shape)


def eigenvector(
    result: MarkovModel,
    ax: Axes | None,
    k: int,
    *,
    variables: Variables = None,
    vmax: float | None = None,
    cmap: Any = SIGNED_MAP,
) -> Axes:
    """Draw the right eigenvector of process `k`."""
    model = internals(result)
    vector, name = model.chain.spectrum(k)[1][:, k - 1], f"eigenvector {k}"
    # A rare state with an extreme value often carries the process, so the scale reaches it.
    reach, layout = scale_top(vmax, np.abs(vector).max()), StateLayout(model, variables)
    ax = on_states(model, layout, ax, vector, name, cmap=cmap, vmin=-reach, vmax=reach)
    if layout.dimensions == 1 and layout.is_whole:
        exact = model.truth.eigenfunctions(k, layout.centers)
        if exact is not None:
            sign = np.sign(model.chain.stationary @ (vector * exact[:, -1]))
            _exact_curve(ax, layout, sign * exact[:, -1])
    ax.set_title(f"timescale {result.timescales(k)[k - 1]!r}", fontsize="medium")
    layout.name_states(ax, _state_marks(model, name, lambda: result.eigenvectors(k)[:, k - 1]))
    return ax


def committor(
    result: MarkovModel,
    ax: Axes | None,
    A: Any,
    B: Any,
    *,
    variables: Variables = None,
    cmap: Any = SIGNED_MAP,
) -> Axes:
    """Draw the probability of reaching B before A."""
    model = internals(result)
    layout, estimate = StateLayout(model, variables), result.committor(A, B)
    ax = on_states(model, layout, ax, estimate.value, "committor", cmap=cmap, vmin=0, vmax=1)
    if layout.dimensions == 1:
        ax.errorbar(
            layout.centers[:, 0], estimate.value, error_bars(estimate), fmt="none", ecolor=color(0)
        )
        if layout.is_whole and estimate.exact is not None:
            _exact_curve(ax, layout, estimate.exact)
    layout.name_states(ax, _state_marks(model, "committor", lambda: estimate))
    return ax


def trajectory(
    result: MarkovModel, ax: Axes | None, index: int, *, time_unit: str | None = None
) -> Axes:
    """Draw the state against time, with a gap where a frame has none."""
    model = internals(result)
    codes, labels, clock = model.series.codes, model.series.labels, model.clock
    run = Run(codes, index, int(codes.lengths[index]), lambda x: np.where(x < 0, np.nan, x))
    ax = axes(ax, "", "state")
    style = {"color": color(0), "linewidth": 0.7, "drawstyle": "steps-post"}
    (line,) = zoomable_lines(ax, run, [style])

    def mark(time: float, height: float) -> Mark | None:
        frame = int(np.floor(time / clock.dt + 1e-6))
        if not 0 <= frame < run.length or np.isnan(code := run.read(frame, frame + 1).item()):
            return None
        text = f"after {clock.describe(frame)}: state {short(labels[int(code)])}"
        position = int(model.analysis.point.positions(model.series)[int(code)])
        return Mark(text, "state", position) if position >= 0 else Mark(f"{text}, not connected")

    name_line(line, mark)
    name_areas(ax, mark)
    label_ticks(ax.yaxis, labels)
    time_axis(ax.xaxis, "time", clock.unit, time_unit)
    return ax


def on_states(
    model: FittedModel, layout: StateLayout, ax: Axes | None, values: Array, name: str, **style: Any
) -> Axes:
    """Draw one value for each state: as colour in two dimensions, and otherwise as height."""
    if layout.dimensions == 2:
        style["cmap"] = colormap(style["cmap"])
        ax = axes(ax, *map(plain, layout.names))
        ax.set_facecolor("#cccccc")
        prominence = np.abs(values - np.median(values))
        colorbar(ax, layout.scatter(ax, values, prominence, **style), name)
        return ax
    ax = axes(ax, plain(layout.names[0]) if layout.dimensions else "state", name)
    x = layout.centers[:, 0] if layout.dimensions else np.arange(len(values))
    ax.plot(x, values, "o", markersize=4, color=color(0), label="model")
    if not layout.dimensions:
        label_ticks(ax.xaxis, model.labels)
    return ax


def _state_marks(
    model: FittedModel, quantity: str, estimate: Callable[[], Estimate]
) -> Callable[[int], Mark]:
    """Marks that give each state's entry of an estimate, which is made at the first of them."""
    estimate = functools.cache(estimate)

    def mark(i: int) -> Mark:
        return Mark(
            f"state {short(model.labels[i])}: {stated(quantity, estimate(), i)}", "state", i
        )

    return mark


def _exact_curve(ax: Axes, layout: StateLayout, values: Array) -> None:
    order = np.argsort(layout.centers[:, 0])
    ax.plot(layout.centers[order, 0], values[order], label="exact", **EXACT)
    ax.legend(frameon=False)


def _populations(model: FittedModel, ax: Axes | None) -> Axes:
    ax = axes(ax, "state", "population")
    shares = model.populations
    ax.errorbar(
        np.arange(len(shares)),
        shares.value,
        error_bars(shares),
        fmt="o",
        markersize=4,
        color=color(0),
    )
    ax.set(ylim=(0, None), xlim=(-0.5 - len(shares) / 50, 1.02 * len(shares) - 0.5))
    label_ticks(ax.xaxis, model.labels)
    return ax
