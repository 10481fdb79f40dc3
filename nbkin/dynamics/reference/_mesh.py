"""The Smoluchowski generator L on one grid, for D = 1.

Neighbours i and j, a spacing h apart, exchange at the rate ``exp(-(u_j - u_i) / 2) / h²``, where u
is the energy in kT. In terms of the Boltzmann weights w, that is a network of conductances
``c_ij = sqrt(w_i w_j) / h²``. Let G take a function f to ``sqrt(c_ij) (f_j - f_i)`` on each edge;
the code calls G `slopes`. Then

    L = -diag(1 / w) GᵀG,    and    ⟨|∇f|²⟩ = |G f|².

So the grid keeps detailed balance exactly, and its other errors fall as h².
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import linalg

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.dynamics.potentials._domain import Terrain, grid_points

#: A function from points to whether each lies in a region.
Indicator = Callable[[Array], Array]

_BISECTIONS = 14
#: A cell on a region's border is sampled at a lattice, given by its size and generator. No two
#: of its points share a coordinate, so borders along an axis are resolved best.
_LATTICES = {1: (1024, [1]), 2: (233, [1, 144]), 3: (101, [1, 40, 85])}
_SMALLEST_PART = 32
_CELLS_AT_ONCE = 2000


class TooCoarse(InputError):
    """A finer grid may succeed where this one failed."""


class Boundary(NamedTuple):
    """A region in which the solution has a given value."""

    name: str
    indicator: Indicator
    value: float


class GridSpectrum(NamedTuple):
    """The slowest processes on one grid."""

    rates: Array
    #: Relative errors that a finer grid would not show: from rounding, and from the grid's rim.
    hidden_errors: Array
    #: Shape ``(nodes, processes)``.
    eigenfunctions: Array


class _Edges(NamedTuple):
    """The links between neighbouring nodes: the numbers of their two ends, and conductances."""

    tails: Array
    heads: Array
    conductances: Array


@dataclass(frozen=True)
class GridSolution:
    """A function f at the nodes, ⟨|∇f|²⟩, and the relative rounding error of f."""

    values: Array
    dissipation: float
    rounding: float


class Mesh:
    """The nodes of a regular grid that lie below `level` and are joined to the lowest."""

    def __init__(self, terrain: Terrain, level: float, spacing: Array) -> None:
        box = terrain.box(level)
        counts = np.ceil(np.ptp(box, axis=1) / spacing).astype(int) + 1
        self.terrain, self.level, self.spacing = terrain, level, spacing
        self.origin = box.mean(axis=1) - spacing * (counts - 1) / 2
        points = grid_points([np.arange(count) for count in counts]) * spacing + self.origin
        heights = terrain.height(points).reshape(counts)
        basins = ndimage.label(heights < level)[0]
        self.active = basins == basins.flat[np.argmin(heights)]
        places = np.argwhere(self.active)
        if len(counts) == 3:
            places = places[_dissected(places, np.arange(len(places)))]
        #: The number of each node, on the full grid.
        self._numbers, self._places = np.full(counts, -1), tuple(places.T)
        self._numbers[self._places] = np.arange(len(places))
        self.points, self.heights = places * spacing + self.origin, heights[self._places]
        self._ordering = "NATURAL" if len(counts) == 3 else "MMD_AT_PLUS_A"
        factors = np.exp(-self.heights)
        self.weights = factors / factors.sum()
        #: The integral of exp(-height).
        self.partition = float(factors.sum() * spacing.prod())

    @cached_property
    def _edges(self) -> _Edges:
        roots, found = np.sqrt(self.weights), []
        for axis, spacing in enumerate(self.spacing):
            along = np.moveaxis(self._numbers, axis, 0)
            both = (along[:-1] >= 0) & (along[1:] >= 0)
            tails, heads = along[:-1][both], along[1:][both]
            found.append((tails, heads, roots[tails] * roots[heads] / spacing**2))
        return _Edges(*map(np.concatenate, zip(*found, strict=True)))

    def spectrum(self, count: int) -> GridSpectrum:
        """Return the `count` slowest processes, by Lanczos iteration on the generator's inverse."""
        size, roots = len(self.points), np.sqrt(self.weights)
        if size < 4 * count + 8:
            raise TooCoarse(f"The grid is too coarse for {count} processes. Ask for fewer.")
        solve = self.resolvent(self.crossing_rate)

        def inverse(vector: Array) -> Array:
            image = solve(vector - roots * (roots @ vector))
            return image - roots * (roots @ image)

        start = inverse(roots * np.random.default_rng(0).standard_normal(size))
        operator = linalg.LinearOperator((size, size), inverse, dtype=float)
        functions = linalg.eigsh(operator, count + 2, v0=start, tol=1e-9)[1] / roots[:, None]
        rates, functions = self.processes_within(functions)
        rates, functions = rates[:count], functions[:, :count]
        rounding = 1e-29 * np.sum(self.spacing**-2.0) / rates
        return GridSpectrum(rates, rounding + self.rim_share(functions), functions)

    @property
    def crossing_rate(self) -> float:
        """About the rate at which free diffusion crosses the grid."""
        return 1 / float(np.sum(np.ptp(self.points, axis=0) ** 2))

    def resolvent(self, shift: float) -> Callable[[Array], Array]:
        """Return ``(shift - L)⁻¹``, for functions that are multiplied by the roots of `weights`."""
        slopes = _incidence(*self._edges, len(self.points))
        return _factorised(slopes, np.sqrt(self.weights), shift, self._ordering)

    def processes_within(self, functions: Array) -> tuple[Array, Array]:
        """Return the rising rates, and the eigenfunctions, in the span of orthonormal columns."""
        slopes = _incidence(*self._edges, len(self.points))
        # The matrix's own eigenvalues drown in rounding behind a high barrier. The singular values
        # of the slopes are their square roots, which keep twice the range.
        _, singular, rotation = np.linalg.svd(np.linalg.qr(slopes @ functions, mode="r"))
        return singular[::-1] ** 2, functions @ rotation[::-1].T

    def rim_share(self, functions: Array) -> Array:
        """Return the share of each eigenfunction that lies where the grid is cut off."""
        rim = self.heights > self.level - 1
        return self.weights[rim] @ functions[rim] ** 2

    def solve(self, boundaries: Sequence[Boundary], source: float) -> GridSolution:
        """Solve ``L f = -source``, where f has a given value in each of the `boundaries`."""
        tails, heads, conductances = self._edges
        owner, values = np.full(len(self.points), -1), np.zeros(len(self.points))
        for number, (name, indicator, value) in enumerate(boundaries):
            held = indicator(self.points)
            if not held.any():
                raise TooCoarse(f"{name} is too small for the grid. Make it larger.")
            if np.any(owner[held] >= 0):
                raise InputError("A and B overlap. Choose regions with a gap between them.")
            owner[held], values[held] = number, value
        # An edge into a set ends at the set's border, which keeps the error of second order.
        cut = np.flatnonzero(owner[tails] != owner[heads])
        lengths, rises = np.ones(len(cut)), np.zeros(len(cut))
        for near, far in ((tails[cut], heads[cut]), (heads[cut], tails[cut])):
            for number, boundary in enumerate(boundaries):
                if (own := owner[near] == number).any():
                    inner, outer = self.points[near[own]], self.points[far[own]]
                    depth = _depth(boundary.indicator, inner, outer)
                    lengths[own] -= depth
                    rises[own] += depth * (self.heights[far[own]] - self.heights[near[own]]) / 2
        touching = (lengths < 2.0 ** (1 - _BISECTIONS)) & (owner[tails[cut]] >= 0)
        touching &= owner[heads[cut]] >= 0
        conductances = conductances.copy()
        conductances[cut] *= np.exp(-rises) / np.maximum(lengths, 2.0**-_BISECTIONS)
        slopes, free = _incidence(tails, heads, conductances, len(values)), owner < 0
        rounding = 0.0
        if free.any():
            right = (source * self.weights - slopes.T @ (slopes @ values))[free]
            values[free], rounding = _solved(
                slopes[:, free], np.sqrt(self.weights[free]), right, self._ordering
            )
        dissipation = np.inf if touching.any() else float(np.sum((slopes @ values) ** 2))
        return GridSolution(values, dissipation, rounding)

    def integral(
        self, indicator: Indicator, function: Callable[[Array], Array] | None = None
    ) -> float:
        """Return the Boltzmann average of `function`, or of 1, times a region's indicator."""
        dimensions, offsets = len(self.spacing), self._offsets
        held = indicator(self.points)
        grid = self._filled(held)
        border = (ndimage.maximum_filter(grid, 3) != ndimage.minimum_filter(grid, 3))[self._places]
        fine = (self.points[border, None] + offsets).reshape(-1, dimensions)
        fine = fine[indicator(fine)] if len(fine) else fine
        points = np.concatenate([self.points[held & ~border], fine])
        share = self.spacing.prod() / self.partition / len(offsets)
        weights = np.append(
            self.weights[held & ~border], np.exp(-self.terrain.height(fine)) * share
        )
        return float(weights.sum() if function is None else weights @ function(points))

    def cell_values(self, function: Callable[[Array], Array]) -> Array:
        """Return `function` at the nodes or, where it jumps, its mean over the node's cell."""
        values = np.array(function(self.points), dtype=float)
        grid = self._filled(values)
        above = ndimage.maximum_filter(grid, 3)[self._places] - values
        below = values - ndimage.minimum_filter(grid, 3)[self._places]
        # A smooth function rises on one side about as much as it falls on the other.
        jumps = np.flatnonzero(np.abs(above - below) > (above + below) / 2)
        for nodes in filter(len, np.array_split(jumps, len(jumps) // _CELLS_AT_ONCE + 1)):
            fine = (self.points[nodes, None] + self._offsets).reshape(-1, len(self.spacing))
            values[nodes] = function(fine).reshape(len(nodes), -1).mean(axis=1)
        return values

    @cached_property
    def _offsets(self) -> Array:
        """Points that fill a cell evenly, measured from its node."""
        count, generator = _LATTICES[len(self.spacing)]
        return ((np.outer(np.arange(count), generator) % count + 0.5) / count - 0.5) * self.spacing

    def interpolant(self, values: Array) -> Callable[[Array], Array]:
        """Return a cubic spline through values at the nodes, which is level beyond them."""
        spline = ndimage.spline_filter(self._filled(values), mode="mirror")
        origin, spacing, last = self.origin, self.spacing, np.array(spline.shape) - 1

        def at(points: Array) -> Array:
            places = np.clip((points - origin) / spacing, 0, last)
            return ndimage.map_coordinates(spline, places.T, mode="mirror", prefilter=False)

        return at

    @cached_property
    def _nearest(self) -> Array:
        """For every point of the full grid, the number of the nearest node."""
        indices = ndimage.distance_transform_edt(~self.active, None, False, True)
        return self._numbers[tuple(indices)]

    def _filled(self, values: Array) -> Array:
        return values[self._nearest]


def _dissected(places: Array, nodes: Array) -> Array:
    """Order nodes by nested dissection, which keeps the factors of a 3-D grid sparse."""
    if len(nodes) <= _SMALLEST_PART:
        return nodes
    along = places[nodes, np.argmax(np.ptp(places[nodes], axis=0))]
    middle = int(np.median(along))
    halves = [_dissected(places, nodes[side]) for side in (along < middle, along > middle)]
    return np.concatenate([*halves, nodes[along == middle]])


def _incidence(tails: Array, heads: Array, conductances: Array, size: int) -> sparse.csc_array:
    """The matrix G of weighted differences along edges, for which the generator is -GᵀG / w."""
    roots, rows = np.sqrt(conductances), np.arange(len(tails))
    entries = np.append(roots, -roots), (np.append(rows, rows), np.append(heads, tails))
    return sparse.csc_array(entries, shape=(len(rows), size))


def _factorised(
    slopes: sparse.csc_array, roots: Array, shift: float, ordering: str
) -> Callable[[Array], Array]:
    """The inverse of the symmetric form of the generator, plus `shift`."""
    scaled = slopes @ sparse.diags_array(1 / roots)
    matrix = scaled.T @ scaled
    # The relative part keeps the matrix definite where rounding would not.
    matrix = sparse.csc_array(matrix + sparse.diags_array(shift + 4e-15 * matrix.diagonal()))
    options = {"SymmetricMode": True}
    # The factors of a grid have few dense parts, for which SuperLU's default panels are too wide.
    panels = {"panel_size": 4, "relax": 1}
    return linalg.splu(matrix, ordering, diag_pivot_thresh=0, options=options, **panels).solve


def _solved(
    slopes: sparse.csc_array, roots: Array, right: Array, ordering: str
) -> tuple[Array, float]:
    """Solve ``GᵀG f = right``; return f and the relative size of its last correction.

    The factors alone lose a digit for each 2.3 kT of barrier. Differences along edges do not, so
    conjugate gradients on them, preconditioned by the factors, win the digits back.
    """
    solve = _factorised(slopes, roots, 0.0, ordering)
    values, direction = np.zeros(len(right)), np.zeros(len(right))
    residual, previous, change = right.copy(), np.inf, 0.0
    for _ in range(30):
        correction = solve(residual / roots) / roots
        if not (overlap := float(residual @ correction)) > 0:
            break
        direction, previous = correction + overlap / previous * direction, overlap
        along = slopes @ direction
        step = overlap / (along @ along)
        values += step * direction
        residual -= step * (slopes.T @ along)
        if (change := float(step * np.abs(direction).max() / np.abs(values).max())) < 1e-10:
            break
    return values, change


def _depth(indicator: Indicator, inside: Array, outside: Array) -> Array:
    """The share of each segment, from a point in a region to one outside, that lies in it."""
    share = np.full(len(inside), 0.5)
    for turn in range(2, _BISECTIONS + 2):
        held = indicator(inside + share[:, None] * (outside - inside))
        share += np.where(held, 1, -1) * 0.5**turn
    return share
