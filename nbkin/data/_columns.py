"""Naming, choosing and matching the columns of data."""

from __future__ import annotations

import fnmatch
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing, positive_number, suggestion
from nbkin.core._records import internals
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._parts import Mapped, Part
from nbkin.data._trajectories import Trajectories

Columns = str | int | Sequence[str | int] | None
Periodic = str | float | Mapping[str, float | str] | None
_TURNS = {"degrees": 360.0, "radians": 2 * math.pi}


def default_names(count: int) -> tuple[str, ...]:
    """Return x, y, z for up to three features, and x1, x2, … for more."""
    return tuple("xyz"[:count]) if count <= 3 else tuple(f"x{i + 1}" for i in range(count))


def column_indices(names: Sequence[str], columns: Columns) -> list[int]:
    """Return the positions of `columns`: names, positions from 0, ``"phi,psi"`` or ``"phi*"``."""
    if columns is None:
        return list(range(len(names)))
    indices: list[int] = []
    by_pattern: set[int] = set()
    for column in _each_column(names, columns):
        position = str(column).removeprefix("-").isdecimal()
        if isinstance(column, str) and column in names:
            indices.append(names.index(column))
        elif position and -len(names) <= int(column) < len(names):
            indices.append(int(column) % len(names))
        elif isinstance(column, str) and (found := _matching(names, column)):
            by_pattern.update(found)
            indices += found
        else:
            raise InputError(f"There is no column {column!r}. {suggestion(column, names)}")
    # Patterns may overlap each other and the names.
    named = [index for index in indices if index not in by_pattern]
    if not indices or len(set(named)) < len(named):
        raise InputError("columns must name at least one column, and each only once.")
    return list(dict.fromkeys(indices))


def _matching(names: Sequence[str], pattern: str) -> list[int]:
    """The positions of the names that fit `pattern`, with * for any text and ? for one letter."""
    # Brackets stand for themselves, as in LAMMPS' c_1[2].
    plain = pattern.replace("[", "[[]")
    return [i for i, name in enumerate(names) if fnmatch.fnmatchcase(name, plain)]


def has_columns(names: Sequence[str], columns: Columns) -> bool:
    """Whether `columns` can be chosen from `names`."""
    try:
        column_indices(names, columns)
    except InputError:
        return False
    return True


def _each_column(names: Sequence[str], columns: Any) -> list[Any]:
    if isinstance(columns, str):
        return [columns] if columns in names else [name.strip() for name in columns.split(",")]
    return list(columns) if np.iterable(columns) else [columns]


def position_notes(names: Sequence[str], columns: Columns) -> list[str]:
    """Return a note on each position in `columns` that is also the name of another column."""
    asked = _each_column(names, columns)
    positions = (int(column) for column in asked if isinstance(column, int | np.integer))
    return [
        f"Column {position} was taken as a position from 0, which is the column named "
        f"{names[position]!r}. For the one named '{position}', write \"{position}\" in quotes."
        for position in positions
        if str(position) in names and position < len(names) and names[position] != str(position)
    ]


def select_columns(data: FrameStore, columns: Columns) -> FrameStore:
    """Return `data` with only `columns`, without reading what is on disk."""
    indices = column_indices(data.names, columns)
    take = functools.partial(np.take, indices=indices, axis=1)
    parts: list[Part] = [
        take(part)
        if isinstance(part, np.ndarray)
        else Mapped(part, take, (part.shape[0], len(indices)), part.dtype)
        for part in data.parts
    ]
    return data.replace(
        parts=tuple(parts),
        names=tuple(data.names[i] for i in indices),
        periods=tuple(data.periods[i] for i in indices),
    )


def matched_columns(given: Sequence[str], fitted: Sequence[str]) -> list[int]:
    """Return where each of the `fitted` features is among the `given` ones.

    Features are matched by name. Where either side has no names of its own, they go in order.
    The headings 0, 1, …, which pandas writes above a bare array, are no names either.
    """
    if set(fitted) <= set(given):
        return [list(given).index(name) for name in fitted]
    unnamed = default_names(len(fitted)), tuple(map(str, range(len(fitted))))
    if len(given) == len(fitted) and (tuple(given) in unnamed or tuple(fitted) in unnamed):
        return list(range(len(fitted)))
    raise InputError(
        f"This was fitted to {counted(len(fitted), 'feature')} ({listing(fitted)}), but these data "
        f"have {len(given)} ({listing(given)}). Give the same features, by name or as a bare array."
    )


def matched(data: FrameStore, names: Sequence[str], periods: Sequence[float | None]) -> FrameStore:
    """Return new `data` in the features that a result was fitted to; see `matched_columns`."""
    indices = matched_columns(data.names, names)
    if indices != list(range(len(data.names))):
        data = select_columns(data, indices)
    return data.replace(names=tuple(names), periods=tuple(periods))


def as_points(points: Any, names: Sequence[str]) -> tuple[Array, bool]:
    """Return points as an ``(n, features)`` array, and whether a single point was given.

    Points with named columns are matched to `names` by `matched_columns`.
    """
    if isinstance(points, Trajectories):
        points = internals(points)
    if isinstance(points, FrameStore):
        points = matched(points, names, (None,) * len(names)).numbers(0, points.frame_count)
    elif hasattr(points, "columns") and all(isinstance(name, str) for name in points.columns):
        points = points.iloc[:, matched_columns(list(points.columns), names)]
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError("Points must be numbers, with one row for each point.") from None
    single = array.ndim == 0 or (array.ndim == 1 and len(names) > 1)
    if array.ndim < 2:
        array = array.reshape(1, -1) if single else array.reshape(-1, 1)
    if array.ndim != 2 or array.shape[1] != len(names):
        raise InputError(f"Points must have shape (n, {len(names)}); got {np.shape(points)}.")
    if not np.isfinite(array).all():
        raise InputError(f"Point {np.argwhere(~np.isfinite(array))[0, 0]} is not finite.")
    return np.ascontiguousarray(array), single


def declared_periods(data: FrameStore, periodic: Periodic) -> tuple[float | None, ...]:
    def period(value: Any) -> float:
        if isinstance(value, str) and value not in _TURNS:
            raise InputError(f"periodic cannot be {value!r}. {suggestion(value, _TURNS)}")
        return _TURNS[value] if isinstance(value, str) else positive_number("A period", value)

    if not isinstance(periodic, Mapping):
        return (period(periodic),) * len(data.names)
    periods = list(data.periods)
    for name, value in periodic.items():
        for index in column_indices(data.names, [name]):
            periods[index] = None if value is None else period(value)
    return tuple(periods)
