"""Tables over pairs of sets, and which of their entries a summary or a picture shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nbkin.core._estimate import Estimate, rescaled, text_cells
from nbkin.core._records import record
from nbkin.core._summary import Summary
from nbkin.core._text import fitting_unit
from nbkin.core._types import Array

if TYPE_CHECKING:
    import pandas as pd

#: A way that takes this share of the transitions out of a set is always shown.
MAIN_SHARE = 0.1
#: Other ways are shown, busiest first, until there are this many.
_WAYS_SHOWN = 12


def ways_shown(rates: Array, flux: Array, least_flux: float = 0.0) -> Array:
    """Mark the entries of `rates` to show; both arrays have the shape ``(sets, sets)``.

    Ranking by flux alone would hide how a small set is left. So each set keeps its main ways out,
    and its busiest way in. The others need `least_flux`, as a share of the largest.
    """
    rates, flux = np.nan_to_num(rates), np.nan_to_num(flux)
    needed = np.minimum(MAIN_SHARE * rates.sum(axis=1), rates.max(axis=1))
    shown = (rates > 0) & ((rates >= needed[:, None]) | (flux == flux.max(axis=0)) & (flux > 0))
    # Rounded, so that ways which are equal by detailed balance keep one order on every machine.
    others = np.where(shown, 0, np.round(flux / max(flux.max(), 1e-300), 9))
    busiest = np.argsort(-others, axis=None, kind="stable")[: max(_WAYS_SHOWN - shown.sum(), 0)]
    shown.flat[busiest] |= others.flat[busiest] > least_flux
    return shown


@dataclass(frozen=True)
class TableSummary(Summary):
    """A summary that shows a table of its own, uncut. Its `rows` are what it exports."""

    #: The lines of the table, beginning with the headings. Empty columns are left out.
    cells: Sequence[Sequence[str]] = ()

    def _table(self) -> list[list[str]]:
        columns = [column for column in zip(*self.cells, strict=True) if any(column[1:])]
        return [list(line) for line in zip(*columns, strict=True)]


def interval_heading(estimate: Estimate) -> str:
    """Return a heading such as ``95% interval``."""
    return f"{100 * estimate.level:g}% interval"


def with_interval(estimate: Estimate) -> str:
    """Return a single number and its interval as one cell."""
    return " ".join(text_cells(estimate)[:2]).rstrip()


@record
class PassageTimes(Estimate):
    """Mean first-passage times from the row's set to the column's, which show as a table."""

    #: The doubts about the sets and their model, which show below the table.
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each pair of sets, with the columns value, low, high and exact."""
        return super().to_frame().rename_axis(index=["from", "to"])

    def __repr__(self) -> str:
        return self._summary().text(self.notes)

    def _repr_html_(self) -> str:
        return self._summary().html(self.notes)

    def _summary(self) -> Summary:
        """Each set has a line of values, one of intervals and, where known, one of exact values."""
        sets = range(len(self))
        shortest = np.min(self.value, where=self.value > 0, initial=np.inf)
        shown = rescaled(self, *fitting_unit(shortest, self.unit))
        cells = [["", *(f"to {j}" for j in sets)]]
        for i in sets:
            entries = [("", "", "") if i == j else text_cells(shown[i, j]) for j in sets]
            names = f"from {i}", "", "exact"
            lines = zip(names, *entries, strict=True)
            cells += [list(line) for line in lines if any(line[1:])]
        intervals = "" if np.isnan(self.low).all() else f", with {interval_heading(self)}s"
        return TableSummary(f"Mean first-passage times in {shown.unit}{intervals}", cells=cells)
