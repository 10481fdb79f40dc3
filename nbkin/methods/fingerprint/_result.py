"""The result of `fingerprint`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate, estimate_columns
from nbkin.core._records import internals, read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.methods.fingerprint._compare import FingerprintComparison, compare
from nbkin.methods.fingerprint._model import ContactModel
from nbkin.methods.fingerprint._table import Order

if TYPE_CHECKING:
    import pandas as pd

_ROWS = 12


@record
class Fingerprint(Result):
    """The two-state posterior of each contact. Estimates are medians with equal-tailed intervals.

    Attributes
    ----------
    names
        The contacts, in the order of all arrays.
    lags
        The lag of each contact, in frames.
    counts
        Sliding counts divided by the lag, shape ``(contacts, 2, 2)``; 0 is broken and 1 formed.
    events
        How often each contact changes from one frame to the next.
    replicas
        The share of frames formed in each replica, shape ``(contacts, replicas)``.
    agreement
        The p-value of the test that the replicas agree; NaN for a single replica.
    """

    names: tuple[str, ...]
    lags: Array
    counts: Array
    events: Array
    replicas: Array
    agreement: Array
    _internals: ContactModel

    _plots = "_fingerprint"
    _default_plot = "forest"
    _widget = "_fingerprint"

    @property
    def probability(self) -> Estimate:
        """The probability that each contact is formed, shape ``(contacts,)``.

        It is θ₀₁ / (θ₀₁ + θ₁₀), where θ₀₁ is the probability that a broken contact forms within one
        lag, and θ₁₀ the probability that a formed one breaks.
        """
        return self._internals.probability

    @property
    def lifetime(self) -> Estimate:
        """The mean time for which each contact stays formed, lag / θ₁₀."""
        return self._internals.lifetime_formed

    @property
    def lifetime_broken(self) -> Estimate:
        """The mean time for which each contact stays broken, lag / θ₀₁."""
        return self._internals.lifetime_broken

    @property
    def occupancy(self) -> Array:
        """The plain share of all frames in which each contact is formed."""
        return self._internals.series.occupancy

    @cached_property
    def dwell(self) -> Array:
        """The plain mean length of a formed stretch, with flicker included; 0 if there is none."""
        series = self._internals.series
        frames_formed = self.occupancy * series.lengths.sum()
        return read_only(frames_formed / np.maximum(series.stretches, 1) * series.clock.dt)

    @cached_property
    def binomial(self) -> Estimate:
        """`occupancy` with the usual error bar, which wrongly takes frames to be independent."""
        series, share, level = self._internals.series, self.occupancy, self.settings["level"]
        half = special.ndtri((1 + level) / 2) * np.sqrt(share * (1 - share) / series.lengths.sum())
        low, high = np.clip([share - half, share + half], 0, 1)
        return Estimate(share, low, high, _exact=series.ask_exact, level=level)

    @property
    def disagree(self) -> Array:
        """Whether each contact's replicas differ by more than their errors allow (p < 0.01)."""
        return self._internals.disagree

    @property
    def flags(self) -> tuple[tuple[str, ...], ...]:
        """The doubts about each contact, such as ``("one change",)``; `notes` explains them."""
        return self._internals.flags

    def compare(
        self, other: Fingerprint, labels: Sequence[str] = ("first", "second")
    ) -> FingerprintComparison:
        """Return this system minus another, contact by contact, with intervals.

        Contacts are matched by name. One that a system lacks counts as never formed there.

        Parameters
        ----------
        other
            The result of `fingerprint` for the other system.
        labels
            The names of this system and of the other, for tables and plots.

        Returns
        -------
        FingerprintComparison
            With ``difference``, ``lifetime_ratio``, ``p_value`` and ``differs``, each of shape
            ``(contacts,)``.

        Examples
        --------
        >>> import nbkin
        >>> distances = nbkin.load("alanine_contacts").cut(stop="1 ns")
        >>> first = nbkin.fingerprint(distances[:4], cutoff=(0.3, 0.35))
        >>> second = nbkin.fingerprint(distances[4:], cutoff=(0.3, 0.35))
        >>> change = first.compare(second, labels=("runs 0-3", "runs 4-7"))
        >>> change.differs
        array([False, False, False, False])
        """
        if not isinstance(other, Fingerprint):
            raise InputError(
                "compare takes another result of fingerprint; run that on the data first."
            )
        return compare(self._internals, internals(other), labels, (self.notes, other.notes))

    def plot_forest(
        self, ax: Any = None, *, sort: Order = "probability", search: str = "", most: int = 25
    ) -> Any:
        """Draw the probabilities with their intervals, and a point for each replica.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        sort
            The order of the contacts: ``"probability"``, ``"lifetime"``, ``"uncertainty"``,
            ``"disagreement"``, ``"events"``, ``"name"`` or ``"input"``.
        search
            Words that the name or the flags of a contact must hold for it to be shown.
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
        >>> contacts = nbkin.fingerprint(distances, cutoff=(0.3, 0.35))
        >>> ax = contacts.plot_forest(search="ALA_H")
        """
        return self._draw("forest", ax, rows=self._internals.index.select(sort, search, most))

    def plot_lifetimes(
        self,
        ax: Any = None,
        *,
        sort: Order = "probability",
        search: str = "",
        most: int = 25,
        time_unit: str | None = None,
    ) -> Any:
        """Draw how long each contact stays formed and stays broken.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        sort
            The order of the contacts: ``"probability"``, ``"lifetime"``, ``"uncertainty"``,
            ``"disagreement"``, ``"events"``, ``"name"`` or ``"input"``.
        search
            Words that the name or the flags of a contact must hold for it to be shown.
        most
            The largest number of contacts to show.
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
        >>> distances = nbkin.load("alanine_contacts").cut(stop="1 ns")
        >>> contacts = nbkin.fingerprint(distances, cutoff=(0.3, 0.35))
        >>> ax = contacts.plot_lifetimes()
        """
        rows = self._internals.index.select(sort, search, most)
        return self._draw("lifetimes", ax, rows=rows, time_unit=time_unit)

    def plot_barcode(
        self,
        ax: Any = None,
        *,
        sort: Order = "probability",
        search: str = "",
        most: int = 25,
        time_unit: str | None = None,
    ) -> Any:
        """Draw when each contact is formed, along the trajectories.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        sort
            The order of the contacts: ``"probability"``, ``"lifetime"``, ``"uncertainty"``,
            ``"disagreement"``, ``"events"``, ``"name"`` or ``"input"``.
        search
            Words that the name or the flags of a contact must hold for it to be shown.
        most
            The largest number of contacts to show.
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
        >>> distances = nbkin.load("alanine_contacts").cut(stop="1 ns")
        >>> contacts = nbkin.fingerprint(distances, cutoff=(0.3, 0.35))
        >>> ax = contacts.plot_barcode()
        """
        rows = self._internals.index.select(sort, search, most)
        return self._draw("barcode", ax, rows=rows, time_unit=time_unit)

    def plot_posterior(self, ax: Any = None, *, contact: str | int = 0) -> Any:
        """Draw the posterior of the probability of `contact`, a name or a position.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        contact
            The name of the contact, or its position in `names`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> distances = nbkin.load("alanine_contacts").cut(stop="1 ns")
        >>> contacts = nbkin.fingerprint(distances, cutoff=(0.3, 0.35))
        >>> ax = contacts.plot_posterior()
        """
        return self._draw("posterior", ax, contact=contact)

    def to_frame(self) -> pd.DataFrame:
        """Return the fingerprint as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each contact, with its estimates, events, lag and flags.

        Examples
        --------
        >>> import nbkin
        >>> distances = nbkin.load("alanine_contacts").cut(stop="1 ns")
        >>> contacts = nbkin.fingerprint(distances, cutoff=(0.3, 0.35))
        >>> contacts.to_frame()[["probability", "occupancy"]].round(2)
                      probability  occupancy
        contact
        ACE_O_NME_H          0.36       0.36
        ALA_H_ALA_O          0.63       0.63
        ALA_H_NME_H          0.03       0.03
        ACE_O_ALA_CB         0.02       0.02
        """
        import pandas as pd

        columns = {
            **estimate_columns("probability", self.probability),
            **estimate_columns("lifetime", self.lifetime),
            **estimate_columns("lifetime_broken", self.lifetime_broken),
            "dwell": self.dwell,
            "unit": self.lifetime.unit,
            "occupancy": self.occupancy,
            "events": self.events,
            "lag": self.lags,
            **({"agreement": self.agreement} if self.replicas.shape[1] > 1 else {}),
            "flags": [", ".join(flags) for flags in self.flags],
        }
        return pd.DataFrame(columns, index=pd.Index(self.names, name="contact"))

    def _summary(self) -> Summary:
        series = self._internals.series
        shortest = series.clock.describe(int(self.lags.min()))
        longest = series.clock.describe(int(self.lags.max()))
        lags = longest if shortest == longest else f"{shortest} to {longest}"
        facts = {
            "data": series.description,
            "lag": lags + (", chosen for each contact" if self.settings["lag"] is None else ""),
        }
        count = len(self.names)
        if count > _ROWS:
            facts["shown"] = f"the {_ROWS} most often formed; to_frame() has all"
        rows = []
        for i in self._internals.index.select(
            "probability" if count > _ROWS else "input", "", _ROWS
        ):
            rows.append((f"{self.names[i]}: probability", self.probability[i]))
            if 3 * count <= _ROWS:
                rows.append((f"{self.names[i]}: lifetime formed", self.lifetime[i]))
                rows.append((f"{self.names[i]}: lifetime broken", self.lifetime_broken[i]))
        return Summary(f"Fingerprint of {counted(count, 'contact')}", facts, rows)


def fingerprint_of(model: ContactModel, notes: tuple[str, ...]) -> Fingerprint:
    """Return the public face of `model`."""
    return Fingerprint(
        names=model.series.names,
        lags=model.lags,
        counts=model.counts,
        events=model.series.events,
        replicas=model.series.replicas,
        agreement=model.agreement,
        _internals=model,
        notes=notes,
        settings=model.settings,
    )
