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

    Attributes
    ----------
    potential
        The energy landscape.
    D
        The diffusion coefficient.
    kT
        The thermal energy.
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
        """Return the relative error that the finite grid leaves in one of the other methods.

        Parameters
        ----------
        quantity
            The name of the method: ``"timescales"``, ``"population"``, ``"mfpt"``,
            ``"equilibrium_passage"``, ``"flux"`` or ``"rate"``.
        *arguments
            The arguments of that method.

        Returns
        -------
        float or numpy.ndarray
            The estimated relative error. For ``"timescales"`` it has shape ``(k,)``.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> truth.error_of("rate", "x < -4", "x > 4") < 0.01
        True
        """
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
        """Return the slowest relaxation times.

        Parameters
        ----------
        k
            The number of processes.

        Returns
        -------
        numpy.ndarray
            Shape ``(k,)``, slowest first, in the unit that `D` implies.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> truth.timescales(2).round(1)
        array([40.3,  8.9])
        """
        if self._lenient and k > MOST_PROCESSES:
            return np.append(self.timescales(MOST_PROCESSES), [np.nan] * (k - MOST_PROCESSES))
        rates, errors = self._internals.relaxation_rates(k)
        if not self._lenient:
            worst = int(np.argmax(errors > _WORST_TIMESCALE))
            _require(errors[worst], _WORST_TIMESCALE, f"Timescale {worst + 1}")
        return np.where(errors > _WORST_TIMESCALE, np.nan, 1 / (self.D * rates))

    @_or_unknown(lambda self, k=3: self._unknown_field(k))
    def eigenfunctions(self, k: int = 3) -> PointFunction:
        """Return the slowest eigenfunctions of the generator of the dynamics.

        The constant is left out. Each has mean 0 and variance 1 under Boltzmann, and is positive on
        the side of large x.

        Parameters
        ----------
        k
            The number of processes.

        Returns
        -------
        callable
            A function from points, shape ``(n, dimensions)``, to values, shape ``(n, k)``.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> truth.eigenfunctions(1)([[-5.0], [5.0]]).round(1)
        array([[-1.1],
               [ 1.3]])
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
        """Return the Boltzmann probability of a region.

        Parameters
        ----------
        region
            A condition such as ``"x < 0"``, or a function that turns points into booleans.

        Returns
        -------
        float
            The probability, from 0 to 1.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> round(truth.population("x < -3"), 2)
        0.41
        """
        return float(np.clip(self._internals.population(region).value, 0, 1))

    @_scalar_field
    def committor(self, A: RegionLike, B: RegionLike) -> PointFunction:
        """Return the committor: the probability of reaching B before A.

        Parameters
        ----------
        A, B
            Two regions that do not overlap: conditions such as ``"x < -4"``, or functions that turn
            points, shape ``(n, dimensions)``, into booleans.

        Returns
        -------
        callable
            A function from points, shape ``(n, dimensions)``, to probabilities, shape ``(n,)``.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> truth.committor("x < -4", "x > 4")([[-5.0], [0.0], [5.0]]).round(2)
        array([0.  , 0.56, 1.  ])
        """
        found = self._internals.reaction(A, B)
        _require(found.error[SHARE_FROM_A], _WORST_OTHER, "The committor")
        spline = found.field()
        in_A, in_B = self._internals.indicator(A, "A"), self._internals.indicator(B, "B")
        return self._field(lambda x: np.where(in_B(x), 1.0, np.clip(spline(x), 0, 1) * ~in_A(x)))

    def backward_committor(self, A: RegionLike, B: RegionLike) -> PointFunction:
        """Return the probability of having come from A rather than B.

        The dynamics are reversible, so this is 1 minus the `committor`.

        Parameters
        ----------
        A, B
            Two regions that do not overlap: conditions such as ``"x < -4"``, or functions that turn
            points, shape ``(n, dimensions)``, into booleans.

        Returns
        -------
        callable
            A function from points, shape ``(n, dimensions)``, to probabilities, shape ``(n,)``.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> round(truth.backward_committor("x < -4", "x > 4")(0.0), 2)
        0.44
        """
        forward = self.committor(A, B)
        return lambda points: 1 - forward(points)

    @_scalar_field
    def mfpt(self, B: RegionLike) -> PointFunction:
        """Return the mean first-passage time to B, as a function of the starting point.

        Parameters
        ----------
        B
            The target: a condition such as ``"x > 4"``, or a function of points.

        Returns
        -------
        callable
            A function from points, shape ``(n, dimensions)``, to times, shape ``(n,)``.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> truth.mfpt("x > 4")([[-5.0], [0.0]]).round()
        array([120.,  66.])
        """
        found = self._internals.first_passage(B)
        _require(found.error, _WORST_OTHER, "The first-passage time")
        return self._field(self._internals.passage_times(found, B))

    @_number
    def equilibrium_passage(self, A: RegionLike, B: RegionLike) -> float:
        """Return the mean first-passage time to B from the Boltzmann distribution within A.

        Parameters
        ----------
        A, B
            Two regions that do not overlap: conditions such as ``"x < -4"``, or functions that turn
            points, shape ``(n, dimensions)``, into booleans.

        Returns
        -------
        float
            The time, in the unit that `D` implies.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> round(truth.equilibrium_passage("x < -4", "x > 4"))
        120
        """
        found = self._internals.equilibrium_passage(A, B)
        _require(found.error, _WORST_OTHER, "The first-passage time")
        return float(found.value)

    @_number
    def flux(self, A: RegionLike, B: RegionLike) -> float:
        """Return the number of passages from A to B in unit time, at equilibrium.

        Parameters
        ----------
        A, B
            Two regions that do not overlap: conditions such as ``"x < -4"``, or functions that turn
            points, shape ``(n, dimensions)``, into booleans.

        Returns
        -------
        float
            The flux, per unit of time.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> round(truth.flux("x < -4", "x > 4"), 4)
        0.0046
        """
        return self._traffic(A, B, FLUX)

    @_number
    def rate(self, A: RegionLike, B: RegionLike) -> float:
        """Return the rate constant of the transition from A to B.

        This is the `flux` divided by the share of time in which A was visited more recently than B.

        Parameters
        ----------
        A, B
            Two regions that do not overlap: conditions such as ``"x < -4"``, or functions that turn
            points, shape ``(n, dimensions)``, into booleans.

        Returns
        -------
        float
            The rate, per unit of time.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> round(truth.rate("x < -4", "x > 4"), 4)
        0.0085
        """
        return self._traffic(A, B, RATE)

    @_or_unknown(lambda self, A, B: self._unknown_field(len(self._internals.names)))
    def current(self, A: RegionLike, B: RegionLike) -> PointFunction:
        """Return the reactive current from A to B, which is D × density × ∇committor.

        Parameters
        ----------
        A, B
            Two regions that do not overlap: conditions such as ``"x < -4"``, or functions that turn
            points, shape ``(n, dimensions)``, into booleans.

        Returns
        -------
        callable
            A function from points, shape ``(n, dimensions)``, to vectors of the same shape.

        Examples
        --------
        In one dimension, the current between A and B equals the flux.

        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> truth.current("x < -4", "x > 4")([[-2.0], [2.0]]).round(4)
        array([[0.0046],
               [0.0046]])
        """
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
        """Return the Boltzmann average of an observable.

        Parameters
        ----------
        observable
            A formula in the coordinates, such as ``"x**2"``, or a function that turns points, shape
            ``(n, dimensions)``, into numbers.

        Returns
        -------
        float
            The average, in the observable's own unit.

        Examples
        --------
        >>> import nbkin
        >>> round(nbkin.exact("harmonic").expectation("x**2"), 3)
        1.0
        """
        found = self._internals.expectation(observable)
        _require(found.error, _WORST_AVERAGE, "The expectation")
        return float(found.value)

    @_or_unknown(lambda self, observable, times, **kwargs: np.full(np.shape(times), np.nan))
    def correlation(self, observable: Any, times: Any, *, centered: bool = False) -> Array:
        """Return the autocorrelation ⟨a(0) a(t)⟩ of an observable a at equilibrium.

        Parameters
        ----------
        observable
            A formula in the coordinates, such as ``"x**2"``, or a function that turns points, shape
            ``(n, dimensions)``, into numbers.
        times
            One or more times, none negative, in the unit that `D` implies.
        centered
            Whether to subtract ⟨a⟩², so that the curve decays to zero.

        Returns
        -------
        numpy.ndarray
            The correlation, in the shape of `times`.

        Examples
        --------
        >>> import nbkin
        >>> nbkin.exact("harmonic").correlation("x", [0, 1, 2]).round(2)  # exp(-t)
        array([1.  , 0.37, 0.14])
        """
        found = self._internals.covariance(observable, _checked_times(times))
        _require(found.error.max(), _WORST_AVERAGE, "The correlation")
        limit = 0 if true_or_false("centered", centered) else self.expectation(observable) ** 2
        return np.reshape(found.value + limit, np.shape(times))

    @_or_unknown(lambda self, observable, start, times: np.full(np.shape(times), np.nan))
    def relaxation(self, observable: Any, start: RegionLike, times: Any) -> Array:
        """Return how the mean of an observable relaxes when all particles start in one region.

        Parameters
        ----------
        observable
            A formula in the coordinates, such as ``"x**2"``, or a function that turns points, shape
            ``(n, dimensions)``, into numbers.
        start
            The region, within which the particles start from the Boltzmann distribution.
        times
            One or more times, none negative, in the unit that `D` implies.

        Returns
        -------
        numpy.ndarray
            The mean, in the shape of `times`.

        Examples
        --------
        >>> import nbkin
        >>> nbkin.exact("harmonic").relaxation("x", "x > 0", [0, 1, 2]).round(2)
        array([0.8 , 0.29, 0.11])
        """
        found = self._internals.relaxation(observable, start, _checked_times(times))
        _require(found.error.max(), _WORST_AVERAGE, "The relaxation")
        return np.reshape(found.value, np.shape(times))

    def quadrature(self) -> tuple[Array, Array]:
        """Return points and weights with which to take any Boltzmann average.

        Returns
        -------
        tuple of numpy.ndarray
            The points, shape ``(n, dimensions)``, and their weights, shape ``(n,)``, which sum to
            1.

        Examples
        --------
        >>> import nbkin
        >>> points, weights = nbkin.exact("harmonic").quadrature()
        >>> print(round(weights @ points[:, 0] ** 4, 2))
        3.0
        """
        mesh = ladder_for(self._internals.terrain).mesh(3)
        return read_only(mesh.points), read_only(mesh.weights)

    def to_frame(self) -> pd.DataFrame:
        """Return the three slowest timescales with their relative errors.

        Returns
        -------
        pandas.DataFrame
            One row for each process, counted from 1, with the columns timescale and error.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> truth.to_frame()["timescale"].round(1).tolist()
        [40.3, 8.9, 1.3]
        """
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
        """Draw an eigenfunction.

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

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> ax = truth.plot_eigenfunction()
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
        """Draw the committor from A to B, in 2-D with its contour at one half.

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

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> truth = nbkin.exact("three_wells")
        >>> ax = truth.plot_committor("x < -4", "x > 4")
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
            "grid error": f"under {100 * bound:g}%"
            if bound
            else "over 1% for the timescales shown as n/a; raise kT",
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
        The solver, with ``timescales(k)``, ``eigenfunctions(k)``, ``population(region)``,
        ``committor(A, B)``, ``mfpt(B)``, ``flux(A, B)``, ``rate(A, B)``, ``current(A, B)`` and
        ``error``.

    Examples
    --------
    >>> import nbkin
    >>> nbkin.exact("harmonic").timescales(3).round(3)
    array([1.   , 0.5  , 0.333])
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
