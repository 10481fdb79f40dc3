"""Torsions, distances, contacts and the shape of a molecular structure."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing, one_of
from nbkin.core._types import Array
from nbkin.io._angles import RADIANS
from nbkin.io.molecules._contacts import GroupPairs
from nbkin.io.molecules._periodic import Ruler, dihedrals
from nbkin.io.molecules._piece import Piece
from nbkin.io.molecules._reference import References
from nbkin.io.molecules._selections import alpha_or_heavy, select, selected
from nbkin.io.molecules._structure import Structure
from nbkin.io.molecules._topology import is_heavy
from nbkin.io.molecules._whole import WholeMolecules, superposed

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
_DEFAULT_SELECTIONS = {"distances": "name CA and protein", "contacts": "protein", "rg": "protein"}
_SUPERPOSED = ("rmsd", "positions")
#: The word that parts two selections. Before a number, it belongs to one of MDTraj's ranges.
_TO = re.compile(r"(?:^|\s)to(?:\s+(?!\s*-?\d+(?:\.\d*)?(?:[\s)]|$))|$)")


@dataclass
class Features:
    """Columns, and how to compute them from frames."""

    names: list[str]
    compute: Callable[[Piece], Array]
    #: The numbers computed for each frame on the way.
    cost: int
    period: float | None = None
    notes: list[str] = field(default_factory=list)
    #: All that `compute` took from the positions in a first frame or a reference.
    learnt: tuple[Array, ...] = ()


def features_for(md: Any, structure: Structure, request: str, references: References) -> Features:
    """Return the features for a request such as ``torsions`` or ``contacts: resname LIG``."""
    kind, _, rest = (word.strip() for word in request.partition(":"))
    one_of("features", kind, [*_TORSIONS, "distances", "contacts", "rg", *_SUPERPOSED])
    asked, *second = (part.strip() for part in _TO.split(rest, maxsplit=1))
    if second and (not second[0] or kind == "rg" or kind in _TORSIONS):
        raise InputError(
            f"Cannot read the features {request.strip()!r:.80}. The word 'to' leads to a second "
            "selection or to a reference, as in 'distances: resname LIG to protein' and "
            "'rmsd: name CA to native.pdb'."
        )
    if kind in _SUPERPOSED:
        return _superposed(structure, kind, asked, "".join(second).strip("'\""), references)
    selection = asked or _DEFAULT_SELECTIONS.get(kind, "all")
    atoms = select(structure, selection)
    if second:
        made = _between(md, structure, kind, atoms, selected(structure, second[0]))
    elif kind == "distances":
        made = _distances(md, structure, atoms)
    elif kind == "contacts":
        made = _contacts(md, structure, atoms)
    elif kind == "rg":
        made = _gyration(structure, selected(structure, selection))
    else:
        made = _torsions(md, structure, atoms, _TORSIONS[kind])
    if not made.names:
        raise InputError(
            f"There are no {kind} for the atoms {selection!r}. Choose other features, with a "
            "selection in MDTraj's words, as in 'distances: name CA' or 'contacts: resname LIG'."
        )
    others = sorted(structure.atoms.keys() - structure.protein)
    if others and not asked and not second:
        names = list(dict.fromkeys(structure.topology.residue(i).name for i in others))
        made.notes.append(
            f"Left out the residues {listing(names, 8)}, which are not protein. To use them, "
            f"select them, as in features='contacts: resname {names[0]}'."
        )
    return made


def _torsions(md: Any, structure: Structure, atoms: Array, kinds: tuple[str, ...]) -> Features:
    names, quartets, chosen = [], [], set(atoms.tolist())
    for kind in kinds:
        for quartet in _quartets(md, structure, kind):
            if quartet[1] in chosen:
                residue = structure.topology.atom(quartet[1]).residue
                names.append(f"{kind}_{structure.label(residue)}")
                quartets.append(quartet)

    indices = np.array(quartets, np.int32)
    angles = functools.partial(dihedrals, quartets=indices)
    notes = structure.break_notes() if kinds[0] in _BACKBONE else []
    return Features(names, angles, 12 * len(names), RADIANS, notes, learnt=(indices,))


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
    labels = [_atom_label(structure, atom) for atom in atoms]
    names = [f"d_{first}_{second}" for first, second in itertools.combinations(labels, 2)]
    ruler = Ruler(md, atoms, structure.bonds, structure.topology.n_atoms)
    pairs = ruler.pairs(*(atoms[side] for side in np.triu_indices(len(atoms), 1)))

    def distances(piece: Piece) -> Array:
        return ruler.distances(piece, ruler.whole(piece), pairs)

    return Features(names, distances, len(names), learnt=(structure.bonds,))


def _contacts(md: Any, structure: Structure, atoms: Array) -> Features:
    """Contacts among the selected residues, or of a ligand's with those of the protein."""
    topology = structure.topology
    heavy = {
        residue.index: [atom.index for atom in residue.atoms if is_heavy(atom)]
        for residue in topology.residues
        if not residue.is_water
    }
    residues = dict.fromkeys(topology.atom(i).residue.index for i in atoms)
    chosen = [residue for residue in residues if heavy.get(residue)]
    others = [r for r in sorted(structure.protein) if heavy[r] and r not in residues]
    _limit(len(chosen) * len(others) or len(chosen) * (len(chosen) - 1) // 2, "contacts")
    candidates = itertools.product(chosen, others) if others else itertools.combinations(chosen, 2)
    # Residues that are one or two peptide bonds apart always touch.
    following = structure.following
    near = {*following.items(), *((a, following.get(b)) for a, b in following.items())}
    pairs = [(a, b) for a, b in candidates if (a, b) not in near and (b, a) not in near]
    labels = {residue: structure.label(topology.residue(residue)) for residue in chosen + others}
    names = [f"{labels[a]}_{labels[b]}" for a, b in pairs]
    return _closest(md, structure, "contacts", names, [(heavy[a], heavy[b]) for a, b in pairs])


def _between(md: Any, structure: Structure, kind: str, first: Array, second: Array) -> Features:
    """Distances or contacts from each residue of one selection to each of another."""
    ours, theirs = _by_residue(structure, first), _by_residue(structure, second)
    _limit(len(ours) * len(theirs), kind)
    # Where the selections overlap, a pair would otherwise come twice.
    pairs: dict[frozenset[tuple[int, ...]], tuple[Any, Any]] = {}
    for a, b in itertools.product(ours, theirs):
        if not set(a) & set(b):
            pairs.setdefault(frozenset((a, b)), (a, b))
    prefix = "d_" if kind == "distances" else ""
    names = [f"{prefix}{ours[a]}_{theirs[b]}" for a, b in pairs.values()]
    return _closest(md, structure, kind, names, list(pairs.values()))


def _by_residue(structure: Structure, atoms: Array) -> dict[tuple[int, ...], str]:
    """The `atoms` of each residue, without hydrogens unless there is nothing else; and a label."""
    groups = {}
    found = map(structure.topology.atom, atoms)
    for residue, members in itertools.groupby(found, lambda atom: atom.residue):
        every = list(members)
        group = tuple(atom.index for atom in [*filter(is_heavy, every)] or every)
        is_one_atom = len(every) == 1 < residue.n_atoms
        groups[group] = (
            _atom_label(structure, group[0]) if is_one_atom else structure.label(residue)
        )
    return groups


def _closest(
    md: Any, structure: Structure, kind: str, names: list[str], pairs: list[Any]
) -> Features:
    """The least distance within each pair of groups of atoms, or whether that is a contact."""
    if not pairs:
        return Features([], np.asarray, 0)
    groups = GroupPairs(md, structure, pairs)
    compute = groups.distances if kind == "distances" else groups.contacts
    return Features(names, compute, len(names), learnt=(structure.bonds,))


def _gyration(structure: Structure, atoms: Array) -> Features:
    """The radius of gyration: Rg² = Σ m |x - centre of mass|² / Σ m."""
    found = list(map(structure.topology.atom, atoms))
    masses, notes = np.array([getattr(atom.element, "mass", 0.0) for atom in found]), []
    if not masses.any() or any(is_heavy(a) and not m for a, m in zip(found, masses, strict=True)):
        masses = np.ones(len(atoms))
        notes = ["The topology does not give every atom's element, so rg weighs all atoms alike."]
    shares, whole = masses / masses.sum(), WholeMolecules(structure, atoms)

    def radius(piece: Piece) -> Array:
        xyz = whole(piece)
        squares = np.square(xyz - (shares @ xyz)[:, None]).sum(axis=2)
        return np.sqrt(squares @ shares)[:, None].astype(np.float32)

    return Features(["rg"], radius, whole.cost, notes=notes, learnt=(structure.bonds,))


def _superposed(
    structure: Structure, kind: str, selection: str, path: str, references: References
) -> Features:
    """The positions of some atoms after their best fit to a reference, or their RMSD from it."""
    reference = references.named(path)
    atoms, own = (
        selected(system, selection) if selection else alpha_or_heavy(system)
        for system in (structure, reference.structure)
    )
    if len(atoms) < 3:
        raise InputError(f"{kind} needs at least 3 atoms to superpose. Select more.")
    target, whole = reference.positions(own, structure, atoms), WholeMolecules(structure, atoms)

    def compute(piece: Piece) -> Array:
        xyz = whole(piece)
        xyz = superposed(xyz, xyz, target)
        if kind == "rmsd":
            xyz = np.sqrt(np.square(xyz - target).sum(axis=2).mean(axis=1))
        return xyz.reshape(len(xyz), -1).astype(np.float32)

    if kind == "rmsd":
        names = ["rmsd_" + re.sub(r"\W", "_", Path(path).name.split(".")[0]) if path else "rmsd"]
    else:
        _limit(3 * len(atoms), kind)
        names = [f"{axis}_{_atom_label(structure, atom)}" for atom in atoms for axis in "xyz"]
    note = (
        f"The reference for {kind} is {reference.name}, so other data would get a different one. "
        f"To keep the same one, name a structure, as in features='{kind}: name CA to native.pdb'."
    )
    notes = [note] if reference.is_first_frame else []
    return Features(names, compute, whole.cost, notes=notes, learnt=(structure.bonds, target))


def _atom_label(structure: Structure, index: int) -> str:
    atom = structure.topology.atom(index)
    return structure.label(atom.residue) + ("" if atom.name == "CA" else f"_{atom.name}")


def _limit(count: int, kind: str) -> None:
    if count > MAX_FEATURES:
        raise InputError(
            f"That makes {count:,} {kind}, and the limit is {MAX_FEATURES:,}. "
            f"Select fewer atoms, as in features='{kind}: name CA and resid 0 to 99'."
        )
