"""Pictures of metastable sets, and of the traffic between them."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._result import Result
from nbkin.core._text import number
from nbkin.core._types import Variables
from nbkin.methods.msm.sets._binding import Binding
from nbkin.methods.msm.sets._description import SetDescription
from nbkin.methods.msm.sets._metastable import MetastableSets
from nbkin.methods.msm.sets._pathways import Pathways
from nbkin.methods.msm.sets._projection import ProjectedModel
from nbkin.plots._fields import colorbar, colormap
from nbkin.plots._hover import name_cells, name_estimates, short
from nbkin.plots._marks import Mark
from nbkin.plots._msm import on_states
from nbkin.plots._network import draw_network
from nbkin.plots._state_layout import StateLayout, state_variables
from nbkin.plots._style import (
    ENERGY_MAP,
    EXACT,
    axes,
    band,
    color,
    legend_above,
    legend_beside,
    plain,
)
from nbkin.plots._ticks import log_scale

_FEATURES_SHOWN = 12


def offered_variables(result: Result) -> tuple[str, ...]:
    """Return the variables in which metastable sets can be drawn."""
    if not isinstance(result, MetastableSets):
        return ()
    return state_variables(internals(result).model.series)


def network(sets: MetastableSets, ax: Axes | None, *, time_unit: str | None = None) -> Axes:
    """Draw the sets as discs by population, with the rates out of each in its colour."""
    flux = sets.populations.value[:, None] * sets.rates.value
    return draw_network(ax, sets.populations, sets.rates, flux, "rate", time_unit)


def flux_network(result: Pathways, ax: Axes | None, *, time_unit: str | None = None) -> Axes:
    """Draw the net flux from A to B."""
    net = result.net_flux
    return draw_network(ax, result.populations, net, net.value, "net flux", time_unit)


def members(sets: MetastableSets, ax: Axes | None, *, variables: Variables = None) -> Axes:
    """Draw the states by the set that they belong to."""
    model, owner = internals(sets).model, sets.memberships.argmax(axis=1)
    layout = StateLayout(model, variables)
    if layout.dimensions < 2:
        ax = on_states(model, layout, ax, owner, "set")
        ax.set_yticks(range(len(sets)))
        x = ax.lines[-1].get_xdata()
        ax.scatter(x, owner, s=20, c=[color(index) for index in owner], zorder=3)
    else:
        ax = axes(ax, *map(plain, layout.names))
        # Small sets go on top of large ones.
        layout.scatter(ax, np.array([color(index) for index in owner]), -np.bincount(owner)[owner])
        for index in range(len(sets)):
            ax.plot([], [], "o", color=color(index), label=str(index))
        legend_beside(ax, "set")

    def mark(state: int) -> Mark:
        index, label = int(owner[state]), short(model.labels[state])
        text = f"set {index} (state {label}): population {sets.populations[index]!r}"
        return Mark(text, "set", index)

    layout.name_states(ax, mark)
    return ax


def description(result: SetDescription, ax: Axes | None) -> Axes:
    """Draw the sets' best features: the mean as a number, and the separation as a shade."""
    ranks = itertools.zip_longest(*(names[: result.settings["n"]] for names in result.ranking))
    best = [name for name in dict.fromkeys(itertools.chain(*ranks)) if name is not None]
    columns = sorted(map(result.names.index, best[:_FEATURES_SHOWN]))
    shades, means = result.separation.value.T[columns], result.means.value.T[columns]
    ax = axes(ax, "set")
    image = ax.imshow(shades, vmin=0, vmax=1, cmap="Blues", aspect="auto")
    size = "small" if len(result.ranking) < 7 else "x-small"
    for row, index in np.argwhere(~np.isnan(means)):
        ink = "white" if shades[row, index] > 0.6 else "black"
        text = number(means[row, index])
        ax.text(index, row, text, ha="center", va="center", color=ink, fontsize=size)
    ax.set_xticks(range(len(result.ranking)))
    ax.set_yticks(range(len(columns)), [plain(short(result.names[column])) for column in columns])
    ax.set_title("mean of each feature", fontsize="medium")
    ax.grid(False)
    colorbar(ax, image, "separation from the other sets")

    def mark(row: int, index: int) -> Mark:
        column = columns[row]
        mean = f"mean {short(result.names[column])} {result.means[index, column]!r}"
        return Mark(
            f"set {index}: {mean}, separation {number(shades[row, index], 2)}", "set", index
        )

    name_cells(ax, shades.shape, mark)
    return ax


def binding_curve(result: Binding, ax: Axes | None) -> Axes:
    """Draw the share of receptors that are bound, c / (c + K_d), with its interval."""
    k_d, simulated = result.dissociation_constant, result.concentration
    c = np.geomspace(min(k_d.value / 100, simulated / 2), max(k_d.value * 100, simulated * 2), 200)
    ax = axes(ax, "concentration of free ligand (M)", "share of receptors bound")
    bound = Estimate(*(c / (c + k) for k in (k_d.value, k_d.high, k_d.low)))
    band(ax, c, bound)
    name_estimates(ax, c, bound, lambda i: f"at {number(c[i])} M: share bound")
    if k_d.exact is not None:
        ax.plot(c, c / (c + k_d.exact), label="exact", **EXACT)
    ax.plot(simulated, simulated / (simulated + k_d.value), "o", color=color(1), label="simulated")
    log_scale(ax, "x")
    return legend_above(ax)


def projected_matrix(model: ProjectedModel, ax: Axes | None, *, cmap: Any = ENERGY_MAP) -> Axes:
    """Draw the chance of moving between sets in one lag. Cells at or below zero stay blank."""
    ax = axes(ax, "to set", "from set")
    chances = np.ma.masked_less_equal(model.transition_matrix.value, 0)
    image = ax.imshow(chances, norm="log", cmap=colormap(cmap))
    ticks = np.arange(0, len(model.labels), math.ceil(len(model.labels) / 20))
    names = [plain(label) for label in model.labels[ticks]]
    ax.set_xticks(ticks, names)
    ax.set_yticks(ticks, names)
    ax.grid(False)
    colorbar(ax, image, "probability in one lag")

    def mark(i: int, j: int) -> Mark:
        way = f"{short(model.labels[i])} → {short(model.labels[j])}"
        return Mark(f"{way}: probability {model.transition_matrix[i, j]!r}")

    name_cells(ax, chances.shape, mark)
    return ax
