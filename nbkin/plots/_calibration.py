"""Plots of a calibration."""

from __future__ import annotations

import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nbkin.core._estimate import Estimate
from nbkin.methods.calibrate._result import Calibration, case_name
from nbkin.plots._hover import name_estimates, short
from nbkin.plots._style import EXACT, axes, color, error_bars, legend_above, legend_beside, plain


def coverage(result: Calibration, ax: Axes | None) -> Axes:
    """Draw the share of intervals that hold the truth, for each case."""
    ax = _by_case(
        result,
        ax,
        result.coverage,
        "intervals that hold the exact value",
        result.estimates.level,
        "promised",
    )
    ax.set_ylim(min(np.min(result.coverage.low) - 0.05, 0.7), 1.01)
    return ax


def bias(result: Calibration, ax: Axes | None) -> Axes:
    """Draw the median relative error of each case."""
    return _by_case(result, ax, result.bias, "bias", 0.0, "exact")


def intervals(result: Calibration, ax: Axes | None, case: int, column: int) -> Axes:
    """Draw each replicate's interval, with those that miss in another colour."""
    estimates = result.estimates[case, :, column]
    ax = axes(ax, "replicate", plain(result.quantities[column]))
    hit = estimates.covers()
    for index, (chosen, verb) in enumerate(((hit, "hold"), (~hit, "miss"))):
        part, label = estimates[chosen], f"{chosen.sum()} {verb}"
        ax.errorbar(
            np.flatnonzero(chosen),
            part.value,
            error_bars(part),
            fmt=".",
            color=color(index),
            linewidth=0.8,
            label=label,
        )
    name_estimates(ax, range(len(estimates)), estimates, lambda i: f"replicate {i}:")
    ax.plot(estimates.exact, label="exact", **EXACT)
    ax.set_title(plain(case_name(result.cases[case])), fontsize="medium")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_beside(ax)
    return ax


def _by_case(
    result: Calibration, ax: Axes | None, values: Estimate, name: str, ideal: float, ideal_name: str
) -> Axes:
    ax = axes(ax, plain(", ".join(result.cases[0])), name)
    count = len(result.quantities)
    for j, quantity in enumerate(result.quantities):
        x = np.arange(len(result.cases)) + 0.3 * (j - (count - 1) / 2) / count
        ax.errorbar(
            x,
            values.value[:, j],
            error_bars(values[:, j]),
            fmt="o",
            color=color(j),
            label=plain(quantity),
        )
        name_estimates(ax, x, values[:, j], functools.partial(_case_text, result, quantity))
    ax.axhline(ideal, label=ideal_name, **EXACT)
    ticks = ["\n".join(plain(str(value)[:20]) for value in case.values()) for case in result.cases]
    ax.set_xticks(range(len(ticks)), ticks)
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend_above(ax)
    return ax


def _case_text(result: Calibration, quantity: str, case: int) -> str:
    parts = short(case_name(result.cases[case]), 32), short(quantity)
    return ", ".join(filter(None, parts)) + ":"
