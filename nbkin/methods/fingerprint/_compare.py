"""The difference between the fingerprints of two systems."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from nbkin.core._errors import InputError, listing
from nbkin.core._estimate import Estimate
from nbkin.core._records import read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._units import SECONDS
from nbkin.methods.fingerprint import _posterior as posterior
from nbkin.methods.fingerprint._table import ComparisonOrder, estimate_columns, select

if TYPE_CHECKING:
    import pandas as pd

    from nbkin.methods.fingerprint._result import Fingerprint

_ROWS = 12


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
    _data: tuple[str, ...]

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
        """Draw the first `most` differences, in the order `sort`, whose name holds `search`."""
        return self._draw("differences", ax, rows=self._select(sort, search, most))

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each contact."""
        import pandas as pd

        columns = {
            **estimate_columns("difference", self.difference),
            **estimate_columns("lifetime_ratio", self.lifetime_ratio),
            "p_value": self.p_value,
            "differs": self.differs,
        }
        return pd.DataFrame(columns, index=pd.Index(self.names, name="contact"))

    def _select(self, sort: str, search: str, most: int | None = None) -> Array:
        keys = {"difference": -np.abs(self.difference.value), "significance": self.p_value}
        return select(self.names, self.names, keys, sort, search, most)

    def _summary(self) -> Summary:
        differing = [self.names[i] for i in self._select("difference", "") if self.differs[i]]
        share = f"{len(differing):,} of {counted(len(self.names), 'contact')}"
        facts = {
            f"data, {self.labels[0]}": self._data[0],
            f"data, {self.labels[1]}": self._data[1],
            "differ": share + (f": {listing(differing, most=6)}" if differing else ""),
        }
        rows = [(self.names[i], self.difference[i]) for i in self._select("difference", "", _ROWS)]
        return Summary("Probability formed, {} minus {}".format(*self.labels), facts, rows)


def compare(
    first: Fingerprint, second: Fingerprint, labels: Sequence[str]
) -> FingerprintComparison:
    """Return the posterior of `first` minus `second`."""
    if not isinstance(second, type(first)):
        raise InputError("compare takes another result of fingerprint; run that on the data first.")
    if not isinstance(labels, list | tuple) or len(labels) != 2 or labels[0] == labels[1]:
        raise InputError("labels must be two different names, such as ('apo', 'bound').")
    names = tuple(dict.fromkeys(first.names + second.names))
    (share_1, time_1), (share_2, time_2) = (_aligned(one, names) for one in (first, second))
    shares = posterior.difference(share_1, share_2)
    formed = ~np.isnan(time_1[:, 0] + time_2[:, 0])
    ratios = np.full(shares.shape, np.nan)
    ratios[formed] = posterior.difference(time_1[formed], time_2[formed])
    ratios += np.log(_unit_ratio(first._clock.unit, second._clock.unit))
    level, shape = first.settings["level"], (len(names), first.settings["draws"])
    rng = np.random.default_rng(first.settings["seed"])

    def estimate(table: Array, back: Callable[[Array], Array], exact: Any = None) -> Estimate:
        value, low, high = back(posterior.median_and_ends(table, level))
        samples = back(posterior.at_scores(table, rng.standard_normal(shape))).T
        return Estimate(value, low, high, samples, exact, level)

    exacts: list[Any] = [one._exact_probability for one in (first, second)]
    known = first.names == second.names and exacts[0] is not None and exacts[1] is not None
    zero_scores = np.array([np.interp(0, row, posterior.SCORES) for row in shares])
    return FingerprintComparison(
        names,
        tuple(map(str, labels)),
        estimate(shares, np.asarray, np.subtract(*exacts) if known else None),
        estimate(ratios, np.exp),
        2 * special.ndtr(-np.abs(zero_scores)),
        (first._data, second._data),
        notes=_notes(first, second, labels),
    )


def _aligned(result: Fingerprint, names: Sequence[str]) -> tuple[Array, Array]:
    """The quantiles of the probability and of the log lifetime, for `names`."""
    never = np.array([[[(result._lengths - 1).sum(), 0], [0, 0]]])
    absent = posterior.difference(*special.log_expit(posterior.leaving_logits(never)))
    shares = special.expit(np.concatenate([result._logits(0), absent]))
    times = np.log(result.lags * result._clock.dt)[:, None] - special.log_expit(result._logits(2))
    times[result.occupancy == 0] = np.nan
    times = np.concatenate([times[:, ::-1], np.full(absent.shape, np.nan)])
    position = {name: i for i, name in enumerate(result.names)}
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


def _notes(first: Fingerprint, second: Fingerprint, labels: Sequence[str]) -> tuple[str, ...]:
    notes = []
    for label, own, other in zip(labels, (first, second), (second, first), strict=True):
        present = set(own.names)
        if absent := [name for name in other.names if name not in present]:
            notes.append(f"Absent from {label}, so never formed there: {listing(absent, most=4)}.")
        notes += [f"In {label}: {note}" for note in own.notes]
    return tuple(notes)
