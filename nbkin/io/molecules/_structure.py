"""Which atoms are bonded, and so which residues follow one another and form one molecule.

A topology is not enough for this. A GRO file has no chains, MDTraj bonds any two successive
residues of a chain, and it knows no bonds in residues with other names than the PDB's. So the
positions in the first frame decide where the topology may be wrong or silent.
"""

from __future__ import annotations

import itertools
import string
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from nbkin.core._errors import listing
from nbkin.core._types import Array
from nbkin.io.molecules._periodic import bond_graph, nearest_lengths
from nbkin.io.molecules._piece import Piece
from nbkin.io.molecules._topology import is_amino_acid, is_cap, is_heavy, is_solvent

# In nm: the longest bond between heavy atoms, and the nearest that they come without one.
_BOND = 0.2
_UNBONDED = 0.25
#: Successive Cα atoms, or coarse beads, are nearer than this.
_BEAD_BOND = 0.5
#: Neighbours that are farther apart than this lie on opposite sides of a box.
_TORN = 1.5
_LARGEST_RESIDUE = 1000
#: The bonds between residues that MDTraj makes from names alone.
_ASSUMED = ({"C", "N"}, {"O3'", "P"})
_TERMINAL_OXYGENS = {"OXT", "OC1", "OT1", "O1"}


