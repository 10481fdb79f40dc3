"""The picture of dwell times."""

from __future__ import annotations

import functools

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._text import percent, time_text
from nbkin.methods.dwell._rates import DwellRates
from nbkin.plots._hover import short
from nbkin.plots._marks import Mark, name_line
from nbkin.plots._style import COLORS, EXACT, axes, color, legend_beside, plain
from nbkin.plots._ticks import log_scale, time_axis


def survival(result: DwellRates, ax: Axes | None, *, time_unit: str | None = None) -> Axes:
    """Draw the share of dwells that last longer than each time, and the fitted exponential."""
    ax = axes(ax, "", "share of dwells that last longer")
    longest = max(dwells.max(initial=0) for dwells in result.dwells) or 1
    times, least = np.linspace(0, longest, 50), 0.5 / max(*map(len, result.dwells), 1)
    for i, dwells in enumerate(result.dwells[: len(COLORS)]):
        longer = 1 - np.arange(len(dwells)) / max(len(dwells), 1)
        step = max(len(dwells) // 2000, 1)
        (dots,) = ax.plot(
            np.sort(dwells)[::-step],
            longer[::-step],
            ".",
            color=color(i),
            label=plain(f"state {short(result.labels[i])}"),
        )
        name_line(dots, functools.partial(_mark, result, i))
        ax.plot(times, np.exp(-result.rates.value[i].sum() * times), color=color(i), linewidth=1)
        if result.rates.exact is not None:
            ax.plot(
                times,
                np.exp(-result.rates.exact[i].sum() * times),
                label=None if i else "exact",
                **EXACT,
            )
    ax.set_ylim(least, 1.2)
    log_scale(ax, "y")
    time_axis(ax.xaxis, "dwell time", result.unit, time_unit)
    if len(result.dwells) > len(COLORS):
        ax.set_title(f"the first {len(COLORS)} of {len(result.dwells):,} states", fontsize="medium")
    return legend_beside(ax, "line: fitted rate")


def _mark(result: DwellRates, state: int, time: float, share: float) -> Mark:
    dwells = f"{percent(share)} of {len(result.dwells[state]):,} dwells"
    least = time_text(time, result.unit)
    return Mark(f"state {short(result.labels[state])}: {dwells} last at least {least}")
