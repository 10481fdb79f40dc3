"""The exact kinetics of a potential in one to three dimensions."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import field
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._errors import InputError, one_of, positive_number, whole_number
from nbkin.core._records import read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.data._columns import as_points, default_names
from nbkin.data._regions import RegionLike, inside
from nbkin.data._units import TIME_UNITS
from nbkin.dynamics.potentials import _potentials
from nbkin.dynamics.potentials._domain import Terrain, terrain_of
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.potentials._system import System
from nbkin.dynamics.reference._mesh import Indicator, Mesh
from nbkin.dynamics.reference._refinement import Limit, ladder_for, spectrum_for

if TYPE_CHECKING:
    import pandas as pd

Field = Callable[[Any], Any]

_MOST_PROCESSES = 60
_TOLERANCE = 1e-3
#: Past these relative errors, a number is refused.
_WORST_TIMESCALE, _WORST_OTHER = 0.01, 0.05
#: Borders make errors uneven, and the coarsest grids could agree by chance.
_FIRST_RUNG = 1
_QUANTITIES = ("timescales", "population", "mfpt", "equilibrium_passage", "flux", "rate")


def _or_unknown(blank: Callable[..., Any]) -> Callable[[Any], Any]:
    """Where a reference stands beside an estimate, a failure gives ``blank(self, ...)``."""

    def decorate(method: Any) -> Any:
        @functools.wraps(method)
        def attempt(self: Reference, *args: Any, **kwargs: Any) -> Any:
            try:
                return method(self, *args, **kwargs)
            except InputError:
                if not self._lenient:
                    raise
                return blank(self, *args, **kwargs)

        return attempt

    return decorate


_number = _or_unknown(lambda self, *args, **kwargs: np.nan)
_scalar_field = _or_unknown(lambda self, *args, **kwargs: self._unknown_field())


@record
class Reference(Result):
    """Exact answers for overdamped dynamics in `potential`; made by `exact`.

    Regions are conditions such as ``"x < 0"``, or functions of an ``(n, dimensions)`` array.
    Methods that depend on position return a function of such an array, or of one point.
    Times are in the unit that `D` implies.
    """

    potential: Potential
    D: float
    kT: float
    _lenient: bool = field(default=False, metadata={"transient": True})

    _plots = "_landscapes"
    _default_plot = "eigenfunction"

    @property
    def error(self) -> float:
        """The estimated relative error of the three slowest timescales."""
        return float(self.error_of("timescales", 3).max())

    def error_of(self, quantity: str, *arguments: Any) -> Any:
        """Return the estimated relative error of a method, as in ``error_of("rate", A, B)``."""
        if one_of("quantity", quantity, _QUANTITIES) == "timescales":
            return self._rates(*arguments)[1]
        if quantity in ("flux", "rate"):
            return float(self._reaction(*arguments).error[int(quantity == "rate")])
        return float(getattr(self, f"_{quantity}")(*arguments).error)

    def timescales(self, k: int = 3) -> Array:
        """Return the `k` slowest relaxation times, shape ``(k,)``."""
        if self._lenient and k > _MOST_PROCESSES:
            return np.append(self.timescales(_MOST_PROCESSES), [np.nan] * (k - _MOST_PROCESSES))
        rates, errors = self._rates(k)
        if not self._lenient:
            worst = int(np.argmax(errors > _WORST_TIMESCALE))
            _require(errors[worst], _WORST_TIMESCALE, f"Timescale {worst + 1}")
        return np.where(errors > _WORST_TIMESCALE, np.nan, 1 / (self.D * rates))

    @_or_unknown(lambda self, k=3: self._unknown_field(k))
    def eigenfunctions(self, k: int = 3) -> Field:
        """Return the `k` slowest eigenfunctions of the generator, as points → ``(n, k)``.

        The constant is left out. Each has mean 0 and variance 1 under Boltzmann, and is positive
        on the side of large x.
        """
        trusted = ~np.isnan(self.timescales(k))
        found = spectrum_for(self._terrain, whole_number("k", k, most=_MOST_PROCESSES))
        mesh, functions = found.mesh, found.solution[:, :k]
        # A lopsided ramp, to which no eigenfunction is orthogonal by symmetry.
        scaled = (mesh.points - mesh.origin) / np.ptp(mesh.points, axis=0)
        ramp = np.exp(scaled @ 0.3 ** np.arange(len(mesh.spacing)))
        signs = np.where(trusted, np.where((mesh.weights * ramp) @ functions < 0, -1, 1), np.nan)
        splines = [mesh.interpolant(function) for function in functions.T]
        return self._field(lambda x: np.column_stack([spline(x) for spline in splines]) * signs)

    @_number
    def population(self, region: RegionLike) -> float:
        """Return the Boltzmann probability of a region."""
        return float(np.clip(self._population(region).value, 0, 1))

    @_scalar_field
    def committor(self, A: RegionLike, B: RegionLike) -> Field:
        """Return the probability of reaching B before A, as points → ``(n,)``."""
        found = self._reaction(A, B)
        _require(found.error[2], _WORST_OTHER, "The committor")
        spline = found.field()
        in_A, in_B = self._indicator(A, "A"), self._indicator(B, "B")
        return self._field(lambda x: np.where(in_B(x), 1.0, np.clip(spline(x), 0, 1) * ~in_A(x)))

    def backward_committor(self, A: RegionLike, B: RegionLike) -> Field:
        """Return the probability of having come from A rather than B, as points → ``(n,)``."""
        forward = self.committor(A, B)
        return lambda points: 1 - forward(points)

    @_scalar_field
    def mfpt(self, B: RegionLike) -> Field:
        """Return the mean first-passage time to B, as points → ``(n,)``."""
        found = self._mfpt(B)
        _require(found.error, _WORST_OTHER, "The first-passage time")
        return self._field(self._passage_times(found, B))

    @_number
    def equilibrium_passage(self, A: RegionLike, B: RegionLike) -> float:
        """Return the mean first-passage time to B from the Boltzmann distribution within A."""
        found = self._equilibrium_passage(A, B)
        _require(found.error, _WORST_OTHER, "The first-passage time")
        return float(found.value)

    @_number
    def flux(self, A: RegionLike, B: RegionLike) -> float:
        """Return the number of passages from A to B in unit time, at equilibrium."""
        return self._traffic(A, B, 0)

    @_number
    def rate(self, A: RegionLike, B: RegionLike) -> float:
        """Return the flux divided by the share of time in which A was visited last."""
        return self._traffic(A, B, 1)

    @_or_unknown(lambda self, A, B: self._unknown_field(len(self._names)))
    def current(self, A: RegionLike, B: RegionLike) -> Field:
        """Return the reactive current, D × density × ∇committor, as points → ``(n, axes)``."""
        self._traffic(A, B, 0)
        found = self._reaction(A, B)
        mesh, spline = found.mesh, found.field()
        in_A, in_B = self._indicator(A, "A"), self._indicator(B, "B")

        def at(x: Array) -> Array:
            nudges = np.diag(mesh.spacing / 100)
            slopes = [
                (spline(x + nudge) - spline(x - nudge)) / (2 * nudge.sum()) for nudge in nudges
            ]
            density = np.exp(-self._terrain.height(x)) / mesh.partition * ~(in_A(x) | in_B(x))
            return self.D * density[:, None] * np.column_stack(slopes)

        return self._field(at)

    def quadrature(self) -> tuple[Array, Array]:
        """Return points ``(n, dimensions)`` and weights ``(n,)`` for Boltzmann averages."""
        mesh = ladder_for(self._terrain).mesh(3)
        return read_only(mesh.points), read_only(mesh.weights)

    def to_frame(self) -> pd.DataFrame:
        """Return the three slowest timescales with their relative errors."""
        import pandas as pd

        columns = {"timescale": self._tolerant.timescales(3), "error": self._rates(3)[1]}
        return pd.DataFrame(columns, index=pd.RangeIndex(1, 4, name="process"))

    def plot_eigenfunction(self, ax: Any = None, index: int = 0) -> Any:
        """Draw an eigenfunction; index 0 is the slowest."""
        return self._draw("eigenfunction", ax, index=whole_number("index", index, least=0))

    def plot_committor(self, A: RegionLike, B: RegionLike, ax: Any = None) -> Any:
        """Draw the committor from A to B, in 2-D with its contour at one half."""
        return self._draw("committor", ax, A=A, B=B)

    @property
    def _tolerant(self) -> Reference:
        """The same reference, giving NaN for what it cannot compute."""
        return Reference(self.potential, self.D, self.kT, True)

    @property
    def _terrain(self) -> Terrain:
        return terrain_of(self.potential, self.kT)

    @property
    def _names(self) -> tuple[str, ...]:
        return default_names(self.potential.dimensions or 1)

    def _indicator(self, region: RegionLike, name: str) -> Indicator:
        return functools.partial(inside, region, names=self._names, what=name)

    def _field(self, function: Callable[[Array], Array]) -> Field:
        def at(points: Any) -> Any:
            array, single = as_points(points, self._names)
            values = function(array)
            return values if not single else values[0] if values.ndim > 1 else float(values[0])

        return at

    def _unknown_field(self, *shape: int) -> Field:
        return self._field(lambda x: np.full((len(x), *shape), np.nan))

    def _rates(self, k: int = 3) -> tuple[Array, Array]:
        k = whole_number("k", k, most=_MOST_PROCESSES)
        found = spectrum_for(self._terrain, k)
        # Extrapolation can swap rates that are nearly equal.
        order = np.argsort(found.value)[:k]
        return found.value[order], found.error[order]

    def _population(self, region: RegionLike) -> Limit:
        held = self._indicator(region, "The region")
        try:
            ladder = ladder_for(self._terrain, (held, "The region"))
        except InputError:
            # An empty region has no population; any other fault shows again below.
            ladder = ladder_for(self._terrain)
        return ladder.limit(lambda m: (m.integral(held, None), 0, None), _TOLERANCE, _FIRST_RUNG)

    def _reaction(self, A: RegionLike, B: RegionLike) -> Limit:
        return _reaction(self._terrain, _Region(A, "A", self), _Region(B, "B", self))

    def _traffic(self, A: RegionLike, B: RegionLike, which: int) -> float:
        found = self._reaction(A, B)
        if np.isinf(found.solution.dissipation):
            raise InputError("A and B touch, so the flux is infinite. Leave a gap between them.")
        _require(found.error[which], _WORST_OTHER, "The flux")
        return self.D * float(found.value[which])

    def _mfpt(self, B: RegionLike) -> Limit:
        return _passage(self._terrain, _Region(B, "B", self))

    def _passage_times(self, found: Limit, B: RegionLike) -> Callable[[Array], Array]:
        spline, in_B = found.field(), self._indicator(B, "B")
        return lambda x: np.maximum(spline(x), 0) * ~in_B(x) / self.D

    def _equilibrium_passage(self, A: RegionLike, B: RegionLike) -> Limit:
        found, in_A = self._mfpt(B), self._indicator(A, "A")
        if not (share := found.mesh.integral(in_A, None)):
            raise InputError("A is empty, tiny, or far above the wells. Choose another region.")
        total = found.mesh.integral(in_A, self._passage_times(found, B))
        return Limit(total / share, found.error, found.mesh, None)

    def _summary(self) -> Summary:
        times = ", ".join(number(time, 4) for time in self._tolerant.timescales(3))
        bound = next((b for b in (1e-3, _WORST_TIMESCALE) if self.error < b), None)
        facts = {
            "system": repr(System(self.potential, self.D, self.kT, 0.0)),
            "timescales": f"{times} {TIME_UNITS}",
            "grid error": f"under {100 * bound:g}%" if bound else "over 1% where n/a; raise kT",
        }
        return Summary("Exact kinetics", facts)


class _Region:
    """A region as a key of the caches. A function may change its mind, so it never matches."""

    def __init__(self, region: RegionLike, name: str, reference: Reference) -> None:
        self.named = reference._indicator(region, name), name
        self._key = region if isinstance(region, str) else object()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Region) and self._key == other._key


@functools.lru_cache(maxsize=8)
def _reaction(terrain: Terrain, A: _Region, B: _Region) -> Limit:
    """The flux, the rate, and the share of time in which A was visited last, for D = 1."""

    def solve(mesh: Mesh) -> tuple[Any, Any, Any]:
        found = mesh.solve([(A.named[0], 0.0, "A"), (B.named[0], 1.0, "B")], 0.0)
        from_A = mesh.weights @ (1 - found.values)
        return [found.dissipation, found.dissipation / from_A, from_A], found.rounding, found

    return ladder_for(terrain, A.named, B.named).limit(solve, _TOLERANCE, _FIRST_RUNG)


@functools.lru_cache(maxsize=8)
def _passage(terrain: Terrain, B: _Region) -> Limit:
    """The first-passage time from equilibrium, for D = 1."""

    def solve(mesh: Mesh) -> tuple[Any, Any, Any]:
        found = mesh.solve([(B.named[0], 0.0, "B")], 1.0)
        return mesh.weights @ found.values, found.rounding, found

    return ladder_for(terrain, B.named).limit(solve, _TOLERANCE, _FIRST_RUNG)


def _require(error: float, worst: float, what: str) -> None:
    if not error <= worst:
        raise InputError(
            f"{what} cannot be computed to {100 * worst:g}% here: a barrier is too high, or the "
            "finest grid is too coarse. Raise kT, or widen the wells and regions."
        )


def exact(potential: str | Potential, *, D: float = 1, kT: float = 1) -> Reference:
    """Return the exact kinetics of overdamped dynamics in a potential of 1 to 3 dimensions.

    Each quantity is computed when asked for, from the Smoluchowski equation on grids that are
    refined until it settles. One that does not settle raises `InputError`.

    Parameters
    ----------
    potential
        A formula, a preset's name, or the result of `wells` or `potential`.
    D
        The diffusion coefficient.
    kT
        The thermal energy.

    Returns
    -------
    Reference
        With ``timescales(k)``, ``eigenfunctions(k)``, ``population(region)``, ``committor(A, B)``,
        ``mfpt(B)``, ``flux(A, B)``, ``rate(A, B)``, ``current(A, B)`` and ``error``.
    """
    landscape = _potentials.potential(potential)
    D, kT = positive_number("D", D), positive_number("kT", kT)
    ladder_for(terrain_of(landscape, kT))
    return Reference(landscape, D, kT, settings={"D": D, "kT": kT})


@functools.lru_cache(maxsize=64)
def reference_for(system: System | None) -> Reference | None:
    """Return a system's reference, or None if it has none. What it cannot compute is NaN."""
    if system is None:
        return None
    try:
        return exact(system.potential, D=system.D, kT=system.kT)._tolerant
    except InputError:
        return None
