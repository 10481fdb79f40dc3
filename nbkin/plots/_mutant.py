"""Plots of a mutant's model and of its sampling loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.methods.mutant._result import Mutant
from nbkin.methods.mutant._scores import SCORE_NAMES
from nbkin.plots._fields import colorbar
from nbkin.plots._hover import name_bands, name_cells, name_estimates, short
from nbkin.plots._marks import Mark
from nbkin.plots._style import EXACT, SIGNED_MAP, axes, color, legend_above, plain
from nbkin.plots._ticks import log_scale, time_axis

SAMPLING_SIZE = (7.0, 6.2)
_MOST_TICKS = 12
_WILD = "0.55"


def transfer(result: Mutant, ax: Axes | None) -> Axes:
    """Draw each state's q."""
    ax = axes(ax, "state", "transfer q")
    x, affected, sampled = (
        np.arange(len(result.labels)),
        internals(result).is_affected,
        result.sampled,
    )
    for chosen, ink, label in (
        (affected, color(1), "affected"),
        (sampled & ~affected, color(0), "no clear change"),
        (~sampled, "0.7", "not sampled"),
    ):
        if chosen.any():
            _points(ax, x[chosen], result.transfer[chosen], ink, label)
    if result.transfer.low.min() > 0:
        log_scale(ax, "y")
        # Far below one count in all of a row, q makes no difference.
        floor = min(0.01 / result.wild_counts.sum(axis=1).max(), result.transfer.value.min() / 2)
        ax.set_ylim(max(ax.get_ylim()[0], floor), ax.get_ylim()[1] ** 0.5)
    _name_states(ax, result, lambda i: f"transfer q {result.transfer[i]!r}")
    _state_ticks(ax.xaxis, result)
    return legend_above(ax)


def populations(result: Mutant, ax: Axes | None) -> Axes:
    """Draw both systems' populations."""
    ax = axes(ax, "state", "population")
    x, names = np.arange(len(result.labels)), [f"state {short(one)}" for one in result.labels]
    _pairs(ax, x, names, result.wild_populations, result.populations)
    ax.set_ylim(bottom=0)
    _state_ticks(ax.xaxis, result)
    return legend_above(ax)


def timescales(result: Mutant, ax: Axes | None, k: int, *, time_unit: str | None = None) -> Axes:
    """Draw both systems' slowest timescales."""
    ax = axes(ax, "process")
    ranks, own = np.arange(1, k + 1), result.timescales(k)
    _pairs(ax, ranks, [f"timescale {rank}" for rank in ranks], result.wild_timescales(k), own)
    ax.set_xticks(ranks)
    if np.any(own.value > 0):
        log_scale(ax, "y")
    time_axis(ax.yaxis, "timescale", internals(result).clock.unit, time_unit)
    return legend_above(ax)


def matrix(result: Mutant, ax: Axes | None, which: str) -> Axes:
    """Draw a transition matrix, or the mutant's minus the wild type's."""
    ax = axes(ax, "to state", "from state")
    model = internals(result)
    own, wild = model.posterior.mean(), model.wild_posterior.mean()
    if which == "change":
        reach = max(np.abs(own - wild).max(), 1e-3)
        values, colours, scale = own - wild, SIGNED_MAP, Normalize(-reach, reach)
    else:
        values, colours = own if which == "mutant" else wild, "Blues"
        scale = PowerNorm(0.5, 0, max(own.max(), wild.max()))
    image = ax.imshow(values, cmap=colours, norm=scale, interpolation="nearest")
    titles = {"mutant": "mutant", "wild": "wild type", "change": "mutant minus wild type"}
    ax.set_title(titles[which], fontsize="medium")
    _state_ticks(ax.xaxis, result)
    _state_ticks(ax.yaxis, result)
    colorbar(ax, image, "probability")

    def mark(i: int, j: int) -> Mark:
        way = f"{short(result.labels[i])} → {short(result.labels[j])}"
        return Mark(f"{way}: mutant {number(own[i, j])}, wild type {number(wild[i, j])}")

    name_cells(ax, values.shape, mark)
    return ax


