"""What every reader returns: rows with the same columns, and what the source says of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.data._origins import Source
from nbkin.data._parts import Part
from nbkin.data._units import FRAMES


@dataclass
class Table:
    """Rows with the same columns, from one file or DataFrame."""

    source: str
    #: Frames × features. A column in `labels` or `faults` is only a filler here.
    values: Part
    #: Empty if the source names no columns.
    names: tuple[str, ...] = ()
    format: str = ""
    periods: dict[str, float] = field(default_factory=dict)
    times: Array | None = None
    #: The unit of `times`; frames, if they only number the rows.
    unit: str = FRAMES
    #: Why `times` cannot be used. It is an error unless the user gives dt.
    time_fault: str = ""
    #: Whether `times` may be frame numbers that a program wrote as ps.
    may_number_frames: bool = False
    #: The frames in each trajectory, where the source marks them.
    lengths: Array | None = None
    #: Columns of text, by position.
    labels: dict[int, Array] = field(default_factory=dict)
    #: Why a column cannot be used, by position. It is an error only if the column is.
    faults: dict[int, str] = field(default_factory=dict)
    #: The columns that the format marks as something other than a feature, and as what.
    aside: dict[str, str] = field(default_factory=dict)
    #: What shows that the run was biased; and the columns that show it unless they are zero.
    bias: str = ""
    bias_columns: tuple[str, ...] = ()
    #: Whether the format writes angles in degrees, without saying which columns they are.
    in_degrees: bool = False
    notes: list[str] = field(default_factory=list)
    #: Whether the columns are contacts, listed only if they form.
    contacts: bool = False
    #: Whether the table before this one came from the same file.
    same_file: bool = False
    #: The line in the file of a row.
    line: Callable[[int], int] | None = None
    #: The molecular trajectory from which the rows were computed, and the frame there of each.
    atoms: Source | None = None
    atom_frames: Array | None = None

    def place(self, row: int) -> str:
        """Say where a row is, for a message."""
        return self.source + (f", line {self.line(row)}" if self.line else f", frame {row}")

    @property
    def columns(self) -> tuple[str, ...]:
        return self.names or default_names(self.values.shape[1])

    @property
    def starts(self) -> Array:
        """The rows at which the source itself starts a trajectory."""
        if self.lengths is None:
            return np.empty(0, int)
        return np.cumsum(self.lengths) - self.lengths


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """Return names with _2, _3 and so on after those that repeat."""
    made: dict[str, None] = {}
    copies: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in made:
            copies[name] = copies.get(name, 1) + 1
            candidate = f"{name}_{copies[name]}"
        made[candidate] = None
    return tuple(made)


def counts_by_one(times: Array | None) -> bool:
    """Whether `times` are 0, 1, 2, … or 1, 2, 3, …, as programs write when they know no better."""
    if times is None or len(times) < 2:
        return False
    return times[0] in (0, 1) and bool(np.median(np.diff(times[:100])) == 1)


def is_binary(values: Array) -> bool:
    """Whether all values are 0 or 1."""
    if values.dtype.kind not in "fiu" or not values.size:
        return values.dtype.kind == "b"
    if values.dtype.kind != "f":
        return all(rows.min() >= 0 and rows.max() <= 1 for rows in (values[:64], values))
    return all(((rows == 0) | (rows == 1)).all() for rows in (values[:64], values))
