"""The one step from whatever a user passes as data to `Trajectories`."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, positive_number, suggestion
from nbkin.core._result import Result
from nbkin.core._types import Array
from nbkin.data._parts import Mapped, Part
from nbkin.data._trajectories import Trajectories, compacted

Columns = str | int | Sequence[str | int] | None
Periodic = str | float | Mapping[str, float | str] | None

_TURNS = {"degrees": 360.0, "radians": 2 * math.pi}


def as_trajectories(
    data: Any,
    *,
    columns: Columns = None,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
) -> Trajectories:
    """Return `data` as `Trajectories`; the keywords are those of `nbkin.load`."""
    if is_files(data):
        from nbkin.data._files import read_files

        data = read_files(data, columns=columns, top=top, features=features)
        columns = None
    elif top is not None or features is not None:
        raise InputError("top and features apply to molecular trajectory files, such as XTC.")
    if isinstance(data, Result) and not isinstance(data, Trajectories):
        raise InputError(
            f"The data must be trajectories, but this is a result: {data._summary().title}."
        )
    if not isinstance(data, Trajectories):
        data = _from_memory(data, columns)
    elif columns is not None:
        data = select_columns(data, columns)
    clock = data._clock.with_step(dt)
    if (clock.dt, clock.unit) != (data.dt, data.unit):
        # The exact answers are in the simulation's own time.
        data = data._with(_clock=clock, _system=None)
    return data if periodic is None else data._with(periods=_periods(data, periodic))


def is_files(data: Any) -> bool:
    """Whether `data` is a path or a glob, or a list of them. Other lists of text are labels."""
    if isinstance(data, str | os.PathLike):
        return True
    if not isinstance(data, list | tuple) or not data:
        return False
    if not all(isinstance(item, str | os.PathLike) for item in data):
        return False
    distinct = set(data)
    if any(isinstance(item, os.PathLike) for item in distinct):
        return True
    if all(_looks_like_path(item) and os.path.isfile(item) for item in distinct):
        return True
    # Labels repeat, and may happen to look like a path.
    mostly_distinct = len(distinct) > len(data) // 3
    return mostly_distinct and any(
        os.path.isfile(item) or _looks_like_path(item) for item in distinct
    )


def _looks_like_path(text: str) -> bool:
    return os.sep in text or "*" in text or os.path.splitext(text)[1][1:].isalpha()


def default_names(count: int) -> tuple[str, ...]:
    """Return x, y, z for up to three features, and x1, x2, … for more."""
    return tuple("xyz"[:count]) if count <= 3 else tuple(f"x{i + 1}" for i in range(count))


def column_indices(names: Sequence[str], columns: Columns) -> list[int]:
    """Return the positions of `columns`: names, positions from 0, or ``"phi,psi"``."""
    if columns is None:
        return list(range(len(names)))
    if isinstance(columns, str):
        columns = [columns] if columns in names else [name.strip() for name in columns.split(",")]
    indices = []
    for column in columns if np.iterable(columns) else [columns]:
        position = str(column).removeprefix("-").isdecimal()
        if isinstance(column, str) and column in names:
            indices.append(names.index(column))
        elif position and -len(names) <= int(column) < len(names):
            indices.append(int(column) % len(names))
        else:
            raise InputError(f"There is no column {column!r}. {suggestion(column, names)}")
    if not indices or len(set(indices)) < len(indices):
        raise InputError("columns must name at least one column, and each only once.")
    return indices


def select_columns(data: Trajectories, columns: Columns) -> Trajectories:
    """Return `data` with only `columns`, without reading what is on disk."""
    indices = column_indices(data.names, columns)
    take = functools.partial(np.take, indices=indices, axis=1)
    parts: list[Part] = [
        take(part)
        if isinstance(part, np.ndarray)
        else Mapped(part, take, (part.shape[0], len(indices)), part.dtype)
        for part in data._parts
    ]
    return data._with(
        _parts=tuple(parts),
        names=tuple(data.names[i] for i in indices),
        periods=tuple(data.periods[i] for i in indices),
    )


def as_points(points: Any, names: Sequence[str]) -> tuple[Array, bool]:
    """Return points as an ``(n, features)`` array, and whether a single point was given."""
    if isinstance(points, Trajectories):
        points = points._numbers(0, points._frames)
    elif hasattr(points, "columns") and set(names) <= set(points.columns):
        points = points[list(names)]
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


def _periods(data: Trajectories, periodic: Periodic) -> tuple[float | None, ...]:
    def period(value: Any) -> float:
        if isinstance(value, str) and value not in _TURNS:
            raise InputError(f"periodic cannot be {value!r}. {suggestion(value, _TURNS)}")
        return _TURNS[value] if isinstance(value, str) else positive_number("A period", value)

    if not isinstance(periodic, Mapping):
        return (period(periodic),) * len(data.names)
    periods = list(data.periods)
    for name, value in periodic.items():
        periods[column_indices(data.names, [name])[0]] = None if value is None else period(value)
    return tuple(periods)


def _from_memory(data: Any, columns: Columns) -> Trajectories:
    if isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1:
        data = list(data)
    if isinstance(data, list | tuple) and data and all(isinstance(t, Trajectories) for t in data):
        return as_trajectories(_concatenated(data), columns=columns)
    several = isinstance(data, list | tuple) and data and np.iterable(data[0])
    runs = list(data) if several and not isinstance(data[0], str) else [data]
    # A named pandas Series is a table of one column.
    runs = [
        run.to_frame()
        if isinstance(getattr(run, "name", None), str) and hasattr(run, "to_frame")
        else run
        for run in runs
    ]
    if any(hasattr(run, "columns") for run in runs):
        from nbkin.data._dataframes import from_dataframes

        return from_dataframes(runs, columns)
    if len(runs) == 1 and (stack := _array(runs[0])).ndim == 3 and stack.size:
        parts: Sequence[Array] = [stack.reshape(-1, stack.shape[2])]
        lengths = np.full(len(stack), stack.shape[1])
    else:
        parts = [_table(run, i) for i, run in enumerate(runs)]
        lengths = np.array([len(part) for part in parts])
    for i, part in enumerate(parts):
        if part.shape[1] != parts[0].shape[1]:
            raise InputError(
                f"Trajectory {i} has {part.shape[1]} features, the first has {parts[0].shape[1]}."
            )
        if (part.dtype.kind == "U") != (parts[0].dtype.kind == "U"):
            raise InputError(f"Trajectories 0 and {i} mix text labels and numbers.")
    names = default_names(parts[0].shape[1])
    if lengths.max() == 1 and len(lengths) == 1 and len(names) > 1:
        raise InputError(
            f"The data are one frame of {len(names)} features. Rows are frames: transpose them."
        )
    made = Trajectories(compacted(parts), lengths, names, (None,) * len(names))
    return made if columns is None else select_columns(made, columns)


def _concatenated(sets: Sequence[Trajectories]) -> Trajectories:
    first = sets[0]
    if len({(t.names, t.periods, t.unit, f"{t.dt:.9g}") for t in sets}) > 1:
        raise InputError("Trajectories can be joined only if features and time step agree.")
    return first._with(
        _parts=tuple(part for t in sets for part in t._parts),
        lengths=np.concatenate([t.lengths for t in sets]),
        _system=first._system if all(t._system == first._system for t in sets) else None,
        _origin="",
        notes=tuple(dict.fromkeys(note for t in sets for note in t.notes)),
        settings={},
    )


def _array(run: Any) -> Array:
    if np.ma.is_masked(run):
        raise InputError("The data have masked entries. Split the trajectory where they are.")
    try:
        array = np.asarray(run)
        if array.dtype.kind in "OST" and array.ndim:
            is_text = all(isinstance(item, str | bytes) for item in array.flat)
            array = np.array(array.tolist()).astype(str) if is_text else array.astype(float)
    except (TypeError, ValueError):
        raise InputError(
            "A trajectory must be a rectangular table of numbers, or one column of labels."
        ) from None
    if array.dtype.kind not in "fiubU" or array.ndim == 0:
        raise InputError(
            f"Cannot use {type(run).__name__} of {array.dtype} as data. Give an array of real "
            "numbers, a list of arrays, a DataFrame or a path."
        )
    return array


def _table(run: Any, index: int) -> Array:
    array = _array(run)
    if array.size == 0:
        raise InputError(f"Trajectory {index} is empty.")
    if array.ndim > 2:
        raise InputError(f"Trajectory {index} has shape {array.shape}; use frames × features.")
    table = array.reshape(len(array), -1)
    if table.dtype.kind == "U" and table.shape[1] > 1 and len(table) > 1:
        raise InputError("Text labels must form one column. For several runs, pass a list.")
    return table
