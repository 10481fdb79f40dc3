"""Whole molecules, gathered in one place, and superposed."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nbkin.core._types import Array
from nbkin.io.molecules._periodic import bond_graph, bond_tree, nearest_shifts, unbroken
from nbkin.io.molecules._piece import Piece
from nbkin.io.molecules._structure import Structure
from nbkin.io.molecules._topology import is_solvent

#: The largest molecules are placed by where they touch, as judged by this many atoms of each.
_MOST_TOUCHING, _PROBES = 12, 64


class WholeMolecules:
    """The positions of `atoms`, with each molecule that holds some of them made whole.

    If `gathered`, each molecule also moves to the periodic image at which it is nearest to the
    others, so that a complex is not split between two sides of the box.

    Attributes
    ----------
    cost
        The numbers computed for each frame on the way.
    """

    def __init__(self, structure: Structure, atoms: Array, gathered: bool = True) -> None:
        topology = structure.topology
        solvent = [[a.index for a in r.atoms] for r in topology.residues if is_solvent(r)]
        # A topology often lacks the bonds of water, and always those of its massless sites.
        in_solvent = [(first, other) for first, *others in solvent for other in others]
        bonds = np.vstack([structure.bonds, np.array(in_solvent, int).reshape(-1, 2)])
        graph = bond_graph(bonds, topology.n_atoms)
        molecule = csgraph.connected_components(graph, directed=False)[1]
        self._needed = np.flatnonzero(np.isin(molecule, molecule[atoms]))
        self._wanted = np.searchsorted(self._needed, atoms)
        _, self._molecule, sizes = np.unique(
            molecule[self._needed], return_inverse=True, return_counts=True
        )
        self._parents = bond_tree(graph[self._needed][:, self._needed], self._molecule)
        self._gathers = gathered and len(sizes) > 1
        self._means = sparse.csr_array(
            (1 / sizes[self._molecule], (self._molecule, np.arange(len(self._needed))))
        )
        largest = np.argsort(-sizes, kind="stable")
        is_solute = ~np.isin(np.unique(molecule[atoms]), molecule[[s[0] for s in solvent]])
        self._touching = largest[is_solute[largest] if is_solute.any() else [0]][:_MOST_TOUCHING]
        members = (np.flatnonzero(self._molecule == index) for index in self._touching)
        self._probes = [own[:: (len(own) - 1) // _PROBES + 1] for own in members]
        self.cost = 6 * len(self._needed) + 6 * _PROBES**2 * self._gathers

    def __call__(self, piece: Piece) -> Array:
        """Return the positions in each frame, in nm, shape ``(frames, atoms, 3)``."""
        xyz = piece.xyz[:, self._needed]
        if piece.box is not None:
            xyz = unbroken(xyz, piece.box, self._parents)
            if self._gathers:
                xyz = xyz - self._shifts(xyz, piece.box)[:, self._molecule]
        return xyz[:, self._wanted]

    def _shifts(self, xyz: Array, box: Array) -> Array:
        """How far each molecule is from its place, shape ``(frames, molecules, 3)``."""
        flat = xyz.transpose(1, 0, 2).reshape(xyz.shape[1], -1)
        centres = (self._means @ flat).reshape(-1, len(xyz), 3).transpose(1, 0, 2)
        touching = self._shifts_to_touch(xyz, box)
        sizes = np.bincount(self._molecule)[self._touching]
        middle = np.average(centres[:, self._touching] - touching, axis=1, weights=sizes)
        shifts = nearest_shifts(centres - middle[:, None], box)
        shifts[:, self._touching] = touching
        return shifts

    def _shifts_to_touch(self, xyz: Array, box: Array) -> Array:
        """Start from the largest molecule, and always add the one nearest to those placed."""
        frames, count = np.arange(len(xyz)), len(self._probes)
        gaps = np.full((len(xyz), count, count), np.inf)
        apart = np.zeros((len(xyz), count, count, 3))
        for a, b in itertools.combinations(range(count), 2):
            vectors = xyz[:, self._probes[b], None] - xyz[:, None, self._probes[a]]
            vectors = vectors.reshape(len(xyz), -1, 3)
            images = nearest_shifts(vectors, box)
            lengths = np.linalg.norm(vectors - images, axis=2)
            gaps[:, a, b] = gaps[:, b, a] = lengths.min(axis=1)
            apart[:, a, b] = images[frames, lengths.argmin(axis=1)]
            apart[:, b, a] = -apart[:, a, b]
        shifts = np.zeros((len(xyz), count, 3))
        placed = np.tile(np.arange(count) == 0, (len(xyz), 1))
        for _ in range(count - 1):
            offered = np.where(placed[:, :, None] & ~placed[:, None], gaps, np.inf)
            old, new = np.divmod(offered.reshape(len(xyz), -1).argmin(axis=1), count)
            shifts[frames, new] = shifts[frames, old] + apart[frames, old, new]
            placed[frames, new] = True
        return shifts


def superposed(xyz: Array, fitted: Array, reference: Array) -> Array:
    """Return `xyz`, each frame moved so that its atoms `fitted` lie closest to `reference`.

    The shapes are ``(frames, atoms, 3)``, ``(frames, n, 3)`` and ``(n, 3)``. With both sets
    centred, and U S Vᵀ the singular value decomposition of fittedᵀ reference, the best rotation is
    U Vᵀ. Where that would mirror, the direction of the least singular value is reversed.
    """
    centres = fitted.mean(axis=1, keepdims=True, dtype=float)
    target = reference.mean(axis=0, dtype=float)
    left, _, right = np.linalg.svd((fitted - centres).transpose(0, 2, 1) @ (reference - target))
    left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    return (xyz - centres) @ (left @ right) + target
