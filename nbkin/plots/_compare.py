"""Pictures of the change from one system to another."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.methods.compare._processes import spread_over_labels
from nbkin.methods.compare._result import Comparison, changes_of
from nbkin.plots._intervals import draw_rows, name_rows
from nbkin.plots._style import (
    COLORS,
    axes,
    color,
    legend_above,
    legend_beside,
    log_scale,
    named,
    plain,
)

_GREY = 6
_LABELS_WRITTEN = 16
_MANY_COLORS = (*COLORS, "#F0E442", "#882255", "#332288", "#999933", "#000000")
#: The marks of the states that only the first system visits, and only the second.
_ALONE = ("^", "v")


def changes(result: Comparison, ax: Axes | None) -> Axes:
    """Draw the ratios of the timescales, and of the rates to and from the reference set."""
    first, second = result.names
    ax = axes(ax, plain(f"{second} / {first}"))
    rows = [row for row in changes_of(result) if row.neutral == 1]
    ax.set_xscale("log")
    ax.axvline(1, color=color(_GREY), linewidth=0.8)
    draw_rows(ax, [row.estimate for row in rows])
    name_rows(ax, [row.name.removesuffix(", ratio") for row in rows])
    low, high = ax.get_xlim()
    ax.set_xlim(min(low, 0.4), max(high, 2.5))
    log_scale(ax, "x")
    return _with_legend(ax)


def ddg(result: Comparison, ax: Axes | None) -> Axes:
    """Draw each set's change in free energy above the reference set."""
    first, second = result.names
    ax = axes(ax, named(f"ΔΔG, {second} − {first}", result.ddg.unit), "set")
    ax.axvline(0, color=color(_GREY), linewidth=0.8)
    draw_rows(ax, list(result.ddg))
    marks = {result.reference: " (reference)"}
    name_rows(ax, [name + marks.get(name, "") for name in result.set_names])
    return _with_legend(ax)


def populations(result: Comparison, ax: Axes | None) -> Axes:
    """Draw each set's population in both systems."""
    ax = axes(ax, "population", "set")
    ax.set_xscale("log")
    for i, name in enumerate(result.names):
        draw_rows(ax, list(result.populations[i]), i, 0.3 * i - 0.15, label=plain(name))
    name_rows(ax, result.set_names)
    log_scale(ax, "x")
    return legend_above(ax)


def states(result: Comparison, ax: Axes | None) -> Axes:
    """Draw the states by set: in a plane, or else with the change in their free energy."""
    systems = internals(result).systems
    series = systems[0].fitted.series
    names, centers = series.names, series.centers
    if series.reduction is not None and series.partition is not None:
        centers = series.partition.centers
        names = tuple(f"slow{i + 1}" for i in range(centers.shape[1]))
    alone = [systems[i].visited & ~systems[1 - i].visited for i in (0, 1)]
    if centers is not None and len(names) > 1:
        ax = axes(ax, *map(plain, names[:2]))
        x, y = centers[:, 0], centers[:, 1]
    else:
        ax = axes(ax, plain(names[0]) if names else "state", "change in free energy (kT)")
        x = np.arange(len(series.labels)) if centers is None else centers[:, 0]
        y = _state_changes(result, alone)
        ax.axhline(0, color=color(_GREY), linewidth=0.8)
        if centers is None:
            ticks = x[:: -(-len(x) // _LABELS_WRITTEN)]
            ax.set_xticks(ticks, [plain(label) for label in series.labels[ticks]])
    members = internals(result).sets.members
    owners = np.where(members.any(axis=1), members.argmax(axis=1), -1)
    palette = COLORS if members.shape[1] <= len(COLORS) else _MANY_COLORS
    colors = np.array(["#BBBBBB" if i < 0 else palette[i % len(palette)] for i in owners])
    shared = systems[0].visited & systems[1].visited
    ax.scatter(x[shared], y[shared], c=colors[shared], s=22)
    for i, name in enumerate(result.set_names):
        ax.plot([], [], "o", color=palette[i % len(palette)], label=plain(f"set {name}"))
    for name, marked, marker in zip(result.names, alone, _ALONE, strict=True):
        if marked.any():
            ax.scatter(
                x[marked], y[marked], c=colors[marked], s=45, marker=marker, edgecolors="black"
            )
            ax.plot(
                [], [], marker, color="white", markeredgecolor="black", label=plain(f"only {name}")
            )
    return legend_beside(ax)


def _state_changes(result: Comparison, alone: list[Array]) -> Array:
    """-log(π_b / π_a) of each label. States of one system alone go above or below all others."""
    first, second = (
        spread_over_labels(system.fitted, system.fitted.populations.value)
        for system in internals(result).systems
    )
    both = (first > 0) & (second > 0)
    change = np.full(len(first), np.nan)
    change[both] = np.log(first[both] / second[both])
    low, high = change[both].min(initial=0), change[both].max(initial=0)
    margin = 0.2 * max(high - low, 1)
    change[alone[0]], change[alone[1]] = high + margin, low - margin
    return change


def _with_legend(ax: Axes) -> Axes:
    return legend_above(ax) if ax.get_legend_handles_labels()[1] else ax
