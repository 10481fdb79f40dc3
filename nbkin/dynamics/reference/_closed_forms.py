"""Results of Brownian motion that need no solver."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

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
    """
    return 2 * whole_number("dimensions", dimensions) * positive_number("D", D) * _times(t)


def ornstein_uhlenbeck(
    t: Any, x0: float, *, k: float = 1, D: float = 1, kT: float = 1
) -> tuple[Any, Any]:
    """Return the mean and the variance of particles in the well ``k x² / 2``.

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
    """
    D, k, kT = positive_number("D", D), positive_number("k", k), positive_number("kT", kT)
    left, variance = _relaxation(_times(t), D * k / kT, D)
    return finite_array("x0", x0) * left, variance


def linear_motion(system: System | None, times: Array) -> tuple[Array, Array, Array] | None:
    """Solve a system that is flat or harmonic along each axis; return None for any other.

    A particle from x0 has the mean ``left * x0 + shift`` and a variance. These three are returned,
    each of shape ``(times, dimensions)``.
    """
    if system is None or len(getattr(system.potential, "centers", ())) > 1:
        return None
    size = len(system.names)
    if isinstance(system.potential, Flat):
        rates, push = np.zeros(size), np.zeros(size)
    else:
        trials = np.random.default_rng(0).standard_normal((64, size))
        trials *= np.geomspace(1e-3, 1e3, len(trials))[:, None]
        points = np.vstack([np.zeros(size), np.ones(size), trials])
        drifts = system.potential.force(points, system.kT) * system.D / system.kT
        rates, push = drifts[0] - drifts[1], drifts[0]
        with np.errstate(all="ignore"):
            miss = np.abs(drifts - push + rates * points)
            if not np.all(miss <= 1e-9 * (np.abs(push) + np.abs(rates * points))):
                return None
    left, variance = _relaxation(times[:, None], rates, system.D)
    return left, push * _decayed(times[:, None], rates), variance


def _decayed(times: Any, rate: Any) -> Any:
    """The integral of exp(-rate t) from zero, also for a rate of zero."""
    return np.where(rate == 0, times, -np.expm1(-rate * times) / np.where(rate == 0, 1, rate))[()]


def _relaxation(times: Any, rate: Any, D: float) -> tuple[Any, Any]:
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
    ndarray
        One axis for each array of edges. The sum is 1 less the probability outside the bins.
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
        wells = zip(masses, *shares, strict=True)
        return functools.reduce(np.add, (functools.reduce(np.multiply.outer, w) for w in wells))
    return _integrated(landscape, kT, dict(zip(axes, lists, strict=True)))


def _integrated(landscape: Potential, kT: float, edges: dict[int, Array]) -> Array:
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
    turns = [
        [optimize.brentq(force, line[i], line[i + 1]) for i in np.flatnonzero(turning)]
        for turning in (
            (pushes[:-1] < 0) & (pushes[1:] >= 0),
            (pushes[:-1] > 0) & (pushes[1:] <= 0),
        )
    ]
    tops = [x for x in turns[0] if 0 < (x - ends[0]) / span < 1]
    if not tops:
        raise InputError(f"There is no barrier between {ends[0]:g} and {ends[1]:g}.")
    top, behind = max(tops, key=landscape.energy), [x for x in turns[1] if (x - tops[0]) / span < 0]
    if not behind:
        raise InputError(f"There is no well near {ends[0]:g}. Start close to its bottom.")
    well = behind[-1]

    def bend(x: float, step: float) -> float:
        return float(abs(force(x + step) - force(x - step)) / (2 * abs(step)))

    bends = [[bend(x, share * (top - well)) for share in (1e-5, 2e-5)] for x in (well, top)]
    if not all(fine > 0 and math.isclose(fine, rough, rel_tol=1e-3) for fine, rough in bends):
        raise InputError(
            "Kramers' formula needs a parabolic well and top, but one is flat or has a kink. "
            "Use exact(...).rate(A, B)."
        )
    barrier = (landscape.energy(top, kT) - landscape.energy(well, kT)) / kT
    return D * math.sqrt(bends[0][0] * bends[1][0]) / (2 * math.pi * kT) * math.exp(-barrier)
