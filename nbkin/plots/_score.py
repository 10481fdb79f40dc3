"""Pictures of VAMP-2 scores."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nbkin.core._text import number
from nbkin.methods.score._result import Scores, ranking
from nbkin.plots._hover import name_estimates, short
from nbkin.plots._intervals import draw_rows, name_rows
from nbkin.plots._marks import Mark, name_points
from nbkin.plots._style import axes, color, legend_above, legend_beside, plain


def scores(result: Scores, ax: Axes | None) -> Axes:
    """Draw each candidate's cross-validated score, and its training score."""
    ax, order = axes(ax, "VAMP-2 score"), ranking(result)
    texts = [f"{result.names[i]}: cross-validated score" for i in order]
    draw_rows(ax, [result.scores[i] for i in order], texts, label="cross-validated")
    rings: dict[str, Any] = {"markerfacecolor": "none", "markersize": 10, "color": color(1)}
    ax.plot(result.training[order], range(len(order)), "o", label="training", **rings)

    def training(row: int) -> Mark:
        i = order[row]
        return Mark(f"{short(result.names[i])}: training score {number(result.training[i])}")

    name_points(ax, result.training[order], range(len(order)), training)
    name_rows(ax, [result.names[i] for i in order])
    return legend_above(ax)


def differences(result: Scores, ax: Axes | None) -> Axes:
    """Draw each candidate's score less the best one, with the paired interval."""
    ax, order = axes(ax, plain(f"score less that of {result.best}")), ranking(result)
    ax.axvline(0, color=color(6), linewidth=0.8)
    texts = [f"{result.names[i]}: score less the best" for i in order]
    draw_rows(ax, [result.differences[i, order[0]] for i in order], texts)
    name_rows(ax, [result.names[i] for i in order])
    # Small differences have long labels.
    ax.xaxis.set_major_locator(MaxNLocator(4))
    return ax


def correlations(result: Scores, ax: Axes | None) -> Axes:
    """Draw the held-out correlation of the components that count."""
    ax = axes(ax, "component", "held-out correlation")
    components = np.arange(result.k) + 1
    for place, i in enumerate(ranking(result)):
        style: dict[str, Any] = {
            "color": color(i),
            "marker": "os^Dv"[place % 5],
            "label": plain(short(result.names[i])),
        }
        ax.plot(components, result.correlations[i], **style)
        name = f"{short(result.names[i])}: correlation"
        name_estimates(ax, components, result.correlations[i], functools.partial(_of, name))
    ax.set(xlim=(0.5, result.k + 0.5), ylim=(0, 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return legend_beside(ax)


def _of(quantity: str, component: int) -> str:
    return f"{quantity} of component {component + 1}"
