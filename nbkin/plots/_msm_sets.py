"""Pictures of metastable sets, and of the traffic between them."""

from __future__ import annotations

import itertools
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.methods.msm.sets._binding import Binding
from nbkin.methods.msm.sets._description import SetDescription
from nbkin.methods.msm.sets._metastable import MetastableSets
from nbkin.methods.msm.sets._pathways import Pathways
from nbkin.methods.msm.sets._projection import ProjectedModel
from nbkin.methods.msm.sets._tables import ways_shown
from nbkin.plots._msm import StateLayout, on_states
from nbkin.plots._style import (
    EXACT,
    axes,
    band,
    color,
    colorbar,
    legend_above,
    legend_beside,
    log_scale,
    plain,
)

_FEATURES_SHOWN = 12
_WEAKEST_ARROW = 0.01
_BEND = 0.13
#: Where along an arrow its label may go, best first, and the width and height that it needs.
_LABEL_PLACES = np.array([0.45, 0.38, 0.55, 0.31, 0.62, 0.25, 0.69, 0.2, 0.75])
_LABEL_SIZE = (0.55, 0.2)


def network(sets: MetastableSets, ax: Axes | None) -> Axes:
    """Draw the sets as discs by population, with the rates out of each in its colour."""
    flux = sets.populations.value[:, None] * sets.rates.value
    return _graph(sets.populations, ax, sets.rates.value, flux, f"rates ({sets.rates.unit})")


def flux_network(result: Pathways, ax: Axes | None) -> Axes:
    """Draw the net flux from A to B."""
    net = result.net_flux
    return _graph(result.populations, ax, net.value, net.value, f"net flux ({net.unit})")


def members(sets: MetastableSets, ax: Axes | None) -> Axes:
    """Draw the states by the set that they belong to."""
    model, owner = internals(sets).model, sets.memberships.argmax(axis=1)
    layout = StateLayout(model)
    if layout.dimensions < 2:
        ax = on_states(model, layout, ax, owner, "set")
        ax.set_yticks(range(len(sets)))
        return ax
    ax = axes(ax, *layout.names)
    layout.scatter(ax, np.array([color(index) for index in owner]))
    for index in range(len(sets)):
        ax.plot([], [], "o", color=color(index), label=f"set {index}")
    legend_beside(ax)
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
    ax.set_yticks(range(len(columns)), [plain(result.names[column]) for column in columns])
    ax.set_title("mean of each feature", fontsize="medium")
    ax.grid(False)
    colorbar(ax, image, "separation from the other sets")
    return ax


def binding_curve(result: Binding, ax: Axes | None) -> Axes:
    """Draw the share of receptors that are bound, c / (c + K_d), with its interval."""
    k_d, simulated = result.dissociation_constant, result.concentration
    c = np.geomspace(min(k_d.value / 100, simulated / 2), max(k_d.value * 100, simulated * 2), 200)
    ax = axes(ax, "concentration of free ligand (M)", "share of receptors bound")
    band(ax, c, Estimate(*(c / (c + k) for k in (k_d.value, k_d.high, k_d.low))))
    if k_d.exact is not None:
        ax.plot(c, c / (c + k_d.exact), label="exact", **EXACT)
    ax.plot(simulated, simulated / (simulated + k_d.value), "o", color=color(1), label="simulated")
    log_scale(ax, "x")
    return legend_above(ax)


def _graph(
    populations: Estimate, ax: Axes | None, numbers: Array, strengths: Array, title: str
) -> Axes:
    ax = axes(ax)
    # On a circle, where no disc can hide another.
    angles = np.pi - 2 * np.pi * np.arange(len(populations)) / len(populations)
    spots = np.column_stack([1.5 * np.cos(angles), np.sin(angles)])
    diameters = 16 + 22 * np.sqrt(populations.value)
    strengths = np.nan_to_num(strengths)
    taken = spots
    for i, j in np.argwhere(ways_shown(numbers, strengths, _WEAKEST_ARROW)):
        arrow = FancyArrowPatch(
            spots[i],
            spots[j],
            connectionstyle=f"arc3,rad={_BEND}",
            arrowstyle="-|>",
            mutation_scale=13,
            shrinkA=diameters[i] / 2 + 2,
            shrinkB=diameters[j] / 2 + 2,
            linewidth=0.6 + 2.2 * np.sqrt(strengths[i, j] / strengths.max()),
            color=color(i),
        )
        ax.add_patch(arrow)
        x, y = _label_spot(spots[i], spots[j], taken)
        taken = np.vstack([taken, (x, y)])
        box = {"facecolor": "white", "edgecolor": color(i), "pad": 1.0, "linewidth": 0.5}
        ax.text(
            x, y, number(numbers[i, j], 2), ha="center", va="center", fontsize="x-small", bbox=box
        )
    for i, (x, y) in enumerate(spots):
        ax.plot(x, y, "o", markersize=diameters[i], color=color(i))
        ax.text(x, y, str(i), ha="center", va="center", color="white", weight="bold")
        reach = diameters[i] / 2
        offset = (reach + 17) * np.cos(angles[i]), (reach + 8) * np.sin(angles[i])
        percent = 100 * populations.value[i]
        share = f"{percent:.1f}%" if percent >= 1 else f"{number(percent, 2)}%"
        ax.annotate(
            share,
            (x, y),
            offset,
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
        )
    ax.set(xlim=(-2.1, 2.1), ylim=(-1.35, 1.35), aspect="equal")
    ax.set_title(f"populations and {title}", fontsize="medium")
    ax.set_axis_off()
    return ax


def _label_spot(start: Array, end: Array, taken: Array) -> Array:
    """A point on the arrow from `start` to `end`, near its middle and clear of those `taken`."""
    chord, along = end - start, _LABEL_PLACES[:, None]
    points = start + along * chord + 2 * along * (1 - along) * _BEND * chord[::-1] * (1, -1)
    room = (np.abs(points[:, None] - taken) / _LABEL_SIZE).max(axis=2).min(axis=1)
    return points[np.argmax(np.minimum(room, 1))]


def projected_matrix(model: ProjectedModel, ax: Axes | None) -> Axes:
    """Draw the chance of moving between sets in one lag. Cells at or below zero stay blank."""
    ax = axes(ax, "to set", "from set")
    chances = np.ma.masked_less_equal(model.transition_matrix.value, 0)
    image = ax.imshow(chances, norm="log", cmap="viridis")
    ticks = np.arange(0, len(model.labels), math.ceil(len(model.labels) / 20))
    names = [plain(label) for label in model.labels[ticks]]
    ax.set_xticks(ticks, names)
    ax.set_yticks(ticks, names)
    ax.grid(False)
    colorbar(ax, image, "probability in one lag")
    return ax
