"""Choosing atoms."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.io.molecules._structure import Structure
from nbkin.io.molecules._topology import heavy_solute


def select(structure: Structure, selection: Any) -> Array:
    """Return the selected atoms. The words protein and backbone are true of every amino acid."""
    from mdtraj.core.topology import Residue

    class AminoAcid(Residue):
        is_protein = True

    topology = structure.topology
    if unknown := [i for i in structure.protein if not topology.residue(i).is_protein]:
        topology = topology.copy()
        for index in unknown:
            topology.residue(index).__class__ = AminoAcid
    try:
        # MDTraj's parser keeps its last exceptions, and through them the variables of all its
        # callers. On a thread of its own, those do not include the data.
        with ThreadPoolExecutor(1, thread_name_prefix="nbkin") as thread:
            return thread.submit(topology.select, selection).result()
    except Exception:
        raise InputError(
            f"Cannot read the selection {selection!r:.80}. Use MDTraj's words, as in "
            "'name CA and resid 0 to 9'."
        ) from None


def selected(structure: Structure, selection: Any) -> Array:
    """Return the selected atoms, of which there must be some."""
    if not len(atoms := select(structure, selection)):
        raise InputError(
            f"The selection {selection!r:.80} holds no atoms. Use MDTraj's words, as in "
            "'protein', 'name CA' or 'resname LIG'."
        )
    return atoms


def alpha_or_heavy(structure: Structure) -> Array:
    """Return the Cα atoms or, where those are too few to give a shape, the solute's heavy atoms."""
    residues = (structure.atoms[residue] for residue in sorted(structure.protein))
    alpha = [atoms["CA"] for atoms in residues if "CA" in atoms]
    return np.array(alpha) if len(alpha) >= 4 else heavy_solute(structure.topology)


def backbone_or_heavy(structure: Structure) -> Array:
    """Return the atoms to superpose: the protein's N, Cα and C, or else the solute's heavy ones."""
    residues = (structure.atoms[residue] for residue in sorted(structure.protein))
    backbone = [atoms[name] for atoms in residues for name in ("N", "CA", "C") if name in atoms]
    for atoms in (backbone, heavy_solute(structure.topology)):
        if len(atoms) >= 3:
            return np.array(atoms)
    return np.arange(structure.topology.n_atoms)
