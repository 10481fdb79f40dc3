"""Arrays, DataFrames and lists of them as frames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import (
    Columns,
    default_names,
    position_notes,
    select_columns,
)
from nbkin.data._frames import FrameStore, compacted
from nbkin.data._origins import joined_origins
from nbkin.data._trajectories import Trajectories
from nbkin.io._dataframes import from_dataframes


def from_memory(data: Any, columns: Columns, absent: float | None, dt: Any) -> FrameStore:
    """Return `columns` of an array, a DataFrame, or a list of these or of `Trajectories`."""
    if isinstance(data, list | tuple) and data and all(isinstance(t, Trajectories) for t in data):
        return concatenated([internals(t) for t in data], columns)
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
        return from_dataframes(runs, columns, absent, dt)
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
    made = FrameStore(
        compacted(parts), lengths, names, (None,) * len(names), notes=_list_notes(runs)
    )
    return chosen_columns(made, columns)


def concatenated(sets: Sequence[FrameStore], columns: Columns) -> FrameStore:
    """Return `columns` of all the trajectories in `sets`."""
    first = sets[0]
    if len({(t.names, t.periods, t.unit, f"{t.dt:.9g}") for t in sets}) > 1:
        raise InputError("Trajectories can be joined only if features and time step agree.")
    is_traced = any(t.origins is not None for t in sets)
    joined = first.replace(
        parts=tuple(part for t in sets for part in t.parts),
        lengths=np.concatenate([t.lengths for t in sets]),
        system=first.system if all(t.system == first.system for t in sets) else None,
        origin="",
        origins=joined_origins([t.frame_origins for t in sets]) if is_traced else None,
        notes=tuple(dict.fromkeys(note for t in sets for note in t.notes)),
    )
    return chosen_columns(joined, columns)


def chosen_columns(data: FrameStore, columns: Columns) -> FrameStore:
    """Return the `columns` that a user asked for."""
    if columns is None:
        return data
    notes = (*data.notes, *position_notes(data.names, columns))
    return select_columns(data, columns).replace(notes=notes)


def _list_notes(runs: Sequence[Any]) -> tuple[str, ...]:
    """Many short Python lists of one length are runs, but ``array.tolist()`` looks the same."""
    if len(runs) < 20 or not all(isinstance(run, list | tuple) for run in runs):
        return ()
    length = len(runs[0])
    if length > 10 or np.ndim(runs[0]) > 1 or any(len(run) != length for run in runs):
        return ()
    return (
        f"The list was read as {len(runs):,} trajectories of {counted(length, 'frame')}. "
        "If each item is one frame, pass np.array(data).",
    )


def _array(run: Any) -> Array:
    if type(run).__module__.startswith("MDAnalysis"):
        raise InputError(
            f"Cannot use MDAnalysis' {type(run).__name__} as data. Give the path of the trajectory "
            "file with top, or an array of frames × features."
        )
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
