"""The look that all plots share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from nbkin.core._estimate import Estimate

#: Okabe and Ito's palette, which readers with any common colour blindness can tell apart,
#: and then three from Paul Tol's.
COLORS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"),
    *("#882255", "#999933", "#332288"),
)
#: Exact values are always dashed and black.
EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.0}
ENERGY_MAP = "viridis"
SIGNED_MAP = "RdBu_r"
FIGURE_SIZE = (6.0, 3.6)


def color(index: int) -> str:
    """Return the colour of series `index`."""
    return COLORS[index % len(COLORS)]


def dark_color(index: int) -> str:
    """Return the colour of series `index`, dark enough for small text on white."""
    shade = np.array(to_rgb(color(index))) * min(0.4 / _brightness(index), 1)
    return to_hex(tuple(shade))


def ink_on(index: int) -> str:
    """Return black or white, whichever reads better on the colour of series `index`."""
    return "black" if _brightness(index) > 0.52 else "white"


def _brightness(index: int) -> float:
    return float(np.dot(to_rgb(color(index)), (0.3, 0.59, 0.11)))


def plain(text: object) -> str:
    """Keep a user's text from being read as mathematics, or left out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def named(name: str, unit: str = "") -> str:
    """Return an axis label such as ``lag (ns)``."""
    return plain(f"{name} ({unit})" if unit else name)


def axes(ax: Axes | None, xlabel: str = "", ylabel: str = "") -> Axes:
    """Return `ax`, or the axes of a new pyplot figure, styled and labelled."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=FIGURE_SIZE, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def band(ax: Axes, x: Any, estimate: Estimate, index: int = 0, **line: Any) -> None:
    """Draw an estimate as a line with its interval shaded."""
    ax.plot(x, estimate.value, color=color(index), **line)
    ax.fill_between(x, estimate.low, estimate.high, color=color(index), alpha=0.2, linewidth=0)


def error_bars(estimate: Estimate) -> Any:
    """Return an estimate's interval in the form that ``errorbar`` takes."""
    with np.errstate(invalid="ignore"):
        return np.maximum([estimate.value - estimate.low, estimate.high - estimate.value], 0)


def legend_within(ax: Axes, **place: Any) -> None:
    """Add a legend with each label once and the exact values last, if there are several."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(sorted(zip(labels, handles, strict=True), key=lambda entry: entry[0] == "exact"))
    if len(entries) > 1:
        ax.legend(entries.values(), entries, frameon=False, **place)


def legend_above(ax: Axes) -> Axes:
    """Put the legend in one row above `ax`, where it hides no interval."""
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=5,
        frameon=False,
        fontsize="small",
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.9,
        borderaxespad=0.1,
    )
    return ax


def legend_beside(ax: Axes, title: str | None = None) -> Axes:
    """Put the legend to the right of `ax`."""
    size = "small"
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=size,
        handlelength=1.4,
        handletextpad=0.5,
        borderaxespad=0.2,
        title=title,
        title_fontsize=size,
    )
    return ax
