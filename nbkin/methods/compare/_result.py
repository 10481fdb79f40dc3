"""The result of `nbkin.compare`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._estimate import Estimate, stacked
from nbkin.core._records import FrozenDict, internals, read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted, percent, time_text
from nbkin.core._types import Array, Variables
from nbkin.methods.compare._changes import ratio
from nbkin.methods.compare._sets import SharedSets, SystemOnSets
from nbkin.methods.compare._states import SharedStates
from nbkin.methods.msm._result import MarkovModel

if TYPE_CHECKING:
    import pandas as pd


@record
class ComparedSystems:
    """The internals of a `Comparison`."""

    systems: tuple[SystemOnSets, ...]
    #: The position of the set that free energies are measured from.
    reference: int
    #: The data and the method, in words.
    facts: Mapping[str, str]
    #: The states of the frames, ready for another lag; None in a result opened from a file.
    states: SharedStates | None = None

    @property
    def sets(self) -> SharedSets:
        return self.systems[0].sets


class Change(NamedTuple):
    """One row of a comparison."""

    name: str
    estimate: Estimate
    #: The value that means no change: 1 for a ratio, and 0 for a free energy.
    neutral: float
    #: The quantity in each system. For a free energy, that is the population of the set.
    values: tuple[float, float]

    @property
    def differs(self) -> bool:
        """Whether the interval excludes no change."""
        return bool(self.estimate.low > self.neutral or self.estimate.high < self.neutral)


@record
class Comparison(Result):
    """Two systems on shared states and sets; made by `nbkin.compare`.

    Every ratio is the second system's value over the first's, and every difference is the second's
    less the first's. A change that the data do not give is NaN, and a note says why.

    Attributes
    ----------
    names
        The names of the two systems.
    timescales
        Those of the slow processes in each system, shape ``(2, k)``. They are in the first
        system's order, and each column is one process, whatever its place in the second system.
    timescale_ratios
        Their ratios, shape ``(k,)``.
    populations
        The equilibrium probability of each set in each system, shape ``(2, sets)``.
    ddg
        Each set's ΔΔG: the change in its free energy above the set `reference`, shape ``(sets,)``.
        It is negative where the second system favours the set more. The unit is ``ddg.unit``.
    """

    names: tuple[str, str]
    timescales: Estimate
    timescale_ratios: Estimate
    populations: Estimate
    ddg: Estimate
    _internals: ComparedSystems

    _plots = "_compare"
    _default_plot = "changes"
    _widget = "_compare"

    @property
    def models(self) -> tuple[MarkovModel, ...]:
        """The Markov model of each system. A label means the same state in both."""
        return tuple(system.model for system in self._internals.systems)

    @property
    def long_time(self) -> bool:
        """Whether the values are corrected for memory."""
        return any(model.long_time for model in self.models)

    @property
    def set_names(self) -> tuple[str, ...]:
        """The name of each set. Those of PCCA+ are numbered from 0, by rising population."""
        return self._internals.sets.names

    @property
    def sets(self) -> tuple[Array, ...]:
        """The labels of the states in each set."""
        return tuple(read_only(self._labels[marked]) for marked in self._internals.sets.members.T)

    @property
    def reference(self) -> str:
        """The name of the set that free energies are measured from."""
        return self.set_names[self._internals.reference]

    @property
    def only_in(self) -> Mapping[str, Array]:
        """By system: the labels of the states that it visits and the other does not."""
        first, second = (system.visited for system in self._internals.systems)
        alone = (read_only(self._labels[marked]) for marked in (first & ~second, second & ~first))
        return FrozenDict(zip(self.names, alone, strict=True))

    @cached_property
    def rates(self) -> Estimate:
        """The rate from the row's core to the column's by any route, shape ``(2, sets, sets)``.

        The diagonal is NaN.
        """
        count = len(self.set_names)
        cases = itertools.product(self._internals.systems, range(count), range(count))
        return stacked([one.exchange(i, j).rates[0] for one, i, j in cases], (2, count, count))

    @cached_property
    def rate_ratios(self) -> Estimate:
        """The ratios of `rates`, shape ``(sets, sets)``."""
        return ratio(self.rates[0], self.rates[1])

    def rate_ratio(self, A: int | str, B: int | str) -> Estimate:
        """Return the rate between two sets in the second system over that in the first.

        Parameters
        ----------
        A, B
            The names of the sets that the transition starts from and leads to; see `set_names`.

        Returns
        -------
        Estimate
            A single number. Above 1, the transition is faster in the second system.

        Examples
        --------
        >>> import nbkin
        >>> options = dict(steps=10**6, dt=0.01, stride=50, x0=0)
        >>> slow = nbkin.bd_simulate("three_wells", D=1, seed=1, **options)
        >>> fast = nbkin.bd_simulate("three_wells", D=2, seed=2, **options)
        >>> sets = {"left": "x < -3", "middle": "abs(x) < 2", "right": "x > 3"}
        >>> change = nbkin.compare(slow, fast, lag=5, states=30, sets=sets)
        >>> round(change.rate_ratio("left", "right").value, 1)
        2.0
        """
        source, target = (self._internals.sets.index(name) for name in (A, B))
        if source == target:
            raise InputError("A and B must be different sets.")
        return _rate_change(self._internals, source, target).estimate

    def plot_ddg(self, ax: Any = None) -> Any:
        """Draw each set's ΔΔG.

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
        >>> options = dict(steps=10**6, dt=0.01, stride=50, x0=0)
        >>> slow = nbkin.bd_simulate("three_wells", D=1, seed=1, **options)
        >>> fast = nbkin.bd_simulate("three_wells", D=2, seed=2, **options)
        >>> sets = {"left": "x < -3", "middle": "abs(x) < 2", "right": "x > 3"}
        >>> change = nbkin.compare(slow, fast, lag=5, states=30, sets=sets)
        >>> ax = change.plot_ddg()
        """
        return self._draw("ddg", ax)

    def plot_populations(self, ax: Any = None) -> Any:
        """Draw each set's population in both systems.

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
        >>> options = dict(steps=10**6, dt=0.01, stride=50, x0=0)
        >>> slow = nbkin.bd_simulate("three_wells", D=1, seed=1, **options)
        >>> fast = nbkin.bd_simulate("three_wells", D=2, seed=2, **options)
        >>> sets = {"left": "x < -3", "middle": "abs(x) < 2", "right": "x > 3"}
        >>> change = nbkin.compare(slow, fast, lag=5, states=30, sets=sets)
        >>> ax = change.plot_populations()
        """
        return self._draw("populations", ax)

    def plot_states(self, ax: Any = None, *, variables: Variables = None) -> Any:
        """Draw the states by set, and mark those that one system alone visits.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            The one or two features along the axes; by default the first two. If VAC reduced the
            features, the default is the components ``slow1`` and ``slow2``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> options = dict(steps=10**6, dt=0.01, stride=50, x0=0)
        >>> slow = nbkin.bd_simulate("three_wells", D=1, seed=1, **options)
        >>> fast = nbkin.bd_simulate("three_wells", D=2, seed=2, **options)
        >>> sets = {"left": "x < -3", "middle": "abs(x) < 2", "right": "x > 3"}
        >>> change = nbkin.compare(slow, fast, lag=5, states=30, sets=sets)
        >>> ax = change.plot_states()
        """
        return self._draw("states", ax, variables=variables)

    def to_frame(self) -> pd.DataFrame:
        """Return the changes that the summary shows as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each change. The column ``differs`` says whether its interval excludes no
            change, and ``first`` and ``second`` hold each system's timescale, rate or population.

        Examples
        --------
        >>> import nbkin
        >>> options = dict(steps=10**6, dt=0.01, stride=50, x0=0)
        >>> slow = nbkin.bd_simulate("three_wells", D=1, seed=1, **options)
        >>> fast = nbkin.bd_simulate("three_wells", D=2, seed=2, **options)
        >>> sets = {"left": "x < -3", "middle": "abs(x) < 2", "right": "x > 3"}
        >>> change = nbkin.compare(slow, fast, lag=5, states=30, sets=sets)
        >>> list(change.to_frame().columns)
        ['value', 'low', 'high', 'exact', 'unit', 'differs', 'first', 'second']
        """
        rows = changes_of(self)
        table = Summary("", rows=[(row.name, row.estimate) for row in rows]).frame()
        table["differs"] = [row.differs for row in rows]
        table[["first", "second"]] = [row.values for row in rows]
        return table

    @property
    def _labels(self) -> Array:
        return self._internals.systems[0].fitted.series.labels

    def _summary(self) -> Summary:
        # In the widget, the end of a long summary is out of sight.
        warning = {"doubts": f"see {counted(len(self.notes), 'note')} below"} if self.notes else {}
        facts, rows = {**warning, **self._internals.facts}, changes_of(self)
        for i, name in enumerate(self.names):
            times = listing(
                (time_text(t, self.timescales.unit) for t in self.timescales.value[i]), 4
            )
            shares = listing(
                "n/a" if np.isnan(p) else percent(p) for p in self.populations.value[i]
            )
            facts[f"in {name}"] = f"timescales {times}; populations {shares}"
        first, second = self.names
        title = f"The change from {first} to {second}; ratios are {second} / {first}"
        return Summary(title, facts, [(row.name, row.estimate) for row in rows])


def changes_of(result: Comparison) -> list[Change]:
    """Return the changes of the timescales, of the free energies, and of the reference's rates."""
    compared = internals(result)
    rows = [
        Change(f"timescale {i + 1}, ratio", change, 1, tuple(result.timescales.value[:, i]))
        for i, change in enumerate(result.timescale_ratios)
    ]
    others = [i for i in range(len(result.set_names)) if i != compared.reference]
    for i in others:
        name = f"ΔΔG of {result.set_names[i]} against {result.reference}"
        rows.append(Change(name, result.ddg[i], 0, tuple(result.populations.value[:, i])))
    for i in others:
        rows += [
            _rate_change(compared, *ends)
            for ends in ((compared.reference, i), (i, compared.reference))
        ]
    return rows


def _rate_change(compared: ComparedSystems, source: int, target: int) -> Change:
    first, second = (system.exchange(source, target).rates[0] for system in compared.systems)
    name = f"rate {compared.sets.names[source]} → {compared.sets.names[target]}, ratio"
    return Change(name, ratio(first, second), 1, (first.value, second.value))
