"""The look that all plots share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from nbkin.core._estimate import Estimate

#: Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
#: Exact values are always dashed and black.
EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.0}
ENERGY_MAP = "viridis"
SIGNED_MAP = "RdBu_r"
FIGURE_SIZE = (6.0, 3.6)


def color(index: int) -> str:
    """Return the colour of series `index`."""
    return COLORS[index % len(COLORS)]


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


def log_scale(ax: Axes, which: str) -> None:
    """Make the axes in `which` ("x", "y" or "xy") logarithmic; call it after drawing.

    The ticks are plain numbers, which read better than powers and draw several times faster.
    """
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        low, high = sorted(axis.get_view_interval())
        steps = (1.0,) if high > 200 * low else (1, 2, 5) if high > 5 * low else tuple(range(1, 10))
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(LogLocator(subs=()))
        axis.set_minor_formatter(NullFormatter())


def band(ax: Axes, x: Any, estimate: Estimate, index: int = 0, **line: Any) -> None:
    """Draw an estimate as a line with its interval shaded."""
    ax.plot(x, estimate.value, color=color(index), **line)
    ax.fill_between(x, estimate.low, estimate.high, color=color(index), alpha=0.2, linewidth=0)


def error_bars(estimate: Estimate) -> Any:
    """Return an estimate's interval in the form that ``errorbar`` takes."""
    with np.errstate(invalid="ignore"):
        return np.maximum([estimate.value - estimate.low, estimate.high - estimate.value], 0)


def colorbar(ax: Axes, artist: Any, label: str) -> None:
    """Put a labelled colour scale beside `ax`."""
    ax.figure.colorbar(artist, ax=ax, label=label, fraction=0.06, pad=0.02)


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
        title=title,
        title_fontsize=size,
    )
    return ax
