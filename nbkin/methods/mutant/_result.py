"""The result of `mutant`."""

from __future__ import annotations

import os
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import special

from nbkin.core._errors import one_of, whole_number
from nbkin.core._estimate import Estimate, estimate_columns
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.methods.mutant._model import MutantModel
from nbkin.methods.mutant._notes import facts_of, notes_of
from nbkin.methods.mutant._scores import Policy
from nbkin.methods.mutant._spectrum import summarised
from nbkin.methods.mutant._starts import Start
from nbkin.methods.mutant._structures import Restarts

if TYPE_CHECKING:
    import pandas as pd

_MOST_SAMPLED_ENTRIES = 20_000_000
_MOST_STATES_SHOWN = 6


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
    _internals: MutantModel

    _plots = "_mutant"
    _default_plot = "transfer"
    _widget = "_mutant"

    @cached_property
    def transfer(self) -> Estimate:
        """Each state's q: what one wild-type count is worth there, in mutant counts."""
        posterior, level = self._internals.row_posterior, self._level
        mean = posterior.weights @ posterior.q
        low, high = posterior.transfer_quantiles(np.array([1 - level, 1 + level]) / 2)
        ends = np.minimum(low, mean), np.maximum(high, mean)
        return Estimate(mean, *ends, self._internals.transfer_draws, None, level)

    @cached_property
    def transition_matrix(self) -> Estimate:
        """The probabilities from row to column. Past 2 × 10⁷ numbers, ``samples`` is empty."""
        model = self._internals
        support, mean = model.posterior.support, model.posterior.mean()
        drawn = model.chains.drawn
        # No entry is moved to a bare value, so the mean takes that row too.
        rows = np.vstack([mean[support], mean[support], drawn])
        entries = summarised([rows], self._level, "linear")
        kept = len(drawn) if len(drawn) * support.size <= _MOST_SAMPLED_ENTRIES else 0
        low, high, samples = (
            np.zeros(mean.shape),
            np.zeros(mean.shape),
            np.zeros((kept, *mean.shape)),
        )
        low[support], high[support], samples[:, support] = entries.low, entries.high, drawn[:kept]
        exact = partial(model.exact.matrix, len(mean))
        return Estimate(mean, low, high, samples, exact, self._level)

    @cached_property
    def populations(self) -> Estimate:
        """The stationary probability of each state; NaN where a state is not connected."""
        model = self._internals
        exact = partial(model.exact.values, "populations", len(self.labels))
        rows = [chains.populations() for chains in model.accounts]
        return summarised(rows, self._level, "logit", exact)

    @cached_property
    def wild_populations(self) -> Estimate:
        """The same for the wild type."""
        model = self._internals
        exact = partial(model.exact.values, "wild_populations", len(self.labels))
        return summarised([model.wild_chains.populations()], self._level, "logit", exact)

    @cached_property
    def population_change(self) -> Estimate:
        """The mutant's populations minus the wild type's."""
        model = self._internals
        wild = model.wild_chains.populations()
        rows = [chains.populations() - wild for chains in model.accounts]
        exact = partial(model.exact.change, np.subtract, "populations", len(self.labels))
        return summarised(rows, self._level, "linear", exact)

    def timescales(self, k: int = 1) -> Estimate:
        """Return the `k` slowest timescales in the data's unit; NaN for a negative eigenvalue."""
        model = self._internals
        rows = [model.times(chains, k) for chains in model.accounts]
        exact = partial(model.exact.values, "timescales", int(k))
        return summarised(rows, self._level, "log", exact, model.clock.unit)

    def wild_timescales(self, k: int = 1) -> Estimate:
        """Return the same for the wild type."""
        model = self._internals
        rows = [model.times(model.wild_chains, k)]
        exact = partial(model.exact.values, "wild_timescales", int(k))
        return summarised(rows, self._level, "log", exact, model.clock.unit)

    def timescale_ratio(self, k: int = 1) -> Estimate:
        """Return the mutant's `k` slowest timescales over the wild type's, matched by rank."""
        model = self._internals
        wild = model.times(model.wild_chains, k)
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = [model.times(chains, k) / wild for chains in model.accounts]
        exact = partial(model.exact.change, np.divide, "timescales", int(k))
        return summarised(rows, self._level, "log", exact)

    @property
    def sampled(self) -> Array:
        """Whether the mutant has any transition from each state."""
        return self._internals.sampled

    @property
    def evidence(self) -> Array:
        """For each state, log₁₀ of the Bayes factor of a free q against q = 1."""
        return self._internals.evidence

    @property
    def affected(self) -> Array:
        """The labels of the states whose Bayes factor exceeds 1 / (1 - level)."""
        return self.labels[self._internals.is_affected]

    @property
    def error(self) -> float | None:
        """The divergence of the true rows from the estimated ones, summed, in nats, if known."""
        exact = self._internals.exact.matrix(len(self.labels))
        if exact is None:
            return None
        return float(special.rel_entr(exact, self._internals.posterior.mean()).sum())

    @property
    def history(self) -> pd.DataFrame:
        """The state that each step of the sampling loop began in, with its score."""
        import pandas as pd

        log = self._internals.loop()
        index = pd.RangeIndex(1, len(log.chosen) + 1, name="step")
        return pd.DataFrame({"state": self.labels[log.chosen], "score": log.scores}, index=index)

    def after(self, steps: int) -> Mutant:
        """Return the result as it stood after the first `steps` steps of the sampling loop."""
        return mutant_of(self._internals.after(steps))

    def scores(self, policy: Policy | None = None) -> Array:
        """Return what one more transition from each state is worth; see `policy` in `mutant`."""
        return self._internals.scorer(policy).scores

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
        return self._internals.next_starts(n, policy, self._internals.frames_of(source))

    def next_structures(
        self,
        n: int = 1,
        policy: Policy | None = None,
        source: Literal["mutant", "wild"] | None = None,
        *,
        coordinates: Any = None,
        top: Any = None,
    ) -> list[Any]:
        """Return each of `next_starts` as an ``mdtraj.Trajectory`` of one frame, to restart from.

        It has all atoms and the box; molecules are whole, and not rotated. A start from the wild
        type has the wild type's atoms, which ``source="mutant"`` rules out. `coordinates` and
        `top` are as in `nbkin.structures`, for the system that `source` names, or else the mutant.
        """
        return Restarts(self._internals, n, policy, source, coordinates, top).read()

    def save_next_structures(
        self,
        path: str | os.PathLike[str],
        n: int = 1,
        policy: Policy | None = None,
        source: Literal["mutant", "wild"] | None = None,
        *,
        coordinates: Any = None,
        top: Any = None,
    ) -> list[str]:
        """Write each of `next_structures` to a file, and return the names.

        ``"start_{}.gro"`` gives start_0.gro, start_1.gro, and so on. A start that has the wild
        type's atoms is named like start_2_wild.gro.
        """
        return Restarts(self._internals, n, policy, source, coordinates, top).save(path)

    def plot_transfer(self, ax: Any = None) -> Any:
        """Draw each state's q with its interval."""
        return self._draw("transfer", ax)

    def plot_populations(self, ax: Any = None) -> Any:
        """Draw the populations of the mutant and the wild type."""
        return self._draw("populations", ax)

    def plot_timescales(self, ax: Any = None, *, k: int = 3, time_unit: str | None = None) -> Any:
        """Draw the slowest timescales of the mutant and the wild type; return the axes.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        k
            The number of processes, as far as the model has them.
        time_unit
            The unit of the times on the ticks, such as ``"ns"``; by default one that fits. What you
            draw on the axes stays in the unit of the data.
        """
        k = min(whole_number("k", k), len(self.labels) - 1)
        return self._draw("timescales", ax, k=k, time_unit=time_unit)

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
            "affected": self._internals.is_affected,
            **estimate_columns("population", self.populations),
            **estimate_columns("population_change", self.population_change),
            "score": self.scores(),
        }
        return pd.DataFrame(columns, index=pd.Index(self.labels, name="state"))

    @property
    def _level(self) -> float:
        return self.settings["level"]

    def _summary(self) -> Summary:
        rows = []
        if len(self.labels) > 1:
            rows += [
                ("slowest timescale", self.timescales()[0]),
                ("in the wild type", self.wild_timescales()[0]),
                ("ratio", self.timescale_ratio()[0]),
            ]
        if self.settings["shared"]:
            rows.append(("q", self.transfer[0]))
        else:
            strongest = np.argsort(-self.evidence)[: min(len(self.affected), _MOST_STATES_SHOWN)]
            rows += [(f"q of state {self.labels[i]}", self.transfer[i]) for i in sorted(strongest)]
        title = f"Mutant model of {counted(len(self.labels), 'state')}"
        return Summary(title, facts_of(self._internals), rows)


def mutant_of(model: MutantModel, notes: tuple[str, ...] | None = None) -> Mutant:
    """Return the public face of `model`, with its own notes unless saved ones are given."""
    return Mutant(
        labels=model.labels,
        wild_counts=model.wild_counts,
        counts=model.counts,
        lag=model.lag,
        _internals=model,
        notes=notes_of(model) if notes is None else notes,
        settings=model.settings,
    )
