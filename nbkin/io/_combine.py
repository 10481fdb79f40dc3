"""The one step from the tables that readers return to a `FrameStore`."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._limits import require_memory
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import Columns, column_indices, position_notes
from nbkin.data._frames import FrameStore, compacted
from nbkin.data._parts import Mapped, Part, window
from nbkin.io._angles import named_periods
from nbkin.io._non_features import bias_notes, set_aside
from nbkin.io._table import Table, is_binary
from nbkin.io._timeline import Timeline


def combine(
    tables: Sequence[Table], columns: Columns, absent: float | None, dt: Any = None
) -> FrameStore:
    """Match columns by name, join restarts, and return the trajectories.

    A column that some tables lack is filled with `absent`. If that is None, contacts are filled
    with 0, and other such columns are left out. If the user gave a `dt`, times that make no sense
    are ignored; the caller then sets the clock.
    """
    notes = [*(note for table in tables for note in table.notes), *bias_notes(tables)]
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
    notes += position_notes(offered, columns)
    if columns is None:
        names, reasons = _features(tables, names)
        notes += reasons
    if left_out := _without(every, offered):
        notes.append(f"Left out {listing(left_out, 6)}: not present throughout the data.")
    parts = [_aligned(table, names, absent) for table in tables]
    if filled := _without(names, shared):
        meaning = "not formed" if absent == 0 else str(absent)
        notes.append(f"Missing from some trajectories, and {meaning} there: {listing(filled, 6)}.")
    for table, part in zip(tables, parts, strict=True):
        if (part.dtype.kind == "U") != (parts[0].dtype.kind == "U"):
            raise InputError(f"{tables[0].source} and {table.source} mix text labels and numbers.")
    timeline = Timeline(tables, parts, has_dt=dt is not None)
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
    with_periods = [table for table in tables if table.periods]
    data = FrameStore(
        compacted(kept),
        timeline.lengths,
        names,
        tuple(_period(with_periods, name) for name in names),
        timeline.clock,
        notes=_briefly([*notes, *timeline.notes]),
        origins=timeline.origins(),
    )
    if all(table.atoms is not None for table in tables):
        return data  # All that was computed from atoms states its period.
    return data.replace(periods=named_periods(data, any(table.in_degrees for table in tables)))


def _features(tables: Sequence[Table], names: tuple[str, ...]) -> tuple[tuple[str, ...], list[str]]:
    """The `names` that are features, and a note on the others."""
    aside = {name: what for table in tables for name, what in set_aside(table).items()}
    features = tuple(name for name in names if name not in aside)
    if not features:
        return names, []
    by_kind: dict[str, list[str]] = {}
    for name in _without(names, features):
        by_kind.setdefault(aside[name], []).append(repr(name))
    return features, [
        f"Left out {listing(group, 8)} as {what}. To keep such a column, name it in columns=."
        for what, group in by_kind.items()
    ]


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
    if names == table.columns and not (table.faults or table.labels):
        return table.values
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
                f"{str(table.labels[column][0])!r:.40}. With columns=, choose either numbers or "
                "this column alone, as state labels."
            )
    values = table.values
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
        more = f"{group[0]} The same applies in {len(group) - 1:,} more places."
        brief += group if len(group) <= 3 else [more]
    return tuple(brief)
