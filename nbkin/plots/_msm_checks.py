"""Plots that test a Markov model: implied timescales, and Chapman–Kolmogorov."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nbkin.core._estimate import Estimate
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.methods.msm._chapman import ChapmanKolmogorov
from nbkin.methods.msm._lag_scan import LagScan
from nbkin.plots._hover import name_estimates, name_lags, short
from nbkin.plots._marks import Mark, name_points
from nbkin.plots._style import (
    COLORS,
    EXACT,
    axes,
    band,
    color,
    dark_color,
    legend_beside,
    named,
    plain,
)
from nbkin.plots._ticks import log_scale, time_axis


def timescales(
    scan: LagScan, ax: Axes | None, lag: int | None = None, *, time_unit: str | None = None
) -> Axes:
    """Draw timescales against the lag, with a line at `lag` frames, by default the model's."""
    times = scan.timescales
    ax = axes(ax)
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
        name = f"plain timescale {process + 1}"
        name_lags(ax, scan.lags, Clock(scan.dt, scan.unit), scan.timescales[:, process], name)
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
        lags, 1e-300, lags, color="#bbbbbb", alpha=0.4, linewidth=0, label="below the lag"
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
    time_axis(ax.xaxis, "lag", scan.unit, time_unit)
    time_axis(ax.yaxis, "implied timescale", scan.unit, time_unit)
    legend_beside(ax)
    return ax


def _long_time_marks(ax: Axes, times: Estimate, place: float) -> None:
    """Mark each long-time timescale past the last lag. An open interval runs off the top."""
    for process, time in enumerate(times):
        ax.plot([place, place], [time.low, min(time.high, ax.get_ylim()[1])], color=color(process))
        label = None if process else "long time"
        ax.plot(place, time.value, "D", color=color(process), markersize=5, label=label)
    places = np.full(len(times), place)
    name_estimates(ax, places, times, lambda i: f"timescale {i + 1}, corrected for memory:")


def chapman_kolmogorov(
    test: ChapmanKolmogorov, ax: Axes | None, *, time_unit: str | None = None
) -> Axes:
    """Draw the probability of still being in each set: the model as a band, the data as points."""
    ax, (shown, left_out) = axes(ax, "", "probability of being in the same set"), _sets_shown(test)
    _compare(test, ax, shown, shown)
    for place, i in enumerate(shown):
        ax.plot([], [], "o-", color=color(place), ms=3.5, label=plain(short(test.names[i], 18)))
    ax.set_title(left_out, fontsize="medium")
    time_axis(ax.xaxis, "time", test.unit, time_unit)
    return legend_beside(ax, "line: model\npoints: data")


def chapman_kolmogorov_grid(
    test: ChapmanKolmogorov, figure: Figure | None, *, time_unit: str | None = None
) -> Any:
    """Draw one panel for each starting set, with the probability of being in each set."""
    shown, left_out = _sets_shown(test)
    rows = 1 if len(shown) <= 3 else 2
    columns = math.ceil(len(shown) / rows)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(1 + 1.7 * columns, 1.4 + 1.6 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    panels: list[Axes] = []
    for place, start in enumerate(shown):
        first = panels[0] if panels else None
        ax = axes(figure.add_subplot(grid[place], sharex=first, sharey=first))
        # The titles serve as the legend.
        name = plain(short(test.names[start], 48 // columns))
        ax.set_title(f"from {name}", fontsize="small", color=dark_color(place), pad=3)
        _compare(test, ax, np.full(len(shown), start), shown)
        is_lowest = place + columns >= len(shown)
        ax.tick_params(labelsize="small", labelleft=place % columns == 0, labelbottom=is_lowest)
        panels.append(ax)
    panels[0].set(ylim=(-0.04, 1.04), yticks=(0, 0.5, 1))
    panels[0].xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    unit = time_axis(panels[0].xaxis, "time", test.unit, time_unit)
    panels[0].set_xlabel("")
    key = "; ".join(filter(None, ["lines: model; points: data", left_out]))
    figure.supxlabel(f"{named('time', unit)}\n{key}", fontsize="small")
    figure.supylabel("probability of the set in that colour", fontsize="small")
    return np.array(panels)


def _sets_shown(test: ChapmanKolmogorov) -> tuple[Array, str]:
    """As many sets as there are colours, and words that say so if there are more."""
    count, most = len(test.names), len(COLORS)
    if count <= most:
        return np.arange(count), ""
    # The weights are those at which the predicted steps between the sets settle.
    steps = np.nan_to_num(test.predicted.value[0]) + np.eye(count)
    weights = np.linalg.matrix_power(steps / steps.sum(axis=1, keepdims=True), 2**24).sum(axis=0)
    return np.sort(np.argsort(-weights)[:most]), f"the {most} heaviest of {count} sets"


def _compare(test: ChapmanKolmogorov, ax: Axes, starts: Array, ends: Array) -> None:
    """Draw the model and the data from each of `starts` to its partner in `ends`.

    All pairs share a few collections, since a hundred separate curves take a second to draw.
    """
    said, seen = test.predicted[:, starts, ends], test.observed[:, starts, ends]
    times = np.broadcast_to((test.lags * test.dt)[:, None], said.shape)
    colors = np.array([color(place) for place in range(len(ends))])

    def curves(heights: Array) -> Array:
        return np.stack([times.T, heights.T], axis=-1)

    bands = np.concatenate([curves(said.low), curves(said.high)[:, ::-1]], axis=1)
    ax.add_collection(PolyCollection(list(bands), facecolors=colors, alpha=0.2, linewidths=0))
    ax.add_collection(LineCollection(list(curves(said.value)), colors=colors, linewidths=1))
    x, each = times.ravel(), np.tile(colors, len(times))
    ax.vlines(x, seen.low.ravel(), seen.high.ravel(), colors=list(each), linewidths=1)
    ax.scatter(x, seen.value.ravel(), s=12, c=each, linewidths=0, zorder=3)

    def mark(point: int) -> Mark:
        step, pair = divmod(point, len(ends))
        way = " → ".join(short(test.names[i], 10) for i in (starts[pair], ends[pair]))
        time = Clock(test.dt, test.unit).time(test.lags[step])
        return Mark(f"{way}, {time}: data {seen[step, pair]!r}, model {said[step, pair]!r}")

    name_points(ax, x, seen.value.ravel(), mark)
