"""Plots of contact fingerprints and of their differences."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._text import counted, percent
from nbkin.core._types import Array
from nbkin.data._columns import column_indices
from nbkin.methods.fingerprint._compare import FingerprintComparison
from nbkin.methods.fingerprint._model import PROBABILITY, ContactSeries
from nbkin.methods.fingerprint._posterior import SCORES
from nbkin.methods.fingerprint._result import Fingerprint
from nbkin.plots._fields import colorbar
from nbkin.plots._hover import name_bands, short
from nbkin.plots._marks import Mark, name_areas
from nbkin.plots._style import EXACT, axes, color, legend_above, plain
from nbkin.plots._ticks import log_scale, time_axis
from nbkin.plots._zoom import follow_zoom

_DEFAULT_ROWS = 16
_LONGEST_NAME = 36
_MOST_REPLICAS = 50
#: Flags that cast no doubt on the probability.
_HARMLESS = ("memory", "brief state")
_REPLICA: dict[str, Any] = {"color": "0.45", "marker": "|", "linestyle": "", "markersize": 7}


def forest(result: Fingerprint, ax: Axes | None, rows: Array | None = None) -> Axes:
    """Draw each contact's probability and interval, with a tick for each replica."""
    rows = _first_rows(result, "probability") if rows is None else rows
    ax = _contact_axes(ax, "probability formed", result.names, rows)
    doubts = [mask for flag, mask in internals(result).flagged.items() if flag not in _HARMLESS]
    doubtful, disagree = np.any(doubts, axis=0)[rows], result.disagree[rows]
    y, estimate = np.arange(len(rows)), result.probability[rows]
    _intervals(ax, estimate, y, ~doubtful, color(0), _interval_name(estimate))
    _intervals(ax, estimate, y, doubtful & ~disagree, color(4), "flagged")
    _intervals(ax, estimate, y, disagree, color(1), "replicas disagree")
    replicas = result.replicas[rows, :_MOST_REPLICAS]
    if replicas.shape[1] > 1:
        heights = np.repeat(y, replicas.shape[1])
        ax.plot(replicas.ravel(), heights, label=_replica_name(result), zorder=1, **_REPLICA)
    _exact_marks(ax, estimate, y)
    ax.set_xlim(-0.02, 1.02)
    _name_contacts(ax, result.names, rows, lambda row: f"probability {result.probability[row]!r}")
    return legend_above(ax)


def lifetimes(
    result: Fingerprint, ax: Axes | None, rows: Array, *, time_unit: str | None = None
) -> Axes:
    """Draw how long each contact stays formed, and how long broken."""
    series = internals(result).series
    ax = _contact_axes(ax, "", result.names, rows)
    y, share = np.arange(len(rows)), result.occupancy[rows]
    formed, broken = result.lifetime[rows], result.lifetime_broken[rows]
    _intervals(ax, formed, y - 0.15, share > 0, color(0), "formed")
    _intervals(ax, broken, y + 0.15, share < 1, color(2), "broken")
    log_scale(ax, "x")
    # Two replicas that disagree give intervals of many decades, which would flatten the rest.
    furthest = 1e3 * series.lengths.sum() * series.clock.dt
    if ax.get_xlim()[1] > furthest:
        ax.set_xlim(series.clock.dt / 2, furthest)
    time_axis(ax.xaxis, "lifetime", series.clock.unit, time_unit)

    def mark(x: float, y: float) -> Mark | None:
        if not 0 <= (place := round(y)) < len(rows):
            return None
        state, times = ("formed", formed) if y <= place else ("broken", broken)
        row = int(rows[place])
        return Mark(f"{_short(result.names[row])}: stays {state} {times[place]!r}", "contact", row)

    name_areas(ax, mark)
    return legend_above(ax)


def barcode(
    result: Fingerprint, ax: Axes | None, rows: Array, *, time_unit: str | None = None
) -> Axes:
    """Draw when each contact is formed, with the replicas end to end."""
    series = internals(result).series
    several = result.replicas.shape[1] > 1
    ax = _contact_axes(ax, "", result.names, rows)
    dt, borders = series.clock.dt, np.arange(len(rows) + 1) - 0.5
    end = series.barcode_edges[-1] * dt
    image = ax.imshow(
        series.barcode[rows] / 255,
        cmap="Blues",
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        extent=(0, end, borders[-1], borders[0]),
    )
    ax.hlines(borders, 0, end, color="white", linewidth=2)
    if result.replicas.shape[1] <= _MOST_REPLICAS:
        ax.vlines(np.cumsum(series.lengths)[:-1] * dt, *borders[[0, -1]], color=color(1))
    ax.locator_params(axis="x", nbins=5)
    colorbar(ax, image, "share of frames formed")
    ax.set_xlim(0, end)
    time_axis(
        ax.xaxis, "time, replicas end to end" if several else "time", series.clock.unit, time_unit
    )
    if series.bits is not None:
        follow_zoom(
            ax, dt, int(series.barcode_edges[-1]), functools.partial(_zoom, image, series, rows)
        )

    def mark(x: float, y: float) -> Mark | None:
        if not (0 <= (place := round(y)) < len(rows) and 0 <= x < end):
            return None
        row, frame = int(rows[place]), int(x / dt)
        replica = int(np.searchsorted(np.cumsum(series.lengths), frame, side="right"))
        time = series.clock.time(frame - int(series.lengths[:replica].sum()))
        shares, (left, right) = np.asarray(image.get_array())[place], image.get_extent()[:2]
        share = shares[int(np.clip((x - left) / (right - left) * len(shares), 0, len(shares) - 1))]
        where = f"replica {replica}, {time}" if several else time
        return Mark(
            f"{_short(result.names[row])}: {percent(share)} formed near {where}", "contact", row
        )

    name_areas(ax, mark)
    return ax


