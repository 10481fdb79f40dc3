"""Results of Brownian motion that need no solver.

Under a linear drift, dx = (push - rate x) dt + √(2D) dW, a particle from x0 stays Gaussian, with

    mean = x0 exp(-rate t) + push (1 - exp(-rate t)) / rate,
    variance = D (1 - exp(-2 rate t)) / rate.

That is the Ornstein–Uhlenbeck process, and at a rate of zero it is free diffusion. This module also
has the Boltzmann probabilities of bins, and Kramers' rate of escape over a barrier.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from nbkin.core._errors import InputError, positive_number, whole_number
from nbkin.core._limits import require_memory
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.data._columns import Columns, column_indices, default_names
from nbkin.dynamics.potentials import _potentials
from nbkin.dynamics.potentials._domain import grid_points, terrain_of
from nbkin.dynamics.potentials._landscape import Flat, Potential
from nbkin.dynamics.potentials._potentials import finite_array
from nbkin.dynamics.potentials._system import System
from nbkin.dynamics.potentials._wells import Wells

#: Formulas are integrated up to this many kT above their minimum.
_CUT_OFF = 36.0
#: Pieces of an axis, each with three Gauss–Legendre nodes, by the number of dimensions.
_FEWEST_PIECES = {1: 2000, 2: 120, 3: 30}


def free_diffusion(t: Any, *, D: float = 1, dimensions: int = 1) -> Any:
    """Return the mean-squared displacement of free particles, ``2 dimensions D t``.

    Parameters
    ----------
    t
        A time, or an array of times; the result has its shape.
    D
        The diffusion coefficient.
    dimensions
        The number of coordinates.

    Returns
    -------
    float or numpy.ndarray
        The mean-squared displacement, in the shape of `t`.

    Examples
    --------
    >>> import nbkin
    >>> nbkin.free_diffusion([1, 2], D=0.5, dimensions=3)
    array([3., 6.])
    """
    return 2 * whole_number("dimensions", dimensions) * positive_number("D", D) * _times(t)


def ornstein_uhlenbeck(
    t: Any, x0: float, *, k: float = 1, D: float = 1, kT: float = 1
) -> tuple[Any, Any]:
    """Return the mean and the variance of particles in the well ``k x² / 2``.

    With the rate ``r = D k / kT``, the mean is ``x0 exp(-r t)``, and the variance is
    ``(kT / k) (1 - exp(-2 r t))``.

    Parameters
    ----------
    t
        A time, or an array of times; both results have its shape.
    x0
        Where all particles are at time zero.
    k
        The force constant.
    D
        The diffusion coefficient.
    kT
        The thermal energy.

    Returns
    -------
    tuple
        The mean and the variance, each in the shape of `t`.

    References
    ----------
    P. Sapir, *Using Brownian Dynamics Simulation in the Construction of Benchmark Trajectories for
    Use in Optimizing Markov State Models Generation* (2019).

    Examples
    --------
    >>> import nbkin
    >>> mean, variance = nbkin.ornstein_uhlenbeck([0, 1, 10], x0=2)
    >>> mean.round(3), variance.round(3)
    (array([2.   , 0.736, 0.   ]), array([0.   , 0.865, 1.   ]))
    """
    D, k, kT = positive_number("D", D), positive_number("k", k), positive_number("kT", kT)
    decay, variance = _relaxation(_times(t), D * k / kT, D)
    return finite_array("x0", x0) * decay, variance


class LinearMotion(NamedTuple):
    """A particle from x0 has the mean ``decay * x0 + shift``. All are ``(times, dimensions)``."""

    decay: Array
    shift: Array
    variance: Array


def linear_motion(system: System, times: Array) -> LinearMotion | None:
    """Solve a system that is flat or harmonic along each axis; return None for any other."""
    if isinstance(system.potential, Wells) and len(system.potential.centers) > 1:
        return None
    size = len(system.names)
    if isinstance(system.potential, Flat):
        rates, push = np.zeros(size), np.zeros(size)
    else:
        # Two points give the line, and others at many scales test whether the drift follows it.
        trials = np.random.default_rng(0).standard_normal((64, size))
        trials *= np.geomspace(1e-3, 1e3, len(trials))[:, None]
        points = np.vstack([np.zeros(size), np.ones(size), trials])
        drifts = system.potential.force(points, system.kT) * system.D / system.kT
        rates, push = drifts[0] - drifts[1], drifts[0]
        with np.errstate(all="ignore"):
            miss = np.abs(drifts - push + rates * points)
            if not np.all(miss <= 1e-9 * (np.abs(push) + np.abs(rates * points))):
                return None
    decay, variance = _relaxation(times[:, None], rates, system.D)
    return LinearMotion(decay, push * _decayed(times[:, None], rates), variance)


def _decayed(times: Any, rate: Any) -> Any:
    """The integral of exp(-rate t) from zero, also for a rate of zero."""
    return np.where(rate == 0, times, -np.expm1(-rate * times) / np.where(rate == 0, 1, rate))[()]


def _relaxation(times: Any, rate: Any, D: float) -> tuple[Any, Any]:
    """The share of x0 that is left in the mean, and the variance."""
    return np.exp(-rate * times), 2 * D * _decayed(times, 2 * rate)


def _times(t: Any) -> Any:
    times = finite_array("t", t)
    if times.min() < 0:
        raise InputError("t counts from the start, so it cannot be negative.")
    return times[()]


def boltzmann_bins(
    potential: str | Potential, edges: Any, *, columns: Columns = None, kT: float = 1
) -> Array:
    """Return the equilibrium probability of each bin of a histogram.

    For `wells` this is a closed form, in any number of dimensions; a formula is integrated.

    Parameters
    ----------
    potential
        A formula, a preset's name, or the result of `wells` or `potential`.
    edges
        Rising bin edges, which may be infinite at the ends: one array, or one for each axis.
    columns
        The coordinates that `edges` divide, by default the first. Others are integrated out.
    kT
        The thermal energy.

    Returns
    -------
    numpy.ndarray
        The probabilities, with one axis for each array of edges. Their sum falls short of 1 by the
        probability outside the bins.

    Examples
    --------
    >>> import numpy as np
    >>> import nbkin
    >>> nbkin.boltzmann_bins("harmonic", [-np.inf, -1, 1, np.inf]).round(3)
    array([0.159, 0.683, 0.159])
    """
    landscape, kT = _potentials.potential(potential), positive_number("kT", kT)
    try:
        lists = [np.array(row, float) for row in (edges if np.iterable(edges[0]) else [edges])]
    except (TypeError, ValueError, IndexError, KeyError):
        lists = [np.empty(0)]
    if not all(row.ndim == 1 and len(row) > 1 and np.all(row[1:] > row[:-1]) for row in lists):
        raise InputError("edges must be two or more rising numbers, or such a list for each axis.")
    names = default_names(landscape.dimensions or len(lists))
    axes = column_indices(names, columns)[: len(lists) if columns is None else None]
    if len(axes) != len(lists):
        raise InputError(f"There are edges for {len(lists)} axes, and {len(axes)} coordinates.")
    require_memory(16 * math.prod(map(len, lists)), "The histogram", "Use fewer bins.")
    if isinstance(landscape, Wells):
        gaussians = internals(landscape)
        shares = [gaussians.shares(axis, row) for axis, row in zip(axes, lists, strict=True)]
        masses = gaussians.masses / gaussians.masses.sum()
        # A Gaussian is a product over the axes, and so is its share of a bin.
        probabilities = np.zeros([len(row) - 1 for row in lists])
        for factors in zip(masses, *shares, strict=True):
            probabilities += functools.reduce(np.multiply.outer, factors)
        return probabilities
    return _integrated(landscape, kT, dict(zip(axes, lists, strict=True)))


def _integrated(landscape: Potential, kT: float, edges: dict[int, Array]) -> Array:
    """The probabilities of bins with these `edges` on some axes, by Gauss–Legendre quadrature."""
    terrain = terrain_of(landscape, kT)
    box = terrain.box(_CUT_OFF)
    nodes, weights, bins = [], [], []
    abscissae, shares = np.polynomial.legendre.leggauss(3)
    for axis, (low, high) in enumerate(box):
        own = edges.get(axis, np.array([-np.inf, np.inf]))
        pieces = max(_FEWEST_PIECES[len(box)], math.ceil((high - low) / terrain.narrowest[axis]))
        cuts = np.union1d(np.linspace(low, high, min(pieces, 10**6) + 1), own.clip(low, high))
        nodes.append((cuts[:-1, None] + np.diff(cuts)[:, None] * (abscissae + 1) / 2).ravel())
        weights.append(np.outer(np.diff(cuts), shares).ravel())
        bins.append(np.searchsorted(own, nodes[-1]))
    if math.prod(map(len, nodes)) > 2e8:
        raise InputError("The wells are too narrow, or the bins too many, to integrate over.")
    # One bin more at either end takes what lies outside.
    sums = np.zeros([len(edges.get(axis, (0, 0))) + 1 for axis in range(len(box))])
    slab = max(2**18 // math.prod(map(len, nodes[1:])), 1)
    for start in range(0, len(nodes[0]), slab):

        def part(arrays: Sequence[Array], start: int = start) -> list[Array]:
            return [arrays[0][start : start + slab], *arrays[1:]]

        masses = np.exp(-terrain.height(grid_points(part(nodes))))
        np.add.at(
            sums, tuple(grid_points(part(bins)).T), masses * grid_points(part(weights)).prod(1)
        )
    inner = sums[(slice(1, -1),) * len(box)] / sums.sum()
    return np.moveaxis(inner, list(edges), range(len(edges))).reshape(
        [len(e) - 1 for e in edges.values()]
    )


def kramers_rate(
    potential: str | Potential, start: float, end: float, *, D: float = 1, kT: float = 1
) -> float:
    """Return Kramers' approximation to the rate of escape over a barrier in one dimension.

    That is ``D sqrt(U''(well) |U''(top)|) / (2π kT) × exp(-ΔU / kT)``, for the highest point
    between `start` and `end`. It takes the top for a parabola; `exact` gives the true rate.

    Parameters
    ----------
    potential
        A formula, a preset's name, or the result of `wells` or `potential`.
    start
        A point in the well from which the particle escapes.
    end
        A point beyond the barrier.
    D
        The diffusion coefficient.
    kT
        The thermal energy.

    Returns
    -------
    float
        The rate, in the inverse of the time unit that `D` implies.

    References
    ----------
    P. Sapir, *Using Brownian Dynamics Simulation in the Construction of Benchmark Trajectories for
    Use in Optimizing Markov State Models Generation* (2019).

    Examples
    --------
    >>> import nbkin
    >>> round(nbkin.kramers_rate("4*(x**2 - 1)**2", -1, 1), 4)
    0.066
    """
    landscape = _potentials.potential(potential)
    D, kT = positive_number("D", D), positive_number("kT", kT)
    ends = finite_array("start and end", [start, end]).ravel()
    if (landscape.dimensions or 1) != 1 or len(ends) != 2:
        raise InputError("Kramers' rate is for one dimension. For more, use exact(...).rate(A, B).")
    span = ends[1] - ends[0]

    def force(x: Any) -> Any:
        return landscape.force(np.reshape(x, (-1, 1)), kT).reshape(np.shape(x))[()]

    # The well's bottom may lie a little behind `start`.
    line = ends[0] + span * np.linspace(-1, 1, 8001)
    pushes = np.sign(force(line)) * np.sign(span)

    def zeros_of_force(crossing: Array) -> list[float]:
        return [optimize.brentq(force, line[i], line[i + 1]) for i in np.flatnonzero(crossing)]

    # On the way from start to end, the force turns forwards at a maximum and back at a minimum.
    maxima = zeros_of_force((pushes[:-1] < 0) & (pushes[1:] >= 0))
    minima = zeros_of_force((pushes[:-1] > 0) & (pushes[1:] <= 0))
    tops = [x for x in maxima if 0 < (x - ends[0]) / span < 1]
    if not tops:
        raise InputError(f"There is no barrier between {ends[0]:g} and {ends[1]:g}.")
    top = max(tops, key=landscape.energy)
    behind = [x for x in minima if (x - tops[0]) / span < 0]
    if not behind:
        raise InputError(f"There is no well near {ends[0]:g}. Start close to its bottom.")
    well = behind[-1]

    def curvature(x: float) -> float:
        """|U''|, which must come out the same over two lengths."""
        fine, rough = (
            float(abs(force(x + step) - force(x - step)) / (2 * abs(step)))
            for step in (1e-5 * (top - well), 2e-5 * (top - well))
        )
        if not (fine > 0 and math.isclose(fine, rough, rel_tol=1e-3)):
            raise InputError(
                "Kramers' formula needs a parabolic well and top, but one is flat or has a kink. "
                "Use exact(...).rate(A, B)."
            )
        return fine

    prefactor = D * math.sqrt(curvature(well) * curvature(top)) / (2 * math.pi * kT)
    barrier = (landscape.energy(top, kT) - landscape.energy(well, kT)) / kT
    return prefactor * math.exp(-barrier)
