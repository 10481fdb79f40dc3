"""The result of `nbkin.score`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._errors import listing, one_of
from nbkin.core._estimate import Estimate, estimate_columns
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.methods.vac._problem import VacProblem

if TYPE_CHECKING:
    import pandas as pd


@record
class Scoring:
    """The internals of `Scores`."""

    #: The data and the method, in words.
    facts: Mapping[str, str]
    #: Each candidate's data, ready to be scored again; None in a result opened from a file.
    problems: Mapping[str, VacProblem] | None = None


@record
class Scores(Result):
    """VAMP-2 scores of several sets of features; made by `nbkin.score`.

    A score lies between 1, for features that forget everything within the lag, and k + 1. Arrays
    are in the order of `names`.

    Attributes
    ----------
    names
        The name of each candidate.
    scores
        The cross-validated scores, shape ``(candidates,)``.
    training
        The scores on the data that the components were fitted to, as plain numbers. They rise with
        every feature that is added, even with noise.
    differences
        The row's score less the column's, shape ``(candidates, candidates)``. Both come from the
        same folds, so these intervals are often far narrower than those of `scores`.
    correlations
        Each component's correlation across the lag on held-out folds, shape ``(candidates, k)``.
        It is NaN where the candidate has no such component, or the folds do not confirm it.
    lag, k
        The lag in frames, and the most components that a score counts.
    """

    names: tuple[str, ...]
    scores: Estimate
    training: Array
    differences: Estimate
    correlations: Array
    lag: int
    k: int
    _internals: Scoring

    _plots = "_score"
    _default_plot = "scores"
    _widget = "_score"

    @property
    def best(self) -> str:
        """The name of the candidate with the highest cross-validated score."""
        return self.names[self._best]

    def difference(self, first: str, second: str) -> Estimate:
        """Return the score of one candidate minus that of another.

        Both are scored on the same folds, so the noise that they share cancels.

        Parameters
        ----------
        first, second
            The names of the two candidates.

        Returns
        -------
        Estimate
            A single number. If its interval lies above zero, the data prefer `first`.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> ranked = nbkin.score(alanine, columns=["phi_ALA2", "psi_ALA2"], lag=2, k=1)
        >>> lead = ranked.difference("phi_ALA2", "psi_ALA2")
        >>> round(lead.value, 2), lead.low > 0
        (0.28, True)
        """
        row, column = (one_of("A candidate", str(name), self.names) for name in (first, second))
        return self.differences[self.names.index(row), self.names.index(column)]

    def plot_differences(self, ax: Any = None) -> Any:
        """Draw how far each candidate lies behind the best.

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
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> ranked = nbkin.score(alanine, columns=["phi_ALA2", "psi_ALA2"], lag=2, k=1)
        >>> ax = ranked.plot_differences()
        """
        return self._draw("differences", ax)

    def plot_correlations(self, ax: Any = None) -> Any:
        """Draw the held-out correlation of each candidate's components.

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
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> ranked = nbkin.score(alanine, columns=["phi_ALA2", "psi_ALA2"], lag=2, k=1)
        >>> ax = ranked.plot_correlations()
        """
        return self._draw("correlations", ax)

    def to_frame(self) -> pd.DataFrame:
        """Return the scores as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each candidate, with its cross-validated score, its training score, and how
            far it lies behind the best.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> ranked = nbkin.score(alanine, columns=["phi_ALA2", "psi_ALA2"], lag=2, k=1)
        >>> ranked.to_frame()[["score", "behind"]].round(2)
                   score  behind
        candidate
        phi_ALA2    1.43    0.00
        psi_ALA2    1.15    0.28
        """
        import pandas as pd

        columns = {
            **estimate_columns("score", self.scores),
            "training": self.training,
            **estimate_columns("behind", self.differences[self._best]),
        }
        return pd.DataFrame(columns, index=pd.Index(self.names, name="candidate"))

    @property
    def _best(self) -> int:
        return ranking(self)[0]

    def _summary(self) -> Summary:
        order = ranking(self)
        rows = [(self.names[i], self.scores[i]) for i in order]
        leads = {self.names[i]: self.differences[self._best, i] for i in order[1:]}
        rows += [(f"{self.best} − {name}", lead) for name, lead in leads.items()]
        facts = dict(self._internals.facts)
        facts["training"] = listing(f"{self.names[i]} {number(self.training[i], 4)}" for i in order)
        if leads:
            facts["best"] = self.best + _verdict(leads) + ("; see the notes" if self.notes else "")
        return Summary("Cross-validated VAMP-2 scores", facts, rows)


def ranking(result: Scores) -> list[int]:
    """Return the positions of the candidates, from the highest score down."""
    # Rounding must not choose between candidates that span the same functions.
    return np.argsort(-np.round(result.scores.value, 7), kind="stable").tolist()


def _verdict(leads: Mapping[str, Estimate]) -> str:
    if any(np.isnan(lead.low) for lead in leads.values()):
        return ""
    if close := [name for name, lead in leads.items() if lead.low <= 1e-7]:
        return f", but the data cannot tell it from {listing(close)}"
    return ", which leads by more than the noise"
