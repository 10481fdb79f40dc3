"""The structure on which frames are superposed, for RMSD and positions."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.io._cache import FileStamp
from nbkin.io._disk import shown
from nbkin.io.molecules._periodic import with_real_box
from nbkin.io.molecules._piece import Piece
from nbkin.io.molecules._sources import WITH_TOPOLOGY, pieces
from nbkin.io.molecules._structure import Structure
from nbkin.io.molecules._topology import heavy_solute, read_topology, reason
from nbkin.io.molecules._whole import WholeMolecules


class Reference(NamedTuple):
    name: str
    structure: Structure
    frame: Piece
    #: Whether it is only the first frame of the data, for want of another.
    is_first_frame: bool = False

    def positions(self, own: Array, structure: Structure, atoms: Array) -> Array:
        """Return the positions of its atoms `own`, in the order of `atoms` of `structure`."""
        ours, theirs = _keys(self.structure, own), _keys(structure, atoms)
        if ours != theirs:
            if len(ours) != len(theirs) or len(set(ours)) < len(ours) or set(ours) != set(theirs):
                raise InputError(
                    f"The selection has {counted(len(atoms), 'atom')} in the trajectory and "
                    f"{len(own):,} in {self.name}, which do not pair up by residue and name. "
                    "Select atoms that both have, such as 'name CA'."
                )
            place = dict(zip(ours, own.tolist(), strict=True))
            own = np.array([place[key] for key in theirs])
        return WholeMolecules(self.structure, own)(self.frame)[0]


class References:
    """The references of one reading. All its trajectories share the default one.

    Attributes
    ----------
    stamps
        Those of the files that were read as references.
    """

    def __init__(self, md: Any, top: Any) -> None:
        self._md, self._top = md, top
        self._first_frame: Reference | None = None
        self.stamps: set[FileStamp] = set()

    def see(self, first_frame: Reference) -> None:
        """Take note of how a trajectory begins."""
        self._first_frame = self._first_frame or first_frame

    def named(self, path: str) -> Reference:
        """Return the structure in `path`; without one that in top, or else the first frame."""
        if os.path.isfile(os.path.expanduser(path)):
            self.stamps.add(FileStamp.of(path))
        if path or _has_positions(self._top):
            return _read(self._md, path or self._top)
        assert self._first_frame is not None
        return self._first_frame


def _has_positions(top: Any) -> bool:
    """Whether a topology, as the user gave it, also holds a structure."""
    if isinstance(top, str | os.PathLike):
        return os.fspath(top).lower().endswith(WITH_TOPOLOGY)
    return hasattr(top, "xyz")


def _read(md: Any, given: Any) -> Reference:
    """Return the first frame of a file that holds its topology, or of an ``mdtraj.Trajectory``."""
    name = "top"
    if isinstance(given, str | os.PathLike):
        given = os.path.expanduser(given)
        name = shown(given)
        if not os.path.isfile(given) or not _has_positions(given):
            raise InputError(
                f"The reference must be a PDB, GRO or H5 file, as in 'rmsd: name CA to "
                f"native.pdb'; there is no such file {name!r:.80}."
            )
    topology = read_topology(md, given)
    try:
        frame = with_real_box(next(pieces(md, given, topology, 1)), heavy_solute(topology))
    except Exception as error:  # Each of MDTraj's readers fails in its own way.
        raise InputError(f"Cannot read the reference {name}: {reason(error)}.") from None
    return Reference(name, Structure.of(topology, frame), frame)


def _keys(structure: Structure, atoms: Array) -> list[tuple[int, str]]:
    """Each atom's name, after the rank of its residue: files number residues differently."""
    found = list(map(structure.topology.atom, atoms))
    ranks = np.unique([atom.residue.index for atom in found], return_inverse=True)[1]
    return [(rank, atom.name) for rank, atom in zip(ranks.tolist(), found, strict=True)]
