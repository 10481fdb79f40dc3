"""The molecules in the frames from which to restart."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.methods.mutant._model import MutantModel
from nbkin.methods.mutant._scores import Policy
from nbkin.methods.mutant._starts import Start
from nbkin.methods.structures._reader import StructureReader, files_of
from nbkin.methods.structures._writing import file_names, write_all


class Restarts:
    """The next starts among the frames that have atoms; see `Mutant.next_structures`."""

    def __init__(
        self,
        model: MutantModel,
        n: int,
        policy: Policy | None,
        source: str | None,
        coordinates: Any = None,
        top: Any = None,
    ) -> None:
        self._model, self._readers = model, {}
        frames = model.frames_of(source)
        if not any(map(len, frames.values())):
            raise InputError("This result was made from count matrices, so it has no frames.")
        if not model.restart_origins:
            raise InputError(
                "This result was saved by an earlier nbkin, which did not keep where its frames "
                "came from. Run mutant again."
            )
        frames = {name: rows for name, rows in frames.items() if len(rows)}
        for position, (name, rows) in enumerate(frames.items()):
            # The keywords are for the first system, which is the mutant if it has frames.
            named = (coordinates, top) if position == 0 else (None, None)
            origins = model.restart_origins[name]["origins"]
            if position == 0 or origins.sources:
                self._readers[name] = reader = StructureReader(origins, *named)
                frames[name] = rows[reader.has_atoms(self._frames(name, rows[:, 1:]))]
        if not any(map(len, frames.values())):
            raise InputError(
                "None of the frames that were kept to restart from has coordinates. Run mutant on "
                "data from nbkin.load(..., coordinates=...), so that it keeps some that have."
            )
        self.starts: list[Start] = model.next_starts(n, policy, frames)

    def read(self, superpose: bool = False) -> list[Any]:
        """Return one ``mdtraj.Trajectory`` of one frame for each start."""
        if any(start.source not in self._readers for start in self.starts):
            raise InputError(
                "Some starts are in states that only the wild type has visited, and its "
                "coordinates are not known. Set source='mutant' to pass over those states, or "
                "build the wild type from nbkin.load(..., coordinates=...)."
            )
        found: dict[int, Any] = {}
        for name, reader in self._readers.items():
            if own := [i for i, start in enumerate(self.starts) if start.source == name]:
                frames = self._frames(name, np.array([self.starts[i] for i in own]))
                read = reader.read(list(frames[:, None]), superpose=superpose)
                found.update(zip(own, read, strict=True))
        return [found[i] for i in range(len(self.starts))]

    def save(self, path: Any) -> list[str]:
        """Write each start to a file of its own, and return the names."""
        # The wild type's atoms must not pass for the mutant's.
        labels = [f"{i}_wild" if s.source == "wild" else i for i, s in enumerate(self.starts)]
        names = file_names(path, labels)
        protected = [file for reader in self._readers.values() for file in reader.files]
        for system in self._model.restart_origins.values():
            protected += files_of(system["origins"])
        write_all(self.read(), names, protected)
        return names

    def _frames(self, name: str, pairs: Array) -> Array:
        return self._model.restart_origins[name]["offsets"][pairs[:, 0]] + pairs[:, 1]
