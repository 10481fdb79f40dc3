"""The picture of dwell times."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from nbkin.methods.dwell._rates import DwellRates
from nbkin.plots._style import EXACT, axes, color, legend_beside, log_scale, named, plain

_STATES_SHOWN = 6


def survival(result: DwellRates, ax: Axes | None) -> Axes:
    """Draw the share of dwells that last longer than each time, and the fitted exponential."""
    ax = axes(ax, named("dwell time", result.unit), "share of dwells that last longer")
    longest = max(dwells.max(initial=0) for dwells in result.dwells) or 1
    times, least = np.linspace(0, longest, 50), 0.5 / max(*map(len, result.dwells), 1)
    for i, dwells in enumerate(result.dwells[:_STATES_SHOWN]):
        longer = 1 - np.arange(len(dwells)) / max(len(dwells), 1)
        step = max(len(dwells) // 2000, 1)
        ax.plot(
            np.sort(dwells)[::-step],
            longer[::-step],
            ".",
            color=color(i),
            label=plain(f"state {result.labels[i]}"),
        )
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
    legend_beside(ax, "line: fitted rate")
    return ax
