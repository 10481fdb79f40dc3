"""From paths and globs to a `FrameStore`. A file's content, not its name, tells its format."""

from __future__ import annotations

import functools
import io
import itertools
import os
import re
from collections.abc import Sequence
from typing import Any

from nbkin.core._errors import InputError, listing
from nbkin.core._records import internals
from nbkin.data._columns import Columns
from nbkin.data._frames import FrameStore
from nbkin.data._trajectories import Trajectories
from nbkin.io._cache import tables_of
from nbkin.io._combine import combine
from nbkin.io._disk import opened, shown
from nbkin.io._memory import concatenated
from nbkin.io._paths import find_files, link_notes
from nbkin.io._table import Table
from nbkin.io.formats import _archive, _colvars, _getcontacts, _lammps, _npy, _xvg
from nbkin.io.formats._array_files import array_table, read_npy, read_npz
from nbkin.io.formats._plain_tables import read_plain
from nbkin.io.molecules._molecular import is_molecular, read_molecular
from nbkin.io.molecules._sources import OTHER_FORMATS, UNREAD_ENDINGS
from nbkin.io.saved._saving import is_saved, load_saved
from nbkin.io.text._rows import COMMENT, Text
from nbkin.io.text._text_file import as_text, read_bytes

_HEAD_LINES = 300
_COLVARS_ROW = re.compile(r"\s*\d+\s+(?:\(|-?\d\.\d{14}e[-+]\d)")


def read_files(
    source: Any,
    *,
    columns: Columns = None,
    top: Any = None,
    features: str | None = None,
    absent: float | None = None,
    dt: Any = None,
) -> FrameStore:
    """Read a path, a glob, or a list of them.

    The keywords are those of `nbkin.load`. A column that some files lack is filled with `absent`.
    If that is None, contacts are filled with 0, and other such columns are left out. With a `dt`,
    times that make no sense are ignored; `Reading` then sets the clock.
    """
    paths = find_files(source)
    molecular = list(map(is_molecular, paths))
    if (top is not None or features is not None) and not all(molecular):
        raise InputError(
            f"top and features apply to molecular trajectory files, and "
            f"{shown(paths[molecular.index(False)])} is not one that nbkin reads. {OTHER_FORMATS} "
            "From a table, choose with columns."
        )
    if any(saved := [is_saved(path) for path in paths]):
        return _saved_trajectories(paths, saved, columns)
    in_memory = sum(map(os.path.getsize, paths)) <= _npy.IN_MEMORY_BYTES
    tables, left = [], columns
    with_atoms = list(itertools.compress(paths, molecular))
    molecules = iter(read_molecular(with_atoms, top, features, columns))
    for path, has_atoms in zip(paths, molecular, strict=True):
        if has_atoms:
            tables.append(next(molecules))
            continue
        try:
            found, left = _read(path, columns, in_memory)
        except InputError as error:
            if not path.lower().endswith(UNREAD_ENDINGS):
                raise
            raise InputError(
                f"{shown(path)} is no table, and by its ending a molecular file that nbkin does "
                f"not read. {OTHER_FORMATS}"
            ) from error
        tables += found
    data = combine(tables, left, absent, dt)
    if len(data.names) > 1 and data.parts[0].dtype.kind == "U":
        raise InputError(f"{tables[0].source} holds text; labels must form one column.")
    formats = listing(dict.fromkeys(table.format for table in tables))
    # Names start from the common folder, so that a result reads the same on any machine.
    levels = zip(*(shown(path).split(os.sep)[:-1] for path in paths), strict=False)
    shared = itertools.takewhile(lambda level: len(set(level)) == 1, levels)
    prefix = "".join(level[0] + os.sep for level in shared)
    names = [shown(path).removeprefix(prefix) for path in paths]
    files = listing(names) if len(names) < 3 else f"{len(names):,} files, {names[0]} to {names[-1]}"
    notes = (*link_notes(source), *(note.removeprefix(prefix) for note in data.notes))
    return data.replace(origin=f"from {files} ({formats})", notes=notes)


def _read(path: str, columns: Columns, in_memory: bool) -> tuple[list[Table], Columns]:
    """The tables in a file, and what is left to do of `columns`."""
    with opened(path) as file:
        start = file.read(len(_npy.MAGIC))
    if start == _npy.MAGIC:
        return [read_npy(path, os.path.getsize(path), in_memory)], columns
    if start.startswith(_archive.MAGICS):
        return read_npz(path, columns)
    name = shown(path)
    return tables_of(path, name, lambda _: _parsed(path, name)), columns


def _parsed(path: str, name: str) -> list[Table]:
    """The tables in a file of text, or in a compressed array."""
    raw = read_bytes(path)
    if raw.startswith(_npy.MAGIC):
        array = _npy.read_array(io.BytesIO(raw), len(raw), name)
        return [array_table(array, name, ".npy")]
    content, guessed = as_text(raw, name)
    del raw
    tables = _read_text(Text(content, name, functools.partial(_text_again, path)))
    if not tables:
        raise InputError(f"{name} has no rows of data.")
    labels = (str(label) for column in tables[0].labels.values() for label in set(column))
    if guessed and (odd := sorted(w for w in (*tables[0].names, *labels) if not w.isascii())):
        tables[0].notes.append(
            f"{name}: not UTF-8, so it was read as Windows-1252. If {odd[0]!r} looks wrong, "
            "save it as UTF-8."
        )
    return tables


def _text_again(path: str) -> bytes:
    return as_text(read_bytes(path), shown(path))[0]


def _read_text(text: Text) -> list[Table]:
    if _lammps.is_log(text):
        return _lammps.read_log(text)
    colvars, rows = False, 0
    for _, line in itertools.islice(text.lines(), _HEAD_LINES):
        if _colvars.PLUMED_HEADER.match(line.strip().encode()):
            return _colvars.read_plumed(text)
        if _xvg.COMMAND.match(line):
            return _xvg.read_xvg(text)
        if _getcontacts.HEADER.match(line):
            return _getcontacts.read_getcontacts(text)
        if colvars and _COLVARS_ROW.match(line):
            return _colvars.read_colvars(text)
        colvars |= bool(_colvars.COLVARS_HEADER.match(line.strip().encode()))
        rows += not COMMENT.match(line) and bool(re.match(r'[\s"]*[-+.\d]', line))
        if rows:
            break
    return _lammps.read_blocks(text) if _lammps.has_blocks(text) else read_plain(text)


def _saved_trajectories(paths: Sequence[str], saved: list[bool], columns: Columns) -> FrameStore:
    if not all(saved):
        raise InputError(
            f"{shown(paths[saved.index(True)])} was saved by nbkin and "
            f"{shown(paths[saved.index(False)])} was not. Load them apart, and pass a list."
        )
    results = [load_saved(path) for path in paths]
    for path, result in zip(paths, results, strict=True):
        if not isinstance(result, Trajectories):
            raise InputError(
                f"{shown(path)} holds a saved result, and not trajectories. "
                "Open it by itself with nbkin.load."
            )
    if len(results) == 1 and columns is None:
        return internals(results[0])
    return concatenated([internals(result) for result in results], columns)
