"""The call `dga`: committors, rates and currents from short trajectories."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from nbkin.bases._recipes import BasisLike
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.core._types import Array
from nbkin.data._columns import Columns, Periodic
from nbkin.data._regions import RegionLike
from nbkin.io._input import Reading
from nbkin.methods.dga._analysis import analyse
from nbkin.methods.dga._paths import IN_A, IN_B, Regions
from nbkin.methods.dga._result import DGA, result_of
from nbkin.methods.dga._setup import given_keywords, set_up


def dga(
    data: Any,
    *,
    A: RegionLike,
    B: RegionLike,
    lag: int | str | None = None,
    basis: BasisLike | None = None,
    memory: int = 0,
    errors: Literal["bootstrap", "none"] = "bootstrap",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    columns: Columns = None,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
    client: Any = None,
    seed: int = 0,
) -> DGA:
    """Estimate the committors, flux, rate and first-passage time from A to B.

    This is the dynamical Galerkin approximation (DGA), which expands each of these functions in a
    basis. The trajectories may be short and start anywhere. None has to make the whole transition,
    but together they must cover the way there and back.

    Parameters
    ----------
    data
        Trajectories: arrays, DataFrames, paths, a glob, or the name of a data set.
    A, B
        Disjoint regions: conditions such as ``"x < -1"``, functions of ``(n, features)`` frames, or
        lists of labels.
    lag
        Frames, or a time such as ``"2 ns"``. The default is the shortest lag tried at which the
        flux has settled, and at most half a trajectory.
    basis
        Any basis of `vac`, such as ``gaussians(200)``; boundary conditions are added to it. The
        default is Gaussians in distances that are free of the columns' units, or indicators for
        labels.
    memory
        The number of memory terms. They look at each window at times within the lag too, and so
        correct for a basis that misses part of the slow motion, at the price of wider intervals.
        The lag must be a multiple of ``memory + 1`` frames. If neither `lag` nor `basis` is given
        and the flux settles at no lag, one term is added, even if `memory` is given as 0.
    errors
        ``"bootstrap"`` gives intervals by reweighting blocks of the data, and ``"none"`` skips
        them.
    level
        The probability that each interval is meant to hold the true value.
    draws
        The number of bootstrap draws.
    columns
        The features to use, by name or by position from 0; by default all.
    dt
        The time between frames, such as ``"10 ps"``, where the data do not give it.
    periodic
        ``"degrees"``, ``"radians"`` or a period, for all features; or a dict of these by feature
        name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.
    client
        A ``dask.distributed.Client`` whose workers read the data and return sums.
    seed
        The seed of the basis and of the draws.

    Returns
    -------
    DGA
        With `rate`, `flux` and `first_passage` in the data's time unit; ``committor(points)``,
        ``backward_committor(points)``, ``mfpt(points)`` and ``population(region)``; and
        ``free_energy()``, ``reactive_density()``, ``current()`` and ``scan()``.

    References
    ----------
    J. Weare, *Characterizing long timescale phenomena with trajectory data* (2020).

    Examples
    --------
    >>> import nbkin
    >>> well = "2*(x**2 - 1)**2"
    >>> starts = nbkin.even_starts(well, 4000, below=4)
    >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
    >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
    >>> round(found.rate.value, 2), round(found.rate.exact, 2)
    (0.2, 0.21)
    """
    reading = Reading(columns, dt, periodic, top, features)
    options = ErrorOptions.checked(errors, level, draws, seed)
    store = reading.read(data)

    def side(frames: Array) -> Array:
        zones = Regions(A, B, store.names, store.periods).zones(frames)
        return np.select([zones == IN_A, zones == IN_B], [-1.0, 1.0])

    setup = set_up(store, basis, memory, options, client, side)
    return result_of(analyse(setup, A, B, lag, given_keywords(reading)))
