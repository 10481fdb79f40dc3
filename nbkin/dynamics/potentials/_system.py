"""What a simulation ran, which is what its exact answers depend on."""

from __future__ import annotations

from typing import Any

from nbkin.core._records import internals, record
from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.dynamics.potentials._landscape import Potential, reduced_energy


@record
class System:
    """A potential with a fixed number of dimensions, D, kT, and the integrator's time step."""

    potential: Potential
    D: float
    kT: float
    dt: float

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each coordinate."""
        return default_names(self.potential.dimensions or 1)

    def reduced_energy(self, points: Array) -> Array:
        """Return U / kT at `points`, shape ``(n, dimensions)``."""
        return reduced_energy(self.potential, points, self.kT)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        return f"{internals(self.potential).description}, D = {self.D:g}, kT = {self.kT:g}"

    def _values(self) -> tuple[Any, ...]:
        return self.potential, self.D, self.kT, self.dt
