"""The result of `nbkin.calibrate`."""

from __future__ import annotations

import numbers
import warnings
from typing import TYPE_CHECKING, Any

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
        """Draw the bias of each case, with the typical interval; return the axes."""
        return self._draw("bias", ax)

    def plot_intervals(self, case: int = 0, quantity: str | None = None, ax: Any = None) -> Any:
        """Draw every replicate's interval for one case and quantity; return the axes."""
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
        """Return one row for each case and quantity."""
        import pandas as pd

        rows = [
            {
                **case,
                "quantity": name,
                "coverage": self.coverage.value[i, j],
                "bias": self.bias.value[i, j],
            }
            | {
                "width": self.width[i, j],
                "width ratio": self.width_ratio[i, j],
                "noted": self.noted[i],
            }
            for i, case in enumerate(self.cases)
            for j, name in enumerate(self.quantities)
        ]
        return pd.DataFrame(rows).set_index([*self.cases[0], "quantity"])

    def _case_name(self, index: int) -> str:
        return ", ".join(f"{name} {value}" for name, value in self.cases[index].items())

    def _summary(self) -> Summary:
        facts = {
            "replicates": f"{self.estimates.shape[1]:,}, with {self.estimates.level:.0%} intervals"
        }
        for i, j in np.ndindex(self.width.shape):
            named = len(self.quantities) > 1 or not self.cases[0]
            name = ", ".join(filter(None, [self._case_name(i), self.quantities[j] * named]))
            cover = self.coverage[i, j]
            facts[name] = (
                f"covers {cover.value:4.0%} [{cover.low:.0%}, {cover.high:.0%}], "
                f"bias {self.bias.value[i, j]:+.0%}, "
                f"width {self.width[i, j]:.0%} ({self.width_ratio[i, j]:.1f} × spread)"
            )
        return Summary(
            f"Calibration of the {self.quantities[0]}"
            if len(self.quantities) == 1
            else "Calibration",
            facts,
        )


def calibration(
    cases: list[dict[str, Any]],
    quantities: tuple[str, ...],
    table: Array,
    noted: Array,
    failures: list[str],
    settings: dict[str, Any],
) -> Calibration:
    """Summarise `table`: (value, low, high, exact, level) by case, replicate and quantity."""
    value, low, high, exact, levels = np.moveaxis(table, -1, 0)
    level, count = float(np.nanmax(levels)), table.shape[1]
    estimates = Estimate(value, low, high, _exact=exact, level=level)
    hits = estimates.covers().sum(axis=1)
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
    ):
        errors = value / exact - 1
        half = min(0.98 / np.sqrt(count), 0.5)
        bias = Estimate(*np.nanquantile(errors, [0.5, 0.5 - half, 0.5 + half], axis=1))
        width = np.nanmedian((high - low) / np.abs(exact), axis=1)
        # Times and rates scatter by factors, so both are compared in logarithms where they can be.
        positive = ~np.any((low <= 0) | (value <= 0), axis=1, keepdims=True)
        spread = np.nanstd(np.where(positive, np.log(value / exact), errors), axis=1, ddof=1)
        widths = np.nanmedian(
            np.where(positive, np.log(high / low), (high - low) / np.abs(exact)), axis=1
        )
        ratio = widths / (2 * special.ndtri((1 + level) / 2) * spread)
    # Jeffreys' interval for a proportion.
    ends = special.betaincinv(hits + 0.5, count - hits + 0.5, np.reshape([0.025, 0.975], (2, 1, 1)))
    coverage = Estimate(
        hits / count, np.minimum(ends[0], hits / count), np.maximum(ends[1], hits / count)
    )
    notes = [
        f"{counted(len(failures), 'analysis', 'analyses')} failed, the first with: {text}"
        for text in failures[:1]
    ]
    shown = tuple(
        {k: v if isinstance(v, numbers.Real | str) else repr(v) for k, v in case.items()}
        for case in cases
    )
    return Calibration(
        shown,
        quantities,
        coverage,
        bias,
        width,
        ratio,
        noted.mean(axis=1),
        estimates,
        notes=tuple(notes),
        settings=settings,
    )
