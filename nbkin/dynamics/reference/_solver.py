"""The equations of overdamped dynamics, solved on ever finer grids.

With u = U / kT, the Boltzmann density is π ∝ exp(-u), and the generator of the dynamics is

    L f = D (∇²f - ∇u · ∇f).

Angle brackets are averages over π. Each exact quantity comes from one of three problems.

- Relaxation: L ψ = -λ ψ. The timescales are 1 / λ.
- First passage: L m = -1 outside B, and m = 0 in B. m(x) is the mean time from x to B.
- Reaction: L q = 0, with q = 0 in A and q = 1 in B. q is the committor. The flux from A to B is
  D ⟨|∇q|²⟩, and the rate is the flux over ⟨1 - q⟩, the share of time in which A was visited last.

D only sets the unit of time, so the grids solve for D = 1.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.data._regions import RegionLike, inside
from nbkin.dynamics.potentials._domain import Terrain, terrain_of
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.reference._mesh import Boundary, Indicator, Mesh
from nbkin.dynamics.reference._refinement import GridAnswer, Limit, ladder_for, spectrum_for

MOST_PROCESSES = 60
#: The places of a reaction's numbers in its `Limit`.
FLUX, RATE, SHARE_FROM_A = range(3)

_TOLERANCE = 1e-3
#: Borders make errors uneven, and the coarsest grids could agree by chance.
_FIRST_RUNG = 1


class RelaxationRates(NamedTuple):
    """The slowest rates λ for D = 1, in rising order, and their relative errors."""

    values: Array
    errors: Array


@dataclass(frozen=True)
class GridSolver:
    """The internal interface of a `Reference`: its numbers, each with its grid error."""

    potential: Potential
    D: float
    kT: float

    @property
    def terrain(self) -> Terrain:
        """The potential's minima and passes, from which its grids are made."""
        return terrain_of(self.potential, self.kT)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each coordinate."""
        return default_names(self.potential.dimensions or 1)

    def indicator(self, region: RegionLike, name: str) -> Indicator:
        """Return the function that tells which points lie in `region`; errors call it `name`."""
        return functools.partial(inside, region, names=self.names, what=name)

    def relaxation_rates(self, k: int = 3) -> RelaxationRates:
        """Return the `k` slowest rates."""
        k = whole_number("k", k, most=MOST_PROCESSES)
        found = spectrum_for(self.terrain, k)
        # Extrapolation can swap rates that are nearly equal.
        order = np.argsort(found.value)[:k]
        return RelaxationRates(found.value[order], found.error[order])

    def population(self, region: RegionLike) -> Limit:
        """Return the Boltzmann probability of `region`."""
        held = self.indicator(region, "The region")
        try:
            ladder = ladder_for(self.terrain, (held, "The region"))
        except InputError:
            # An empty region has no population; any other fault shows again below.
            ladder = ladder_for(self.terrain)
        return ladder.limit(lambda mesh: GridAnswer(mesh.integral(held)), _TOLERANCE, _FIRST_RUNG)

    def reaction(self, A: RegionLike, B: RegionLike) -> Limit:
        """Return `FLUX`, `RATE` and `SHARE_FROM_A` for D = 1. The solution is the committor."""
        return _reaction(self.terrain, self._keyed(A, "A"), self._keyed(B, "B"))

    def first_passage(self, B: RegionLike) -> Limit:
        """Return ⟨m⟩ for D = 1. The solution is m."""
        return _first_passage(self.terrain, self._keyed(B, "B"))

    def passage_times(self, found: Limit, B: RegionLike) -> Callable[[Array], Array]:
        """Return m as a function of points, in real time, from what `first_passage` `found`."""
        spline, in_B = found.field(), self.indicator(B, "B")
        return lambda x: np.maximum(spline(x), 0) * ~in_B(x) / self.D

    def equilibrium_passage(self, A: RegionLike, B: RegionLike) -> Limit:
        """Return the average of m over the Boltzmann density within A, in real time."""
        found, in_A = self.first_passage(B), self.indicator(A, "A")
        if not (share := found.mesh.integral(in_A)):
            raise InputError("A is empty, tiny, or far above the wells. Choose another region.")
        total = found.mesh.integral(in_A, self.passage_times(found, B))
        return Limit(total / share, found.error, found.mesh, None)

    def _keyed(self, region: RegionLike, name: str) -> _KeyedRegion:
        return _KeyedRegion(region, self.indicator(region, name))


class _KeyedRegion:
    """A region as a key of the caches. A function may change its mind, so it never matches."""

    def __init__(self, region: RegionLike, indicator: Indicator) -> None:
        self.indicator = indicator
        self._key = region if isinstance(region, str) else object()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _KeyedRegion) and self._key == other._key


@functools.lru_cache(maxsize=8)
def _reaction(terrain: Terrain, A: _KeyedRegion, B: _KeyedRegion) -> Limit:
    boundaries = [Boundary("A", A.indicator, 0.0), Boundary("B", B.indicator, 1.0)]

    def solve(mesh: Mesh) -> GridAnswer:
        committor = mesh.solve(boundaries, source=0.0)
        flux, share_from_A = committor.dissipation, mesh.weights @ (1 - committor.values)
        return GridAnswer([flux, flux / share_from_A, share_from_A], committor.rounding, committor)

    ladder = ladder_for(terrain, (A.indicator, "A"), (B.indicator, "B"))
    return ladder.limit(solve, _TOLERANCE, _FIRST_RUNG)


@functools.lru_cache(maxsize=8)
def _first_passage(terrain: Terrain, B: _KeyedRegion) -> Limit:
    def solve(mesh: Mesh) -> GridAnswer:
        times = mesh.solve([Boundary("B", B.indicator, 0.0)], source=1.0)
        return GridAnswer(mesh.weights @ times.values, times.rounding, times)

    return ladder_for(terrain, (B.indicator, "B")).limit(solve, _TOLERANCE, _FIRST_RUNG)
