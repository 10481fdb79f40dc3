"""The exact kinetics of a potential in one to three dimensions.

`_solver` states the equations. This module hands their solutions to users, and refuses any number
whose grid error is too large.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._errors import InputError, one_of, positive_number, true_or_false, whole_number
from nbkin.core._records import read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import number
from nbkin.core._types import Array, Variables
from nbkin.data._columns import as_points
from nbkin.data._regions import RegionLike
from nbkin.data._units import TIME_UNITS
from nbkin.dynamics.potentials import _potentials
from nbkin.dynamics.potentials._domain import terrain_of
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.potentials._system import System
from nbkin.dynamics.reference._refinement import ladder_for, spectrum_for
from nbkin.dynamics.reference._solver import FLUX, MOST_PROCESSES, RATE, SHARE_FROM_A, GridSolver

if TYPE_CHECKING:
    import pandas as pd

PointFunction = Callable[[Any], Any]

#: Past these relative errors, a number is refused.
_WORST_TIMESCALE, _WORST_OTHER = 0.01, 0.05
#: The same for averages, as a share of the spread of the observable.
_WORST_AVERAGE = 0.02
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
    #: Whether a failure gives NaN; see `tolerant`.
    _lenient: bool = False

    _plots = "_landscapes"
    _default_plot = "eigenfunction"

    @property
    def error(self) -> float:
        """The estimated relative error of the three slowest timescales."""
        return float(self.error_of("timescales", 3).max())

    def error_of(self, quantity: str, *arguments: Any) -> Any:
        """Return the estimated relative error of a method, as in ``error_of("rate", A, B)``."""
        solver = self._internals
        match one_of("quantity", quantity, _QUANTITIES):
            case "timescales":
                return solver.relaxation_rates(*arguments).errors
            case "population":
                return float(solver.population(*arguments).error)
            case "mfpt":
                return float(solver.first_passage(*arguments).error)
            case "equilibrium_passage":
                return float(solver.equilibrium_passage(*arguments).error)
            case _:
                return float(
                    solver.reaction(*arguments).error[RATE if quantity == "rate" else FLUX]
                )

    def timescales(self, k: int = 3) -> Array:
        """Return the `k` slowest relaxation times, shape ``(k,)``."""
        if self._lenient and k > MOST_PROCESSES:
            return np.append(self.timescales(MOST_PROCESSES), [np.nan] * (k - MOST_PROCESSES))
        rates, errors = self._internals.relaxation_rates(k)
        if not self._lenient:
            worst = int(np.argmax(errors > _WORST_TIMESCALE))
            _require(errors[worst], _WORST_TIMESCALE, f"Timescale {worst + 1}")
        return np.where(errors > _WORST_TIMESCALE, np.nan, 1 / (self.D * rates))

    @_or_unknown(lambda self, k=3: self._unknown_field(k))
    def eigenfunctions(self, k: int = 3) -> PointFunction:
        """Return the `k` slowest eigenfunctions of the generator, as points → ``(n, k)``.

        The constant is left out. Each has mean 0 and variance 1 under Boltzmann, and is positive
        on the side of large x.
        """
        trusted = ~np.isnan(self.timescales(k))
        found = spectrum_for(self._internals.terrain, whole_number("k", k, most=MOST_PROCESSES))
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
        return float(np.clip(self._internals.population(region).value, 0, 1))

    @_scalar_field
    def committor(self, A: RegionLike, B: RegionLike) -> PointFunction:
        """Return the probability of reaching B before A, as points → ``(n,)``."""
        found = self._internals.reaction(A, B)
        _require(found.error[SHARE_FROM_A], _WORST_OTHER, "The committor")
        spline = found.field()
        in_A, in_B = self._internals.indicator(A, "A"), self._internals.indicator(B, "B")
        return self._field(lambda x: np.where(in_B(x), 1.0, np.clip(spline(x), 0, 1) * ~in_A(x)))

    def backward_committor(self, A: RegionLike, B: RegionLike) -> PointFunction:
        """Return the probability of having come from A rather than B, as points → ``(n,)``."""
        forward = self.committor(A, B)
        return lambda points: 1 - forward(points)

    @_scalar_field
    def mfpt(self, B: RegionLike) -> PointFunction:
        """Return the mean first-passage time to B, as points → ``(n,)``."""
        found = self._internals.first_passage(B)
        _require(found.error, _WORST_OTHER, "The first-passage time")
        return self._field(self._internals.passage_times(found, B))

    @_number
    def equilibrium_passage(self, A: RegionLike, B: RegionLike) -> float:
        """Return the mean first-passage time to B from the Boltzmann distribution within A."""
        found = self._internals.equilibrium_passage(A, B)
        _require(found.error, _WORST_OTHER, "The first-passage time")
        return float(found.value)

    @_number
    def flux(self, A: RegionLike, B: RegionLike) -> float:
        """Return the number of passages from A to B in unit time, at equilibrium."""
        return self._traffic(A, B, FLUX)

    @_number
    def rate(self, A: RegionLike, B: RegionLike) -> float:
        """Return the flux divided by the share of time in which A was visited last."""
        return self._traffic(A, B, RATE)

    @_or_unknown(lambda self, A, B: self._unknown_field(len(self._internals.names)))
    def current(self, A: RegionLike, B: RegionLike) -> PointFunction:
        """Return the reactive current, D × density × ∇committor, as points → ``(n, axes)``."""
        self._traffic(A, B, FLUX)
        found = self._internals.reaction(A, B)
        mesh, spline = found.mesh, found.field()
        in_A, in_B = self._internals.indicator(A, "A"), self._internals.indicator(B, "B")

        def at(x: Array) -> Array:
            nudges = np.diag(mesh.spacing / 100)
            slopes = [
                (spline(x + nudge) - spline(x - nudge)) / (2 * nudge.sum()) for nudge in nudges
            ]
            density = (
                np.exp(-self._internals.terrain.height(x)) / mesh.partition * ~(in_A(x) | in_B(x))
            )
            return self.D * density[:, None] * np.column_stack(slopes)

        return self._field(at)

    @_number
    def expectation(self, observable: Any) -> float:
        """Return the Boltzmann average of a formula, or of a function of points."""
        found = self._internals.expectation(observable)
        _require(found.error, _WORST_AVERAGE, "The expectation")
        return float(found.value)

    @_or_unknown(lambda self, observable, times, **kwargs: np.full(np.shape(times), np.nan))
    def correlation(self, observable: Any, times: Any, *, centered: bool = False) -> Array:
        """Return ⟨a(0) a(t)⟩ at `times`, in their shape; less ⟨a⟩² if `centered`."""
        found = self._internals.covariance(observable, _checked_times(times))
        _require(found.error.max(), _WORST_AVERAGE, "The correlation")
        limit = 0 if true_or_false("centered", centered) else self.expectation(observable) ** 2
        return np.reshape(found.value + limit, np.shape(times))

    @_or_unknown(lambda self, observable, start, times: np.full(np.shape(times), np.nan))
    def relaxation(self, observable: Any, start: RegionLike, times: Any) -> Array:
        """Return the observable's mean at `times`, from the Boltzmann density within `start`."""
        found = self._internals.relaxation(observable, start, _checked_times(times))
        _require(found.error.max(), _WORST_AVERAGE, "The relaxation")
        return np.reshape(found.value, np.shape(times))

    def quadrature(self) -> tuple[Array, Array]:
        """Return points ``(n, dimensions)`` and weights ``(n,)`` for Boltzmann averages."""
        mesh = ladder_for(self._internals.terrain).mesh(3)
        return read_only(mesh.points), read_only(mesh.weights)

    def to_frame(self) -> pd.DataFrame:
        """Return the three slowest timescales with their relative errors."""
        import pandas as pd

        columns = {
            "timescale": tolerant(self).timescales(3),
            "error": self.error_of("timescales", 3),
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, 4, name="process"))

    def plot_eigenfunction(
        self,
        ax: Any = None,
        index: int = 0,
        *,
        variables: Variables = None,
        vmax: float | None = None,
        cmap: Any = None,
    ) -> Any:
        """Draw an eigenfunction; return the axes.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        index
            The eigenfunction, where 0 is the slowest.
        variables
            The one or two coordinates along the axes; by default the first two.
        vmax
            The colours run from ``-vmax`` to `vmax`; by default they span all values.
        cmap
            A matplotlib colour map, or its name.
        """
        index = whole_number("index", index, least=0)
        return self._draw(
            "eigenfunction", ax, index=index, variables=variables, vmax=vmax, cmap=cmap
        )

    def plot_committor(
        self,
        A: RegionLike,
        B: RegionLike,
        ax: Any = None,
        *,
        variables: Variables = None,
        cmap: Any = None,
    ) -> Any:
        """Draw the committor from A to B, in 2-D with its contour at one half; return the axes.

        Parameters
        ----------
        A, B
            Conditions such as ``"x < -2"``, or functions of points.
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            The one or two coordinates along the axes; by default the first two.
        cmap
            A matplotlib colour map, or its name.
        """
        return self._draw("committor", ax, A=A, B=B, variables=variables, cmap=cmap)

    @property
    def _internals(self) -> GridSolver:
        return GridSolver(self.potential, self.D, self.kT)

    def _field(self, function: Callable[[Array], Array]) -> PointFunction:
        def at(points: Any) -> Any:
            array, single = as_points(points, self._internals.names)
            values = function(array)
            return values if not single else values[0] if values.ndim > 1 else float(values[0])

        return at

    def _unknown_field(self, *shape: int) -> PointFunction:
        return self._field(lambda x: np.full((len(x), *shape), np.nan))

    def _traffic(self, A: RegionLike, B: RegionLike, which: int) -> float:
        """The `FLUX` or the `RATE`."""
        found = self._internals.reaction(A, B)
        if np.isinf(found.solution.dissipation):
            raise InputError("A and B touch, so the flux is infinite. Leave a gap between them.")
        _require(found.error[which], _WORST_OTHER, "The flux")
        return self.D * float(found.value[which])

    def _summary(self) -> Summary:
        times = ", ".join(number(time, 4) for time in tolerant(self).timescales(3))
        bound = next((b for b in (1e-3, _WORST_TIMESCALE) if self.error < b), None)
        facts = {
            "system": repr(System(self.potential, self.D, self.kT, 0.0)),
            "timescales": f"{times} {TIME_UNITS}",
            "grid error": f"under {100 * bound:g}%" if bound else "over 1% where n/a; raise kT",
        }
        return Summary("Exact kinetics", facts)


def tolerant(reference: Reference) -> Reference:
    """Return the same reference, giving NaN for what it cannot compute instead of raising."""
    return Reference(reference.potential, reference.D, reference.kT, _lenient=True)


def _checked_times(times: Any) -> Array:
    checked = _potentials.finite_array("times", times).ravel()
    if not len(checked) or checked.min() < 0:
        raise InputError("times must be one or more numbers, and none below zero.")
    return checked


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
        return tolerant(exact(system.potential, D=system.D, kT=system.kT))
    except InputError:
        return None
