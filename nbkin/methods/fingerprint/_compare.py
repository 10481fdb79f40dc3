"""The difference between the fingerprints of two systems.

The two posteriors are independent, so that of π₁ - π₂ is their convolution, and so is that of the
logarithm of the ratio of lifetimes. Both are computed on tables of quantiles; see `_posterior`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from nbkin.core._errors import InputError, listing
from nbkin.core._estimate import Estimate, estimate_columns
from nbkin.core._records import read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._units import SECONDS
from nbkin.methods.fingerprint import _posterior as posterior
from nbkin.methods.fingerprint._model import BREAKING, PROBABILITY, ContactModel
from nbkin.methods.fingerprint._table import ComparisonOrder, ContactIndex

if TYPE_CHECKING:
    import pandas as pd

_ROWS = 12


@record
class ComparedContacts:
    """The internals of a `FingerprintComparison`."""

    #: The data of each system, in words.
    descriptions: tuple[str, ...]
    index: ContactIndex

    @classmethod
    def of(
        cls, descriptions: tuple[str, ...], names: Sequence[str], change: Estimate, p_value: Array
    ) -> ComparedContacts:
        """Index the contacts by the size and the significance of their `change`."""
        keys = {"difference": -np.abs(change.value), "significance": p_value}
        return cls(descriptions, ContactIndex(names, names, keys))


@record
class FingerprintComparison(Result):
    """Two systems side by side; made by `Fingerprint.compare`.

    Attributes
    ----------
    names
        The contacts of either system.
    labels
        The names of the two systems.
    difference
        The probability that each contact is formed, in the first minus in the second.
    lifetime_ratio
        The lifetime formed, in the first over in the second; NaN unless both form the contact.
    p_value
        Twice the posterior probability that the difference has the other sign.
    """

    names: tuple[str, ...]
    labels: tuple[str, ...]
    difference: Estimate
    lifetime_ratio: Estimate
    p_value: Array
    _internals: ComparedContacts

    _plots = "_fingerprint"
    _default_plot = "differences"
    _widget = "_fingerprint"

    @cached_property
    def differs(self) -> Array:
        """Whether each contact differs, at a false discovery rate of one minus the level."""
        from scipy.stats import false_discovery_control

        return read_only(false_discovery_control(self.p_value) < 1 - self.difference.level)

    def plot_differences(
        self,
        ax: Any = None,
        *,
        sort: ComparisonOrder = "difference",
        search: str = "",
        most: int = 25,
    ) -> Any:
        """Draw the difference in each contact's probability, with its interval.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        sort
            The order of the contacts: ``"difference"``, ``"significance"``, ``"name"`` or
            ``"input"``.
        search
            Words that the name of a contact must hold for it to be shown.
        most
            The largest number of contacts to show.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> distances = nbkin.load("alanine_contacts").cut(stop="1 ns")
        >>> first = nbkin.fingerprint(distances[:4], cutoff=(0.3, 0.35))
        >>> second = nbkin.fingerprint(distances[4:], cutoff=(0.3, 0.35))
        >>> change = first.compare(second, labels=("runs 0-3", "runs 4-7"))
        >>> ax = change.plot_differences()
        """
        return self._draw("differences", ax, rows=self._internals.index.select(sort, search, most))

    def to_frame(self) -> pd.DataFrame:
        """Return the comparison as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each contact, with its difference, its ratio of lifetimes, its p-value, and
            whether it differs.

        Examples
        --------
        >>> import nbkin
        >>> distances = nbkin.load("alanine_contacts").cut(stop="1 ns")
        >>> first = nbkin.fingerprint(distances[:4], cutoff=(0.3, 0.35))
        >>> second = nbkin.fingerprint(distances[4:], cutoff=(0.3, 0.35))
        >>> change = first.compare(second, labels=("runs 0-3", "runs 4-7"))
        >>> change.to_frame()["differs"].tolist()
        [False, False, False, False]
        """
        import pandas as pd

        columns = {
            **estimate_columns("difference", self.difference),
            **estimate_columns("lifetime_ratio", self.lifetime_ratio),
            "p_value": self.p_value,
            "differs": self.differs,
        }
        return pd.DataFrame(columns, index=pd.Index(self.names, name="contact"))

    def _summary(self) -> Summary:
        order = self._internals.index.select("difference")
        differing = [self.names[i] for i in order if self.differs[i]]
        share = f"{len(differing):,} of {counted(len(self.names), 'contact')}"
        facts = {
            f"data, {self.labels[0]}": self._internals.descriptions[0],
            f"data, {self.labels[1]}": self._internals.descriptions[1],
            "differ": share + (f": {listing(differing, most=6)}" if differing else ""),
        }
        rows = [(self.names[i], self.difference[i]) for i in order[:_ROWS]]
        return Summary("Probability formed, {} minus {}".format(*self.labels), facts, rows)


def compare(
    first: ContactModel, second: ContactModel, labels: Sequence[str], notes: Sequence[Sequence[str]]
) -> FingerprintComparison:
    """Return the posterior of `first` minus `second`. `notes` holds those of each system."""
    if not isinstance(labels, list | tuple) or len(labels) != 2 or labels[0] == labels[1]:
        raise InputError("labels must be two different names, such as ('apo', 'bound').")
    names = tuple(dict.fromkeys(first.series.names + second.series.names))
    (share_1, time_1), (share_2, time_2) = (_aligned(one, names) for one in (first, second))
    shares = posterior.difference(share_1, share_2)
    formed = ~np.isnan(time_1[:, 0] + time_2[:, 0])
    ratios = np.full(shares.shape, np.nan)
    ratios[formed] = posterior.difference(time_1[formed], time_2[formed])
    ratios += np.log(_unit_ratio(first.series.clock.unit, second.series.clock.unit))
    level, shape = first.settings["level"], (len(names), first.settings["draws"])
    rng = np.random.default_rng(first.settings["seed"])

    def estimate(table: Array, back: Callable[[Array], Array], exact: Any = None) -> Estimate:
        value, low, high = back(posterior.median_and_ends(table, level))
        samples = back(posterior.at_scores(table, rng.standard_normal(shape))).T
        return Estimate(value, low, high, samples, exact, level)

    difference = estimate(shares, np.asarray, _exact_difference(first, second))
    # The normal score at which each table of quantiles passes through zero.
    zero_scores = np.array([np.interp(0, row, posterior.SCORES) for row in shares])
    p_value = 2 * special.ndtr(-np.abs(zero_scores))
    descriptions = first.series.description, second.series.description
    return FingerprintComparison(
        names,
        tuple(map(str, labels)),
        difference,
        estimate(ratios, np.exp),
        p_value,
        ComparedContacts.of(descriptions, names, difference, p_value),
        notes=(
            *_notes(labels[0], first, names, notes[0]),
            *_notes(labels[1], second, names, notes[1]),
        ),
    )


def _exact_difference(first: ContactModel, second: ContactModel) -> Array | None:
    one, other = first.series, second.series
    if one.names != other.names or one.exact is None or other.exact is None:
        return None
    return one.exact - other.exact


def _aligned(model: ContactModel, names: Sequence[str]) -> tuple[Array, Array]:
    """The quantiles of the probability and of the log lifetime, for `names`."""
    series = model.series
    # A last row, of a contact that is never formed, stands for those that this system lacks.
    never = np.array([[[(series.lengths - 1).sum(), 0], [0, 0]]])
    absent = posterior.difference(*special.log_expit(posterior.leaving_logits(never)))
    shares = special.expit(np.concatenate([model.logits(PROBABILITY), absent]))
    log_breaking = special.log_expit(model.logits(BREAKING))
    # The lifetime falls as θ₁₀ rises, so its quantiles come in the opposite order.
    times = np.log(model.lags * series.clock.dt)[:, None] - log_breaking[:, ::-1]
    times[series.occupancy == 0] = np.nan
    times = np.concatenate([times, np.full(absent.shape, np.nan)])
    position = {name: i for i, name in enumerate(series.names)}
    rows = [position.get(name, -1) for name in names]
    return shares[rows], times[rows]


def _unit_ratio(first: str, second: str) -> float:
    if first == second:
        return 1.0
    if first in SECONDS and second in SECONDS:
        return SECONDS[first] / SECONDS[second]
    raise InputError(
        f"One system is timed in {first} and the other in {second}. Give both a dt with a unit."
    )


def _notes(label: str, model: ContactModel, names: Sequence[str], own: Sequence[str]) -> list[str]:
    present, notes = set(model.series.names), []
    if absent := [name for name in names if name not in present]:
        notes.append(f"Absent from {label}, so never formed there: {listing(absent, most=4)}.")
    return notes + [f"In {label}: {note}" for note in own]