def _zoom(image: Any, series: ContactSeries, rows: Array, start: int, stop: int) -> None:
    """Fill a barcode with the frames in view, in at most as many bars as the whole has."""
    assert series.bits is not None
    width = math.ceil((stop - start) / (len(series.barcode_edges) - 1))
    edges = np.append(np.arange(start, stop, width), stop)
    image.set_data(series.bits.take(rows).formed(edges) / np.diff(edges))
    left, right = np.array([start, start + width * (len(edges) - 1)]) * series.clock.dt
    image.set_extent((left, right, *image.get_extent()[2:]))


def posterior(result: Fingerprint, ax: Axes | None, contact: str | int) -> Axes:
    """Draw the posterior density of one contact's probability."""
    series = internals(result).series
    row = column_indices(result.names, [contact])[0]
    ax = axes(ax, plain(f"probability that {_short(result.names[row])} is formed"), "density")
    estimate, shown = result.probability[row], np.abs(SCORES) < 3.05
    quantiles = special.expit(internals(result).logits(PROBABILITY)[row, shown])
    x = (quantiles[1:] + quantiles[:-1]) / 2
    density = np.diff(special.ndtr(SCORES[shown])) / np.maximum(np.diff(quantiles), 1e-300)
    ax.plot(x, density, color=color(0))
    inside = (estimate.low <= x) & (x <= estimate.high)
    name = _interval_name(estimate)
    ax.fill_between(x, density, where=inside, color=color(0), alpha=0.2, linewidth=0, label=name)
    # The density is unbounded at 0 or 1 when events are missing.
    top = 1.15 * min(density.max(), 6 / max(estimate.high - estimate.low, 1e-300))
    naive = result.binomial[row]
    ax.plot([naive.low, naive.high], [0.1 * top] * 2, "|-", color=color(1), label="binomial")
    if result.replicas.shape[1] > 1:
        replicas = result.replicas[row, :_MOST_REPLICAS]
        heights = np.full(len(replicas), 0.04 * top)
        ax.plot(replicas, heights, label=_replica_name(result), **_REPLICA)
    if estimate.exact is not None:
        ax.axvline(estimate.exact, label="exact", **EXACT)
    ax.set_ylim(0, top)
    text = f"{_short(result.names[row])}: probability"
    name_areas(ax, lambda x, y: Mark(f"{text} {estimate!r}", "contact", row))
    facts = [
        counted(result.events[row], "event"),
        f"lag {series.clock.describe(result.lags[row])}",
    ]
    ax.set_title("; ".join([*facts, *result.flags[row]]), fontsize="small", pad=24)
    return legend_above(ax)


def differences(result: FingerprintComparison, ax: Axes | None, rows: Array | None = None) -> Axes:
    """Draw the change in each contact's probability between two systems."""
    rows = _first_rows(result, "difference") if rows is None else rows
    label = plain("probability formed, {} minus {}".format(*result.labels))
    ax = _contact_axes(ax, label, result.names, rows)
    y, estimate, differs = np.arange(len(rows)), result.difference[rows], result.differs[rows]
    ax.axvline(0, color="0.7", linewidth=0.8)
    _intervals(ax, estimate, y, differs, color(1), "differs")
    _intervals(ax, estimate, y, ~differs, color(0), "within chance")
    _exact_marks(ax, estimate, y)
    _name_contacts(ax, result.names, rows, lambda row: f"difference {result.difference[row]!r}")
    return legend_above(ax)


def _name_contacts(ax: Axes, names: Sequence[str], rows: Array, text: Callable[[int], str]) -> None:
    def mark(place: int) -> Mark:
        row = int(rows[place])
        return Mark(f"{_short(names[row])}: {text(row)}", "contact", row)

    name_bands(ax, "y", len(rows), mark)


def _first_rows(result: Any, sort: str) -> Array:
    return internals(result).index.select(sort, most=_DEFAULT_ROWS)


def _contact_axes(ax: Axes | None, xlabel: str, names: Sequence[str], rows: Array) -> Axes:
    share = "" if len(rows) == len(names) else f" ({len(rows):,} of {len(names):,})"
    own_figure = ax is None
    ax = axes(ax, xlabel, f"contact{share}")
    if own_figure:
        figure: Any = ax.figure
        figure.set_figheight(min(max(2.4, 1.1 + 0.19 * len(rows)), 60))
    # A row may be lower than a line of text, on axes that the caller made.
    size = float(np.clip(0.9 * ax.bbox.height * 72 / ax.figure.dpi / max(len(rows), 1), 5, 8.3))
    ax.set_yticks(range(len(rows)), [plain(_short(names[row])) for row in rows], fontsize=size)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return ax


def _intervals(ax: Axes, estimate: Estimate, y: Array, chosen: Array, ink: str, label: str) -> None:
    if chosen.any():
        ax.hlines(y[chosen], estimate.low[chosen], estimate.high[chosen], color=ink)
        ax.plot(estimate.value[chosen], y[chosen], "o", color=ink, markersize=4, label=label)


def _exact_marks(ax: Axes, estimate: Estimate, y: Array) -> None:
    if estimate.exact is not None:
        ax.vlines(estimate.exact, y - 0.4, y + 0.4, label="exact", **EXACT)


def _interval_name(estimate: Estimate) -> str:
    return f"{100 * estimate.level:g}% interval"


def _replica_name(result: Fingerprint) -> str:
    many = result.replicas.shape[1] > _MOST_REPLICAS
    return f"first {_MOST_REPLICAS} replicas" if many else "replicas"


def _short(name: str) -> str:
    return short(name, _LONGEST_NAME)
