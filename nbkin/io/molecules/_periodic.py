"""Distances in a periodic box: within a molecule on the whole molecule, else to the nearest image.

A program may write each atom at any image, x + n B, where the rows of B are the box's vectors and
n is whole. A bond is far shorter than the box, so rounding (x_atom - x_parent) B⁻¹ counts the
boxes that lie between two bonded atoms. Summing these counts along a tree of bonds gives each n.
"""

from __future__ import annotations

from typing import Any, NamedTuple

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
#: So many distances or torsions, with the vectors behind them, stay in the processor's cache.
_AT_ONCE = 2**15


def nearest_lengths(vectors: Array, box: Array | None) -> Array:
    """Return the lengths of `vectors` ``(..., 3)`` at the nearest image; exact for short ones."""
    if box is not None:
        vectors = vectors - nearest_shifts(vectors, box)
    return np.linalg.norm(vectors, axis=-1)


def nearest_shifts(vectors: Array, box: Array) -> Array:
    """Return the whole boxes n B by which `vectors` exceed their nearest images."""
    return np.rint(vectors @ np.linalg.inv(box)) @ box


def _are_nearest(vectors: Array, inverse: Array) -> bool:
    """Whether `vectors` are all too short to reach another image, in boxes with this `inverse`."""
    longest = max(vectors.max(initial=0), -vectors.min(initial=0))
    # That bounds every fraction of a box, which rounds to zero below one half.
    return bool(longest * np.abs(inverse).sum(axis=1).max() < 0.49)


def unbroken(xyz: Array, box: Array, parents: Array) -> Array:
    """Return `xyz` ``(frames, atoms, 3)`` with each atom beside its parent in a `bond_tree`."""
    bonds, inverse = xyz - xyz.take(parents, axis=1), np.linalg.inv(box)
    if _are_nearest(bonds, inverse) or not (boxes := np.rint(bonds @ inverse)).any():
        return xyz
    # Each round doubles the number of bonds summed over, until all sums reach their root.
    ancestors = parents
    while (ancestors != ancestors[ancestors]).any():
        boxes, ancestors = boxes + boxes.take(ancestors, axis=1), ancestors[ancestors]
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
    fractions = probed @ np.linalg.inv(box)
    if not len(probed) or ((1 - np.ptp(fractions, axis=0)) * heights > _OVERLAP).all():
        return True  # A gap parts the atoms from their images in every direction.
    # Only atoms at nearly the same height in the box can overlap, and those are few.
    apart = fractions[:, :1] - fractions[:, 0]
    first, second = np.nonzero(np.abs(apart - np.rint(apart)) * heights[0] < _OVERLAP)
    vectors = probed[first] - probed[second]
    overlaps = (nearest_lengths(vectors, box) < _OVERLAP) & (nearest_lengths(vectors, None) > 0.2)
    return int(overlaps.sum()) // 2 < 3


def with_real_box(frame: Piece, heavy: Array) -> Piece:
    """Return one frame, without its box unless that `can_be_real`."""
    if frame.box is None or not has_volume(frame.box)[0]:
        return frame._replace(box=None)
    is_real = frame.box_is_sure or can_be_real(frame.box[0], frame.xyz[0], heavy)
    return frame if is_real else frame._replace(box=None)


def dihedrals(piece: Piece, quartets: Array) -> Array:
    """Return the torsion of each of `quartets` ``(n, 4)`` of atoms, in radians, ``(frames, n)``.

    For the three bonds a, b and c it is atan2(|b| a · (b × c), (a × b) · (b × c)). MDTraj gives the
    same, but holds Python's global lock, and checks the box of every frame in Python.
    """
    step = _AT_ONCE // len(quartets) + 1
    stretches = (piece.frames(slice(at, at + step)) for at in range(0, len(piece.xyz), step))
    return np.concatenate([_few_dihedrals(stretch, quartets) for stretch in stretches])


