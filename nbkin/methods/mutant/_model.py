"""What stands behind a `Mutant`: its counts, where they came from, and their posteriors."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any, get_args

import numpy as np

from nbkin.core._errors import InputError, one_of, whole_number
from nbkin.core._limits import require_memory
from nbkin.core._records import read_only, record
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.methods.mutant._drift import Drift, fitted_drift
from nbkin.methods.mutant._exact import ExactKinetics
from nbkin.methods.mutant._loop import History
from nbkin.methods.mutant._posterior import Assumptions, Posterior
from nbkin.methods.mutant._scores import Policy, Scorer
from nbkin.methods.mutant._spectrum import PosteriorChains
from nbkin.methods.mutant._starts import Start, StartPicker

_MOST_STARTS = 100_000
#: The standard errors of the slowest eigenvalue at which the mutant's counts contradict the model.
_CONFLICT = 2.0
#: Each set of draws has its own stream of random numbers. Stream 2 is the sampling loop's.
_MUTANT_STREAM, _WILD_STREAM, _ALONE_STREAM = 0, 1, 3


@record
class MutantModel:
    """The internals of a `Mutant`."""

    labels: Array
    wild_counts: Array
    counts: Array
    lag: int
    clock: Clock
    #: How many of `labels`, from the first, the wild type has.
    wild_states: int
    #: For "mutant" and "wild", rows of (state, trajectory, frame).
    restart_frames: Mapping[str, Array]
    #: The data of each system, in words.
    wild_source: str
    mutant_source: str
    data_notes: tuple[str, ...]
    history: History | None
    exact: ExactKinetics
    settings: Mapping[str, Any]
    #: For each system with frames, the "origins" of those and the "offsets" of its trajectories.
    restart_origins: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)

    def frames_of(self, source: str | None) -> dict[str, Array]:
        """The `restart_frames` of one system, or of both with the mutant's first."""
        if source is None:
            return {name: self.restart_frames[name] for name in ("mutant", "wild")}
        if not len(rows := self.restart_frames[one_of("source", source, ("mutant", "wild"))]):
            raise InputError(
                f"There are no {source} trajectories to restart from. Leave out source."
            )
        return {source: rows}

    def next_starts(
        self, n: int, policy: Policy | None, frames: Mapping[str, Array]
    ) -> list[Start]:
        """The best `n` starts among `frames`, which are some of the `restart_frames`."""
        n, picker = whole_number("n", n, most=_MOST_STARTS), StartPicker(frames)
        allowed = (
            np.isin(np.arange(len(self.labels)), list(picker.places)) if picker.places else None
        )
        labels = self.labels.tolist()
        return [picker.next(i, labels[i]) for i in self.scorer(policy).batch(n, allowed)]

    @property
    def lag_time(self) -> float:
        """The lag in the data's unit."""
        return self.lag * self.clock.dt

    @property
    def sampled(self) -> Array:
        """Whether the mutant has any transition from each state."""
        return self.counts.sum(axis=1) > 0

    @property
    def assumptions(self) -> Assumptions:
        """The settings that make the prior."""
        return Assumptions.of(self.settings)

    @cached_property
    def row_posterior(self) -> Posterior:
        """The posterior that holds each row against the wild type as it is: for q and scores."""
        return Posterior(self.wild_counts, self.counts, self.assumptions)

    @cached_property
    def drift(self) -> Drift | None:
        """The change that is common to all rows, if the settings allow for one."""
        width = self.settings["drift"]
        return fitted_drift(self.row_posterior, width) if width else None

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior that also allows for drift: for the transition matrix and its kinetics."""
        if self.drift is None:
            return self.row_posterior
        return Posterior(self.wild_counts, self.counts, self.assumptions, self.drift.tilt)

    @property
    def transfer_draws(self) -> Array:
        """Draws of q from `row_posterior`, shape ``(draws, states)``."""
        rng = np.random.default_rng([self.settings["seed"], _MUTANT_STREAM])
        return self.row_posterior.draw_transfers(self.settings["draws"], rng)

    @cached_property
    def wild_posterior(self) -> Posterior:
        """The posterior of the wild type's rows, with the same pseudocounts."""
        pooled = self.assumptions._replace(prior=1.0, shared=False)
        return Posterior(self.wild_counts, np.zeros(self.counts.shape), pooled)

    @cached_property
    def evidence(self) -> Array:
        """For each state, log₁₀ of the Bayes factor of a free q against q = 1."""
        return read_only(self.row_posterior.log_bayes_factors() / np.log(10))

    @property
    def is_affected(self) -> Array:
        """Whether each state's Bayes factor exceeds 1 / (1 - level)."""
        return self.evidence > -np.log10(1 - self.settings["level"])

    @cached_property
    def chains(self) -> PosteriorChains:
        """The mutant's mean and draws."""
        size = 64 * self.settings["draws"] * int(self.row_posterior.support.sum())
        require_memory(size, "The posterior", "Use fewer draws or states, or support='seen'.")
        return self._chains_of(self.posterior, _MUTANT_STREAM)

    @cached_property
    def wild_chains(self) -> PosteriorChains:
        """The wild type's mean and draws."""
        return self._chains_of(self.wild_posterior, _WILD_STREAM)

    @cached_property
    def dissenting_chains(self) -> PosteriorChains | None:
        """Those of the mutant's counts alone, if they contradict a model that learns q."""
        if not self.assumptions.learns_q or self.chains.reliance.conflict < _CONFLICT:
            return None
        alone = Assumptions(prior=0.0, shared=False, support="seen")
        return self._chains_of(Posterior(self.wild_counts, self.counts, alone), _ALONE_STREAM)

    @property
    def accounts(self) -> list[PosteriorChains]:
        """All that the intervals of timescales and populations must span, the model first."""
        return [one for one in (self.chains, self.dissenting_chains) if one is not None]

    def times(self, chains: PosteriorChains, k: int) -> Array:
        """Return the rows of `PosteriorChains.timescales`, in the data's unit."""
        return chains.timescales(whole_number("k", k, most=len(self.labels) - 1)) * self.lag_time

    def scorer(self, policy: str | None) -> Scorer:
        """Return the scores of `policy`, by default the one in the settings."""
        chosen = one_of("policy", policy or self.settings["policy"], get_args(Policy))
        return Scorer(self.row_posterior, chosen)

    def loop(self) -> History:
        """Return `history`, for a caller that cannot do without it."""
        if self.history is None:
            raise InputError("There was no sampling loop. Give mutant something to simulate.")
        return self.history

    def after(self, steps: int) -> MutantModel:
        """Return the model as it stood after the first `steps` steps of the sampling loop."""
        history = self.loop()
        steps = whole_number("steps", steps, least=0, most=len(history.chosen))
        counts = history.counts(steps)
        size = len(counts)
        return dataclasses.replace(
            self,
            labels=self.labels[:size],
            wild_counts=self.wild_counts[:size, :size],
            counts=counts,
            history=history.until(steps),
            settings={**self.settings, "steps": steps},
        )

    def with_settings(self, **changes: Any) -> MutantModel:
        """Return the model of the same counts under another prior."""
        return dataclasses.replace(self, settings={**self.settings, **changes})

    def _chains_of(self, posterior: Posterior, stream: int) -> PosteriorChains:
        return PosteriorChains(posterior, self.settings["draws"], [self.settings["seed"], stream])
