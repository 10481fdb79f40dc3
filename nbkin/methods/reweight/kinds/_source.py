"""The data of a reweighting: its features, and the columns that hold energies."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.data._expressions import CONSTANTS, parse
from nbkin.data._frames import FrameStore
from nbkin.data._observables import observable_of
from nbkin.data._trajectories import Trajectories
from nbkin.dynamics.integrator._restraints import BIASED_NOTE
from nbkin.io._input import Reading, is_files
from nbkin.io._paths import find_files, is_dataset
from nbkin.io._spacing import UNLESS_DT

# What PLUMED, Colvars and GROMACS print about a bias, and what a thermostat or barostat sets.
_NO_COORDINATE = re.compile(
    r"(?i:bias|boost|restraint|log_?weight|^com pull en|\brest\.$)|^(?:E|fa|W|x0)_"
    r"|(?i:^temp|kinetic|^ekin|^kineng|total.?en|^etot|^toteng|^pres|conserved|enthalpy|^pV)"
)
# Notes on reading that concern kinetics alone, or only say that the runs are biased.
_BESIDE_THE_POINT = ("The run looks biased", BIASED_NOTE, " only rise, ", UNLESS_DT)


@dataclass(frozen=True)
class Source:
    """What the user gave as data, and how to read it."""

    given: Any
    reading: Reading

    @cached_property
    def data(self) -> FrameStore:
        """The features that the user chose."""
        return self.reading.read(self.given)

    @cached_property
    def every_column(self) -> FrameStore:
        """The same frames with the columns that `columns` left out, such as the bias."""
        if self.reading.columns is None or self.reading.top is not None:
            return self.data
        return dataclasses.replace(self.reading, columns=None, periodic=None).read(self.given)

    @cached_property
    def paths(self) -> list[str]:
        """The files, if the data are files."""
        return find_files(self.given) if is_files(self.given) and not is_dataset(self.given) else []

    @property
    def simulations(self) -> list[Trajectories]:
        """The simulations that the data are, or nothing if any run is not one."""
        runs = self.given if isinstance(self.given, list | tuple) else [self.given]
        known = all(isinstance(run, Trajectories) and internals(run).system for run in runs)
        return list(runs) if known else []

    def grouped(self, count: int, noun: str) -> tuple[FrameStore, Array]:
        """Return the data, and for each trajectory which of `count` ensembles it samples.

        Each file, or each item of a list of `Trajectories`, may hold several trajectories.
        """
        data = self.data
        if len(data) == count and len(self.paths) in (0, 1, count):
            return data, np.arange(count)
        if len(self.paths) == count:
            return self._file_by_file()
        items = self.given if isinstance(self.given, list | tuple) else ()
        if len(items) == count and all(isinstance(item, Trajectories) for item in items):
            return data, np.repeat(np.arange(count), [len(item) for item in items])
        if len(data) == count:
            return data, np.arange(count)
        held = f"{len(data):,} in {len(self.paths):,} files" if self.paths[1:] else f"{len(data):,}"
        hint = " For an array with a row for each run, pass list(array)." * (len(data) == 1)
        raise InputError(
            f"There are {count:,} {noun}s, so as many trajectories are needed, but the data hold "
            f"{held}. Give one for each {noun}, in the same order.{hint}"
        )

    def values(self, data: FrameStore, observable: Any, what: str) -> tuple[Array, set[str]]:
        """Return a number for each frame of `data`, and the names of the columns that gave it."""
        used = _names_in(observable, data.names)
        store = data if used <= set(data.names) else self.every_column
        used = _names_in(observable, store.names)
        if store.frame_count != data.frame_count:
            raise InputError(f"Name the column of the {what} in columns too.")
        return observable_of(observable, store).read(0, store.frame_count), used

    def _file_by_file(self) -> tuple[FrameStore, Array]:
        """Read apart, so that no file passes for the restart of the one before it."""
        whole = self.data
        periods: Any = dict(zip(whole.names, whole.periods, strict=True))
        reading = dataclasses.replace(self.reading, columns=whole.names, periodic=periods)
        stores = [reading.read(path) for path in self.paths]
        data = FrameStore(
            tuple(part for store in stores for part in store.parts),
            np.concatenate([store.lengths for store in stores]),
            whole.names,
            whole.periods,
            whole.clock,
            origin=whole.origin,
            notes=tuple(note for note in whole.notes if "as a restart" not in note),
        )
        return data, np.repeat(np.arange(len(stores)), list(map(len, stores)))


def coordinates(names: Sequence[str], energies: Collection[str] = ()) -> tuple[str, ...]:
    """Return the `names` that are functions of the configuration alone."""
    actions = tuple(name.removesuffix("bias") for name in names if name.endswith(".bias"))
    return tuple(
        name
        for name in names
        if not (name in energies or name.startswith(actions) or _NO_COORDINATE.search(name))
    )


def reading_notes(data: FrameStore) -> list[str]:
    """Return the notes on the data that bear on a reweighting."""
    return [note for note in data.notes if not any(sign in note for sign in _BESIDE_THE_POINT)]


def _names_in(observable: Any, names: Sequence[str]) -> set[str]:
    if not isinstance(observable, str):
        return set()
    return {observable} if observable in names else set(parse(observable).names) - CONSTANTS.keys()
