"""Molecular trajectories, reduced to features once, and side by side where that is faster."""

from __future__ import annotations

import dataclasses
import functools
import os
import sys
import threading
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from nbkin.core._errors import InputError
from nbkin.core._parallel import serial_blas, thread_count
from nbkin.data._columns import Columns
from nbkin.data._origins import Source
from nbkin.io._cache import FileStamp, file_cache, tables_of
from nbkin.io._disk import full_path, shown, working_folder
from nbkin.io._table import Table
from nbkin.io.molecules._identity import source_of
from nbkin.io.molecules._lammps_dump import is_dump
from nbkin.io.molecules._reducer import Reducer
from nbkin.io.molecules._reference import References
from nbkin.io.molecules._sources import ENDINGS, WITH_TOPOLOGY, require_packages
from nbkin.io.molecules._topology import (
    read_topology,
)
from nbkin.io.molecules._xtc import suits_threads

#: Each thread holds a piece of frames, and more would only wait for Python's global lock.
_MOST_THREADS = 4


def is_molecular(source: Any) -> bool:
    """Whether `source` is the path of a molecular trajectory, or an ``mdtraj.Trajectory``."""
    if isinstance(source, str):
        return source.lower().endswith(ENDINGS) or is_dump(source)
    md = sys.modules.get("mdtraj")
    return md is not None and isinstance(source, md.Trajectory)


def mdtraj_for(what: str) -> Any:
    """Return the package MDTraj, or say that reading `what` needs it."""
    try:
        import mdtraj
    except ImportError:
        raise InputError(f"Reading {what} needs MDTraj: pip install mdtraj.") from None
    return mdtraj


def top_source(top: Any) -> Source:
    """Return the identity of a `top` that `read_topology` has accepted."""
    is_path = isinstance(top, str | os.PathLike)
    return source_of(top if is_path else getattr(top, "topology", top), "The topology")


def read_molecular(
    sources: Sequence[Any],
    top: Any,
    features: str | None,
    columns: Columns,
    with_features: bool = True,
) -> list[Table]:
    """Return the `features` of each frame, for each path or ``mdtraj.Trajectory``.

    The caller chooses the `columns`; here they only decide how the chains are named. Unless
    `with_features`, the tables hold only a position, which is enough to tell repeated frames.
    """
    if not sources:
        return []
    md = mdtraj_for(shown(sources[0]) if isinstance(sources[0], str) else "a trajectory")
    if not isinstance(features := features or "torsions", str | list | tuple):
        raise InputError("features must be text, such as 'torsions' or 'distances: name CA'.")
    requests = features.split(",") if isinstance(features, str) else list(map(str, features))
    reading = _Reading(md, top, tuple(requests) if with_features else None, columns)
    with warnings.catch_warnings(action="ignore"):
        return reading.tables(sources)


class _Setup(NamedTuple):
    """A reducer, with the identity of its topology and the stamps of the files that made it."""

    reducer: Reducer
    top: Source | None
    #: That of the topology comes first. There are none if any of these was an object in memory.
    stamps: tuple[FileStamp, ...]


class _Reading:
    """The trajectories of one call. With a `top` they share a reducer; otherwise each has one."""

    def __init__(
        self, md: Any, top: Any, requests: tuple[str, ...] | None, columns: Columns
    ) -> None:
        self._md, self._top, self._requests, self._columns = md, top, requests, columns
        self._references, self._abandoned = References(md, top), threading.Event()

    def tables(self, sources: Sequence[Any]) -> list[Table]:
        names = [self._checked_name(source, i) for i, source in enumerate(sources)]
        if self._top is None:
            return [
                self._table(self._setup(source, name, sources[0]), source, name)
                for source, name in zip(sources, names, strict=True)
            ]
        setup = self._setup(sources[0], names[0], sources[0])
        table = functools.partial(self._table, setup)
        threads = min(thread_count(), _MOST_THREADS, len(sources))
        if threads < 2 or not all(
            suits_threads(s, setup.reducer.topology.n_atoms) for s in sources
        ):
            return list(map(table, sources, names))
        # A file may take minutes, so an error or an interrupt must stop the other threads.
        with serial_blas(), ThreadPoolExecutor(threads, thread_name_prefix="nbkin") as pool:
            try:
                return list(pool.map(table, sources, names))
            finally:
                self._abandoned.set()

    def _checked_name(self, source: Any, position: int) -> str:
        if not isinstance(source, str):
            return f"MDTraj trajectory {position}"
        require_packages(source)
        if self._top is None and not source.lower().endswith(WITH_TOPOLOGY):
            raise InputError(
                f"{shown(source)} holds no topology. Give one with top, such as a PDB file."
            )
        return shown(source)

    def _setup(self, source: Any, name: str, first: Any) -> _Setup:
        """The setup for `source`. The `first` of all sources may serve as its reference."""
        top = source if self._top is None else self._top
        # An object in memory can change unnoticed, so nothing that rests on one is kept.
        files = (top, source, first) if all(map(_is_file, (top, source, first))) else ()
        paths = tuple(dict.fromkeys(map(full_path, files)))
        # A reference may be named from the working folder.
        asked = self._requests, self._top is None, _as_key(self._columns), working_folder()
        if paths and (kept := file_cache.recall((paths, asked))):
            self._references.see(kept.reducer.first_frame)
            return kept
        stamps = tuple(map(FileStamp.of, paths))
        topology = read_topology(self._md, top)
        reducer = Reducer(
            self._md, topology, source, name, self._requests, self._columns, self._references
        )
        setup = _Setup(reducer, None if self._top is None else top_source(top), stamps)
        if paths:
            every = (*stamps, *self._references.stamps)
            file_cache.keep((paths, asked), setup, every, reducer.size)
        return setup

    def _table(self, setup: _Setup, source: Any, name: str) -> Table:
        reducer = setup.reducer

        def read(stamp: FileStamp | None = None) -> list[Table]:
            # Taken before reading, since a running simulation may add to the file meanwhile.
            identity = source_of(stamp or source, name)
            table = reducer.table(source, name, self._abandoned)
            atom_count = reducer.topology.n_atoms
            table.atoms = dataclasses.replace(identity, atom_count=atom_count, top=setup.top)
            return [table]

        if not (setup.stamps and isinstance(source, str)):
            return read()[0]
        how = name, self._requests, setup.stamps[0], setup.top is None, reducer.digest
        return tables_of(source, how, read)[0]


def _is_file(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) and os.path.isfile(os.path.expanduser(given))


def _as_key(columns: Columns) -> Any:
    if isinstance(columns, Iterable) and not isinstance(columns, str):
        return tuple(map(repr, columns))
    return repr(columns)
