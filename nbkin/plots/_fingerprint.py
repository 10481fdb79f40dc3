"""Plots of contact fingerprints and of their differences."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import column_indices
from nbkin.methods.fingerprint._compare import FingerprintComparison
from nbkin.methods.fingerprint._model import PROBABILITY
from nbkin.methods.fingerprint._posterior import SCORES
from nbkin.methods.fingerprint._result import Fingerprint
from nbkin.plots._style import EXACT, axes, color, colorbar, legend_above, log_scale, named, plain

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
    return legend_above(ax)


def lifetimes(result: Fingerprint, ax: Axes | None, rows: Array) -> Axes:
    """Draw how long each contact stays formed, and how long broken."""
    series = internals(result).series
    ax = _contact_axes(ax, named("lifetime", series.clock.unit), result.names, rows)
    y, share = np.arange(len(rows)), result.occupancy[rows]
    formed, broken = result.lifetime[rows], result.lifetime_broken[rows]
    _intervals(ax, formed, y - 0.15, share > 0, color(0), "formed")
    _intervals(ax, broken, y + 0.15, share < 1, color(2), "broken")
    log_scale(ax, "x")
    # Two replicas that disagree give intervals of many decades, which would flatten the rest.
    furthest = 1e3 * series.lengths.sum() * series.clock.dt
    if ax.get_xlim()[1] > furthest:
        ax.set_xlim(series.clock.dt / 2, furthest)
    ax.locator_params(axis="x", numticks=7)
    return legend_above(ax)


def barcode(result: Fingerprint, ax: Axes | None, rows: Array) -> Axes:
    """Draw when each contact is formed, with the replicas end to end."""
    series = internals(result).series
    several = result.replicas.shape[1] > 1
    label = named("time, replicas end to end" if several else "time", series.clock.unit)
    ax = _contact_axes(ax, label, result.names, rows)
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
    return ax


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
    return legend_above(ax)


def _first_rows(result: Any, sort: str) -> Array:
    return internals(result).index.select(sort, most=_DEFAULT_ROWS)


def _contact_axes(ax: Axes | None, xlabel: str, names: Sequence[str], rows: Array) -> Axes:
    share = "" if len(rows) == len(names) else f" ({len(rows):,} of {len(names):,})"
    own_figure = ax is None
    ax = axes(ax, xlabel, f"contact{share}")
    if own_figure:
        figure: Any = ax.figure
        figure.set_figheight(min(max(2.4, 1.1 + 0.19 * len(rows)), 60))
    ax.set_yticks(range(len(rows)), [plain(_short(names[row])) for row in rows], fontsize="small")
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
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