def _few_dihedrals(piece: Piece, quartets: Array) -> Array:
    frames, count = len(piece.xyz), len(quartets)
    # NumPy is fast along long rows, so x, y and z get a row each: (frames, 3, 4 n).
    places = 3 * quartets.T.ravel() + np.arange(3)[:, None]
    atoms = piece.xyz.reshape(frames, -1).take(places, axis=1).astype(np.float32, copy=False)
    bonds = atoms[..., count:] - atoms[..., :-count]
    if piece.box is not None and not _are_nearest(bonds, inverse := np.linalg.inv(piece.box)):
        bonds -= piece.box.swapaxes(1, 2) @ np.rint(inverse.swapaxes(1, 2) @ bonds)
    # Each of these has the shape (3, frames, n).
    a, b, c = bonds.reshape(frames, 3, 3, count).transpose(2, 1, 0, 3)
    before, after = _cross(a, b), _cross(b, c)
    return np.arctan2(np.sqrt(_dot(b, b)) * _dot(a, after), _dot(before, after))


def _cross(a: Any, b: Any) -> list[Array]:
    """The x, y and z of a × b. ``np.cross`` would interleave them, which is slower."""
    return [a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))]


def _dot(a: Any, b: Any) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def as_trajectory(md: Any, piece: Piece) -> Any:
    """Return `piece` as MDTraj's functions take it."""
    frames = md.Trajectory(piece.xyz, None)
    if piece.box is not None:
        frames.unitcell_vectors = piece.box
    return frames


class AtomPairs(NamedTuple):
    #: Shape ``(n, 2)``.
    atoms: Array
    #: Whether both atoms of each pair are in one molecule.
    within: Array


class Ruler:
    """Measures distances among some `atoms`, of `atom_count` atoms with `bonds`."""

    def __init__(self, md: Any, atoms: Array, bonds: Array, atom_count: int) -> None:
        graph = bond_graph(bonds, atom_count)
        self._md, self._molecule = md, csgraph.connected_components(graph, directed=False)[1]
        parents = bond_tree(graph, self._molecule)
        # Only the atoms on the way from a measured one to its root need to be beside their parents.
        needed, latest = np.zeros(atom_count, bool), np.unique(atoms)
        while len(latest):
            needed[latest] = True
            latest = parents[latest][~needed[parents[latest]]]
        self._atoms = np.flatnonzero(needed)
        self._ranks = np.cumsum(needed) - 1  # The place of each needed atom among those.
        self._parents = self._ranks[parents[self._atoms]]

    def pairs(self, first: Array, second: Array) -> AtomPairs:
        """Return the pairs of the atoms in `first` with those in `second`, ready to be measured."""
        atoms = np.column_stack([first, second]).astype(np.int32)
        return AtomPairs(atoms, self._molecule[first] == self._molecule[second])

    def whole(self, piece: Piece) -> Array:
        """Return the needed atoms of `piece` on whole molecules, shape ``(3, atoms, frames)``."""
        own = piece.xyz.take(self._atoms, axis=1)
        if piece.box is not None:
            own = unbroken(own, piece.box, self._parents)
        return np.ascontiguousarray(own.T, np.float32)

    def distances(self, piece: Piece, whole: Array, pairs: AtomPairs) -> Array:
        """Return the distances in nm, shape ``(frames, n)``; `whole` is ``self.whole(piece)``."""
        if piece.box is None or pairs.within.all():
            return _plain_distances(whole, self._ranks[pairs.atoms])
        distances = np.empty((len(piece.xyz), len(pairs.atoms)), np.float32)
        within, across = pairs.atoms[pairs.within], pairs.atoms[~pairs.within]
        distances[:, pairs.within] = _plain_distances(whole, self._ranks[within])
        trajectory = as_trajectory(self._md, piece)
        distances[:, ~pairs.within] = self._md.compute_distances(trajectory, across)
        return distances


def _plain_distances(positions: Array, pairs: Array) -> Array:
    """The distances ``(frames, n)`` of `pairs` ``(n, 2)`` in `positions` ``(3, atoms, frames)``.

    MDTraj gives the same, but takes longer, and holds Python's global lock.
    """
    frames = positions.shape[2]
    distances, step = np.empty((frames, len(pairs)), np.float32), _AT_ONCE // frames + 1
    for start in range(0, len(pairs), step):
        first, second = pairs[start : start + step].T
        vectors = positions.take(second, axis=1)
        vectors -= positions.take(first, axis=1)
        x, y, z = np.square(vectors, out=vectors)
        x += y
        x += z
        distances[:, start : start + step] = np.sqrt(x, out=x).T
    return distances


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
