"""The quantities of a Markov model, each with its interval and its exact value."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.chains._chain import Chain
from nbkin.chains._draws import BootstrapDraws, each_draw
from nbkin.chains._fit import bootstrap
from nbkin.core._errors import InputError, true_or_false, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._resampling import DEFAULT_DRAWS, Intervals, Scale
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._regions import RegionLike
from nbkin.data._units import Clock
from nbkin.methods.msm._analysis import Analysis, Options
from nbkin.methods.msm._passage import Solver, StoppedWindows
from nbkin.states._selection import end_states, is_geometric, shares_in
from nbkin.states._series import StateSeries
from nbkin.states._truth import Truth

_DEFAULT_PROCESSES = 3


class Kinetics:
    """The estimates of `MarkovModel`. Arrays over states are in the order of its ``labels``."""

    _series: StateSeries
    _analysis: Analysis
    _options: Options

    def timescales(self, k: int | None = None) -> Estimate:
        """Return the `k` slowest relaxation times (default 3), shape ``(k,)``, in the time unit.

        A negative eigenvalue has no timescale, and gives NaN.
        """
        k = self._processes(k)
        exact = self._truth.timescales(k)
        return self._analysis.timescales(k, self._clock.dt, exact=exact, unit=self._clock.unit)

    def eigenvalues(self, k: int | None = None) -> Estimate:
        """Return the `k` largest eigenvalues after the stationary one, shape ``(k,)``.

        A complex eigenvalue is given by its modulus, with the sign of its real part.
        """
        k = self._processes(k)
        times = self._truth.timescales(k)
        value, samples = self._chain.eigenvalues(k), self._analysis.eigenvalue_samples(k)
        gaps = self._analysis.intervals.estimate(1 - value, 1 - samples, "log")
        return Estimate(
            value,
            np.maximum(1 - gaps.high, -1),
            1 - gaps.low,
            1 - gaps.samples,
            lambda: None if times() is None else np.exp(-self._lag_time / times()),
            gaps.level,
        )

    def eigenvectors(self, k: int | None = None) -> Estimate:
        """Return the right eigenvectors of the `k` slowest processes, shape ``(states, k)``.

        Each has mean 0 and variance 1 at equilibrium. Times `populations` gives the left ones of
        a reversible model. The exact values are the eigenfunctions at the states' centres.
        """
        k = self._processes(k)
        value = self._chain.spectrum(k)[1]

        def aligned(vectors: Any) -> Any:
            if vectors is None:
                return None
            return vectors * np.where(self._chain.stationary @ (vectors * value) < 0, -1, 1)

        def exact() -> Any:
            centers = self._series.centers
            return (
                None
                if centers is None
                else aligned(self._truth.eigenfunctions(k, centers[self._active]))
            )

        return self._analysis.estimate(
            lambda chain: aligned(chain.spectrum(k)[1]), "linear", exact=exact
        )

    @cached_property
    def populations(self) -> Estimate:
        """The equilibrium probability of each state, shape ``(states,)``."""
        value, samples = self._chain.stationary, self._analysis.stationary
        exact = self._truth.populations()
        return self._analysis.intervals.estimate(value, samples, "logit", exact=exact)

    def population(self, region: RegionLike) -> Estimate:
        """Return the equilibrium probability of a region, or of a list of labels."""
        shares = shares_in(self._series, self._active, region)
        return self._summed_populations(shares, self._truth.population(region, shares))

    def mfpt(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return the mean first-passage time from equilibrium within A to B, in the time unit.

        A and B are lists of labels, conditions such as ``"x < -2"``, or functions of points.
        With ``stopped=False``, the default for labels, this is the chain's own time, which sees
        the system once in a lag. With ``stopped=True``, the default for regions of feature space,
        every frame in B counts as an arrival, so the answer does not grow with the lag.
        """
        source, target, exact = self._ends("equilibrium_passage", A, B)
        more = {"exact": exact, "unit": self._clock.unit}
        if self._stops(stopped, A, B):
            solve = self._windows.first_passage(source, target)
            return self._resampled_estimate(lambda *at: solve(*at) * self._clock.dt, "log", **more)

        def time(chain: Chain) -> float:
            steps = chain.first_passage(target)[source]
            return self._lag_time * np.average(steps, weights=chain.stationary[source])

        return self._analysis.estimate(time, "log", **more)

    def flux(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return the transitions from A to B in a unit of time; the arguments are as in `mfpt`."""
        return self._reactions("flux", A, B, stopped)

    def rate(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return `flux` divided by the share of time for which A was visited later than B."""
        return self._reactions("rate", A, B, stopped)

    def committor(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return each state's probability of reaching B before A, shape ``(states,)``.

        The arguments are as in `mfpt`. The exact values are those at the states' centres.
        """
        source, target, exact = self._ends("committor", A, B)
        if self._stops(stopped, A, B):
            return self._resampled_estimate(
                self._windows.committor(source, target), "logit", exact=exact
            )
        return self._analysis.estimate(
            lambda chain: chain.committor(source, target), "logit", exact=exact
        )

    def backward_committor(
        self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None
    ) -> Estimate:
        """Return each state's probability of having come from A rather than B; see `committor`."""
        source, target, exact = self._ends("backward_committor", A, B)
        if self._stops(stopped, A, B):
            solve = self._windows.backward_committor(source, target)
            return self._resampled_estimate(solve, "logit", exact=exact)
        return self._analysis.estimate(
            lambda chain: chain.backward_committor(source, target), "logit", exact=exact
        )

    @property
    def _clock(self) -> Clock:
        return self._series.codes.clock

    @property
    def _chain(self) -> Chain:
        return self._analysis.point.chain

    @property
    def _active(self) -> Array:
        return self._analysis.point.active

    @property
    def _lag_time(self) -> float:
        return self._analysis.point.lag * self._clock.dt

    @cached_property
    def _truth(self) -> Truth:
        return Truth(self._series, self._active)

    def _processes(self, k: int | None) -> int:
        available = len(self._active) - 1
        if k is None:
            return min(_DEFAULT_PROCESSES, available)
        if whole_number("k", k) > available:
            raise InputError(
                f"A model of {counted(available + 1, 'connected state')} has "
                f"{counted(available, 'process', 'processes')}, so k cannot be {k}."
            )
        return int(k)

    def _summed_populations(self, shares: Array, exact: Any) -> Estimate:
        each = self.populations
        value, samples = (np.clip(weights @ shares, 0, 1) for weights in (each.value, each.samples))
        return self._analysis.intervals.estimate(value, samples, "logit", exact=exact)

    def _ends(self, quantity: str, A: Any, B: Any) -> tuple[Array, Array, Any]:
        source, target = end_states(self._series, self._active, A, B)
        return source, target, self._truth.between(quantity, (A, source), (B, target))

    def _stops(self, stopped: bool | None, A: Any, B: Any) -> bool:
        if stopped is None:
            return is_geometric(self._series, A) or is_geometric(self._series, B)
        return true_or_false("stopped", stopped)

    def _reactions(self, quantity: str, A: Any, B: Any, stopped: bool | None) -> Estimate:
        source, target, exact = self._ends(quantity, A, B)
        more = {"exact": exact, "unit": self._clock.rate_unit}
        if self._stops(stopped, A, B):
            solve = self._windows.arrivals(source, target[:, None], as_rates=quantity == "rate")
            return self._resampled_estimate(
                lambda *at: solve(*at)[0] / self._clock.dt, "log", **more
            )

        def reactions(chain: Chain) -> float:
            flux, last_in_source = chain.reactive_flux(source, target)
            total = chain.pattern.row_sums(flux) @ source / self._lag_time
            return total / last_in_source if quantity == "rate" else total

        return self._analysis.estimate(reactions, "log", **more)

    def _need_frames(self, what: str) -> None:
        if not self._series.codes.frame_count:
            raise InputError(f"{what} needs trajectories, and this model was made from a matrix.")

    @cached_property
    def _blocks(self) -> tuple[BootstrapDraws, Intervals]:
        """Blocks and their weights, for what only the frames can tell, whatever `errors` was."""
        analysis, options = self._analysis, self._options
        if isinstance(analysis.draws, BootstrapDraws):
            return analysis.draws, analysis.intervals
        draws = bootstrap(self._series, analysis.point, DEFAULT_DRAWS, options.seed)
        blocks = 0 if options.errors == "none" else len(draws.edges) - 1
        if blocks < 2:
            draws = dataclasses.replace(draws, weights=draws.weights[:0])
        return draws, Intervals.bootstrap(options.level, blocks, analysis.events)

    @property
    def _windows(self) -> StoppedWindows:
        self._need_frames("stopped=True")
        return StoppedWindows(self._series, self._analysis.point, self._blocks[0].edges)

    def _resampled_estimate(self, solve: Solver, scale: Scale, **more: Any) -> Estimate:
        draws, intervals = self._blocks
        shared = draws is self._analysis.draws
        stationary = (
            self._analysis.stationary if shared else draws.map(lambda chain: chain.stationary)
        )
        value = solve(np.ones(len(draws.edges) - 1), self._chain.stationary)
        samples = each_draw(
            lambda i: solve(draws.weights[i], stationary[i]), len(draws), len(self._active)
        )
        return intervals.estimate(value, samples, scale, **more)
