"""The one step from whatever a user passes as data to a `FrameStore`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.core._result import Result, summary_of
from nbkin.data._columns import (
    Columns,
    Periodic,
    column_indices,
    declared_periods,
)
from nbkin.data._frames import FrameStore
from nbkin.data._trajectories import Trajectories
from nbkin.io._angles import period_notes, radian_notes, refuse_contradicted_periods
from nbkin.io._combine import combine
from nbkin.io._datasets import WITH_ATOMS, files_with_atoms, load_dataset
from nbkin.io._doubts import rising_notes, shape_notes
from nbkin.io._files import read_files
from nbkin.io._glimpse import glimpse
from nbkin.io._memory import chosen_columns, from_memory
from nbkin.io._paths import is_dataset, listed
from nbkin.io._paths import is_files as is_files
from nbkin.io._spacing import UNLESS_DT
from nbkin.io.molecules._molecular import is_molecular, read_molecular


def read_data(
    data: Any,
    *,
    columns: Columns = None,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
) -> FrameStore:
    """Return `data` as a `FrameStore`; the keywords are those of `nbkin.load`."""
    return Reading(columns, dt, periodic, top, features).read(data)


@dataclass(frozen=True)
class Reading:
    """The keywords that say how to read data. Every analysis takes them; see `load`."""

    columns: Columns = None
    dt: float | str | None = None
    periodic: Periodic = None
    top: Any = None
    features: str | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """These keywords, for the `settings` of a result."""
        return dict(vars(self))

    def read(self, data: Any, absent: float | None = None) -> FrameStore:
        """Return `data`, read with these keywords.

        A column that some files or DataFrames lack is filled with `absent`, if that is given.
        """
        if is_dataset(data) and data == WITH_ATOMS:
            files, top = files_with_atoms()
            return dataclasses.replace(self, top=self.top or top).read(files, absent)
        data = load_dataset(data) if is_dataset(data) else listed(data)
        is_new = not _was_read(data[0] if isinstance(data, list | tuple) and data else data)
        store = self._frames(data, absent)
        notes = list(store.notes)
        if self.periodic is not None:
            store = store.replace(periods=declared_periods(store, self.periodic))
        if (is_new or self.periodic is not None) and (seen := glimpse(store)):
            refuse_contradicted_periods(store, seen)
            notes += [note for note in radian_notes(store, seen) if note not in notes]
            if is_new:
                notes += rising_notes(store, seen)
                notes += period_notes(store, seen, self._declared(store))
        if is_new:
            notes += shape_notes(store)
        if self.dt is not None:
            notes = [note for note in notes if UNLESS_DT not in note]
        clock = store.clock.with_step(self.dt)
        if (clock.dt, clock.unit) != (store.dt, store.unit):
            # The exact answers are in the simulation's own time.
            store = store.replace(clock=clock, system=None)
        return store if tuple(notes) == store.notes else store.replace(notes=tuple(notes))

    def _frames(self, data: Any, absent: float | None) -> FrameStore:
        if is_files(data):
            return read_files(
                data,
                columns=self.columns,
                top=self.top,
                features=self.features,
                absent=absent,
                dt=self.dt,
            )
        runs = data if isinstance(data, list | tuple) else [data]
        if runs and not isinstance(runs[0], str) and all(map(is_molecular, runs)):
            tables = read_molecular(runs, self.top, self.features, self.columns)
            return combine(tables, self.columns, absent, self.dt).replace(origin="from MDTraj")
        if self.top is not None or self.features is not None:
            raise InputError("top and features apply to molecular trajectory files, such as XTC.")
        if isinstance(data, Trajectories):
            data = internals(data)
        elif isinstance(data, Result):
            raise InputError(
                f"The data must be trajectories, but this is a result: {summary_of(data).title}."
            )
        if isinstance(data, FrameStore):
            return chosen_columns(data, self.columns)
        return from_memory(data, self.columns, absent, self.dt)

    def _declared(self, store: FrameStore) -> set[str]:
        """The features of which `periodic` says that they have a period, or none."""
        names = self.periodic if isinstance(self.periodic, Mapping) else {}
        return {store.names[i] for name in names for i in column_indices(store.names, [name])}


def _was_read(data: Any) -> bool:
    """Whether `data` already carry the notes on their reading."""
    return isinstance(data, Trajectories | FrameStore)
