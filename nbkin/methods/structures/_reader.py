"""The molecules in some frames of an analysis. Every ``structures`` method is built on this.

A method that takes the user's `coordinates`, `top`, `atoms` and `superpose` reads::

    reader = StructureReader(series.codes, coordinates, top)
    groups = [typical_frames(reader, series, weights, n, seed) for weights in weights_of_each_set]
    return reader.read(groups, atoms, superpose)  # or reader.save(path, labels, groups, ...)

Frames are counted across trajectories; `frames_of` turns (trajectory, frame) pairs into those.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, true_or_false
from nbkin.core._limits import require_memory
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._origins import NO_SOURCE, Origins, Source
from nbkin.io._coordinates import with_coordinates
from nbkin.io.molecules._chosen_frames import chosen_frames
from nbkin.io.molecules._identity import current, known_places
from nbkin.io.molecules._molecular import mdtraj_for
from nbkin.io.molecules._periodic import with_real_box
from nbkin.io.molecules._piece import Piece
from nbkin.io.molecules._selections import backbone_or_heavy, selected
from nbkin.io.molecules._structure import Structure
from nbkin.io.molecules._topology import heavy_solute, read_topology
from nbkin.io.molecules._whole import WholeMolecules, superposed
from nbkin.methods.structures._writing import file_names, write_all

#: For each atom of each frame: the positions as read, whole, and superposed in double precision.
_BYTES_PER_ATOM = 100


class StructureReader:
    """Reads frames of `data` again, with their atoms; `load` describes `coordinates` and `top`."""

    def __init__(
        self, data: FrameStore | Origins, coordinates: Any = None, top: Any = None
    ) -> None:
        origins = data.frame_origins if isinstance(data, FrameStore) else data
        if not origins.edges[-1]:
            raise InputError("A model that was made from a matrix has no frames to show.")
        if not origins.sources and coordinates is None:
            raise InputError(
                "This result knows no molecular trajectory: its features came from a table or an "
                "array, or it was saved by an earlier nbkin. Name the trajectory that has the same "
                "frames with coordinates='run.xtc', top='protein.pdb', here or in nbkin.load."
            )
        self._md = mdtraj_for("structures")
        self._origins = with_coordinates(origins, coordinates, top)
        #: The paths that were analysed or are read now, and which must never be written to.
        self.files = [*files_of(origins), *files_of(self._origins)]

    def has_atoms(self, frames: Array) -> Array:
        """Whether each of `frames` can be read. Features are often written more often."""
        return self._origins.locate(frames)[0] != NO_SOURCE

    def read(
        self, groups: Sequence[Array], atoms: str | None = None, superpose: bool | str = True
    ) -> list[Any]:
        """Return one ``mdtraj.Trajectory`` of whole molecules for each group of frames.

        `atoms` is a selection, by default of all. `superpose` is the selection by which all frames
        are fitted to the very first, or True for the backbone. The box is dropped then, since it
        does not turn with the atoms. If it is False, the box is kept and no molecule is moved.
        """
        fits = isinstance(superpose, str) or true_or_false("superpose", superpose)
        if not (sizes := [len(group) for group in groups]) or not all(sizes):
            raise InputError("There are no frames with coordinates to choose from.")
        with warnings.catch_warnings(action="ignore"):
            topology, frames = self._frames(np.concatenate(groups))
            structure = Structure.of(topology, frames[0])
            kept = np.arange(topology.n_atoms) if atoms is None else selected(structure, atoms)
            if isinstance(superpose, str):
                fitted = selected(structure, superpose)
            else:
                fitted = backbone_or_heavy(structure) if fits else kept[:0]
            whole = WholeMolecules(structure, np.concatenate([kept, fitted]), gathered=fits)
            xyz, guides = np.split(np.concatenate(list(map(whole, frames))), [len(kept)], axis=1)
            if fits:
                xyz = superposed(xyz, guides, guides[0])
            topology = topology if atoms is None else topology.subset(kept)
            ends = np.cumsum(sizes)
            return [
                self._trajectory(topology, xyz[start:stop], frames[start:stop], has_box=not fits)
                for start, stop in zip(ends - sizes, ends, strict=True)
            ]

    def save(
        self,
        path: Any,
        labels: Sequence[Any],
        groups: Sequence[Array],
        atoms: str | None = None,
        superpose: bool | str = True,
    ) -> list[str]:
        """Write each group to `path`, with its label in place of ``{}``; return the names."""
        names = file_names(path, labels)
        write_all(self.read(groups, atoms, superpose), names, self.files)
        return names

    def save_group(
        self, path: Any, frames: Array, atoms: str | None = None, superpose: bool | str = True
    ) -> list[str]:
        """Write `frames` to one file or, if `path` holds ``{}``, each to its own, from 0."""
        groups = list(frames[:, None]) if "{" in str(path) else [frames]
        return self.save(path, range(len(groups)), groups, atoms, superpose)

    def _frames(self, frames: Array) -> tuple[Any, list[Piece]]:
        """The topology, and each frame as its source holds it."""
        owners, places = self._origins.locate(frames)
        if (owners == NO_SOURCE).any():
            raise InputError(
                f"There are no coordinates for {counted(int((owners == NO_SOURCE).sum()), 'frame')}"
                " of those asked for. Choose frames that the trajectory files hold too."
            )
        sources = {owner: self._origins.sources[owner] for owner in owners.tolist()}
        size = _BYTES_PER_ATOM * len(frames) * sources[owners[0]].atom_count
        require_memory(size, f"Reading {counted(len(frames), 'structure')}", "Ask for fewer.")
        opened = {owner: current(source) for owner, source in sources.items()}
        topology = self._common_topology(sources, opened)
        heavy, found = heavy_solute(topology), {}
        for owner, source in sources.items():
            wanted = np.unique(places[owners == owner])
            read = chosen_frames(self._md, opened[owner], source.name, topology, wanted)
            for place, frame in zip(wanted, read, strict=True):
                found[owner, place] = _timed(with_real_box(frame, heavy), place)
        return topology, [found[key] for key in zip(owners, places, strict=True)]

    def _common_topology(self, sources: dict[int, Source], opened: dict[int, Any]) -> Any:
        """The topology of the first source, which must name the atoms of the others too."""
        topologies: dict[Any, tuple[str, Any]] = {}
        for owner, source in sources.items():
            top = source.top or source
            # Each is read only once, however many trajectories share it.
            if (key := top.path or id(top.held)) not in topologies:
                given = current(top) if source.top else opened[owner]
                topologies[key] = source.name, read_topology(self._md, given)
        (first_name, first), *others = topologies.values()
        for name, other in others:
            if [atom.name for atom in other.atoms] != [atom.name for atom in first.atoms]:
                raise InputError(
                    f"The {counted(first.n_atoms, 'atom')} of {first_name} are not the same as the "
                    f"{other.n_atoms:,} of {name}, so their frames do not form one structure. "
                    "Give coordinates with the same atoms, in the same order."
                )
        return first

    def _trajectory(self, topology: Any, xyz: Array, frames: list[Piece], has_box: bool) -> Any:
        times = np.concatenate([frame.times for frame in frames if frame.times is not None])
        trajectory = self._md.Trajectory(xyz.astype(np.float32), topology, times)
        boxes = [frame.box for frame in frames if frame.box is not None]
        if has_box and len(boxes) == len(frames):
            trajectory.unitcell_vectors = np.concatenate(boxes)
        return trajectory


def files_of(origins: Origins) -> list[str]:
    """Return the paths of the trajectories and topologies behind some frames."""
    sources = [*origins.sources, *(source.top for source in origins.sources if source.top)]
    return [place for source in sources for place in known_places(source)]


def frames_of(data: FrameStore, pairs: Any) -> Array:
    """Return (trajectory, frame) `pairs` as frames counted across the trajectories of `data`."""
    try:
        array = np.atleast_2d(pairs)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "iu" or array.shape[1:] != (2,):
        raise InputError("Give the frames as (trajectory, frame) pairs, such as [(0, 10), (1, 5)].")
    for run, frame in array.tolist():
        if not (0 <= run < len(data) and 0 <= frame < data.lengths[run]):
            raise InputError(f"The data have no frame {frame} in trajectory {run}.")
    return data.offsets[array[:, 0]] + array[:, 1].astype(np.int64)


def _timed(frame: Piece, place: int) -> Piece:
    """A frame without a time in ps gets its index in the file, as in MDTraj."""
    has_time = frame.times is not None and frame.unit == "ps"
    return frame if has_time else frame._replace(times=np.array([place]))