def scores(result: Mutant, ax: Axes | None, policy: Any) -> Axes:
    """Draw what one more transition from each state is worth."""
    values = result.scores(policy)
    ax = axes(ax, "state", SCORE_NAMES[policy])
    ax.bar(np.arange(len(values)), values, color=color(0))
    _name_states(ax, result, lambda i: f"score {number(values[i])}")
    _state_ticks(ax.xaxis, result)
    return ax


def sampling(result: Mutant, figure: Figure | None) -> Array:
    """Draw the score and the state of each step, above the two matrices or else beside them."""
    log = internals(result).loop()
    if isinstance(figure, Axes):
        raise InputError("This plot has four panels. Give it a figure, not axes.")
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=SAMPLING_SIZE, layout="constrained")
    if figure.bbox.width > 1.3 * figure.bbox.height:
        history, matrices = figure.subfigures(1, 2, squeeze=False, width_ratios=[1.3, 1]).ravel()
        left, right = matrices.subplots(2, 1)
    else:
        history, matrices = figure.subfigures(2, 1, squeeze=False, height_ratios=[1.35, 1]).ravel()
        left, right = matrices.subplots(1, 2)
    top, middle = history.subplots(2, 1, sharex=True)
    top.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    steps = np.arange(1, len(log.chosen) + 1)
    axes(top, "", SCORE_NAMES[result.settings["policy"]].replace(" (", "\n("))
    top.plot(steps, log.scores, color=color(0), linewidth=1)
    if len(steps) and log.scores.min() > 0:
        log_scale(top, "y")
    axes(middle, "step", "chosen state")
    affected = internals(result).is_affected[log.chosen]
    for chosen, ink, label in ((affected, color(1), "affected"), (~affected, color(0), "others")):
        name = label if chosen.any() else ""
        middle.plot(steps[chosen], log.chosen[chosen], ".", color=ink, markersize=3, label=name)
    middle.set_ylim(-0.6, len(result.labels) - 0.4)
    _state_ticks(middle.yaxis, result)
    if affected.any():
        legend_above(middle)

    def mark(step: int) -> Mark | None:
        if not step:
            return None
        state, score = short(result.labels[log.chosen[step - 1]]), number(log.scores[step - 1])
        return Mark(f"step {step}: state {state}, score {score}")

    for ax in (top, middle):
        name_bands(ax, "x", len(steps) + 1, mark)
    matrix(result, left, "wild")
    matrix(result, right, "mutant")
    return np.array([top, middle, left, right])


def _name_states(ax: Axes, result: Mutant, text: Callable[[int], str]) -> None:
    def mark(i: int) -> Mark:
        return Mark(f"state {short(result.labels[i])}: {text(i)}", "state", i)

    name_bands(ax, "x", len(result.labels), mark)


def _points(ax: Axes, x: Array, estimate: Estimate, ink: str, label: str) -> None:
    ax.vlines(x, estimate.low, estimate.high, color=ink)
    ax.plot(x, estimate.value, "o", color=ink, markersize=4, label=label)


def _pairs(ax: Axes, x: Array, names: list[str], wild: Estimate, own: Estimate) -> None:
    exact_label = "exact"
    for places, estimate, ink, label in (
        (x - 0.17, wild, _WILD, "wild type"),
        (x + 0.17, own, color(1), "mutant"),
    ):
        _points(ax, places, estimate, ink, label)
        name_estimates(ax, places, estimate, [f"{name}, {label}:" for name in names].__getitem__)
        if estimate.exact is not None:
            ax.hlines(
                estimate.exact, places - 0.16, places + 0.16, label=exact_label, zorder=3, **EXACT
            )
            exact_label = ""


def _state_ticks(axis: Any, result: Mutant) -> None:
    shown = np.arange(0, len(result.labels), math.ceil(len(result.labels) / _MOST_TICKS))
    names = [plain(short(label, 14)) for label in result.labels[shown]]
    crowded = axis.axis_name == "x" and len(names) * (max(map(len, names)) - 1) > 16
    axis.set_ticks(shown, names, fontsize="small", rotation=90 if crowded else 0)
