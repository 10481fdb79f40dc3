"""The result of `mutant`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from scipy import special

from nbkin.core._errors import InputError, one_of, whole_number
from nbkin.core._estimate import Estimate, estimate_columns
from nbkin.core._limits import require_memory
from nbkin.core._records import read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.methods.mutant._loop import History
from nbkin.methods.mutant._notes import doubts, summary
from nbkin.methods.mutant._posterior import Posterior
from nbkin.methods.mutant._scores import Policy, Scorer
from nbkin.methods.mutant._spectrum import PosteriorChains, summarised
from nbkin.methods.mutant._starts import Start, StartPicker

if TYPE_CHECKING:
    import pandas as pd

_MOST_SAMPLED_ENTRIES = 20_000_000
_MOST_STARTS = 100_000
#: In standard errors of the slowest eigenvalue.
_CONFLICT = 2.0


@record
class Mutant(Result):
    """A mutant's Markov model. Values come from the posterior mean of the transition matrix.

    Attributes
    ----------
    labels
        The states, in the order of all arrays: the wild type's, then any new ones.
    wild_counts, counts
        The independent transitions of the wild type and the mutant, shape ``(states, states)``.
    lag
        In frames.
    """

    labels: Array
    wild_counts: Array
    counts: Array
    lag: int
    _wild_states: int
    _clock: Clock
    #: For "mutant" and "wild", rows of (state, trajectory, frame).
    _frames: Mapping[str, Array]
    _data: tuple[str, str]
    _data_notes: tuple[str, ...]
    _history: History | None
    _exact: Any = field(metadata={"saved_from": "_known"})

    _plots = "_mutant"
    _default_plot = "transfer"
    _widget = "_mutant"

    @cached_property
    def transfer(self) -> Estimate:
        """Each state's q: what one wild-type count is worth there, in mutant counts."""
        posterior, level = self._posterior, self._level
        mean = posterior.weights @ posterior.q
        low, high = posterior.transfer_quantiles(np.array([1 - level, 1 + level]) / 2)
        ends = np.minimum(low, mean), np.maximum(high, mean)
        return Estimate(mean, *ends, self._spectrum.drawn[0], None, level)

    @cached_property
    def transition_matrix(self) -> Estimate:
        """The probabilities from row to column. Past 2 × 10⁷ numbers, ``samples`` is empty."""
        support, mean, drawn = (
            self._posterior.support,
            self._posterior.mean(),
            self._spectrum.drawn[1],
        )
        entries = summarised([np.vstack([mean[support]] * 2 + [drawn])], self._level, "linear")
        kept = len(drawn) if len(drawn) * support.size <= _MOST_SAMPLED_ENTRIES else 0
        ends, samples = np.zeros((2, *mean.shape)), np.zeros((kept, *mean.shape))
        ends[:, support], samples[:, support] = (entries.low, entries.high), drawn[:kept]
        return Estimate(mean, ends[0], ends[1], samples, lambda: self._exact_matrix, self._level)

    @cached_property
    def populations(self) -> Estimate:
        """The stationary probability of each state; NaN where a state is not connected."""
        exact = partial(self._exactly, "populations", len(self.labels))
        return summarised([one.populations() for one in self._spectra], self._level, "logit", exact)

    @cached_property
    def wild_populations(self) -> Estimate:
        """The same for the wild type."""
        exact = partial(self._exactly, "wild_populations", len(self.labels))
        return summarised([self._wild_spectrum.populations()], self._level, "logit", exact)

    @cached_property
    def population_change(self) -> Estimate:
        """The mutant's populations minus the wild type's."""
        rows = [one.populations() - self._wild_spectrum.populations() for one in self._spectra]
        exact = partial(self._exact_change, np.subtract, "populations", len(self.labels))
        return summarised(rows, self._level, "linear", exact)

    def timescales(self, k: int = 1) -> Estimate:
        """Return the `k` slowest timescales in the data's unit; NaN for a negative eigenvalue."""
        rows = [self._times(one, k) for one in self._spectra]
        exact = partial(self._exactly, "timescales", int(k))
        return summarised(rows, self._level, "log", exact, self._clock.unit)

    def wild_timescales(self, k: int = 1) -> Estimate:
        """Return the same for the wild type."""
        rows = [self._times(self._wild_spectrum, k)]
        exact = partial(self._exactly, "wild_timescales", int(k))
        return summarised(rows, self._level, "log", exact, self._clock.unit)

    def timescale_ratio(self, k: int = 1) -> Estimate:
        """Return the mutant's `k` slowest timescales over the wild type's, matched by rank."""
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = [
                self._times(one, k) / self._times(self._wild_spectrum, k) for one in self._spectra
            ]
        exact = partial(self._exact_change, np.divide, "timescales", int(k))
        return summarised(rows, self._level, "log", exact)

    @property
    def sampled(self) -> Array:
        """Whether the mutant has any transition from each state."""
        return self.counts.sum(axis=1) > 0

    @cached_property
    def evidence(self) -> Array:
        """For each state, log₁₀ of the Bayes factor of a free q against q = 1."""
        return read_only(self._posterior.log_bayes_factors() / np.log(10))

    @property
    def affected(self) -> Array:
        """The labels of the states whose Bayes factor exceeds 1 / (1 - level)."""
        return self.labels[self._is_affected]

    @property
    def error(self) -> float | None:
        """The divergence of the true rows from the estimated ones, summed, in nats, if known."""
        exact = self._exact_matrix
        return (
            None if exact is None else float(special.rel_entr(exact, self._posterior.mean()).sum())
        )

    @property
    def history(self) -> pd.DataFrame:
        """The state that each step of the sampling loop began in, with its score."""
        import pandas as pd

        log = self._log
        index = pd.RangeIndex(1, len(log.chosen) + 1, name="step")
        return pd.DataFrame({"state": self.labels[log.chosen], "score": log.scores}, index=index)

    def after(self, steps: int) -> Mutant:
        """Return the result as it stood after the first `steps` steps of the sampling loop."""
        steps = whole_number("steps", steps, least=0, most=len(self._log.chosen))
        counts = self._log.counts(steps)
        size = len(counts)
        return dataclasses.replace(
            self,
            labels=self.labels[:size],
            wild_counts=self.wild_counts[:size, :size],
            counts=counts,
            _history=self._log.until(steps),
            _exact=self.__dict__.get("_known", self._exact),
            settings={**self.settings, "steps": steps},
        )._with_notes()

    def scores(self, policy: Policy | None = None) -> Array:
        """Return what one more transition from each state is worth; see `policy` in `mutant`."""
        return self._scorer(policy).scores

    def next_starts(
        self,
        n: int = 1,
        policy: Policy | None = None,
        source: Literal["mutant", "wild"] | None = None,
    ) -> list[Start]:
        """Return `n` pairs ``(trajectory, frame)`` to restart from, each for one lag.

        Each pair also has a ``state``, and a ``source`` that says whose trajectories it refers to:
        the mutant's where they visit the state, or else the wild type's, unless `source` names
        one. States without frames are passed over. If there are only count matrices, the pairs
        hold None.
        """
        n = whole_number("n", n, most=_MOST_STARTS)
        sources = (
            ["mutant", "wild"] if source is None else [one_of("source", source, list(self._frames))]
        )
        picker = StartPicker({name: self._frames[name] for name in sources})
        if source is not None and not picker.places:
            raise InputError(
                f"There are no {source} trajectories to restart from. Leave out source."
            )
        allowed = (
            np.isin(np.arange(len(self.labels)), list(picker.places)) if picker.places else None
        )
        labels = self.labels.tolist()
        return [picker.next(i, labels[i]) for i in self._scorer(policy).batch(n, allowed)]

    def plot_transfer(self, ax: Any = None) -> Any:
        """Draw each state's q with its interval."""
        return self._draw("transfer", ax)

    def plot_populations(self, ax: Any = None) -> Any:
        """Draw the populations of the mutant and the wild type."""
        return self._draw("populations", ax)

    def plot_timescales(self, ax: Any = None, *, k: int = 3) -> Any:
        """Draw up to `k` of the slowest timescales of the mutant and the wild type."""
        return self._draw("timescales", ax, k=min(whole_number("k", k), len(self.labels) - 1))

    def plot_matrix(
        self, ax: Any = None, *, which: Literal["mutant", "wild", "change"] = "change"
    ) -> Any:
        """Draw the transition matrix of the mutant or the wild type, or their difference."""
        return self._draw("matrix", ax, which=one_of("which", which, ("mutant", "wild", "change")))

    def plot_scores(self, ax: Any = None, *, policy: Policy | None = None) -> Any:
        """Draw `scores`."""
        return self._draw("scores", ax, policy=policy or self.settings["policy"])

    def plot_sampling(self, figure: Any = None) -> Any:
        """Draw McGibbon's Figure 1 on `figure`, and return its axes.

        It shows the score and the chosen state at each step of the loop, and the two matrices.
        """
        return self._draw("sampling", figure)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each state."""
        import pandas as pd

        columns = {
            "wild_transitions": self.wild_counts.sum(axis=1),
            "transitions": self.counts.sum(axis=1),
            "sampled": self.sampled,
            **estimate_columns("transfer", self.transfer),
            "evidence": self.evidence,
            "affected": self._is_affected,
            **estimate_columns("population", self.populations),
            **estimate_columns("population_change", self.population_change),
            "score": self.scores(),
        }
        return pd.DataFrame(columns, index=pd.Index(self.labels, name="state"))

    @property
    def _is_affected(self) -> Array:
        return self.evidence > -np.log10(1 - self._level)

    @property
    def _level(self) -> float:
        return self.settings["level"]

    @property
    def _lag_time(self) -> float:
        return self.lag * self._clock.dt

    @property
    def _log(self) -> History:
        if self._history is None:
            raise InputError("There was no sampling loop. Give mutant something to simulate.")
        return self._history

    @cached_property
    def _known(self) -> Mapping[str, Array]:
        return self._exact() if callable(self._exact) else self._exact

    @property
    def _exact_matrix(self) -> Array | None:
        matrix, size = self._known.get("matrix"), len(self.labels)
        return None if matrix is None else matrix[:size, :size]

    def _exactly(self, name: str, size: int) -> Array | None:
        known = self._known.get(name)
        return None if known is None else np.append(known, np.full(size, np.nan))[:size]

    def _exact_change(self, operation: Any, name: str, size: int) -> Array | None:
        own, wild = self._exactly(name, size), self._exactly(f"wild_{name}", size)
        return None if own is None or wild is None else operation(own, wild)

    @cached_property
    def _posterior(self) -> Posterior:
        prior, shared = self.settings["prior"], self.settings["shared"]
        return Posterior(
            self.wild_counts, self.counts, prior, shared, self.settings["support"] == "all"
        )

    @cached_property
    def _wild_posterior(self) -> Posterior:
        nothing = np.zeros(self.counts.shape)
        return Posterior(self.wild_counts, nothing, 1.0, False, self.settings["support"] == "all")

    @cached_property
    def _spectrum(self) -> PosteriorChains:
        size = 64 * self.settings["draws"] * int(self._posterior.support.sum())
        require_memory(size, "The posterior", "Use fewer draws or states, or support='seen'.")
        return PosteriorChains(self._posterior, self.settings["draws"], [self.settings["seed"], 0])

    @cached_property
    def _spectra(self) -> list[PosteriorChains]:
        """The model; and the mutant's counts alone, if they contradict a model that learns q."""
        if self._spectrum.reliance[1] < _CONFLICT or not isinstance(self.settings["prior"], tuple):
            return [self._spectrum]
        alone = Posterior(self.wild_counts, self.counts, 0.0, False, False)
        return [
            self._spectrum,
            PosteriorChains(alone, self.settings["draws"], [self.settings["seed"], 3]),
        ]

    @cached_property
    def _wild_spectrum(self) -> PosteriorChains:
        return PosteriorChains(
            self._wild_posterior, self.settings["draws"], [self.settings["seed"], 1]
        )

    def _scorer(self, policy: str | None) -> Scorer:
        return Scorer(
            self._posterior, one_of("policy", policy or self.settings["policy"], get_args(Policy))
        )

    def _times(self, spectrum: PosteriorChains, k: int) -> Array:
        return spectrum.timescales(whole_number("k", k, most=len(self.labels) - 1)) * self._lag_time

    def _with_notes(self) -> Mutant:
        # In place, to keep the posterior that the notes needed; no one else has this result yet.
        self.__dict__["notes"] = (*self._data_notes, *doubts(self))
        return self

    def _summary(self) -> Summary:
        return summary(self)
