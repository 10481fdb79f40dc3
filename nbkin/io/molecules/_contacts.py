"""Contacts between groups of atoms, without measuring the groups that are far apart.

Each group lies within a radius r of its middle atom. If the middle atoms of two groups are d apart,
no two of their atoms are nearer than d - r₁ - r₂. In a protein, that rules out most pairs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._types import Array
from nbkin.io.molecules._periodic import Ruler
from nbkin.io.molecules._piece import Piece
from nbkin.io.molecules._structure import Structure

CONTACT_NM = 0.45

#: In nm: room for the rounding of single precision.
_MARGIN = 1e-3
_DISTANCES_AT_ONCE = 2**20


class GroupPairs:
    """The least distance within each of some `pairs` of groups of atoms."""

    def __init__(
        self, md: Any, structure: Structure, pairs: Sequence[tuple[Sequence[int], Sequence[int]]]
    ) -> None:
        groups: dict[tuple[int, ...], int] = {}
        numbered = [[groups.setdefault(tuple(g), len(groups)) for g in pair] for pair in pairs]
        self._first, self._second = np.array(numbered).T
        self._atoms, self._sizes = np.concatenate(list(groups)), np.array(list(map(len, groups)))
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._counts = self._sizes[self._first] * self._sizes[self._second]
        self._ruler = Ruler(md, self._atoms, structure.bonds, structure.topology.n_atoms)
        middles = self._atoms[self._starts + self._sizes // 2]
        self._middles = self._ruler.pairs(middles[self._first], middles[self._second])
        self._spokes = self._ruler.pairs(np.repeat(middles, self._sizes), self._atoms)
        # The bound fails for a group that no bonds hold together, since the box may split it.
        self._is_loose = ~np.logical_and.reduceat(self._spokes.within, self._starts)

    def distances(self, piece: Piece) -> Array:
        """Return the least distances in nm, shape ``(frames, pairs)``."""
        return self._least(piece, self._ruler.whole(piece), np.arange(len(self._first)))

    def contacts(self, piece: Piece) -> Array:
        """Return 1 where they are below `CONTACT_NM`, and otherwise 0."""
        ruler = self._ruler
        whole = ruler.whole(piece)
        longest = ruler.distances(piece, whole, self._spokes).max(axis=0)
        radii = np.where(self._is_loose, np.inf, np.maximum.reduceat(longest, self._starts))
        nearest = ruler.distances(piece, whole, self._middles).min(axis=0)
        bound = nearest - radii[self._first] - radii[self._second]
        near = np.flatnonzero(bound < CONTACT_NM + _MARGIN)
        contacts = np.zeros((len(piece.xyz), len(bound)), np.int8)
        if len(near):
            contacts[:, near] = self._least(piece, whole, near) < CONTACT_NM
        return contacts

    def _least(self, piece: Piece, whole: Array, chosen: Array) -> Array:
        """The least distances of the `chosen` pairs of groups, a few of those at a time."""
        batch = np.cumsum(self._counts[chosen]) * len(piece.xyz) // _DISTANCES_AT_ONCE
        least = []
        for some in np.split(chosen, np.flatnonzero(np.diff(batch)) + 1):
            counts, first, second = (of[some] for of in (self._counts, self._first, self._second))
            starts = np.cumsum(counts) - counts
            ranks = np.arange(counts.sum()) - np.repeat(starts, counts)
            in_first, in_second = np.divmod(ranks, np.repeat(self._sizes[second], counts))
            pairs = self._ruler.pairs(
                self._atoms[np.repeat(self._starts[first], counts) + in_first],
                self._atoms[np.repeat(self._starts[second], counts) + in_second],
            )
            least.append(np.minimum.reduceat(self._ruler.distances(piece, whole, pairs), starts, 1))
        return np.hstack(least)
