"""Torsions, distances and contacts of a molecular structure."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing, one_of
from nbkin.core._types import Array
from nbkin.io._angles import RADIANS
from nbkin.io.molecules._periodic import PairDistances, as_trajectory
from nbkin.io.molecules._piece import Piece
from nbkin.io.molecules._selections import select
from nbkin.io.molecules._structure import Structure
from nbkin.io.molecules._topology import is_heavy

CONTACT_NM = 0.45
MAX_FEATURES = 100_000

_TORSIONS = {
    "torsions": ("phi", "psi", "chi1"),
    "backbone": ("phi", "psi"),
    "sidechains": ("chi1", "chi2", "chi3", "chi4"),
    **{name: (name,) for name in ("phi", "psi", "omega", "chi1", "chi2", "chi3", "chi4")},
}
#: The atoms of each backbone torsion in the residues before and after a peptide bond.
_BACKBONE = {
    "phi": (["C"], ["N", "CA", "C"]),
    "psi": (["N", "CA", "C"], ["N"]),
    "omega": (["CA", "C"], ["N", "CA"]),
}
_DEFAULT_SELECTIONS = {"distances": "name CA and protein", "contacts": "protein"}


@dataclass
class Features:
    """Columns, and how to compute them from frames."""

    names: list[str]
    compute: Callable[[Piece], Array]
    #: The numbers computed for each frame on the way.
    cost: int
    period: float | None = None
    notes: list[str] = field(default_factory=list)


def features_for(md: Any, structure: Structure, request: str) -> Features:
    """Return the features for a request such as ``torsions`` or ``contacts: resname LIG``."""
    kind, _, asked = (word.strip() for word in request.partition(":"))
    one_of("features", kind, [*_TORSIONS, "distances", "contacts"])
    selection = asked or _DEFAULT_SELECTIONS.get(kind, "all")
    atoms = select(structure, selection)
    if kind == "distances":
        made = _distances(md, structure, atoms)
    elif kind == "contacts":
        made = _contacts(md, structure, atoms)
    else:
        made = _torsions(md, structure, atoms, _TORSIONS[kind])
    if not made.names:
        raise InputError(
            f"There are no {kind} for the atoms {selection!r}. Choose other features, with a "
            "selection in MDTraj's words, as in 'distances: name CA' or 'contacts: resname LIG'."
        )
    others = sorted(structure.atoms.keys() - structure.protein)
    if others and not asked:
        names = list(dict.fromkeys(structure.topology.residue(i).name for i in others))
        made.notes.append(
            f"Left out the residues {listing(names, 8)}, which are not protein. To use them, "
            f"select them, as in features='contacts: resname {names[0]}'."
        )
    return made


def _torsions(md: Any, structure: Structure, atoms: Array, kinds: tuple[str, ...]) -> Features:
    names, quartets, selected = [], [], set(atoms.tolist())
    for kind in kinds:
        for quartet in _quartets(md, structure, kind):
            if quartet[1] in selected:
                residue = structure.topology.atom(quartet[1]).residue
                names.append(f"{kind}_{structure.label(residue)}")
                quartets.append(quartet)

    def angles(piece: Piece) -> Array:
        return md.compute_dihedrals(as_trajectory(md, piece), quartets)

    notes = structure.break_notes() if kinds[0] in _BACKBONE else []
    return Features(names, angles, len(names), RADIANS, notes)


def _quartets(md: Any, structure: Structure, kind: str) -> list[list[int]]:
    """The four atoms of each torsion of a kind, in the order of the residues."""
    if kind not in _BACKBONE:
        quartets = getattr(md.geometry, f"indices_{kind}")(structure.topology).tolist()
        if kind == "chi2":
            # GROMACS calls isoleucine's CD1 CD, which MDTraj mends only in a residue named ILE.
            found = (
                [a.get(n) for n in ("CA", "CB", "CG1", "CD")] for a in structure.atoms.values()
            )
            quartets += [quartet for quartet in found if None not in quartet]
    else:
        before, after = _BACKBONE[kind]
        found = (
            [*map(structure.atoms[a].get, before), *map(structure.atoms[b].get, after)]
            for a, b in structure.following.items()
        )
        quartets = [quartet for quartet in found if None not in quartet]
    return sorted(quartets, key=lambda quartet: quartet[1])


def _distances(md: Any, structure: Structure, atoms: Array) -> Features:
    _limit(len(atoms) * (len(atoms) - 1) // 2, "distances")
    labels = [
        structure.label(atom.residue) + ("" if atom.name == "CA" else f"_{atom.name}")
        for atom in map(structure.topology.atom, atoms)
    ]
    names = [f"d_{first}_{second}" for first, second in itertools.combinations(labels, 2)]
    pairs = np.array(list(itertools.combinations(atoms, 2)), int).reshape(-1, 2)
    measure = PairDistances(md, pairs, structure.bonds, structure.topology.n_atoms)
    return Features(names, measure, len(names))


def _contacts(md: Any, structure: Structure, atoms: Array) -> Features:
    """Contacts among the selected residues, or of a ligand's with those of the protein."""
    topology = structure.topology
    heavy = {
        residue.index: [atom.index for atom in residue.atoms if is_heavy(atom)]
        for residue in topology.residues
        if not residue.is_water
    }
    selected = dict.fromkeys(topology.atom(i).residue.index for i in atoms)
    chosen = [residue for residue in selected if heavy.get(residue)]
    others = [r for r in sorted(structure.protein) if heavy[r] and r not in selected]
    _limit(len(chosen) * len(others) or len(chosen) * (len(chosen) - 1) // 2, "contacts")
    candidates = itertools.product(chosen, others) if others else itertools.combinations(chosen, 2)
    # Residues that are one or two peptide bonds apart always touch.
    following = structure.following
    near = {*following.items(), *((a, following.get(b)) for a, b in following.items())}
    pairs = [(a, b) for a, b in candidates if (a, b) not in near and (b, a) not in near]
    if not pairs:
        return Features([], np.asarray, 0)
    blocks = [np.stack(np.meshgrid(heavy[a], heavy[b]), -1).reshape(-1, 2) for a, b in pairs]
    atom_pairs = np.concatenate(blocks)
    starts = np.cumsum([0, *map(len, blocks[:-1])])
    measure = PairDistances(md, atom_pairs, structure.bonds, topology.n_atoms)

    def formed(piece: Piece) -> Array:
        return (np.minimum.reduceat(measure(piece), starts, axis=1) < CONTACT_NM).view(np.int8)

    labels = {residue: structure.label(topology.residue(residue)) for residue in chosen + others}
    return Features([f"{labels[a]}_{labels[b]}" for a, b in pairs], formed, len(atom_pairs))


def _limit(count: int, kind: str) -> None:
    if count > MAX_FEATURES:
        raise InputError(
            f"That makes {count:,} {kind}, and the limit is {MAX_FEATURES:,}. "
            f"Select fewer atoms, as in features='{kind}: name CA and resid 0 to 99'."
        )
