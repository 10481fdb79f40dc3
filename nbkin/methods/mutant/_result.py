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
        The lag, in frames.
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
        """The wild type's stationary probability of each state, shape ``(states,)``."""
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
        """Return the mutant's slowest relaxation times.

        Parameters
        ----------
        k
            The number of processes.

        Returns
        -------
        Estimate
            Shape ``(k,)``, in the data's time unit. A negative eigenvalue gives NaN.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> result.timescales(1).value.round(1)
        array([2.2])
        """
        model = self._internals
        rows = [model.times(chains, k) for chains in model.accounts]
        exact = partial(model.exact.values, "timescales", int(k))
        return summarised(rows, self._level, "log", exact, model.clock.unit)

    def wild_timescales(self, k: int = 1) -> Estimate:
        """Return the wild type's slowest relaxation times, by the same method as the mutant's.

        Parameters
        ----------
        k
            The number of processes.

        Returns
        -------
        Estimate
            Shape ``(k,)``, in the data's time unit. A negative eigenvalue gives NaN.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> result.wild_timescales(1).value.round(1)
        array([2.8])
        """
        model = self._internals
        rows = [model.times(model.wild_chains, k)]
        exact = partial(model.exact.values, "wild_timescales", int(k))
        return summarised(rows, self._level, "log", exact, model.clock.unit)

    def timescale_ratio(self, k: int = 1) -> Estimate:
        """Return the mutant's slowest timescales over the wild type's, matched by rank.

        Parameters
        ----------
        k
            The number of processes.

        Returns
        -------
        Estimate
            Shape ``(k,)``. A ratio below 1 means that the mutant is faster.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> ratio = result.timescale_ratio()[0]
        >>> round(ratio.value, 1), bool(ratio.covers(1))
        (0.8, True)
        """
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
        """Return the result as it stood partway through the sampling loop.

        Parameters
        ----------
        steps
            The number of simulations of the loop to count.

        Returns
        -------
        Mutant
            The model from the data that had been gathered by then.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> truth = [[0.8, 0.16, 0.04], [0.6, 0.3, 0.1], [0.03, 0.3, 0.67]]
        >>> result = nbkin.mutant(wild, simulate=truth, steps=40)
        >>> int(result.after(10).counts.sum()), int(result.counts.sum())
        (10, 40)
        """
        return mutant_of(self._internals.after(steps))

    def scores(self, policy: Policy | None = None) -> Array:
        """Return how much one more simulated transition from each state would be worth.

        Parameters
        ----------
        policy
            How states are scored: ``"joint"``, ``"information"``, ``"eigenvalue"`` or ``"even"``;
            see `mutant`. The default is the policy of this result.

        Returns
        -------
        numpy.ndarray
            Shape ``(states,)``, in the order of `labels`. The highest score marks the best state.

        References
        ----------
        R. T. McGibbon, *Notes on Simulating Mutants*.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> int(result.labels[result.scores().argmax()])
        1
        """
        return self._internals.scorer(policy).scores

    def next_starts(
        self,
        n: int = 1,
        policy: Policy | None = None,
        source: Literal["mutant", "wild"] | None = None,
    ) -> list[Start]:
        """Return the frames from which to run the next simulations, each for one lag.

        States without frames are passed over.

        Parameters
        ----------
        n
            The number of starts.
        policy
            How states are scored: ``"joint"``, ``"information"``, ``"eigenvalue"`` or ``"even"``;
            see `mutant`. The default is the policy of this result.
        source
            ``"mutant"`` or ``"wild"`` takes all starts from that system's trajectories. By default
            they come from the mutant's where those visit the state, and otherwise from the wild
            type's.

        Returns
        -------
        list
            Pairs ``(trajectory, frame)``. Each also has a ``state``, and a ``source`` that says
            whose trajectories it refers to. If there are only count matrices, the pairs hold None.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> [int(start.state) for start in result.next_starts(3)]
        [1, 1, 1]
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
        """Return the molecules at `next_starts`, to restart simulations from.

        Each has all atoms and the box; molecules are whole, and not rotated. A start from the wild
        type has the wild type's atoms, which ``source="mutant"`` rules out.

        Parameters
        ----------
        n
            The number of starts.
        policy
            How states are scored: ``"joint"``, ``"information"``, ``"eigenvalue"`` or ``"even"``;
            see `mutant`. The default is the policy of this result.
        source
            ``"mutant"`` or ``"wild"`` takes all starts from that system's trajectories. By default
            they come from the mutant's where those visit the state, and otherwise from the wild
            type's.
        coordinates
            The molecular trajectory files, as in `nbkin.structures`, of the system that `source`
            names, or else of the mutant.
        top
            The topology of those files.

        Returns
        -------
        list of mdtraj.Trajectory
            One for each start, with a single frame.

        Examples
        --------
        Here the last run of alanine dipeptide stands in for a mutant.

        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> result = nbkin.mutant(nbkin.msm(alanine[:3], lag=1, states=10), alanine[3:])
        >>> [start.n_atoms for start in result.next_structures(2)]
        [22, 22]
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
        """Write each of `next_structures` to a file of its own.

        Parameters
        ----------
        path
            A name in which ``{}`` stands for the number of the start, such as ``"start_{}.gro"``. A
            start that has the wild type's atoms is named like start_2_wild.gro.
        n
            The number of starts.
        policy
            How states are scored: ``"joint"``, ``"information"``, ``"eigenvalue"`` or ``"even"``;
            see `mutant`. The default is the policy of this result.
        source
            ``"mutant"`` or ``"wild"`` takes all starts from that system's trajectories. By default
            they come from the mutant's where those visit the state, and otherwise from the wild
            type's.
        coordinates
            The molecular trajectory files, as in `nbkin.structures`, of the system that `source`
            names, or else of the mutant.
        top
            The topology of those files.

        Returns
        -------
        list of str
            The names of the files.

        Examples
        --------
        Here the last run of alanine dipeptide stands in for a mutant.

        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> result = nbkin.mutant(nbkin.msm(alanine[:3], lag=1, states=10), alanine[3:])
        >>> result.save_next_structures("start_{}.pdb", 2, source="mutant")
        ['start_0.pdb', 'start_1.pdb']
        """
        return Restarts(self._internals, n, policy, source, coordinates, top).save(path)

    def plot_transfer(self, ax: Any = None) -> Any:
        """Draw each state's q with its interval.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> ax = result.plot_transfer()
        """
        return self._draw("transfer", ax)

    def plot_populations(self, ax: Any = None) -> Any:
        """Draw the populations of the mutant and the wild type.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> ax = result.plot_populations()
        """
        return self._draw("populations", ax)

    def plot_timescales(self, ax: Any = None, *, k: int = 3, time_unit: str | None = None) -> Any:
        """Draw the slowest timescales of the mutant and the wild type.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        k
            The number of processes, as far as the model has them.
        time_unit
            The unit of the times on the ticks, such as ``"ns"``; by default one that fits. What you
            draw on the axes stays in the unit of the data.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> ax = result.plot_timescales()
        """
        k = min(whole_number("k", k), len(self.labels) - 1)
        return self._draw("timescales", ax, k=k, time_unit=time_unit)

    def plot_matrix(
        self, ax: Any = None, *, which: Literal["mutant", "wild", "change"] = "change"
    ) -> Any:
        """Draw the transition matrix of the mutant or the wild type, or their difference.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        which
            ``"mutant"``, ``"wild"``, or their difference, ``"change"``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> ax = result.plot_matrix()
        """
        return self._draw("matrix", ax, which=one_of("which", which, ("mutant", "wild", "change")))

    def plot_scores(self, ax: Any = None, *, policy: Policy | None = None) -> Any:
        """Draw how much one more transition from each state would be worth; see `scores`.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        policy
            How states are scored: ``"joint"``, ``"information"``, ``"eigenvalue"`` or ``"even"``;
            see `mutant`. The default is the policy of this result.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> ax = result.plot_scores()
        """
        return self._draw("scores", ax, policy=policy or self.settings["policy"])

    def plot_sampling(self, figure: Any = None) -> Any:
        """Draw the course of the sampling loop, as in McGibbon's Figure 1.

        It shows the score and the chosen state at each step of the loop, and the two matrices.

        Parameters
        ----------
        figure
            The matplotlib figure to draw on; by default a new one.

        Returns
        -------
        array of matplotlib.axes.Axes
            The axes of the panels.

        References
        ----------
        R. T. McGibbon, *Notes on Simulating Mutants*.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> truth = [[0.8, 0.16, 0.04], [0.6, 0.3, 0.1], [0.03, 0.3, 0.67]]
        >>> result = nbkin.mutant(wild, simulate=truth, steps=40)
        >>> axes = result.plot_sampling()
        """
        return self._draw("sampling", figure)

    def to_frame(self) -> pd.DataFrame:
        """Return what is known about each state as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each state, with its transitions in both systems, its q, the evidence that
            it is affected, its population and the change in that, and its score.

        Examples
        --------
        >>> import nbkin
        >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
        >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
        >>> result.to_frame()[["transitions", "affected"]]
               transitions  affected
        state
        0             20.0     False
        1             35.0      True
        2             20.0     False
        """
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
