"""Pictures of a Markov model's states, and of values on them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.io._input import read_data
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm._result import MarkovModel
from nbkin.plots._style import (
    ENERGY_MAP,
    EXACT,
    SIGNED_MAP,
    axes,
    color,
    colorbar,
    error_bars,
    named,
    plain,
)

_LABELS_WRITTEN = 16
_POINTS_SCATTERED = 5000
_TIME_POINTS = 20_000
_HIGHEST_ENERGY = 10.0


class StateLayout:
    """Where a model's states, and a sample of its frames, lie in one or two coordinates."""

    def __init__(self, model: FittedModel) -> None:
        series = model.series
        self.dimensions = 0
        if series.sample is None or series.centers is None:
            return
        names, points, centers = series.names, series.sample, series.centers
        if series.reduction is not None and series.partition is not None:
            sample = read_data(points).replace(names=names, periods=series.periods)
            space = series.coordinates(sample)
            names, points, centers = space.names, space.run(0), series.partition.centers
        states = model.analysis.point.positions(series)[series.flat[series.sample_frames]]
        self.names, self.dimensions = [plain(name) for name in names[:2]], min(len(names), 2)
        self.points, self.states = points[states >= 0, :2], states[states >= 0]
        self.centers = centers[model.active, :2]

    def scatter(self, ax: Axes, values: Array, **style: Any) -> Any:
        """Draw frames in the colour of their state's value."""
        step = max(len(self.points) // _POINTS_SCATTERED, 1)
        shown = np.asarray(values)[self.states[::step]]
        return ax.scatter(
            self.points[::step, 0], self.points[::step, 1], c=shown, s=7, linewidths=0, **style
        )


def states(result: MarkovModel, ax: Axes | None) -> Axes:
    """Draw the centres on the model's free energy, or populations if the data were labels."""
    model = internals(result)
    layout = StateLayout(model)
    if not layout.dimensions:
        return _populations(model, ax)
    frames = np.bincount(layout.states, minlength=len(model.labels))
    weights = (model.chain.stationary / np.maximum(frames, 1))[layout.states]
    bins = int(np.clip(len(weights) ** (1 / 2.5), 8, 100 // layout.dimensions))
    mass, edges = np.histogramdd(layout.points, bins, weights=weights)
    energy = -np.ma.log(mass / mass.max())
    if layout.dimensions == 2:
        ax = axes(ax, *layout.names)
        mesh = ax.pcolormesh(
            *edges, energy.T, cmap=ENERGY_MAP, vmax=min(energy.max(), _HIGHEST_ENERGY)
        )
        colorbar(ax, mesh, "free energy (kT)")
        spots = layout.centers
    else:
        ax = axes(ax, layout.names[0], "free energy (kT)")
        x = (edges[0][1:] + edges[0][:-1]) / 2
        ax.plot(x, energy, color=color(0), label="model")
        if len(model.series.names) == 1 and model.truth.has_positions:
            exact = model.series.codes.system.reduced_energy(x[:, None])
            exact = exact - exact.min()
            # The shift gives both curves the same total probability.
            shift = np.log(np.exp(-exact).sum() * mass.max() / mass.sum())
            ax.plot(x, exact + shift, label="exact", **EXACT)
            ax.legend(frameon=False)
        heights = np.interp(layout.centers[:, 0], x[mass > 0], energy.compressed())
        spots = np.column_stack([layout.centers, heights])
    ax.plot(
        *spots.T, "o", markersize=3.5, color="white", markeredgecolor="black", markeredgewidth=0.7
    )
    if len(spots) <= _LABELS_WRITTEN:
        box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
        for label, spot in zip(model.labels, spots, strict=True):
            ax.annotate(plain(label), spot, xytext=(5, 5), textcoords="offset points", bbox=box)
    return ax


def eigenvector(result: MarkovModel, ax: Axes | None, k: int) -> Axes:
    """Draw the right eigenvector of process `k`."""
    model = internals(result)
    vector = model.chain.spectrum(k)[1][:, k - 1]
    # Rare states have extreme values, which would wash out the rest.
    reach = float(
        np.quantile(np.abs(vector), 0.98, weights=model.chain.stationary, method="inverted_cdf")
    )
    layout = StateLayout(model)
    ax = on_states(
        model, layout, ax, vector, f"eigenvector {k}", cmap=SIGNED_MAP, vmin=-reach, vmax=reach
    )
    exact = model.truth.eigenfunctions(k, layout.centers) if layout.dimensions == 1 else None
    if exact is not None:
        sign = np.sign(model.chain.stationary @ (vector * exact[:, -1]))
        _exact_curve(ax, layout, sign * exact[:, -1])
    ax.set_title(f"timescale {result.timescales(k)[k - 1]!r}", fontsize="medium")
    return ax


def committor(result: MarkovModel, ax: Axes | None, A: Any, B: Any) -> Axes:
    """Draw the probability of reaching B before A."""
    model = internals(result)
    estimate, layout = result.committor(A, B), StateLayout(model)
    ax = on_states(model, layout, ax, estimate.value, "committor", cmap=SIGNED_MAP, vmin=0, vmax=1)
    if layout.dimensions == 1:
        ax.errorbar(
            layout.centers[:, 0], estimate.value, error_bars(estimate), fmt="none", ecolor=color(0)
        )
        if estimate.exact is not None:
            _exact_curve(ax, layout, estimate.exact)
    return ax


def trajectory(model: MarkovModel, ax: Axes | None, index: int) -> Axes:
    """Draw the state against time. Every jump is kept where there are few enough to see."""
    series = internals(model).series
    codes = series.codes.run(index)[:, 0]
    frames = np.union1d(np.flatnonzero(codes[1:] != codes[:-1]) + 1, [0, len(codes) - 1])
    frames = frames[:: math.ceil(len(frames) / _TIME_POINTS)]
    ax = axes(ax, named("time", model.unit), "state")
    ax.step(
        frames * model.dt,
        np.ma.masked_less(codes[frames], 0),
        where="post",
        color=color(0),
        linewidth=0.7,
    )
    label_ticks(ax.yaxis, series.labels)
    return ax


def on_states(
    model: FittedModel, layout: StateLayout, ax: Axes | None, values: Array, name: str, **style: Any
) -> Axes:
    """Draw one value for each state: as colour in two dimensions, and otherwise as height."""
    if layout.dimensions == 2:
        ax = axes(ax, *layout.names)
        ax.set_facecolor("#dddddd")
        colorbar(ax, layout.scatter(ax, values, **style), name)
        return ax
    ax = axes(ax, layout.names[0] if layout.dimensions else "state", name)
    x = layout.centers[:, 0] if layout.dimensions else np.arange(len(values))
    ax.plot(x, values, "o", markersize=4, color=color(0), label="model")
    if not layout.dimensions:
        label_ticks(ax.xaxis, model.labels)
    return ax


def label_ticks(axis: Any, labels: Array) -> None:
    """Put the user's labels on an axis of positions 0, 1, …"""
    ticks = np.unique(MaxNLocator(10, integer=True).tick_values(0, len(labels) - 1)).astype(int)
    ticks = ticks[(ticks >= 0) & (ticks < len(labels))]
    axis.set_ticks(ticks, [plain(str(label)[:12]) for label in labels[ticks]])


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
