"""Named estimates as rows, each a dot with its interval."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._estimate import Estimate
from nbkin.plots._hover import name_bands, short
from nbkin.plots._marks import Mark, name_points
from nbkin.plots._style import color, plain

_LONGEST_NAME = 28


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Give each of `names` a row, from the top down."""
    labels = [plain(short(name, _LONGEST_NAME)) for name in names]
    size = "medium" if len(names) <= 12 else "x-small"
    ax.set_yticks(range(len(names)), labels, fontsize=size)
    ax.set_ylim(len(names) - 0.4, -0.6)


def draw_rows(
    ax: Axes,
    estimates: Sequence[Estimate],
    texts: Sequence[str],
    index: int = 0,
    offset: float = 0,
    **dots: Any,
) -> None:
    """Draw each estimate in its row, in the colour `index`, with its exact value if that is known.

    Under the mouse, each follows its entry in `texts`.
    An interval that is open on one side runs to the edge of the axes.
    """
    rows = np.arange(len(estimates)) + offset
    value, low, high = np.reshape([(e.value, e.low, e.high) for e in estimates], (-1, 3)).T
    ax.plot(value, rows, "o", color=color(index), **dots)

    def mark(row: int) -> Mark:
        return Mark(f"{short(texts[row], 44)} {estimates[row]!r}")

    name_points(ax, value, rows, mark)
    if not offset:
        name_bands(ax, "y", len(rows), mark)
    exact = np.array([np.nan if e.exact is None else e.exact for e in estimates])
    if np.isfinite(exact).any():
        shown = "exact" in ax.get_legend_handles_labels()[1]
        ax.plot(exact, rows, "|", color="black", markersize=13, label=None if shown else "exact")
    floor = 0 if ax.get_xscale() == "log" else -np.inf
    closed = [np.where((end > floor) & (end < np.inf), end, value) for end in (low, high)]
    ax.hlines(rows, *closed, color=color(index), zorder=1)
    for edge, is_open in ((0, low <= floor), (1, high == np.inf)):
        for row, start in zip(rows[is_open], value[is_open], strict=True):
            line = {"arrowstyle": "<-", "color": color(index), "linewidth": 1.5, "shrinkB": 0}
            ax.annotate(
                "", (start, row), (edge, row), textcoords=ax.get_yaxis_transform(), arrowprops=line
            )
    for row in rows[np.isnan(value)]:
        place = ax.get_yaxis_transform()
        ax.text(
            0.02, row, "unknown", transform=place, va="center", color=color(index), fontsize="small"
        )
