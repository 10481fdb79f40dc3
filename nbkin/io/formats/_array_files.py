"""NumPy's .npy and .npz files as tables."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from nbkin.core._errors import InputError, listing
from nbkin.core._types import Array
from nbkin.data._columns import Columns
from nbkin.io._dataframes import as_table, time_unit
from nbkin.io._disk import PathLike, natural_order, opened, shown
from nbkin.io._table import Table, distinct
from nbkin.io.formats import _archive, _npy

_NAME_KEYS = ("names", "columns", "feature_names")
_DATA_KEYS = ("data", "features", "traj", "trajs", "dtraj", "dtrajs", "labels")
_NUMBERED_RUN = re.compile(r"(?:arr|d?traj(?:ectory)?|run|rep(?:lica)?|sim|walker)?[_ -]?\d+", re.I)


def read_npy(path: PathLike, size: int, in_memory: bool) -> Table:
    """Return a .npy file of `size` bytes as a table, whose values may stay on disk."""
    with opened(path) as file:
        if _npy.read_header(file, size, shown(path)).dtype.names:
            file.seek(0)
            return array_table(_npy.read_array(file, size, shown(path)), shown(path), ".npy")
    handle = _npy.NpyFile(path)
    values = handle[:] if in_memory else handle
    return Table(shown(path), values, format=".npy", lengths=handle.lengths)


def array_table(array: Array, source: str, format: str, names: Array | None = None) -> Table:
    """Return an array as a table; a structured array names its own columns."""
    if array.dtype.names and array.ndim == 1:
        return _columns_table({name: array[name] for name in array.dtype.names}, source, format)
    lengths = _npy.run_lengths(array.shape, array.dtype, source)
    values = _npy.plain_text(array).reshape(int(lengths.sum()), -1)
    if names is None:
        return Table(source, values, format=format, lengths=lengths)
    words = [str(name) for name in _npy.plain_text(names).flat]
    if len(words) != values.shape[1]:
        raise InputError(f"{source} has {len(words)} names for {values.shape[1]} features.")
    if any(map(time_unit, words)):
        table = as_table(pd.DataFrame(values, copy=False), words, source)
        table.format, table.lengths = format, lengths if array.ndim == 3 else table.lengths
        return table
    return Table(source, values, distinct(words), format, lengths=lengths)


def read_npz(path: PathLike, columns: Columns) -> tuple[list[Table], Columns]:
    """Return the tables in a .npz file, and `columns` unless it served to choose arrays."""
    source = shown(path)
    with _archive.open_archive(path) as archive:
        members = {name[:-4]: name for name in archive.namelist() if name.endswith(".npy")}
        if not members:
            raise InputError(
                f"{source} is a ZIP archive without NumPy arrays. Unpack it; save a spreadsheet "
                "as CSV."
            )
        wanted = columns.split(",") if isinstance(columns, str) else columns
        asked = [str(key).strip() for key in wanted] if isinstance(wanted, list | tuple) else []
        if picked := bool(asked) and all(key in members for key in asked):
            extras = [key for key in members if key in _NAME_KEYS or time_unit(key)]
            members = {key: members[key] for key in [*asked, *extras]}
        arrays = {key: _archive.read_member(archive, name) for key, name in members.items()}
    names = next((arrays.pop(key) for key in _NAME_KEYS if key in arrays), None)
    settings = [key for key, array in arrays.items() if array.ndim == 0]
    arrays = {key: array for key, array in arrays.items() if array.ndim}
    tables = _npz_tables(arrays, names, source)
    if settings:
        tables[0].notes.append(f"{source}: ignored the single values {listing(settings, 4)}.")
    return tables, None if picked else columns


def _npz_tables(arrays: dict[str, Array], names: Array | None, source: str) -> list[Table]:
    if arrays and all(_NUMBERED_RUN.fullmatch(key) for key in arrays):
        tables = [
            array_table(arrays[key], f"{source} (array {key})", ".npz", names)
            for key in sorted(arrays, key=natural_order)
        ]
        series = all(array.ndim == 1 and array.dtype.kind == "f" for array in arrays.values())
        if "arr_1" in arrays and series and len(set(map(len, arrays.values()))) == 1:
            tables[0].notes.append(
                f"{source}: each unnamed array was read as a trajectory. If they are features of "
                "one run, save them by name, as with np.savez(path, a=a, b=b)."
            )
        return tables
    if len(arrays) == 1:
        return [array_table(next(iter(arrays.values())), source, ".npz", names)]
    if len({array.shape for array in arrays.values()}) == 1 and all(
        array.ndim == 1 for array in arrays.values()
    ):
        return [_columns_table(arrays, source, ".npz")]
    clocks = [key for key, array in arrays.items() if time_unit(key) and array.ndim == 1]
    if len(arrays) == 2 and len(clocks) == 1:
        times = arrays[clocks[0]]
        array = next(array for key, array in arrays.items() if key != clocks[0])
        table = array_table(array, source, ".npz", names)
        runs = len(array) if array.ndim == 3 else 1
        if times.dtype.kind in "fiu" and runs * len(times) == table.values.shape[0]:
            table.times, table.unit = np.tile(times, runs), time_unit(clocks[0]) or table.unit
            return [table]
    if len(likely := [key for key in arrays if key in _DATA_KEYS]) == 1:
        table = array_table(arrays.pop(likely[0]), source, ".npz", names)
        table.notes.append(f"{source}: read the array {likely[0]}, and not {listing(arrays, 4)}.")
        return [table]
    shapes = (f"{key} {array.shape}" for key, array in arrays.items())
    raise InputError(
        f"{source} holds the arrays {listing(shapes, 6) or '(none)'}, and it is not clear which "
        "are the data. Name the array with columns, or number the runs: run1, run2, …"
    )


def _columns_table(columns: Mapping[str, Array], source: str, format: str) -> Table:
    for name, column in columns.items():
        if column.ndim != 1 or column.dtype.kind not in "fiubUS":
            raise InputError(f"{source}: {name!r} must be one real number or label for each frame.")
    native = (c.astype(c.dtype.newbyteorder("=")) for c in map(_npy.plain_text, columns.values()))
    table = as_table(pd.DataFrame(dict(enumerate(native))), list(columns), source)
    table.format = format
    return table
