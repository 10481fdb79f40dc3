"""Expected boundary values and running totals, up to the first exit from a domain.

`_stopped` states the equation. One pass over the data gives its sums, and a second its residuals.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from nbkin.bases._recipes import BasisLike
from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._parallel import serial_blas
from nbkin.core._records import record
from nbkin.core._resampling import DEFAULT_DRAWS, Bootstrap, ErrorOptions
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._columns import Columns, Periodic
from nbkin.data._frames import FrameStore
from nbkin.data._regions import RegionLike, describe, evaluate, inside
from nbkin.io._input import Reading
from nbkin.methods.dga._field import Field, Space, estimate_at, source_data
from nbkin.methods.dga._notes import stuck_notes
from nbkin.methods.dga._rows import is_local
from nbkin.methods.dga._sample import Sample, merged, sample_of
from nbkin.methods.dga._setup import given_keywords, set_up
from nbkin.methods.dga._solve import Equations
from nbkin.methods.dga._stopped import GalerkinSums, Stopped, galerkin_sums
from nbkin.methods.dga._windows import DgaWindows

Term = float | str | Callable[[Array], Any]


@record
class BoundaryProblem:
    """A domain with boundary values g and a source h."""

    domain: RegionLike
    g: Term
    h: Term
    space: Space

    def boundary(self, frames: Array, assigned: Any = np.True_) -> tuple[Array, Array]:
        """Return which frames lie in the domain, and g at the others."""
        space = self.space
        within = inside(self.domain, frames, space.names, space.periods, "domain") | ~assigned
        return within, self._term("g", frames, ~within)

    def stopped(self, windows: DgaWindows) -> Stopped:
        """Return the windows, stopped where they leave the domain."""
        within, outer = self.boundary(windows.frames, windows.assigned)
        source = self._term("h", windows.frames, within & windows.assigned) * self.space.clock.dt
        return Stopped(windows, within, outer, source)

    def _term(self, name: str, frames: Array, where: Array) -> Array:
        term, space, values = getattr(self, name), self.space, np.zeros(len(frames))
        if not where.any():
            return values
        points = frames[where] if space.texts is None else space.texts[frames[where].astype(int)]
        if isinstance(term, str):
            term = evaluate(term, frames[where], space.names, space.periods)
        elif callable(term):
            term = np.ravel(term(points))
        if np.asarray(term).dtype.kind not in "fiub" or np.size(term) not in (1, len(points)):
            raise InputError(f"{name} must give one real number for each frame.")
        values[where] = term
        if not np.isfinite(values).all():
            raise InputError(f"{name} is not finite at some frames where it is needed.")
        return values


@record
class SolvedProblem:
    """What a `FeynmanKac` holds beyond its public members. A saved one has no `data`."""

    problem: BoundaryProblem
    field: Field
    bootstrap: Bootstrap
    #: Some frames in the domain, and u there.
    points: Array
    values: Array
    facts: Mapping[str, str]
    data: FrameStore | None = None


@record
class FeynmanKac(Result):
    """The function u(x) = E[g(X at the exit) + ∫ h dt up to the exit | X₀ = x].

    Call it with points, or use `solution`.

    Attributes
    ----------
    lag
        The lag, in frames.
    mean
        The mean of u over the sampled frames in the domain.
    """

    lag: int
    mean: Estimate
    _internals: SolvedProblem

    _plots = "_dga"
    _default_plot = "solution"

    def solution(self, points: Any = None) -> Estimate:
        """Return the solution u at some points. Calling the result does the same.

        Parameters
        ----------
        points
            One point, an array ``(n, features)``, or trajectories, whose frames are laid end to
            end. The default is every frame of the data.

        Returns
        -------
        Estimate
            Shape ``(n,)``, or a single number for one point.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> committor = nbkin.feynman_kac(runs, domain="abs(x) < 0.8", g="x > 0", lag=10)
        >>> committor.solution([[-0.4], [0.0], [0.4]]).value.round(2)
        array([0.16, 0.48, 0.83])
        """
        solved, problem = self._internals, self._internals.problem
        points = source_data(solved.data, points, self.settings, "points")
        return estimate_at(points, problem.space, solved.field, solved.bootstrap, problem.boundary)

    __call__ = solution

    def _summary(self) -> Summary:
        rows = [("mean in the domain", self.mean)]
        return Summary("Feynman–Kac solution", self._internals.facts, rows)


def feynman_kac(
    data: Any,
    *,
    domain: RegionLike,
    g: Term = 0,
    h: Term = 0,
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
) -> FeynmanKac:
    """Estimate u(x) = E[g(X at the exit) + ∫ h dt up to the exit | X₀ = x] from short runs.

    The exit is the first frame outside `domain`. With ``g="x > 0"`` this is a committor, and with
    ``h=1`` a mean exit time.

    Parameters
    ----------
    data
        Trajectories of any length, started anywhere: arrays, DataFrames, paths or a glob.
    domain
        A condition such as ``"-1 < x < 1"``, a function of the frames, or a list of labels.
    g
        The value on leaving: a number, a formula, or a function of ``(n, features)`` frames.
    h
        What is added up along the path for each unit of time in the domain, in the same forms as g.
    lag
        Frames, or a time such as ``"2 ns"``. The default is only a first guess, so check that the
        result holds at other lags.
    basis
        Any basis of `vac`. The default is Gaussians, or indicators for labels.
    memory
        The number of memory terms, as in `dga`. The lag must be a multiple of ``memory + 1``
        frames.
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
    FeynmanKac
        Call it with points for an `Estimate` of u there.

    References
    ----------
    J. Weare, *Characterizing long timescale phenomena with trajectory data* (2020).

    Examples
    --------
    The mean time to leave the barrier, from its top:

    >>> import nbkin
    >>> well = "2*(x**2 - 1)**2"
    >>> starts = nbkin.even_starts(well, 4000, below=4)
    >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
    >>> exit_time = nbkin.feynman_kac(runs, domain="abs(x) < 0.8", h=1, lag=10)
    >>> round(exit_time(0.0).value, 2)
    0.22
    """
    for name, term in (("g", g), ("h", h)):
        if not (isinstance(term, numbers.Real | str) or callable(term)):
            raise InputError(f"{name} must be a number, a formula or a function of the frames.")
    reading = Reading(columns, dt, periodic, top, features)
    options = ErrorOptions.checked(errors, level, draws, seed)
    store = reading.read(data)

    def in_domain(frames: Array) -> Array:
        return inside(domain, frames, store.names, store.periods, "domain").astype(float)

    setup = set_up(store, basis, memory, options, client, in_domain)
    layout, notes = setup.layout(
        setup.rounded(min(2 * setup.first_lag(), setup.longest_lag)) if lag is None else lag
    )
    space, problem = setup.space, BoundaryProblem(setup.space.region(domain), g, h, setup.space)

    first_pass = partial(_first_pass, problem, options.seed)
    free, sums, parts = setup.passes.sum(layout, first_pass, "Pass 1 of 2")
    if not sums.squares.any():
        raise InputError(f"No window starts in the domain ({describe(domain)}). Widen it.")
    if not sums.exits.any():
        raise InputError(f"No trajectory leaves the domain ({describe(domain)}). Shrink it.")
    with serial_blas():
        equations = Equations(sums, free, is_local(space.basis), "the solution")
    unknowns = equations.solve(sums.gains)
    residuals = setup.passes.sum(layout, partial(_second_pass, problem, unknowns), "Pass 2 of 2")
    found = Field(unknowns[0], equations.solve(residuals)[0], equations.support.unknown(space))

    bootstrap = options.bootstrap(layout.blocks)
    points, values, mean = _in_domain(merged(parts, space), problem, found, bootstrap)
    g_text, h_text = (describe(t) if callable(t) else t for t in (g, h))
    reason = "" if lag is not None else "only a first guess, so check the result at other lags"
    notes += stuck_notes(equations.support, space, "have no way out of the domain")
    facts = setup.facts(layout, reason)
    facts |= {"domain": describe(domain), "terms": f"g = {g_text}, h = {h_text}"}
    settings = {"domain": domain, "g": g, "h": h, **setup.settings(layout.lag)}
    return FeynmanKac(
        layout.lag,
        mean,
        SolvedProblem(problem, found, bootstrap, points, values, facts, setup.data),
        notes=(*setup.data.notes, *notes, *setup.block_notes(layout)),
        settings=settings | given_keywords(reading),
    )


class _ProblemSums(NamedTuple):
    free: GalerkinSums
    stopped: GalerkinSums
    samples: list[Sample]


def _first_pass(problem: BoundaryProblem, seed: int, windows: DgaWindows) -> _ProblemSums:
    unstopped = Stopped(windows, np.ones(len(windows.frames), bool))
    free, stopped = galerkin_sums(unstopped, problem.stopped(windows))
    return _ProblemSums(free, stopped, sample_of(windows, problem.space, seed))


def _second_pass(problem: BoundaryProblem, unknowns: Array, windows: DgaWindows) -> Array:
    stopped = problem.stopped(windows)
    return stopped.residuals(stopped.errors(unknowns))


def _in_domain(
    sample: Sample, problem: BoundaryProblem, found: Field, bootstrap: Bootstrap
) -> tuple[Array, Array, Estimate]:
    """The sampled frames in the domain, the solution there, and its mean."""
    rows = sample.rows(problem.space)
    values = found.values(rows)
    chosen = np.flatnonzero(problem.boundary(sample.points)[0] & ~np.isnan(values))
    gradient = rows.total(chosen, sample.counts[chosen] / sample.counts[chosen].sum())
    value = gradient @ found.coefficients if len(chosen) else np.nan
    mean = bootstrap.linearised(value, found.shifts @ gradient)
    return sample.points[chosen], values[chosen], mean
