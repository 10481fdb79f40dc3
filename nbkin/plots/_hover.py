"""The texts under the mouse for what many plots show: estimates, lags, rows, bins and cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._estimate import Estimate
from nbkin.core._text import number, time_text
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.plots._marks import Mark, name_areas, name_points


def short(name: object, most: int = 24) -> str:
    """Cut the middle out of a long name, since names often differ only at their ends."""
    text, half = str(name), most // 2
    return text if len(text) <= most else f"{text[: half - 1]}…{text[-half:]}"


def stated(quantity: str, values: Estimate | Array, index: Any, unit: str = "") -> str:
    """Return `quantity` and one entry, with its interval and exact value where it has them."""
    text = repr(values[index]) if isinstance(values, Estimate) else time_text(values[index], unit)
    return f"{quantity} is {text}" if quantity[-1:].isdigit() else f"{quantity} {text}"


def name_estimates(ax: Axes, x: Any, values: Estimate | Array, text: Callable[[int], str]) -> None:
    """Name the points of a curve by ``text(i)``, followed by the value."""
    name_points(ax, x, np.asarray(values), lambda i: Mark(stated(text(i), values, i)))


def name_curve(
    ax: Axes, x: Array, values: Estimate | Array, quantity: str, along: str, labels: Any = None
) -> None:
    """Name the points of `quantity` against the variable `along`, or at each of `labels`."""

    def text(i: int) -> str:
        return (
            f"{short(along)} = {number(x[i]) if labels is None else short(labels[i])}: {quantity}"
        )

    name_estimates(ax, x, values, text)


def name_times(ax: Axes, times: Array, unit: str, values: Estimate, quantity: str) -> None:
    """Name the points of `quantity` as a function of time."""
    name = short(quantity, 32)
    name_estimates(ax, times, values, lambda i: f"at {time_text(times[i], unit)}: {name}")


def name_lags(ax: Axes, lags: Array, clock: Clock, values: Estimate | Array, quantity: str) -> None:
    """Name the points of a scan over `lags`, in frames. Elsewhere, name the nearest lag."""

    def point(i: int) -> Mark:
        lag = int(lags[i])
        return Mark(f"lag {clock.describe(lag)}: {stated(quantity, values, i)}", "lag", lag)

    def area(x: float, y: float) -> Mark:
        lag = int(lags[np.argmin(np.abs(np.log(lags * clock.dt / max(x, 1e-300))))])
        return Mark(f"lag {clock.describe(lag)}", "lag", lag)

    name_points(ax, lags * clock.dt, np.asarray(values), point)
    name_areas(ax, area)


def name_bands(ax: Axes, which: str, count: int, mark: Callable[[int], Mark | None]) -> None:
    """Let ``mark(i)`` name all that is nearest to position i along the axis `which`, "x" or "y"."""

    def area(x: float, y: float) -> Mark | None:
        index = round(x if which == "x" else y)
        return mark(index) if 0 <= index < count else None

    name_areas(ax, area)


def name_cells(ax: Axes, shape: tuple[int, ...], mark: Callable[[int, int], Mark]) -> None:
    """Let ``mark(row, column)`` name the cells of a matrix that ``imshow`` drew."""

    def area(x: float, y: float) -> Mark | None:
        row, column = round(y), round(x)
        return mark(row, column) if 0 <= row < shape[0] and 0 <= column < shape[1] else None

    name_areas(ax, area)


def bin_at(edges: Sequence[Array], place: Sequence[float]) -> tuple[int, ...] | None:
    """Return the index of the bin that holds `place`, or None outside the bins."""
    index = tuple(int(np.searchsorted(e, at)) - 1 for e, at in zip(edges, place, strict=False))
    return index if all(0 <= i < len(e) - 1 for i, e in zip(index, edges, strict=True)) else None


def name_bins(
    ax: Axes,
    names: Sequence[str],
    edges: Sequence[Array],
    values: Estimate | Array,
    quantity: str,
    unit: str = "",
) -> None:
    """Name the bins of one or two variables by their middles and their values."""

    def area(x: float, y: float) -> Mark | None:
        if (index := bin_at(edges, (x, y))) is None:
            return None
        place = ", ".join(
            f"{short(name, 14)} = {number((e[i] + e[i + 1]) / 2)}"
            for name, e, i in zip(names, edges, index, strict=True)
        )
        if not np.isfinite(np.asarray(values)[index]):
            return Mark(f"{place}: no value")
        return Mark(f"{place}: {stated(quantity, values, index, unit)}")

    name_areas(ax, area)
