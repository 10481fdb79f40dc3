"""Distances in a periodic box: within a molecule on the whole molecule, else to the nearest image.

A program may write each atom at any image, x + n B, where the rows of B are the box's vectors and
n is whole. A bond is far shorter than the box, so rounding (x_atom - x_parent) B⁻¹ counts the
boxes that lie between two bonded atoms. Summing these counts along a tree of bonds gives each n.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nbkin.core._types import Array
from nbkin.io.molecules._piece import Piece

#: Atoms per nm³. Water has 100, and diamond 176.
_DENSEST = 300
#: In nm. No two heavy atoms come this close, and no box is this thin.
_OVERLAP = 0.1
_THINNEST = 0.3
_MOST_PROBED = 500


def nearest_lengths(vectors: Array, box: Array | None) -> Array:
    """Return the lengths of `vectors` ``(..., 3)`` at the nearest image; exact for short ones."""
    if box is not None:
        vectors = vectors - nearest_shifts(vectors, box)
    return np.linalg.norm(vectors, axis=-1)


def nearest_shifts(vectors: Array, box: Array) -> Array:
    """Return the whole boxes n B by which `vectors` exceed their nearest images."""
    return np.rint(vectors @ np.linalg.inv(box)) @ box


def unbroken(xyz: Array, box: Array, parents: Array) -> Array:
    """Return `xyz` ``(frames, atoms, 3)`` with each atom beside its parent in a `bond_tree`."""
    boxes = np.rint((xyz - xyz[:, parents]) @ np.linalg.inv(box))
    if not boxes.any():
        return xyz
    # Each round doubles the number of bonds summed over, until all sums reach their root.
    ancestors = parents
    while (ancestors != ancestors[ancestors]).any():
        boxes, ancestors = boxes + boxes[:, ancestors], ancestors[ancestors]
    return xyz - boxes @ box


def has_volume(boxes: Array) -> Array:
    """Whether each of `boxes` ``(frames, 3, 3)`` is one; some programs write zeros for none."""
    finite = np.isfinite(boxes).all(axis=(1, 2))
    return np.asarray(finite & (np.linalg.det(np.nan_to_num(boxes, posinf=0, neginf=0)) > 0))


def can_be_real(box: Array, xyz: Array, heavy: Array) -> bool:
    """Whether one frame's atoms fit in `box` without overlapping the images of `heavy` atoms."""
    heights = 1 / np.linalg.norm(np.linalg.inv(box), axis=0)
    if heights.min() < _THINNEST or len(xyz) > _DENSEST * np.linalg.det(box):
        return False
    probed = xyz[heavy[:: len(heavy) // _MOST_PROBED + 1]]
    vectors = probed[:, None] - probed
    overlaps = (nearest_lengths(vectors, box) < _OVERLAP) & (nearest_lengths(vectors, None) > 0.2)
    return int(overlaps.sum()) // 2 < 3


def with_real_box(frame: Piece, heavy: Array) -> Piece:
    """Return one frame, without its box unless that `can_be_real`."""
    if frame.box is None or not has_volume(frame.box)[0]:
        return frame._replace(box=None)
    is_real = frame.box_is_sure or can_be_real(frame.box[0], frame.xyz[0], heavy)
    return frame if is_real else frame._replace(box=None)


def as_trajectory(md: Any, piece: Piece) -> Any:
    """Return `piece` as MDTraj's functions take it."""
    frames = md.Trajectory(piece.xyz, None)
    if piece.box is not None:
        frames.unitcell_vectors = piece.box
    return frames


class PairDistances:
    """The distances of `pairs` ``(n, 2)`` of atoms, among `atom_count` atoms with `bonds`."""

    def __init__(self, md: Any, pairs: Array, bonds: Array, atom_count: int) -> None:
        self._md, self._pairs = md, pairs
        graph = bond_graph(bonds, atom_count)
        molecule = csgraph.connected_components(graph, directed=False)[1]
        self._within = molecule[pairs[:, 0]] == molecule[pairs[:, 1]]
        # Only the molecules in which a distance is measured need to be whole.
        self._atoms = np.flatnonzero(np.isin(molecule, molecule[pairs[self._within, 0]]))
        self._parents = bond_tree(graph[self._atoms][:, self._atoms], molecule[self._atoms])

    def __call__(self, piece: Piece) -> Array:
        """Return the distances in each frame, in nm, shape ``(frames, n)``."""
        if piece.box is None:
            return self._md.compute_distances(as_trajectory(self._md, piece), self._pairs)
        distances = np.empty((len(piece.xyz), len(self._pairs)), np.float32)
        whole = Piece(self._whole(piece.xyz, piece.box), None)
        for frames, chosen in ((whole, self._within), (piece, ~self._within)):
            if chosen.any():
                trajectory = as_trajectory(self._md, frames)
                distances[:, chosen] = self._md.compute_distances(trajectory, self._pairs[chosen])
        return distances

    def _whole(self, xyz: Array, box: Array) -> Array:
        own = xyz[:, self._atoms]
        if (mended := unbroken(own, box, self._parents)) is own:
            return xyz
        whole = xyz.copy()
        whole[:, self._atoms] = mended
        return whole


def bond_graph(bonds: Any, atom_count: int) -> sparse.csr_array:
    """Return pairs of bonded atoms as a graph."""
    first, second = np.array(bonds, np.int32).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(first)), (first, second)), (atom_count, atom_count))


def bond_tree(graph: sparse.csr_array, molecule: Array) -> Array:
    """Return each atom's neighbour on the way to its molecule's first atom, which is its own."""
    if not len(molecule):
        return np.empty(0, int)
    roots = np.unique(molecule, return_index=True)[1]
    found = csgraph.dijkstra(
        graph, False, roots, return_predecessors=True, unweighted=True, min_only=True
    )[1]
    return np.where(found < 0, np.arange(len(found)), found)
