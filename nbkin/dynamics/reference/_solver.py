"""The equations of overdamped dynamics, solved on ever finer grids.

With u = U / kT, the Boltzmann density is π ∝ exp(-u), and the generator of the dynamics is

    L f = D (∇²f - ∇u · ∇f).

Angle brackets are averages over π. Each exact quantity comes from one of four problems.

- Relaxation: L ψ = -λ ψ. The timescales are 1 / λ.
- First passage: L m = -1 outside B, and m = 0 in B. m(x) is the mean time from x to B.
- Reaction: L q = 0, with q = 0 in A and q = 1 in B. q is the committor. The flux from A to B is
  D ⟨|∇q|²⟩, and the rate is the flux over ⟨1 - q⟩, the share of time in which A was visited last.
- Evolution: the mean of f a time t after x is exp(t L) f, which gives correlations and relaxations.

D only sets the unit of time, so the grids solve for D = 1.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.data._observables import function_of
from nbkin.data._regions import RegionLike, inside
from nbkin.dynamics.potentials._domain import Terrain, terrain_of
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.reference._evolution import lagged_covariance
from nbkin.dynamics.reference._mesh import Boundary, Indicator, Mesh, TooCoarse
from nbkin.dynamics.reference._refinement import GridAnswer, Ladder, Limit, ladder_for, spectrum_for

MOST_PROCESSES = 60
#: The places of a reaction's numbers in its `Limit`.
FLUX, RATE, SHARE_FROM_A = range(3)

_TOLERANCE = 1e-3
#: Borders make errors uneven, and the coarsest grids could agree by chance.
_FIRST_RUNG = 1
_OFFSET = 100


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

    def expectation(self, observable: Any) -> Limit:
        """Return ⟨a⟩. Its error, like those of the curves, is a share of the spread of a."""
        values = function_of(observable, self.names)
        return self._average(values, lambda mesh, a: mesh.weights @ a, ladder_for(self.terrain))

    def covariance(self, observable: Any, times: Array) -> Limit:
        """Return ``⟨a(0) a(t)⟩ - ⟨a⟩²`` at real `times`."""
        values = function_of(observable, self.names)

        def solve(mesh: Mesh, a: Array) -> Array:
            mean = mesh.weights @ a
            # At time 0, the variance within the cells counts too.
            variance = mesh.weights @ mesh.cell_values(lambda x: (values(x) - mean) ** 2)
            return np.where(times > 0, lagged_covariance(mesh, a, a, self.D * times), variance)

        return self._average(values, solve, ladder_for(self.terrain), power=2)

    def relaxation(self, observable: Any, start: RegionLike, times: Array) -> Limit:
        """Return the mean of a at real `times`, from the Boltzmann density within `start`."""
        values, held = function_of(observable, self.names), self.indicator(start, "start")

        def solve(mesh: Mesh, a: Array) -> Array:
            shares = mesh.cell_values(lambda x: held(x).astype(float))
            if not (population := mesh.weights @ shares):
                raise TooCoarse(
                    "The region given as start is too small for the grid. Make it larger."
                )
            later = mesh.weights @ a + lagged_covariance(
                mesh, shares / population, a, self.D * times
            )
            return np.where(times > 0, later, mesh.integral(held, values) / mesh.integral(held))

        return self._average(values, solve, ladder_for(self.terrain, (held, "start")))

    def _average(
        self,
        values: Callable[[Array], Array],
        solve: Callable[[Mesh, Array], Any],
        ladder: Ladder,
        power: int = 1,
    ) -> Limit:
        """Refine ``solve(mesh, a)``, which is measured against the spread of a to some `power`."""
        mesh = ladder.mesh(_FIRST_RUNG)
        a = mesh.cell_values(values)
        if not np.isfinite(a).all():
            raise InputError("The observable is not finite everywhere that the system can reach.")
        mean = float(mesh.weights @ a)
        scale = max(np.sqrt(mesh.weights @ (a - mean) ** 2), 1e-9 * abs(mean), 1e-100) ** power
        # The ladder judges relative changes, so the numbers are moved well away from zero.
        offset = _OFFSET * scale - (mean if power == 1 else 0)
        found = ladder.limit(
            lambda mesh: GridAnswer(solve(mesh, mesh.cell_values(values)) + offset),
            _TOLERANCE / _OFFSET,
            _FIRST_RUNG,
        )
        return Limit(found.value - offset, found.error * _OFFSET, found.mesh, None)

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
