"""Pictures of the change from one system to another."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._records import internals
from nbkin.core._text import number
from nbkin.core._types import Array, Variables
from nbkin.methods.compare._processes import spread_over_labels
from nbkin.methods.compare._result import Comparison, changes_of
from nbkin.plots._fields import to_scale
from nbkin.plots._hover import short
from nbkin.plots._intervals import draw_rows, name_rows
from nbkin.plots._marks import Mark, name_points
from nbkin.plots._state_layout import centers_of, shown_variables, state_variables
from nbkin.plots._style import COLORS, axes, color, legend_above, legend_beside, named, plain
from nbkin.plots._ticks import label_ticks, log_scale

_GREY = 6
_MANY_COLORS = (*COLORS, "#F0E442", "#000000")
#: The marks of the states that only the first system visits, and only the second.
_ALONE = ("^", "v")


def offered_variables(result: Comparison) -> tuple[str, ...]:
    """Return the variables in which the shared states can be drawn."""
    return state_variables(internals(result).systems[0].fitted.series)


def changes(result: Comparison, ax: Axes | None) -> Axes:
    """Draw the ratios of the timescales, and of the rates to and from the reference set."""
    first, second = result.names
    ax = axes(ax, plain(f"{second} / {first}"))
    rows = [row for row in changes_of(result) if row.neutral == 1]
    ax.set_xscale("log")
    ax.axvline(1, color=color(_GREY), linewidth=0.8)
    draw_rows(ax, [row.estimate for row in rows], [f"{row.name}:" for row in rows])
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
    draw_rows(ax, list(result.ddg), [f"set {name}: ΔΔG" for name in result.set_names])
    marks = {result.reference: " (reference)"}
    name_rows(ax, [name + marks.get(name, "") for name in result.set_names])
    return _with_legend(ax)


def populations(result: Comparison, ax: Axes | None) -> Axes:
    """Draw each set's population in both systems."""
    ax = axes(ax, "population", "set")
    ax.set_xscale("log")
    for i, name in enumerate(result.names):
        texts = [f"set {one} in {name}: population" for one in result.set_names]
        draw_rows(ax, list(result.populations[i]), texts, i, 0.3 * i - 0.15, label=plain(name))
    name_rows(ax, result.set_names)
    log_scale(ax, "x")
    return legend_above(ax)


def states(result: Comparison, ax: Axes | None, *, variables: Variables = None) -> Axes:
    """Draw the states by set: in a plane, or else with the change in their free energy."""
    systems = internals(result).systems
    series = systems[0].fitted.series
    offered = offered_variables(result)
    shown = shown_variables(series, variables)
    names, centers = [offered[i] for i in shown], centers_of(series)[:, shown] if shown else None
    alone = [systems[i].visited & ~systems[1 - i].visited for i in (0, 1)]
    if centers is not None and len(names) > 1:
        ax = axes(ax, *map(plain, names))
        x, y = centers[:, 0], centers[:, 1]
    else:
        ax = axes(ax, plain(names[0]) if names else "state", "change in free energy (kT)")
        x = np.arange(len(series.labels)) if centers is None else centers[:, 0]
        y = _state_changes(result, alone)
        ax.axhline(0, color=color(_GREY), linewidth=0.8)
        if centers is None:
            label_ticks(ax.xaxis, series.labels)
    members = internals(result).sets.members
    owners = np.where(members.any(axis=1), members.argmax(axis=1), -1)
    palette = _MANY_COLORS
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
    if len(names) == 2:
        to_scale(ax, alike=series.codes.system is not None)

    def mark(i: int) -> Mark:
        owner = "no set" if owners[i] < 0 else f"set {short(result.set_names[owners[i]], 14)}"
        text = f"state {short(series.labels[i], 14)}, in {owner}: "
        if not shared[i]:
            return Mark(f"{text}only {short(result.names[int(alone[1][i])])} visits it")
        return Mark(
            f"{text}free energy changes by {number(_state_changes(result, alone)[i], 2)} kT"
        )

    name_points(ax, x, np.where(shared | alone[0] | alone[1], y, np.nan), mark)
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
