"""A number or array with its interval, its samples and its exact value."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._records import read_only, record
from nbkin.core._text import fitting_unit, number
from nbkin.core._types import Array

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 12
#: A row keeps the unit of a larger one for as long as its value is at least this.
_LEAST_IN_SHARED_UNIT = 0.01


def _plain(value: Any) -> Any:
    """Return a Python scalar for a single number, and otherwise a read-only array."""
    array = np.asarray(value)
    if not np.iscomplexobj(array):
        array = array.astype(float, copy=False)
    return array.item() if array.ndim == 0 else read_only(array)


def _on_value(operation: Callable[[Any, Any], Any], swapped: bool = False) -> Any:
    def method(self: Estimate, other: Any) -> Any:
        other = other.value if isinstance(other, Estimate) else other
        return operation(other, self.value) if swapped else operation(self.value, other)

    return method


@record
class Estimate:
    """An estimated quantity. ``float()``, ``np.asarray()`` and arithmetic use its value.

    Attributes
    ----------
    value, low, high
        The estimate and the ends of its interval: floats, or arrays of one shape. The ends are
        NaN where no interval was asked for.
    samples
        Bootstrap or posterior draws, shape ``(draws, *shape)``.
    exact
        The true value, or None where it is unknown.
    level
        The probability with which the interval is meant to hold the truth.
    unit
        The unit of all of these; empty for a pure number.
    """

    value: Any
    low: Any
    high: Any
    samples: Array = field(default_factory=lambda: np.empty(0))
    #: The exact value, or a function that computes it when first asked.
    _exact: Any = None
    level: float = 0.95
    unit: str = ""

    def __post_init__(self) -> None:
        for name in ("value", "low", "high"):
            self.__dict__[name] = _plain(self.__dict__[name])
        if self.samples.size == 0:
            self.__dict__["samples"] = np.empty((0, *self.shape))

    @cached_property
    def exact(self) -> Any:
        """The true value, in the shape of `value`, or None where it is unknown."""
        exact = self._exact() if callable(self._exact) else self._exact
        return None if exact is None else _plain(exact)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `value`."""
        return np.shape(self.value)

    def covers(self, truth: Any = None) -> Any:
        """Return whether the interval holds a value, entry by entry.

        Parameters
        ----------
        truth
            A number, or an array in the shape of `value`. The default is `exact`.

        Returns
        -------
        bool or numpy.ndarray
            True wherever ``low <= truth <= high``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> left = model.population("x < -3")
        >>> bool(left.covers()), bool(left.covers(0.9))
        (True, False)
        """
        truth = self.exact if truth is None else truth
        if truth is None:
            raise InputError("The exact value is unknown here; pass the value to compare with.")
        return (self.low <= np.asarray(truth)) & (np.asarray(truth) <= self.high)

    def to_frame(self) -> pd.DataFrame:
        """Return the estimate as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each entry, with the columns value, low, high and exact.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.timescales(2).to_frame().round()
           value   low  high  exact
        0   37.0  32.0  42.0   40.0
        1    9.0   8.0   9.0    9.0
        """
        import pandas as pd

        exact = np.full(self.shape, np.nan) if self.exact is None else self.exact
        columns = {"value": self.value, "low": self.low, "high": self.high, "exact": exact}
        index = pd.MultiIndex.from_product(map(range, self.shape)) if len(self.shape) > 1 else None
        return pd.DataFrame({name: np.ravel(c) for name, c in columns.items()}, index=index)

    def __getitem__(self, index: Any) -> Estimate:
        if not self.shape:
            raise TypeError("This estimate is a single number, and cannot be indexed.")
        entries = index if isinstance(index, tuple) else (index,)
        draws_last = np.moveaxis(self.samples, 0, -1)[(*entries, slice(None))]
        return Estimate(
            self.value[index],
            self.low[index],
            self.high[index],
            np.moveaxis(draws_last, -1, 0),
            lambda: None if self.exact is None else self.exact[index],
            self.level,
            self.unit,
        )

    def __len__(self) -> int:
        return len(self.value)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[i] for i in range(len(self)))

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(f"This estimate holds {np.size(self.value)} numbers; index it first.")
        return float(np.ravel(self.value)[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.value, dtype=dtype, copy=copy or None)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_exact": self.exact}

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else repr(self)

    def __repr__(self) -> str:
        if self.shape:
            indices = list(itertools.islice(np.ndindex(self.shape), _ROWS_SHOWN))
            entries = in_fitting_units([self[index] for index in indices])
            lines = [
                f"{', '.join(map(str, index))}: {_one_line(entry)}"
                for index, entry in zip(indices, entries, strict=True)
            ]
            if np.size(self.value) > _ROWS_SHOWN:
                lines.append(f"and {np.size(self.value) - _ROWS_SHOWN:,} more")
            return "\n".join(lines)
        return _one_line(in_fitting_units([self])[0])

    __add__, __radd__ = _on_value(operator.add), _on_value(operator.add, True)
    __sub__, __rsub__ = _on_value(operator.sub), _on_value(operator.sub, True)
    __mul__, __rmul__ = _on_value(operator.mul), _on_value(operator.mul, True)
    __truediv__, __rtruediv__ = _on_value(operator.truediv), _on_value(operator.truediv, True)
    __lt__, __le__ = _on_value(operator.lt), _on_value(operator.le)
    __gt__, __ge__ = _on_value(operator.gt), _on_value(operator.ge)
    __pow__ = _on_value(operator.pow)

    def __neg__(self) -> Any:
        return -self.value

    def __abs__(self) -> Any:
        return abs(self.value)


def _one_line(estimate: Estimate) -> str:
    value, interval, exact = text_cells(estimate)
    return " ".join(filter(None, [value, interval, estimate.unit, exact and f"(exact {exact})"]))


def rescaled(estimate: Estimate, factor: float, unit: str) -> Estimate:
    """Return `estimate` times `factor` in `unit`, for display; it has no samples."""
    if factor == 1 and unit == estimate.unit:
        return estimate
    return Estimate(
        estimate.value * factor,
        estimate.low * factor,
        estimate.high * factor,
        _exact=lambda: None if estimate.exact is None else estimate.exact * factor,
        level=estimate.level,
        unit=unit,
    )


def in_fitting_units(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Return single numbers for display, with times and rates in units that fit.

    Those of one kind share the unit of the largest, so that they can be compared at a glance.
    Only one that would be tiny in it starts a new unit, for itself and the still smaller ones.
    """
    sizes = np.nan_to_num([abs(estimate.value) for estimate in estimates], posinf=0)
    shown = list(estimates)
    in_use: dict[str, tuple[float, str]] = {}
    for i in np.argsort(-sizes):
        unit = estimates[i].unit
        if unit not in in_use or 0 < sizes[i] * in_use[unit][0] < _LEAST_IN_SHARED_UNIT:
            in_use[unit] = fitting_unit(sizes[i], unit)
        shown[i] = rescaled(estimates[i], *in_use[unit])
    return shown


def text_cells(estimate: Estimate) -> tuple[str, str, str]:
    """Return the value, interval and exact value of a single number, in its own unit.

    Each is empty where it is absent.
    """
    if isinstance(estimate.value, complex):
        return f"{estimate.value:.3g}", "", ""
    # One more digit where three would hide the interval.
    digits = 4 if 0 < estimate.high - estimate.low < 0.02 * abs(estimate.value) else 3
    ends = f"[{number(estimate.low, digits)}, {number(estimate.high, digits)}]"
    unknown = estimate.exact is None or np.isnan(estimate.exact)
    return (
        number(estimate.value, digits),
        "" if np.isnan(estimate.low) else ends,
        "" if unknown else number(estimate.exact, digits),
    )


def estimate_columns(name: str, estimate: Estimate) -> dict[str, Array]:
    """Return the columns that hold a one-dimensional estimate in a table."""
    columns = {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    if estimate.exact is not None:
        columns[f"{name}_exact"] = estimate.exact
    return columns


def stacked(estimates: Sequence[Estimate], shape: tuple[int, ...] | None = None) -> Estimate:
    """Join estimates of one shape along a new first axis, or along the axes `shape`.

    The result has as many draws as the estimate with the most; the others' are padded with NaN.
    """
    first = estimates[0]
    full = (*(shape or (len(estimates),)), *first.shape)
    value, low, high = (
        np.reshape([getattr(estimate, name) for estimate in estimates], full)
        for name in ("value", "low", "high")
    )
    draws = max(len(estimate.samples) for estimate in estimates)
    samples = np.full((draws, len(estimates), *first.shape), np.nan)
    for i, estimate in enumerate(estimates):
        samples[: len(estimate.samples), i] = estimate.samples

    def exact() -> Array | None:
        known = [estimate.exact for estimate in estimates]
        return None if any(one is None for one in known) else np.reshape(known, full)

    return Estimate(value, low, high, samples.reshape(draws, *full), exact, first.level, first.unit)
