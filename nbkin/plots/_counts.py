"""The picture of effective counts."""

from __future__ import annotations

from matplotlib.axes import Axes

from nbkin.core._text import number
from nbkin.methods.counts._effective import EffectiveCounts
from nbkin.plots._hover import name_bands, short
from nbkin.plots._marks import Mark
from nbkin.plots._style import axes, color, legend_beside
from nbkin.plots._ticks import label_ticks


def inefficiency(result: EffectiveCounts, ax: Axes | None) -> Axes:
    """Draw each row's share of independent counts beside the one that scaled counts assume."""
    ax = axes(ax, "state", "effective / sliding counts")
    ax.plot(result.inefficiency, "o", markersize=4, color=color(0), label="effective")
    ax.axhline(1 / result.settings["lag"], color=color(1), linewidth=1, label="scaled: 1 / lag")
    ax.set_ylim(0, 1.05)
    label_ticks(ax.xaxis, result.labels)

    def mark(i: int) -> Mark:
        share = number(result.inefficiency[i])
        return Mark(f"state {short(result.labels[i])}: effective / sliding counts {share}")

    name_bands(ax, "x", len(result.labels), mark)
    legend_beside(ax)
    return ax