class Structure:
    """A topology, with the positions `xyz` ``(atoms, 3)`` and the `box` of one frame.

    Residues are given by their index in the topology.

    Attributes
    ----------
    atoms
        For each residue other than solvent, the index of each of its atoms by name.
    following
        For each residue, the one to which its peptide bond leads.
    protein
        The amino acids and caps.
    marks_chains
        Whether a label tells equal residues of different chains apart.
    """

    def __init__(self, topology: Any, xyz: Array, box: Array | None) -> None:
        self.topology, self._xyz, self._box = topology, xyz, box
        self.marks_chains = True
        self._solute = [residue for residue in topology.residues if not is_solvent(residue)]
        self.atoms = {r.index: {atom.name: atom.index for atom in r.atoms} for r in self._solute}
        self.protein = {residue.index for residue in self._solute if is_amino_acid(residue)}
        self.following = self._peptide_bonds() | self._bead_bonds()
        # A modified residue of any name is protein if it has a backbone, and is part of a chain.
        bonded = {*self.following, *self.following.values()}
        self.protein |= {residue for residue in bonded if "CA" in self.atoms[residue]}

    @classmethod
    def of(cls, topology: Any, piece: Piece) -> Structure:
        """Return the structure in the first frame of `piece`."""
        return cls(topology, piece.xyz[0], None if piece.box is None else piece.box[0])

    def label(self, residue: Any) -> str:
        """Return a name such as ``ALA2``, or ``ALA2_B`` where several chains have an ALA2."""
        mark = self._chain_marks.get(residue.index, "") if self.marks_chains else ""
        return _label(residue) + mark

    def tear(self, xyz: Array) -> str:
        """Name two neighbours of a chain that are far apart in one of the frames `xyz`, if any."""
        if not self._neighbours:
            return ""
        first, second = (
            [self._end(r.index, "CA") for r in side] for side in zip(*self._neighbours, strict=True)
        )
        lengths = np.linalg.norm(xyz[:, first] - xyz[:, second], axis=2)
        if lengths.max() <= max(_TORN, 4 * np.median(lengths)):
            return ""
        a, b = self._neighbours[lengths.max(axis=0).argmax()]
        return f"{self.label(a)} and {self.label(b)} are {lengths.max():.1f} nm apart"

    def break_notes(self) -> list[str]:
        """Return a note on where a chain of the topology is not one chain in fact."""
        breaks = [
            f"{self.label(a)} and {self.label(b)}"
            for a, b in self._successive_amino_acids()
            if self.following.get(a.index) != b.index
        ]
        where = listing(breaks, 4)
        return [f"No bond joins {where}, so no torsion spans them."] if breaks else []

    @cached_property
    def bonds(self) -> Array:
        """Pairs of atoms, shape ``(n, 2)``, that hold each molecule together."""
        bonds = [
            (a.index, b.index)
            for a, b in self.topology.bonds
            if a.residue is b.residue
            or {a.name, b.name} not in _ASSUMED
            or self._lengths([a.index], [b.index]).item() < _UNBONDED
        ]
        for a, b in self.following.items():
            bonds.append((self._end(a, "C"), self._end(b, "N")))
        for a, b in self._successive_amino_acids():
            # The numbers skip where a loop is missing from a chain, which is still one molecule.
            if b.resSeq > a.resSeq + 1 and not self._chain_may_end(a, b):
                bonds.append((self._end(a.index, "C"), self._end(b.index, "N")))
        sulfurs = [atoms["SG"] for atoms in self.atoms.values() if "SG" in atoms]
        bonds += self._pairs_within(sulfurs, sulfurs, _UNBONDED)
        graph = bond_graph(bonds, len(self._xyz))
        fragment = csgraph.connected_components(graph, directed=False)[1]
        for residue in self._solute:
            bonds += self._bonds_within(residue, fragment)
        for a, b in itertools.pairwise(self._solute):
            bonds += self._polymer_bond(a, b)
        return np.array(bonds, int).reshape(-1, 2)

    def _peptide_bonds(self) -> dict[int, int]:
        carbons = {r: atoms["C"] for r, atoms in self.atoms.items() if "C" in atoms}
        nitrogens = {r: atoms["N"] for r, atoms in self.atoms.items() if "N" in atoms}
        successive = [r for r in carbons if r + 1 in nitrogens]
        if not self._has_real_backbone():
            chain = {residue.index: residue.chain.index for residue in self._solute}
            return {r: r + 1 for r in successive if chain[r] == chain[r + 1]}
        following = {
            r: r + 1
            for r in successive
            if self._lengths([carbons[r]], [nitrogens[r + 1]]).item() < _UNBONDED
        }
        # The loose ends may be bonded out of order, as in a cyclic peptide.
        ends = {carbons[r]: r for r in self.protein & carbons.keys() - following.keys()}
        starts = {nitrogens[r]: r for r in self.protein & nitrogens.keys() - {*following.values()}}
        found = self._pairs_within(list(ends), list(starts), _BOND)
        return following | {ends[c]: starts[n] for c, n in found if ends[c] != starts[n]}

    def _has_real_backbone(self) -> bool:
        """Whether N and Cα are a bond apart. If not, positions say nothing about other bonds."""
        pairs = [(a["N"], a["CA"]) for a in self.atoms.values() if "N" in a and "CA" in a]
        return not pairs or bool(np.median(self._pair_lengths(pairs)) < _BOND)

    def _bead_bonds(self) -> dict[int, int]:
        """The bonds of amino acids that lack the atoms of a peptide bond, as in a Cα model."""
        pairs = [
            (a.index, b.index)
            for a, b in self._successive_amino_acids()
            if "C" not in self.atoms[a.index] or "N" not in self.atoms[b.index]
            if b.resSeq >= a.resSeq and not (is_cap(a) or is_cap(b))
        ]
        if not pairs:
            return {}
        lengths = self._pair_lengths([(self._end(a, "C"), self._end(b, "N")) for a, b in pairs])
        longest = max(_BEAD_BOND, 1.5 * np.median(lengths))
        return dict(itertools.compress(pairs, lengths < longest))

    def _bonds_within(self, residue: Any, fragment: Array) -> list[tuple[int, int]]:
        """The shortest links that join a residue's atoms, if the topology leaves them apart."""
        atoms = [atom.index for atom in residue.atoms]
        if len(set(fragment[atoms])) < 2 or len(atoms) > _LARGEST_RESIDUE:
            return []
        lengths = self._lengths(atoms, atoms) + 1e-6  # In a graph, 0 would mean no edge.
        if len(self.atoms[residue.index]) < len(atoms):
            # Where names repeat, the residue may be a whole fluid. Only true bonds count then.
            is_organic = any(getattr(atom.element, "symbol", "") == "C" for atom in residue.atoms)
            lengths[lengths > (_BOND if is_organic else 0)] = 0
        first, second = csgraph.minimum_spanning_tree(lengths).nonzero()
        return [(atoms[i], atoms[j]) for i, j in zip(first, second, strict=True)]

    def _polymer_bond(self, a: Any, b: Any) -> list[tuple[int, int]]:
        """The bond between successive residues of a nucleic acid, a sugar or another polymer."""
        sizes = (a.n_atoms, b.n_atoms)
        if (
            self.following.get(a.index) == b.index
            or min(sizes) < 2
            or max(sizes) > _LARGEST_RESIDUE
        ):
            return []
        first, second = ([atom.index for atom in r.atoms if is_heavy(atom)] for r in (a, b))
        return self._pairs_within(first, second, _BOND)[:1]

    @cached_property
    def _chain_marks(self) -> dict[int, str]:
        """A suffix with the chain, for each residue whose name and number others share."""
        chains = [self._solute[:1]]
        for a, b in itertools.pairwise(self._solute):
            apart = a.chain is not b.chain or b.resSeq <= a.resSeq
            if apart and self.following.get(a.index) != b.index:
                chains.append([])
            chains[-1].append(b)
        counts = Counter(label for chain in chains for label in set(map(_label, chain)))
        chains = [chain for chain in chains if any(counts[_label(r)] > 1 for r in chain)]
        marks = [(chain[0].chain.chain_id or "").strip() or chain[0].segment_id for chain in chains]
        if not all(marks) or len(set(marks)) < len(marks):
            letters = string.ascii_uppercase
            marks = [letters[i] if i < len(letters) else str(i + 1) for i in range(len(chains))]
        return {
            residue.index: f"_{mark}"
            for mark, chain in zip(marks, chains, strict=True)
            for residue in chain
            if counts[_label(residue)] > 1
        }

    @cached_property
    def _neighbours(self) -> list[tuple[Any, Any]]:
        """The amino acids that follow one another in a chain, by all that the topology says."""
        return [
            (a, b)
            for a, b in self._successive_amino_acids()
            if b.resSeq == a.resSeq + 1 and not self._chain_may_end(a, b)
        ]

    def _chain_may_end(self, a: Any, b: Any) -> bool:
        return is_cap(a) or is_cap(b) or bool(_TERMINAL_OXYGENS & self.atoms[a.index].keys())

    def _successive_amino_acids(self) -> list[tuple[Any, Any]]:
        return [
            (a, b)
            for a, b in itertools.pairwise(self._solute)
            if a.chain is b.chain and {a.index, b.index} <= self.protein
        ]

    def _end(self, residue: int, name: str) -> int:
        """The atom `name` of a residue; failing that its Cα, or else its first atom."""
        atoms = self.atoms[residue]
        return atoms.get(name, atoms.get("CA", min(atoms.values())))

    def _lengths(self, first: list[int], second: list[int]) -> Array:
        return nearest_lengths(self._xyz[first][:, None] - self._xyz[second], self._box)

    def _pair_lengths(self, pairs: list[tuple[int, int]]) -> Array:
        return nearest_lengths(np.diff(self._xyz[np.array(pairs)], axis=1)[:, 0], self._box)

    def _pairs_within(self, first: list[int], second: list[int], most: float) -> list[Any]:
        return [(first[i], second[j]) for i, j in np.argwhere(self._lengths(first, second) < most)]


def _label(residue: Any) -> str:
    return f"{residue.name}{residue.resSeq}"
