"""What every reader returns, and the one step from there to a `FrameStore`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._limits import require_memory
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import Columns, column_indices, default_names
from nbkin.data._frames import FrameStore, compacted
from nbkin.data._parts import Mapped, Part, window
from nbkin.data._units import FRAMES
from nbkin.io._timeline import Timeline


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
    #: The frames in each trajectory, where the source marks them.
    lengths: Array | None = None
    #: Columns of text, by position.
    labels: dict[int, Array] = field(default_factory=dict)
    #: Why a column cannot be used, by position. It is an error only if the column is.
    faults: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: Whether the columns are contacts, listed only if they form.
    contacts: bool = False
    #: Whether the table before this one came from the same file.
    same_file: bool = False
    #: The line in the file of a row.
    line: Callable[[int], int] | None = None

    def place(self, row: int) -> str:
        """Say where a row is, for a message."""
        return self.source + (f", line {self.line(row)}" if self.line else f", frame {row}")

    @property
    def columns(self) -> tuple[str, ...]:
        return self.names or default_names(self.values.shape[1])


def combine(tables: Sequence[Table], columns: Columns, absent: float | None) -> FrameStore:
    """Match columns by name, join restarts, and return the trajectories.

    A column that some tables lack is filled with `absent`. If that is None, contacts are filled
    with 0, and other such columns are left out.
    """
    notes = [note for table in tables for note in table.notes]
    every, shared = _names(tables)
    if absent is None and len(shared) < len(every) and all(map(_holds_contacts, tables)):
        absent = 0
    offered = every
    if absent is None:
        offered = shared if columns is None else [*shared, *_without(every, shared)]
    if not offered:
        raise InputError(
            f"{listing(dict.fromkeys(table.source for table in tables), 3)} have no column in "
            f"common; there are {listing(every, 6)}. Load them one at a time."
        )
    names = tuple(offered[i] for i in column_indices(offered, columns))
    if left_out := _without(every, offered):
        notes.append(f"Left out {listing(left_out, 6)}: not present throughout the data.")
    parts = [_aligned(table, names, absent) for table in tables]
    if filled := _without(names, shared):
        meaning = "not formed" if absent == 0 else str(absent)
        notes.append(f"Missing from some trajectories, and {meaning} there: {listing(filled, 6)}.")
    for table, part in zip(tables, parts, strict=True):
        if (part.dtype.kind == "U") != (parts[0].dtype.kind == "U"):
            raise InputError(f"{tables[0].source} and {table.source} mix text labels and numbers.")
    timeline = Timeline(tables, parts)
    kept = [
        piece
        for index, start, stop in timeline.ranges()
        for piece in window([parts[index]], np.array([0, parts[index].shape[0]]), start, stop)
    ]
    if timeline.lengths.tolist() == [1] and len(names) > 1 and not tables[0].names:
        raise InputError(
            f"{tables[0].source} is one frame of {len(names)} features. "
            "Rows are frames: transpose it."
        )
    return FrameStore(
        compacted(kept),
        timeline.lengths,
        names,
        tuple(_period(tables, name) for name in names),
        timeline.clock,
        notes=_briefly([*notes, *timeline.notes]),
    )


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


def is_binary(values: Array) -> bool:
    """Whether all values are 0 or 1."""
    if values.dtype.kind not in "fiu" or not values.size:
        return values.dtype.kind == "b"
    if values.dtype.kind != "f":
        return all(rows.min() >= 0 and rows.max() <= 1 for rows in (values[:64], values))
    return all(((rows == 0) | (rows == 1)).all() for rows in (values[:64], values))


def _without(names: Sequence[str], others: Sequence[str]) -> list[str]:
    known = set(others)
    return [name for name in names if name not in known]


def _holds_contacts(table: Table) -> bool:
    plain = isinstance(table.values, np.ndarray) and not (table.labels or table.faults)
    return table.contacts or (plain and is_binary(table.values[:]))


def _names(tables: Sequence[Table]) -> tuple[list[str], list[str]]:
    """The columns of any table, and those of all."""
    first = tables[0]
    for table in tables:
        if table.columns != first.columns and not (_named(table) and _named(first)):
            raise InputError(
                f"{table.source} has {counted(len(table.columns), 'feature')} "
                f"({listing(table.columns, 4)}) and {first.source} has {len(first.columns)} "
                f"({listing(first.columns, 4)}). Columns can be matched only if both name them."
            )
    layouts = list(dict.fromkeys(table.columns for table in tables))
    every = list(dict.fromkeys(name for layout in layouts for name in layout))
    shared = set(every).intersection(*layouts)
    return every, [name for name in every if name in shared]


def _named(table: Table) -> bool:
    return bool(table.names) or table.contacts


def _aligned(table: Table, names: tuple[str, ...], absent: float | None) -> Part:
    """The values of `table` in the columns `names`."""
    position = {name: i for i, name in enumerate(table.columns)}
    found = [i for i, name in enumerate(names) if name in position]
    taken = [position[names[i]] for i in found]
    if len(found) < len(names) and absent is None:
        raise InputError(
            f"{table.place(0)}: there is no column {_without(names, table.columns)[0]!r} here. "
            f"Choose from {listing(table.columns)}."
        )
    for column in taken:
        if column in table.faults:
            raise InputError(table.faults[column])
        if column in table.labels:
            if len(names) == 1:
                return table.labels[column].reshape(-1, 1)
            raise InputError(
                f"{table.place(0)}: column {table.columns[column]!r} holds text, such as "
                f"{str(table.labels[column][0])!r:.40}. With columns, choose either numbers or "
                "this column alone, as state labels."
            )
    values = table.values
    if names == table.columns:
        return values
    dtype = values.dtype
    if len(found) < len(names):
        dtype = np.result_type(dtype, np.int8 if absent in (0, 1) else np.float32)
    rearrange = functools.partial(_rearranged, taken, found, len(names), absent, dtype)
    shape = (values.shape[0], len(names))
    if not isinstance(values, np.ndarray):
        return Mapped(values, rearrange, shape, dtype)
    if len(found) < len(names):
        size = math.prod(shape) * dtype.itemsize
        require_memory(size, f"Filling in {table.source}", "Choose fewer columns.")
    return rearrange(values)


def _rearranged(
    taken: list[int], found: list[int], width: int, absent: Any, dtype: np.dtype, values: Array
) -> Array:
    if len(found) == width:
        return values[:, taken]
    filled = np.full_like(values, absent, dtype, shape=(len(values), width))
    for start in range(0, len(found), 64):
        filled[:, found[start : start + 64]] = values[:, taken[start : start + 64]]
    return filled


def _period(tables: Sequence[Table], name: str) -> float | None:
    stated = [table for table in tables if name in table.periods]
    for table in stated:
        if not math.isclose(table.periods[name], stated[0].periods[name], rel_tol=1e-4):
            raise InputError(
                f"{name!r} has the period {stated[0].periods[name]:g} in {stated[0].source} and "
                f"{table.periods[name]:g} in {table.source}. Write both in the same unit."
            )
    return stated[0].periods[name] if stated else None


def _briefly(notes: Sequence[str]) -> tuple[str, ...]:
    """Notes without repeats, and not one for each of a thousand files."""
    alike: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        # A note on a file reads "place: remark", and its first words tell its kind.
        alike.setdefault(note.split(": ", 1)[-1][:16], []).append(note)
    brief = []
    for group in alike.values():
        more = f"{group[0]} The like holds in {len(group) - 1:,} more places."
        brief += group if len(group) <= 3 else [more]
    return tuple(brief)
