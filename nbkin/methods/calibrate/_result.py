"""The result of `nbkin.calibrate`: how an analysis fares against the truth.

Each of n replicates gives a value v and an interval [low, high] for an exact value e.

- The coverage is the share of the intervals that hold e, with Jeffreys' interval for a proportion.
- The bias is the median of v / e - 1.
- The width is the median of (high - low) / |e|.
- The width ratio is the median width over 2 z σ, which a normal interval would need: σ is the
  spread of the values, and z the normal quantile of the intervals' level.
"""

from __future__ import annotations

import numbers
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from nbkin.core._errors import InputError, suggestion
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array

if TYPE_CHECKING:
    import pandas as pd


@record
class Calibration(Result):
    """How an analysis fares against the truth. Arrays have shape ``(cases, quantities)``.

    Attributes
    ----------
    cases
        The swept options of each case; values that are not numbers are kept as text.
    quantities
        The name of each quantity.
    coverage
        The share of replicates whose interval holds the exact value. A failure counts as a miss.
    bias
        The median of estimate / exact - 1.
    width
        The median width of the intervals, relative to the exact value.
    width_ratio
        The median width over the one that the spread of the estimates calls for; 1 is ideal.
    noted
        The share of each case's results that carry a note, shape ``(cases,)``.
    estimates
        Every replicate's estimate, shape ``(cases, replicates, quantities)``.
    """

    cases: tuple[dict[str, Any], ...]
    quantities: tuple[str, ...]
    coverage: Estimate
    bias: Estimate
    width: Array
    width_ratio: Array
    noted: Array
    estimates: Estimate

    _plots = "_calibration"
    _default_plot = "coverage"

    def plot_bias(self, ax: Any = None) -> Any:
        """Draw the bias of each case, with the typical interval.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> options = dict(steps=200_000, dt=0.01, stride=50, states=10)
        >>> study = nbkin.calibrate("three_wells", replicates=4, sweep={"lag": [1, 10]}, **options)
        >>> ax = study.plot_bias()
        """
        return self._draw("bias", ax)

    def plot_intervals(self, case: int = 0, quantity: str | None = None, ax: Any = None) -> Any:
        """Draw every replicate's interval for one case and quantity.

        Parameters
        ----------
        case
            The position of the case in `cases`, from 0.
        quantity
            One of the names in `quantities`; by default the first.
        ax
            The matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> options = dict(steps=200_000, dt=0.01, stride=50, states=10)
        >>> study = nbkin.calibrate("three_wells", replicates=4, sweep={"lag": [1, 10]}, **options)
        >>> ax = study.plot_intervals()
        """
        if quantity is not None and quantity not in self.quantities:
            raise InputError(
                f"There is no quantity {quantity!r}. {suggestion(quantity, self.quantities)}"
            )
        if case not in range(len(self.cases)):
            raise InputError(f"case must be from 0 to {len(self.cases) - 1}.")
        return self._draw(
            "intervals", ax, case=case, column=self.quantities.index(quantity or self.quantities[0])
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the measures of the calibration as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each case and quantity.

        Examples
        --------
        >>> import nbkin
        >>> options = dict(steps=200_000, dt=0.01, stride=50, states=10)
        >>> study = nbkin.calibrate("three_wells", replicates=4, sweep={"lag": [1, 10]}, **options)
        >>> list(study.to_frame().columns)
        ['coverage', 'bias', 'width', 'width ratio', 'noted']
        """
        import pandas as pd

        rows = [
            {
                **case,
                "quantity": name,
                "coverage": self.coverage.value[i, j],
                "bias": self.bias.value[i, j],
                "width": self.width[i, j],
                "width ratio": self.width_ratio[i, j],
                "noted": self.noted[i],
            }
            for i, case in enumerate(self.cases)
            for j, name in enumerate(self.quantities)
        ]
        return pd.DataFrame(rows).set_index([*self.cases[0], "quantity"])

    def _summary(self) -> Summary:
        facts = {
            "replicates": f"{self.estimates.shape[1]:,}, with {self.estimates.level:.0%} intervals"
        }
        several = len(self.quantities) > 1
        for i, j in np.ndindex(self.width.shape):
            labels = [case_name(self.cases[i])] if self.cases[i] else []
            if several or not labels:
                labels.append(self.quantities[j])
            cover = self.coverage[i, j]
            facts[", ".join(labels)] = (
                f"covers {cover.value:4.0%} [{cover.low:.0%}, {cover.high:.0%}], bias "
                f"{self.bias.value[i, j]:+.0%}, width {self.width[i, j]:.0%} "
                f"({self.width_ratio[i, j]:.1f} × the width needed)"
            )
        return Summary(
            "Calibration" if several else f"Calibration of the {self.quantities[0]}", facts
        )


def case_name(case: dict[str, Any]) -> str:
    """Return the swept options of a case as text, such as "lag 5, states 20"."""
    return ", ".join(f"{name} {value}" for name, value in case.items())


class Measurement(NamedTuple):
    """The numbers of one quantity in one replicate, or arrays of them."""

    value: Any
    low: Any
    high: Any
    exact: Any
    level: Any


def calibration(
    cases: list[dict[str, Any]],
    quantities: tuple[str, ...],
    measured: Measurement,
    noted: Array,
    failures: list[str],
    settings: dict[str, Any],
) -> Calibration:
    """Summarise what was `measured`: ``(cases, replicates, quantities)``, NaN where it failed."""
    value, low, high, exact, levels = measured
    estimates = Estimate(value, low, high, _exact=exact, level=float(np.nanmax(levels)))
    # A case in which every replicate failed has NaN for all of these.
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
    ):
        bias = _median(value / exact - 1)
        width = np.nanmedian((high - low) / np.abs(exact), axis=1)
        width_ratio = _width_ratio(estimates)
    notes = []
    if failures:
        failed = counted(len(failures), "analysis", "analyses")
        notes.append(
            f"{failed} failed, and a failure counts as a miss. The first error was: {failures[0]}"
        )
    shown = tuple(
        {k: v if isinstance(v, numbers.Real | str) else repr(v) for k, v in case.items()}
        for case in cases
    )
    return Calibration(
        cases=shown,
        quantities=quantities,
        coverage=_coverage(estimates),
        bias=bias,
        width=width,
        width_ratio=width_ratio,
        noted=noted.mean(axis=1),
        estimates=estimates,
        notes=tuple(notes),
        settings=settings,
    )


def _coverage(estimates: Estimate) -> Estimate:
    """The share of hits. Jeffreys' interval is the middle 95% of Beta(hits + ½, misses + ½)."""
    count, hits = estimates.shape[1], estimates.covers().sum(axis=1)
    low, high = (special.betaincinv(hits + 0.5, count - hits + 0.5, q) for q in (0.025, 0.975))
    share = hits / count
    return Estimate(share, np.minimum(low, share), np.maximum(high, share))


def _median(values: Array) -> Estimate:
    """The median over the replicates, with its 95% interval."""
    # The share of n values that lie below the true median has a standard error of 1 / 2√n.
    half = min(1.96 / 2 / np.sqrt(values.shape[1]), 0.5)
    return Estimate(*np.nanquantile(values, [0.5, 0.5 - half, 0.5 + half], axis=1))


def _width_ratio(estimates: Estimate) -> Array:
    value, low, high, exact = estimates.value, estimates.low, estimates.high, estimates.exact
    # Times and rates scatter by factors, so both are compared in logarithms where they can be.
    positive = ~np.any((low <= 0) | (value <= 0), axis=1, keepdims=True)
    errors = np.where(positive, np.log(value / exact), value / exact - 1)
    widths = np.where(positive, np.log(high / low), (high - low) / np.abs(exact))
    needed = 2 * special.ndtri((1 + estimates.level) / 2) * np.nanstd(errors, axis=1, ddof=1)
    return np.nanmedian(widths, axis=1) / needed
