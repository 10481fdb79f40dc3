"""Reading a topology, and telling what kind each of its residues and atoms is."""

from __future__ import annotations

import os
import re
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.io._disk import full_path, opened, shown
from nbkin.io.molecules._sources import require_packages, whole_models

_AMBER_START = (b"%VERSION", b"%FLAG")
# The amino acids of Amber, CHARMM, GROMOS and OPLS. A prefix marks a terminus or the D
# form, and a suffix the state of protonation.
_AMINO_ACID = re.compile(
    r"[NCD]?(?:ALA|ARG|ASN|ASP|CYS|GLN|GLU|GLY|HIS|ILE|LEU|LYS|MET|PHE|PRO|SER|THR|TRP|TYR|VAL"
    r"|ASH|GLH|CYX|CYM|CYN|LYN|LYP|LSN|ARN|QLN|TYM|HI[DEP]|HS[DEPC]|HYP|AS4|GL4)[ABDEHNPT12]?|PGLU"
)
_CAPS = {"ACE", "NME", "NMA", "NAC", "NHE", "NH2", "CT3"}
_SOLVENT = re.compile(
    r"T[345]P|TIP\d?P?|SPCE?|OPC3?|P?W|HO[45]|ION|SOD|CLA|POT|CAL|CES|LIT"
    r"|(?:NA|CL|K|LI|RB|CS|MG|CA|ZN|BR|F)\d?[-+]?",
    re.I,
)


def read_topology(md: Any, top: Any) -> Any:
    """Return `top`, a path or one of MDTraj's objects, as an ``mdtraj.Topology``."""
    if isinstance(top, md.Topology | md.Trajectory):
        if (topology := getattr(top, "topology", top)) is None:
            raise InputError("The MDTraj trajectory has no topology. Give one with top.")
        return topology
    if not isinstance(top, str | os.PathLike) or not os.path.isfile(os.path.expanduser(top)):
        raise InputError(f"top must be a file such as 'protein.pdb'; there is no {top!r:.80}.")
    path = full_path(top)
    if path.endswith(".tpr"):
        raise InputError(
            f"MDTraj does not read {shown(top)}, a GROMACS run input. Give a GRO or PDB file of "
            f"the same atoms, as from: gmx editconf -f {shown(top)} -o top.gro"
        )
    require_packages(path)
    with opened(path) as file:
        is_amber = file.read(8).startswith(_AMBER_START)
    try:
        if path.endswith(".gro"):  # The frames, of which the last may be cut, are not needed.
            with md.formats.GroTrajectoryFile(path) as file:
                return file.topology
        if path.endswith((".pdb", ".pdb.gz")):
            return whole_models(md, path)[0].topology
        topology = md.load_prmtop(path) if is_amber else md.load_topology(path)
    except Exception as error:
        raise InputError(
            f"MDTraj cannot read the topology {shown(top)}: {reason(error)}. Try a PDB file."
        ) from None
    if is_amber:
        # The file holds no numbers. Amber counts from 1, and MDTraj from 0.
        for residue in topology.residues:
            residue.resSeq = residue.index + 1
    return topology


def numbering_notes(topology: Any) -> list[str]:
    """Return a note if `topology` is as MDTraj makes it from a prmtop: bonds, and no numbers."""
    if not topology.n_bonds or any(atom.serial is not None for atom in topology.atoms):
        return []
    if any(residue.resSeq != residue.index for residue in topology.residues):
        return []
    return [
        "The topology counts its residues from 0, as MDTraj does for an Amber prmtop. "
        "For Amber's own numbers, from 1, give the path of that file as top."
    ]


def reason(error: Exception) -> str:
    """Return what another package's error says, in one short line."""
    return " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__


def is_amino_acid(residue: Any) -> bool:
    """Whether `residue` is named as an amino acid or a cap, and is not, say, methanol (METH)."""
    if residue.is_protein or is_cap(residue):
        return True
    has_backbone = any(atom.name in ("CA", "BB") for atom in residue.atoms)
    return has_backbone and bool(_AMINO_ACID.fullmatch(residue.name))


def is_cap(residue: Any) -> bool:
    """Whether `residue` is a group that ends a peptide."""
    return residue.name in _CAPS


def is_solvent(residue: Any) -> bool:
    """Whether `residue` is water or a simple ion."""
    return residue.is_water or (residue.n_atoms <= 5 and bool(_SOLVENT.fullmatch(residue.name)))


def is_heavy(atom: Any) -> bool:
    """Whether `atom` is neither a hydrogen, however heavy it was made, nor a massless site."""
    mass = getattr(atom.element, "mass", 0)
    if mass == 0:  # MDTraj did not know the element, as for 1HB, or for a bead.
        return not re.match(r"\d*H|M[NCW]|LP|EP", atom.name)
    return mass > 4.5


def heavy_solute(topology: Any) -> Array:
    """Return the heavy atoms of all but the solvent."""
    solute = (residue for residue in topology.residues if not is_solvent(residue))
    return np.array([atom.index for r in solute for atom in r.atoms if is_heavy(atom)], int)
