"""Ticks on logarithmic axes, on axes of times, and on axes of labels."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    AutoLocator,
    Formatter,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
)

from nbkin.core._errors import InputError, one_of
from nbkin.core._text import SECONDS, converted_unit, fitting_unit
from nbkin.core._types import Array
from nbkin.plots._hover import short
from nbkin.plots._style import named, plain

#: The multiples of a power of ten that may get a label, best first.
_MULTIPLES = ((1,), (1, 2, 5), (1, 3), (1, 2, 3, 5, 7))


class PlainNumbers(Formatter):
    """Labels that are `factor` times the value, with the digits that tell neighbours apart."""

    def __init__(self, factor: float = 1.0) -> None:
        self.factor = factor

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x * self.factor:g}")

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        exact = [float(f"{value * self.factor:.13g}") for value in values]
        digits = next(n for n in range(6, 14) if all(float(f"{x:.{n}g}") == x for x in exact))
        return [self.fix_minus(f"{x:.{digits}g}") for x in exact]


class _LogTicks(LogLocator):
    """Round values that fit along the axis: at least two, however narrow the view."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if not 0 < low < high < np.inf:
            return np.empty(0)
        room = int(np.clip(self.axis.get_tick_space(), 4, 8))  # type: ignore[union-attr]
        powers = np.arange(math.floor(math.log10(low)), min(math.ceil(math.log10(high)), 307) + 1)
        for multiples in _MULTIPLES:
            ticks = np.outer(10.0**powers, multiples).ravel()
            ticks = ticks[(low <= ticks) & (ticks <= high)]
            # Thinning 1, 2, 5 would give an odd series, so 1, 3 takes its place.
            if len(ticks) >= 3 and (len(ticks) <= room or multiples != (1, 2, 5)):
                return ticks[:: math.ceil(len(ticks) / room)]
        ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))
        return ticks[(low <= ticks) & (ticks <= high)]


def log_scale(ax: Axes, which: str) -> None:
    """Make the axes in `which` ("x", "y" or "xy") logarithmic; call it after drawing.

    The ticks are plain numbers, which read better than powers and draw several times faster.
    """
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        log_ticks(getattr(ax, f"{name}axis"))


def log_ticks(axis: Axis) -> None:
    """Label an axis that is logarithmic already, such as that of a colour bar."""
    axis.set_major_locator(_LogTicks())
    axis.set_major_formatter(PlainNumbers())
    axis.set_minor_locator(NullLocator())
    axis.set_minor_formatter(NullFormatter())


def display_unit(size: float, unit: str, time_unit: str | None) -> tuple[float, str]:
    """Return the factor and unit for times or rates of about `size`, or for a user's choice."""
    if time_unit is None:
        return fitting_unit(size, unit)
    if time_unit == unit:
        return fitting_unit(1, unit)
    if unit.removeprefix("per ") not in SECONDS:
        raise InputError(
            f"time_unit needs data in real time, but the unit here is {unit!r}. "
            "Give the time between frames when you load them, such as dt='10 ps'."
        )
    spelled = re.sub("[µμ]", "u", time_unit) if isinstance(time_unit, str) else time_unit
    return converted_unit(unit, one_of("time_unit", spelled, list(SECONDS)))


def time_axis(axis: Axis, name: str, unit: str, time_unit: str | None = None) -> str:
    """Label an axis of times or rates in a unit that fits its range, and return that unit.

    Call it last. Only the tick labels change, so the coordinates stay in the data's `unit`.
    """
    is_log = axis.get_scale() == "log"
    # The top of a logarithmic axis lies well above most of what it shows.
    size = np.abs(axis.get_view_interval()).max() / (3 if is_log else 1)
    factor, shown = display_unit(size, unit, time_unit)
    axis.set_label_text(named(name, shown))
    if type(axis.get_major_locator()) is AutoLocator:
        # Times have long labels, which the usual number of ticks would run together.
        axis.set_major_locator(
            MaxNLocator(np.clip(axis.get_tick_space(), 3, 5), steps=[1, 2, 2.5, 5, 10])
        )
    if factor != 1:
        axis.set_major_formatter(_ConvertedTimes(factor, shown))
    elif isinstance(axis.get_major_formatter(), PlainNumbers):
        axis.set_major_formatter(PlainNumbers())
    if unit.removeprefix("per ") in SECONDS:
        axis.axes.add_artist(_UnitGuard(axis, name, unit))
    return shown


class _ConvertedTimes(PlainNumbers):
    """Labels in `unit`, to which `conversion` takes the coordinates."""

    def __init__(self, conversion: float, unit: str) -> None:
        super().__init__(conversion)
        self.conversion, self.unit = conversion, unit


class _UnitGuard(Artist):
    """Keeps the ticks of an axis and its label in one unit, whatever happens to either later.

    Otherwise ``ax.set_xscale("log")`` would leave ticks in ps under a label that says ns. So would
    a plot on other axes that share the ticks. A label in the data's unit returns the ticks to it.
    """

    zorder = -math.inf

    def __init__(self, axis: Axis, name: str, unit: str) -> None:
        super().__init__()
        self.set_in_layout(False)
        self.axis, self.name, self.label = axis, name, axis.get_label_text()
        self.own_unit = fitting_unit(1, unit)[1]
        self.names_own_unit = re.compile(
            rf"(?<!\w){unit.removeprefix('per ').replace('us', '[uµμ]s')}(?!\w)"
        )

    def draw(self, renderer: Any) -> None:
        ticks, unit = self.axis.get_major_formatter(), self.own_unit
        if isinstance(ticks, _ConvertedTimes):
            if any(map(self.names_own_unit.search, self._shared_labels())):
                ticks.factor = 1.0
            else:
                ticks.factor, unit = ticks.conversion, ticks.unit
        if self.axis.get_label_text() == self.label != named(self.name, unit):
            self.label = named(self.name, unit)
            self.axis.set_label_text(self.label)

    def _shared_labels(self) -> list[str]:
        ax = self.axis.axes
        if self.axis is ax.xaxis:
            return [other.get_xlabel() for other in ax.get_shared_x_axes().get_siblings(ax)]
        return [other.get_ylabel() for other in ax.get_shared_y_axes().get_siblings(ax)]


class _Labels:
    """The text of each position 0, 1, … along an axis."""

    def __init__(self, labels: Array) -> None:
        self.labels = labels

    def __call__(self, x: float, pos: int | None = None) -> str:
        known = x == round(x) and 0 <= x < len(self.labels)
        return plain(short(self.labels[round(x)], 12)) if known else ""


def label_ticks(axis: Axis, labels: Array) -> None:
    """Put the user's labels on an axis of positions 0, 1, …; zooming in shows more of them."""
    longest = min(max(len(str(label)) for label in labels[[0, len(labels) // 2, -1]]), 12)
    most = 12 if axis is axis.axes.yaxis else min(12, 48 // (longest + 1))
    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(_Labels(labels)))
    low, high = axis.get_view_interval()
    if low < high:
        axis.set_view_interval(min(low, 0), max(high, len(labels) - 1))
