"""Plots of correlations and relaxations."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes

from nbkin.methods.msm.observables._result import Curve
from nbkin.plots._hover import name_times
from nbkin.plots._style import EXACT, axes, band, legend_within, plain
from nbkin.plots._ticks import time_axis

#: With fewer times than this, each gets a marker.
_FEW_TIMES = 12


def curve(result: Curve, ax: Axes | None, *, time_unit: str | None = None) -> Axes:
    """Draw a curve with its interval. Colours go on from what `ax` holds."""
    label = plain(textwrap.fill(result.quantity, 40))
    ax = axes(ax, "", label)
    order, earlier = np.argsort(result.times), len(ax.collections)
    times, values = result.times[order], result.values[order]
    marker = "o" if len(times) < _FEW_TIMES else ""
    band(ax, times, values, earlier, marker=marker, markersize=3, label=label)
    if values.exact is not None:
        ax.plot(times, values.exact, **EXACT, label="exact")
    if earlier:
        ax.set_ylabel("")
    name_times(ax, times, result.unit, values, result.quantity)
    time_axis(ax.xaxis, "time", result.unit, time_unit)
    legend_within(ax)
    return ax
