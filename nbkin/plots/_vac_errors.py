"""Plots of the errors of VAC against lag."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.methods.vac._error_analysis import VacErrors
from nbkin.plots._hover import name_lags
from nbkin.plots._style import EXACT, axes, band, color, legend_beside
from nbkin.plots._ticks import log_scale, time_axis

_DISTANCE = "projection distance"
#: Distances below this are rounding error.
_SMALLEST = 1e-6


def errors(result: VacErrors, ax: Axes | None, *, time_unit: str | None = None) -> Axes:
    """Draw the errors predicted from the data, and the true ones where known."""
    ax = axes(ax, "", _DISTANCE)
    _line(ax, result, result.predicted_error, "total, predicted", color=color(0), marker=".")
    _line(ax, result, result.estimation_error, "estimation, predicted", color=color(1), marker=".")
    _line(ax, result, result.total_error, "total, actual", color=color(2), marker=".")
    _line(ax, result, result.approximation_error, "approximation, exact", **EXACT)
    return _finished(ax, result, time_unit, "xy" if len(ax.lines) else "x")


def bounds(result: VacErrors, ax: Axes | None, *, time_unit: str | None = None) -> Axes:
    """Draw the approximation error between its floor and the two bounds."""
    if result.projection_error is None:
        raise InputError("The bounds need exact eigenfunctions, and so data from bd_simulate.")
    ax = axes(ax, "", _DISTANCE)
    _line(ax, result, result.rayleigh_ritz_bound, "Rayleigh–Ritz bound", color=color(1), marker=".")
    _line(ax, result, result.sharp_bound, "sharper bound", color=color(0), marker=".")
    _line(ax, result, result.approximation_error, "approximation error", **EXACT)
    _line(ax, result, result.projection_error, "best in the basis", color="0.6", zorder=1)
    _finished(ax, result, time_unit, "xy" if len(ax.lines) else "x", recommended=False)
    # The classic bound can grow by many powers of ten, long after it has ceased to say anything.
    if ax.get_ylim()[1] > (top := 2 * result.k**0.5):
        ax.set_ylim(max(result.projection_error[0], _SMALLEST) / 1.2, top)
        log_scale(ax, "y")
    return ax


def condition(result: VacErrors, ax: Axes | None, *, time_unit: str | None = None) -> Axes:
    """Draw the inverse of the gap after the slow components."""
    ax = axes(ax, "", "condition number")
    label = f"1 / (λ{result.k} − λ{result.k + 1})"
    _line(ax, result, result.condition_number, label, color=color(0), marker=".")
    return _finished(ax, result, time_unit, "xy" if len(ax.lines) else "x")


def timescales(result: VacErrors, ax: Axes | None, k: int, *, time_unit: str | None = None) -> Axes:
    """Draw each timescale with its interval."""
    ax, clock = axes(ax), internals(result).clock
    times, exact = result.lags * clock.dt, result.timescales.exact
    for i in range(k):
        band(ax, times, result.timescales[:, i], i, marker=".", label=f"slow{i + 1}")
        name_lags(ax, result.lags, clock, result.timescales[:, i], f"plain timescale {i + 1}")
    if exact is not None:
        for i in range(k):
            ax.axhline(exact[0, i], label=None if i else "exact", **EXACT)
    _finished(ax, result, time_unit, "xy" if np.isfinite(result.timescales.value).any() else "x")
    time_axis(ax.yaxis, "timescale", clock.unit, time_unit)
    return ax


def _line(ax: Axes, result: VacErrors, values: Array | None, label: str, **style: Any) -> None:
    if values is not None and (shown := np.isfinite(values) & (values > _SMALLEST)).any():
        clock, values = internals(result).clock, np.where(shown, values, np.nan)
        ax.plot(result.lags * clock.dt, values, label=label, **style)
        name_lags(ax, result.lags, clock, values, label)


def _finished(
    ax: Axes, result: VacErrors, time_unit: str | None, logarithmic: str, recommended: bool = True
) -> Axes:
    if recommended:
        time = result.recommended_lag * internals(result).clock.dt
        ax.axvline(time, color="0.5", linestyle=":", label="recommended lag")
    log_scale(ax, logarithmic)
    time_axis(ax.xaxis, "lag", internals(result).clock.unit, time_unit)
    if ax.lines:
        side_legend(ax)
    return ax


def side_legend(ax: Axes) -> None:
    """Put the legend beside `ax`, where it covers no line."""
    legend_beside(ax)
