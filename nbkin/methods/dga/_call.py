"""Dynamical Galerkin approximation: committors, rates and currents from short trajectories."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np

from nbkin.bases._recipes import BasisLike
from nbkin.core._estimate import Estimate
from nbkin.core._resampling import DEFAULT_DRAWS
from nbkin.core._text import percent
from nbkin.core._types import Array
from nbkin.data._columns import Columns, Periodic
from nbkin.data._regions import RegionLike, describe
from nbkin.dynamics.reference._exact import reference_for
from nbkin.io._input import read_data
from nbkin.methods.dga._fit import DgaFit, fit
from nbkin.methods.dga._maps import solutions_at
from nbkin.methods.dga._notes import (
    dga_notes,
    drift,
    effective_events,
    has_settled,
    negative_share,
)
from nbkin.methods.dga._paths import FORWARD, WEIGHT, Regions
from nbkin.methods.dga._result import DGA
from nbkin.methods.dga._setup import Setup, reading, set_up

#: While the flux drifts, the lag grows by at least and at most these factors.
_LEAST_GROWTH, _MOST_GROWTH = 2, 16
_DRIFT_AIMED_AT = 0.04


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

    The trajectories may be short and start anywhere. None has to make the whole transition, but
    together they must cover the way there and back.

    Parameters
    ----------
    data
        Trajectories: arrays, DataFrames, paths, a glob, or the name of a data set.
    A, B
        Disjoint regions: conditions such as ``"x < -1"``, functions of ``(n, features)`` frames,
        or lists of labels.
    lag
        Frames, or a time such as ``"2 ns"``. The default is the shortest lag tried at which the
        flux has settled, and at most half a trajectory.
    basis
        Any basis of `vac`, such as ``gaussians(200)``; boundary conditions are added to it. The
        default is Gaussians, or indicators for labels.
    memory
        The number of memory terms, which correct for a poor basis from lags in between. The lag
        must be a multiple of ``memory + 1`` frames.
    errors
        ``"bootstrap"`` or ``"none"``.
    level
        The probability that an interval is meant to hold the truth with.
    draws
        The number of bootstrap draws.
    columns, dt, periodic, top, features
        How to read the data; see `load`.
    client
        A Dask client on which to take the sums.
    seed
        Fixes the basis and the draws.

    Returns
    -------
    DGA
        With `rate`, `flux` and `first_passage` in the data's time unit; ``committor(points)``,
        ``backward_committor(points)``, ``mfpt(points)`` and ``population(region)``; and
        ``free_energy()``, ``reactive_density()``, ``current()`` and ``scan()``.
    """
    read = reading(columns=columns, dt=dt, periodic=periodic, top=top, features=features)
    setup = set_up(read_data(data, **read), basis, memory, errors, level, draws, seed, client)
    return solve(setup, A, B, lag, read)


def solve(setup: Setup, A: RegionLike, B: RegionLike, lag: Any, read: dict[str, Any]) -> DGA:
    """Return the result for one lag, or for the best one if `lag` is None."""
    space, system = setup.space, setup.data.system
    regions = Regions(space.region(A), space.region(B), space.names, space.periods)
    found, notes, reason = _fit_at(setup, regions, lag)
    system = system if system is not None and system.names == space.names else None
    bootstrap = setup.bootstrap(found.layout, effective_events(found))
    zones = regions.zones(found.sample.points)
    values = solutions_at(zones, found.sample.rows(space), found.fields)
    negative = negative_share(np.nan_to_num(values[WEIGHT]) * found.sample.counts)
    known = np.append(values[FORWARD][~np.isnan(values[FORWARD])], [0, 1])
    lowest, highest = float(known.min()), float(known.max())

    def estimate(sums: Array, factor: float, method: str, unit: str) -> Estimate:
        exact = partial(_exact, system, method, A, B)
        return bootstrap.estimate(
            sums[0] * factor, sums[1:] * factor, "log", exact=exact, unit=unit
        )

    clock = space.clock
    checks = [f"{percent(negative)} of the weight is negative"] * (negative > 0)
    if lowest < -5e-4 or highest > 1 + 5e-4:
        checks.append(f"the committor spans {lowest:z.3f} to {highest:.3f}")
    facts = {**setup.facts(found.layout, reason), "A": describe(A), "B": describe(B)}
    return DGA(
        estimate(found.flux, 1 / clock.dt, "flux", clock.rate_unit),
        estimate(found.rate, 1 / clock.dt, "rate", clock.rate_unit),
        estimate(found.passage, clock.dt, "equilibrium_passage", clock.unit),
        found.layout.lag,
        negative,
        (lowest, highest),
        space,
        regions,
        found.fields,
        bootstrap,
        found.sample,
        zones,
        values,
        found.current,
        system,
        facts | ({"checks": "; ".join(checks)} if checks else {}),
        setup.data,
        setup.passes.client,
        notes=(*setup.data.notes, *notes, *dga_notes(found, space, bootstrap, values, zones)),
        settings={"A": A, "B": B, **setup.settings(found.layout.lag), **read},
    )


def _exact(system: Any, method: str, A: RegionLike, B: RegionLike) -> float | None:
    reference = reference_for(system)
    return None if reference is None else getattr(reference, method)(A, B)


def _fit_at(setup: Setup, regions: Regions, lag: Any) -> tuple[DgaFit, list[str], str]:
    """Fit at `lag`, or at ever longer lags until the flux settles; say which."""
    trial = setup.first_lag() if lag is None else lag
    while True:
        layout, notes = setup.layout(trial)
        found = fit(setup.passes, layout, setup.space, regions, setup.seed)
        if lag is not None:
            return found, notes, ""
        if trial >= setup.longest_lag:
            return found, notes, "the longest that leaves many windows, since bias falls with lag"
        if has_settled(found):
            return found, notes, "the shortest tried at which the flux has settled"
        wanted = 2 ** np.ceil(np.log2(abs(drift(found)[0]) / _DRIFT_AIMED_AT))
        growth = np.clip(wanted, _LEAST_GROWTH, _MOST_GROWTH)
        trial = min(setup.rounded(trial * growth), setup.longest_lag)
