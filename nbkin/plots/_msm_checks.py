"""Plots that test a Markov model: implied timescales, and Chapman–Kolmogorov."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nbkin.core._estimate import Estimate
from nbkin.methods.msm._chapman import ChapmanKolmogorov
from nbkin.methods.msm._lag_scan import LagScan
from nbkin.plots._style import (
    EXACT,
    axes,
    band,
    color,
    error_bars,
    legend_beside,
    log_scale,
    named,
    plain,
)

_SERIES_SHOWN = 6


def timescales(scan: LagScan, ax: Axes | None, lag: int | None = None) -> Axes:
    """Draw timescales against the lag, with a line at `lag` frames, by default the model's."""
    times = scan.timescales
    ax = axes(ax, named("lag", scan.unit), named("implied timescale", scan.unit))
    lags = scan.lags * scan.dt
    # An interval that reaches zero lies among the noise, and its band would hide the others.
    times = Estimate(
        times.value, np.where(times.low > 0, times.low, np.nan), times.high, _exact=times.exact
    )
    for process in range(times.shape[1]):
        band(
            ax,
            lags,
            times[:, process],
            process,
            marker="o",
            markersize=3,
            label=f"process {process + 1}",
        )
    exact = np.empty(0) if times.exact is None else times.exact[0]
    limits = scan.long_time_timescales
    long_time = np.empty(0) if limits is None else limits.value
    for process, value in enumerate(exact):
        ax.axhline(value, label=None if process else "exact", **EXACT)
    ax.axvline(
        (lag or scan.model_lag) * scan.dt,
        color="#555555",
        linewidth=1,
        linestyle=":",
        label="model's lag",
    )
    ax.fill_between(
        lags, 1e-300, lags, color="#bbbbbb", alpha=0.4, linewidth=0, label="faster than the lag"
    )
    shown = np.concatenate([times.value.ravel(), exact, long_time])
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else lags
    ax.set_ylim(shown.min() / 2, shown.max() * 2.5)
    right = lags[-1] * 1.15
    if limits is not None:
        step = max(lags[-1] / lags[0], 10) ** 0.05
        _long_time_marks(ax, limits, right * step)
        right *= step**2
    ax.set_xlim(lags[0] / 1.15, right)
    log_scale(ax, "xy")
    legend_beside(ax)
    return ax


def _long_time_marks(ax: Axes, times: Estimate, place: float) -> None:
    """Mark each long-time timescale past the last lag. An open interval runs off the top."""
    for process, time in enumerate(times):
        ax.plot([place, place], [time.low, min(time.high, ax.get_ylim()[1])], color=color(process))
        label = None if process else "long time"
        ax.plot(place, time.value, "D", color=color(process), markersize=5, label=label)


def chapman_kolmogorov(test: ChapmanKolmogorov, ax: Axes | None) -> Axes:
    """Draw the probability of still being in each set: the model as a band, the data as points."""
    ax = axes(ax, named("time", test.unit), "probability of being in the same set")
    for i in range(min(len(test.names), _SERIES_SHOWN)):
        _compare(test, ax, i, i)
    legend_beside(ax, "line: model\npoints: data")
    return ax


def chapman_kolmogorov_grid(test: ChapmanKolmogorov, figure: Figure | None) -> Any:
    """Draw one panel for each starting set, with the probability of being in each set."""
    count = min(len(test.names), _SERIES_SHOWN)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(1.5 + 1.9 * count, 3.2), layout="constrained")
    panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    for start, ax in enumerate(panels):
        axes(ax, named("time", test.unit), "" if start else "probability")
        ax.set_title(plain(f"from {test.names[start][:18]}"), fontsize="medium")
        for end in range(count):
            _compare(test, ax, start, end)
    legend_beside(panels[-1], "line: model\npoints: data")
    return panels


def _compare(test: ChapmanKolmogorov, ax: Axes, start: int, end: int) -> None:
    times, seen = test.lags * test.dt, test.observed[:, start, end]
    band(
        ax,
        times,
        test.predicted[:, start, end],
        end,
        linewidth=1,
        label=plain(test.names[end][:18]),
    )
    ax.errorbar(
        times, seen.value, error_bars(seen), fmt="o", markersize=3.5, color=color(end), linewidth=1
    )
