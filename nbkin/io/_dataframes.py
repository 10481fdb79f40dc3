"""pandas tables as trajectories: which columns are time, which tell runs apart, which are data."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.data._columns import Columns
from nbkin.data._frames import FrameStore
from nbkin.data._units import FRAMES, SECONDS, STEPS, TIME_UNITS
from nbkin.io._angles import DEGREES, RADIANS
from nbkin.io._combine import combine
from nbkin.io._spacing import rises_evenly
from nbkin.io._table import Table, distinct, is_binary

_TIME = re.compile(
    r"(?:sim(?:ulation)?[ _]?)?(?:times?|t)"
    r"(?:\s*[(\[]\s*(?P<bracketed>[^()\[\]]*?)\s*[)\]]|(?: in |[ _/,.-]+)(?P<bare>[fpnuµμm]?s))?"
)
_STEP = re.compile(r"(?:time[ _]?)?steps?|(?:step|ts)[ _]?(?:no\.?|number|#)")
_FRAME = re.compile(r"(?:frames?|snapshot)(?:[ _]?(?:no\.?|number|num|index|idx|id|#))?")
_ROW_NUMBER = re.compile(r"|index|unnamed: 0")
_RUN = re.compile(r"(?:trajectory|traj|replica|run|walker)(?:[ _]?(?:index|id))?")
_ANGLE = re.compile(r".*[(\[]\s*(?:(deg|degrees?|°)|rad|radians?)\s*[)\]]", re.IGNORECASE)


def from_dataframes(
    frames: Sequence[Any], columns: Columns = None, absent: float | None = None, dt: Any = None
) -> FrameStore:
    """Return DataFrames as trajectories, with their columns matched by name.

    Time or frame numbers, in a column or in the index, are never features. A column that some
    frames lack is filled with `absent`. If that is None, 0/1 data are filled with 0, and otherwise
    the column is left out. With a `dt`, times that make no sense are ignored.
    """
    tables = []
    for i, frame in enumerate(frames):
        source = f"Trajectory {i}" if len(frames) > 1 else "The DataFrame"
        if not isinstance(frame, pd.DataFrame):
            try:
                frame = pd.DataFrame(np.asarray(frame), columns=getattr(frame, "columns", None))
            except (TypeError, ValueError):
                raise InputError(f"{source} must be a table of frames × features.") from None
        index = {
            str(name): frame.index.get_level_values(level).to_numpy()
            for level, name in enumerate(frame.index.names)
            if name is not None
        }
        numbered = list(frame.columns) == list(range(frame.shape[1]))
        names = [] if numbered else [flat_name(name) for name in frame.columns]
        table = as_table(frame, names, source, index=index)
        table.contacts = frame.columns.names[-1] == "interaction"
        tables.append(table)
    return combine(tables, columns, absent, dt)


def flat_name(levels: Any) -> str:
    """Join the levels of a column's name, such as ProLIF's ligand, residue and interaction."""
    levels = levels if isinstance(levels, tuple) else (levels,)
    return " ".join(filter(None, (str(level).strip() for level in levels)))


def time_unit(name: str) -> str | None:
    """Return the unit of a column that, by its name, holds time, steps or frame numbers."""
    word = name.lstrip("#").strip().lower()
    if time := _TIME.fullmatch(word):
        stated = time["bracketed"] or time["bare"] or ""
        unit = stated.replace("µ", "u").replace("μ", "u").replace("micro", "u")
        unit = re.sub(r"^([fpnum]?)(?:emto|ico|ano|illi)?sec(?:ond)?s?$", r"\1s", unit)
        if unit in (*SECONDS, STEPS, FRAMES):
            return unit
        # T alone, or T (K), is a temperature.
        return TIME_UNITS if "time" in word or name.strip() == "t" else None
    return STEPS if _STEP.fullmatch(word) else FRAMES if _FRAME.fullmatch(word) else None


def as_table(
    frame: pd.DataFrame,
    names: Sequence[str],
    source: str,
    *,
    index: Mapping[str, Array] | None = None,
    faults: Mapping[int, str] | None = None,
    line: Callable[[int], int] | None = None,
) -> Table:
    """Sort the columns of `frame`, whose `names` may be empty, into time, run and features."""
    if not len(frame):
        raise InputError(f"{source} is empty.")
    faults = faults or {}
    clocks: list[tuple[str, Array]] = []
    runs, features, notes, time_fault = None, [], [], ""
    for position, name in [*enumerate(names), *((None, name) for name in index or {})]:
        unit, word = time_unit(name), name.strip().lower()
        if position == 0 and _ROW_NUMBER.fullmatch(word) and len(names) > 1:
            unit = FRAMES
        if unit is None and not _RUN.fullmatch(word):
            features += [] if position is None else [position]
            continue
        column = (index or {})[name] if position is None else frame.iloc[:, position].to_numpy()
        if position is not None and (
            (word == "t" and not rises_evenly(column))
            or (unit is None and (_has_fractions(column) or len(names) == 1))
        ):
            features.append(position)
        elif position is not None and position in faults:
            if unit is None:
                raise InputError(faults[position])
            time_fault = faults[position]
        elif unit is None:
            runs = column
        elif column.dtype.kind in "fiu":
            clocks.append((unit, column))
        else:
            notes.append(f"{source}: ignored the column {name!r}, which is not numbers. Give dt.")
    if not names:
        features = list(range(frame.shape[1]))
    if not features:
        raise InputError(f"{source} has no column other than time or frame numbers.")
    chosen = frame if len(features) == frame.shape[1] else frame.iloc[:, _as_slice(features)]
    values, labels = _numbers_and_labels(chosen)
    named = distinct(names[i].strip() or f"column{i + 1}" for i in features) if names else ()
    table = Table(
        source, values, named, labels=labels, notes=notes, line=line, time_fault=time_fault
    )
    table.faults = {i: faults[old] for i, old in enumerate(features) if old in faults}
    for i, column in labels.items():
        if (empty := pd.isna(chosen.iloc[:, i]).to_numpy() | (column == "")).any():
            missing = (
                f"{table.place(int(empty.argmax()))}: column {table.columns[i]!r} has no label."
            )
            table.faults.setdefault(i, missing)
    for name in named:
        if angle := _ANGLE.fullmatch(name):
            table.periods[name] = DEGREES if angle[1] else RADIANS
    if clocks:
        preferred = [*SECONDS, TIME_UNITS, STEPS, FRAMES]
        table.unit, times = min(clocks, key=lambda clock: preferred.index(clock[0]))
        table.times = times.astype(float, copy=False)
        if table.unit == FRAMES and _has_fractions(times):
            table.unit = TIME_UNITS
        frame_numbers = dict(clocks).get(FRAMES, ())
        table.may_number_frames = np.array_equal(frame_numbers, times)
    if runs is not None:
        _group_runs(table, runs)
    return table


def _has_fractions(column: Array) -> bool:
    return column.dtype.kind == "f" and bool((column != np.rint(column)).any())


def _as_slice(positions: list[int]) -> slice | list[int]:
    """A slice where one will do, since pandas then copies nothing."""
    consecutive = positions[-1] - positions[0] + 1 == len(positions)
    return slice(positions[0], positions[-1] + 1) if consecutive else positions


def _numbers_and_labels(frame: pd.DataFrame) -> tuple[Array, dict[int, Array]]:
    labels: dict[int, Array] = {}
    dtypes = frame.dtypes.tolist()
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in dtypes):
        values = frame.to_numpy(np.result_type(*set(dtypes)))
    else:
        columns = [_plain(column) for _, column in frame.items()]
        labels = {i: column for i, column in enumerate(columns) if column.dtype.kind == "U"}
        filler = np.zeros(len(frame), bool)
        values = np.array([filler if i in labels else c for i, c in enumerate(columns)]).T
    if values.dtype == bool:
        return values.view(np.int8), labels
    return (values.astype(np.int8, copy=False) if is_binary(values) else values), labels


def _plain(column: pd.Series) -> Array:
    """A column of any pandas type as NumPy numbers or text."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return column.to_numpy()
    codes, values = pd.factorize(column)
    if not all(isinstance(value, int | float | np.bool_ | np.integer) for value in values):
        return np.array([*map(str, values), ""])[codes]
    numbers = np.array([*values, math.nan] if (codes < 0).any() else list(values))
    return (numbers.astype(float) if numbers.dtype == object else numbers)[codes]


def _group_runs(table: Table, runs: Array) -> None:
    """Bring the rows of each run together, in the order of first appearance."""
    codes, _ = pd.factorize(runs, use_na_sentinel=False)
    table.lengths = np.bincount(codes)
    if (np.diff(codes) >= 0).all():
        return
    order, line = np.argsort(codes, kind="stable"), table.line
    table.values = table.values[:][order]
    table.times = None if table.times is None else table.times[order]
    table.labels = {i: column[order] for i, column in table.labels.items()}
    table.line = None if line is None else lambda row: line(int(order[row]))
    table.notes.append(f"{table.source}: the rows of different runs alternate, and were sorted.")
