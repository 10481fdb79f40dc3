"""A Markov model as the rest of nbkin sees it: ``internals(model)``."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from nbkin.chains._chain import Chain
from nbkin.chains._constrained import ChainPassages, constrained
from nbkin.chains._draws import BootstrapDraws, each_draw
from nbkin.chains._fit import bootstrap
from nbkin.core._errors import InputError, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._records import read_only, record
from nbkin.core._resampling import Intervals, Scale
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._regions import RegionLike
from nbkin.data._units import Clock
from nbkin.methods.ensembles._weighted import Cells, Shares
from nbkin.methods.msm import _history
from nbkin.methods.msm._analysis import Analysis, Options
from nbkin.methods.msm._frame_weights import FrameWeights, frame_weights, weighted_shares
from nbkin.methods.msm._long_time import Correction, correction, without_draws
from nbkin.methods.msm._passage import Solver, StoppedWindows
from nbkin.states._selection import frames_to_choose_from, is_geometric, states_in
from nbkin.states._series import StateSeries
from nbkin.states._truth import Truth

_DEFAULT_PROCESSES = 3


@record
class FittedModel:
    """The states of the frames, and the chain that was estimated from them at one lag."""

    series: StateSeries
    analysis: Analysis
    options: Options
    #: Why the lag was chosen; empty where the user gave it.
    lag_reason: str = ""
    #: The long-time values, where the model is corrected for memory.
    correction: Correction | None = None

    @property
    def clock(self) -> Clock:
        return self.series.codes.clock

    @property
    def chain(self) -> Chain:
        """The most likely chain."""
        return self.analysis.point.chain

    @property
    def active(self) -> Array:
        """The codes of the connected states, in the order of the chain's rows."""
        return self.analysis.point.active

    @property
    def labels(self) -> Array:
        """The labels of the connected states."""
        return read_only(self.series.labels[self.active])

    @property
    def lag(self) -> int:
        """The lag in frames."""
        return self.analysis.point.lag

    @property
    def lag_time(self) -> float:
        """The lag in the time unit."""
        return self.lag * self.clock.dt

    @property
    def has_frames(self) -> bool:
        """Whether the model was made from trajectories, and not from a matrix."""
        return bool(self.series.codes.frame_count)

    @cached_property
    def truth(self) -> Truth:
        """The exact values, where the data were simulated."""
        return Truth(self.series, self.active)

    @cached_property
    def shared_correction(self) -> Correction:
        """The long-time values of these states, which serve a model at any other lag as well."""
        return self.correction or correction(self.series, self.options.block_options)

    @cached_property
    def correction_without_draws(self) -> Correction:
        """The same values with no intervals."""
        return without_draws(self.shared_correction)

    @cached_property
    def populations(self) -> Estimate:
        """The equilibrium probability of each connected state."""
        value, samples = self.chain.stationary, self.analysis.stationary
        if self.correction is not None:
            cases = np.maximum(self.weighed_populations, 0)
            # Where the weights say nothing of a state, the chain speaks for it.
            plain = np.vstack(
                [value, np.resize(samples if len(samples) else value, cases[1:].shape)]
            )
            cases = np.where(cases[0] > 0, cases, plain)
            cases /= cases.sum(axis=1, keepdims=True)
            value, samples = cases[0], cases[1:]
        exact = self.truth.populations()
        return self.population_intervals.estimate(value, samples, "logit", exact=exact)

    @cached_property
    def weighed_populations(self) -> Array:
        """The populations under the correction's weights alone, and then their draws."""
        assert self.correction is not None
        return _history.populations(self.correction.equilibrium, self.active)

    @property
    def population_intervals(self) -> Intervals:
        """The rule for the draws of `populations`."""
        if self.correction is None:
            return self.analysis.intervals
        return self.correction.equilibrium.bootstrap.intervals

    @property
    def rate_intervals(self) -> Intervals:
        """The rule for the draws of the rates between metastable sets."""
        if self.correction is None and self.has_frames:
            return self.block_draws.bootstrap.intervals
        return self.population_intervals

    def arrivals(self, sets: Array, source: int) -> _history.Arrivals:
        """The long-time traffic from column `source` of `sets`, shape ``(states, sets)``."""
        assert self.correction is not None
        others = sets.any(axis=1) & ~sets[:, source]
        came = self.chain.backward_committor(sets[:, source], others)
        return _history.arrivals(self.correction.equilibrium, self.active, sets, source, came)

    @cached_property
    def block_draws(self) -> BootstrapDraws:
        """Blocks and their weights, for what only the frames can tell, even beside a posterior."""
        analysis, options = self.analysis, self.options
        if isinstance(analysis.draws, BootstrapDraws):
            return analysis.draws
        draws = bootstrap(self.series, analysis.point, options.block_options, analysis.events)
        return constrained(draws, analysis.point, options.equilibrium)

    @property
    def windows(self) -> StoppedWindows | ChainPassages:
        """The maker of solvers for `resampled`. With a given equilibrium, the chain answers."""
        self.need_frames("stopped=True")
        if self.options.equilibrium is not None:
            return ChainPassages(self.block_draws, self.lag)
        return StoppedWindows(self.series, self.analysis.point, self.block_draws.edges)

    @cached_property
    def block_populations(self) -> Array:
        """The populations of the chain in each of the `block_draws`."""
        if self.block_draws is self.analysis.draws:
            return self.analysis.stationary
        return self.block_draws.map(lambda chain: chain.stationary)

    @cached_property
    def frame_weights(self) -> FrameWeights:
        """What brings the frames to equilibrium, for averages of observables."""
        return frame_weights(self)

    def weighted_shares(self, lengths: Array, cells: Cells, size: int) -> Shares:
        """Return the probability of each cell, for ``free_energy(data, weights=model)``."""
        return weighted_shares(self, lengths, cells, size)

    def resampled(self, solve: Solver, scale: Scale, **known: Any) -> Estimate:
        """Return what `solve` gives, with its interval from reweighted blocks."""
        draws, stationary = self.block_draws, self.block_populations
        weights = draws.bootstrap.weights
        value = solve(np.ones(draws.bootstrap.blocks), self.chain.stationary)
        samples = each_draw(
            lambda i: solve(weights[i], stationary[i]), len(draws), len(self.active)
        )
        return draws.bootstrap.estimate(value, samples, scale, **known)

    def representatives(self, region: RegionLike, count: int, seed: int) -> list[tuple[int, int]]:
        """Return up to `count` (trajectory, frame) pairs from equilibrium within `region`."""
        if self.series.reduction is not None and is_geometric(self.series, region):
            among = frames_to_choose_from(self.series, region, count)
            return self.series.draw_frames(self.active, self.populations.value, count, seed, among)
        within = states_in(self.series, self.active, region, "The region")
        return self.series.draw_frames(self.active, within * self.populations.value, count, seed)

    def need_frames(self, what: str) -> None:
        """Refuse `what` if the model was made from a matrix."""
        if not self.has_frames:
            raise InputError(f"{what} needs trajectories, and this model was made from a matrix.")

    def processes(self, k: int | None) -> int:
        """Check a user's number of slow processes, or choose one."""
        available = len(self.active) - 1
        if k is None:
            return min(_DEFAULT_PROCESSES, available)
        if whole_number("k", k) > available:
            raise InputError(
                f"A model of {counted(available + 1, 'connected state')} has "
                f"{counted(available, 'process', 'processes')}, so k cannot be {k}."
            )
        return int(k)
