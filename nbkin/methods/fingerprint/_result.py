"""The result of `fingerprint`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from nbkin.core._errors import listing
from nbkin.core._estimate import Estimate
from nbkin.core._records import read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._lags import check_lag
from nbkin.data._units import Clock
from nbkin.methods.fingerprint import _posterior as posterior
from nbkin.methods.fingerprint._bits import Bits
from nbkin.methods.fingerprint._compare import FingerprintComparison, compare
from nbkin.methods.fingerprint._replicas import SIGNIFICANCE, widening
from nbkin.methods.fingerprint._table import Order, estimate_columns, select

if TYPE_CHECKING:
    import pandas as pd

_FEW_EVENTS = 10
_ROWS = 12
_FALLBACK = "Jeffreys' prior stands in"
_ADVICE = {
    "never formed": f"{_FALLBACK}, and the lifetime formed is the prior's alone.",
    "never broken": f"{_FALLBACK}, and the lifetime broken is the prior's alone.",
    "one change": f"{_FALLBACK}, and the interval depends on it. Simulate for longer.",
    "sparse counts": f"One kind of transition is missing at this lag, so {_FALLBACK}.",
    "few events": f"Under {_FEW_EVENTS} changes outlast the lag. Simulate for longer.",
    "memory": "These are not two-state chains at one frame. The lag is longer, and the lifetimes "
    "pass over briefer changes.",
    "brief state": "One state seldom outlasts the lag, so its lifetime is only an upper limit. "
    "Two cut-offs may help.",
    "lag too short": "The series stays correlated for longer than the model does, so the intervals "
    "may be too narrow. Use the automatic lag, and simulate for longer if this remains.",
}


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
    #: The variance between replicas over the expected one, for π, θ₀₁ and θ₁₀: (contacts, 3).
    _excess: Array
    #: The number of unbroken stretches in which each contact is formed.
    _stretches: Array
    _honest_lags: Array
    _unsettled: Array
    _lengths: Array
    #: The share formed, out of 255, between neighbouring `_barcode_edges`.
    _barcode: Array
    _barcode_edges: Array
    _clock: Clock
    _data: str
    _data_notes: tuple[str, ...]
    _exact: Any = field(default=None, metadata={"saved_from": "_exact_probability"})
    _bits: Bits | None = field(default=None, metadata={"transient": True})

    _plots = "_fingerprint"
    _default_plot = "forest"
    _widget = "_fingerprint"

    @cached_property
    def probability(self) -> Estimate:
        """The probability that each contact is formed, θ₀₁ / (θ₀₁ + θ₁₀)."""
        forming, breaking = special.log_expit(self._drawn_logits)
        odds = self._estimate(0, forming - breaking, special.expit)
        # Data without a single formed frame cannot rule out zero.
        low = np.where(self.occupancy == 0, 0, odds.low)
        high = np.where(self.occupancy == 1, 1, odds.high)
        return dataclasses.replace(odds, low=low, high=high, _exact=self._exact)

    @cached_property
    def lifetime(self) -> Estimate:
        """The mean time for which each contact stays formed, lag / θ₁₀."""
        return self._lifetime(1)

    @cached_property
    def lifetime_broken(self) -> Estimate:
        """The mean time for which each contact stays broken, lag / θ₀₁."""
        return self._lifetime(0)

    @cached_property
    def occupancy(self) -> Array:
        """The plain share of all frames in which each contact is formed."""
        return read_only(np.rint(self.replicas @ self._lengths) / self._lengths.sum())

    @cached_property
    def dwell(self) -> Array:
        """The plain mean length of a formed stretch, with flicker included; 0 if there is none."""
        return read_only(
            self.occupancy * self._lengths.sum() / np.maximum(self._stretches, 1) * self._clock.dt
        )

    @cached_property
    def binomial(self) -> Estimate:
        """`occupancy` with the usual error bar, which wrongly takes frames to be independent."""
        share, level = self.occupancy, self.settings["level"]
        half = special.ndtri((1 + level) / 2) * np.sqrt(share * (1 - share) / self._lengths.sum())
        low, high = np.clip([share - half, share + half], 0, 1)
        return Estimate(share, low, high, _exact=self._exact, level=level)

    @property
    def disagree(self) -> Array:
        """Whether each contact's replicas differ by more than their errors allow (p < 0.01)."""
        return self.agreement < SIGNIFICANCE

    @cached_property
    def flags(self) -> tuple[tuple[str, ...], ...]:
        """The doubts about each contact, such as ``("one change",)``; `notes` explains them."""
        masks = self._flagged
        return tuple(
            tuple(flag for flag, mask in masks.items() if mask[i]) for i in range(len(self.names))
        )

    def compare(
        self, other: Fingerprint, labels: Sequence[str] = ("first", "second")
    ) -> FingerprintComparison:
        """Return this system minus `other`, contact by contact, with intervals.

        Contacts are matched by name, and one that a system lacks is never formed there. `labels`
        names the two systems in tables and plots.
        """
        return compare(self, other, labels)

    def plot_forest(
        self, ax: Any = None, *, sort: Order = "probability", search: str = "", most: int = 25
    ) -> Any:
        """Draw the probabilities with their intervals, and a point for each replica.

        Shown are the first `most` contacts, in the order `sort`, whose name or flags hold every
        word of `search`.
        """
        return self._draw("forest", ax, rows=self._select(sort, search, most))

    def plot_lifetimes(
        self, ax: Any = None, *, sort: Order = "probability", search: str = "", most: int = 25
    ) -> Any:
        """Draw the lifetimes formed and broken; the keywords are those of `plot_forest`."""
        return self._draw("lifetimes", ax, rows=self._select(sort, search, most))

    def plot_barcode(
        self, ax: Any = None, *, sort: Order = "probability", search: str = "", most: int = 25
    ) -> Any:
        """Draw when the contacts are formed; the keywords are those of `plot_forest`."""
        return self._draw("barcode", ax, rows=self._select(sort, search, most))

    def plot_posterior(self, ax: Any = None, *, contact: str | int = 0) -> Any:
        """Draw the posterior of the probability of `contact`, a name or a position."""
        return self._draw("posterior", ax, contact=contact)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each contact, with its estimates, events, lag and flags."""
        import pandas as pd

        columns = {
            **estimate_columns("probability", self.probability),
            **estimate_columns("lifetime", self.lifetime),
            **estimate_columns("lifetime_broken", self.lifetime_broken),
            "dwell": self.dwell,
            "unit": self._clock.unit,
            "occupancy": self.occupancy,
            "events": self.events,
            "lag": self.lags,
            **({"agreement": self.agreement} if len(self._lengths) > 1 else {}),
            "flags": [", ".join(flags) for flags in self.flags],
        }
        return pd.DataFrame(columns, index=pd.Index(self.names, name="contact"))

    @cached_property
    def _exact_probability(self) -> Array | None:
        return self._exact() if callable(self._exact) else self._exact

    @cached_property
    def _tables(self) -> Array:
        """Quantiles of the logits of π, θ₀₁ and θ₁₀ before widening: (3, contacts, scores)."""
        leaving = posterior.leaving_logits(self.counts)
        return np.stack([posterior.difference(*special.log_expit(leaving)), *leaving])

    @cached_property
    def _widening(self) -> Array:
        factors = widening(self._excess.T, len(self._lengths), self.settings["level"])
        return np.where(self.disagree & self.settings["widen"], factors, 1.0)

    def _logits(self, which: int) -> Array:
        table = self._tables[which]
        return posterior.stretched(table, table, self._widening[which])

    @cached_property
    def _drawn_logits(self) -> Array:
        shape = (2, len(self.names), self.settings["draws"])
        scores = np.random.default_rng(self.settings["seed"]).standard_normal(shape)
        return np.stack([posterior.at_scores(self._tables[1 + i], scores[i]) for i in (0, 1)])

    def _estimate(
        self, which: int, drawn: Array, back: Callable[[Array], Array], unit: str = ""
    ) -> Estimate:
        level = self.settings["level"]
        value, *ends = back(posterior.median_and_ends(self._logits(which), level))
        samples = back(posterior.stretched(drawn, self._tables[which], self._widening[which]).T)
        return Estimate(value, np.minimum(*ends), np.maximum(*ends), samples, None, level, unit)

    def _lifetime(self, state: int) -> Estimate:
        def time(logit: Array) -> Array:
            return self.lags * self._clock.dt / special.expit(logit)

        times = self._estimate(1 + state, self._drawn_logits[state], time, self._clock.unit)
        low = np.where(self._brief[:, state], self._clock.dt, times.low)
        return dataclasses.replace(times, low=low)

    @property
    def _brief(self) -> Array:
        """Whether each state is mostly over within the lag, which then cannot measure it."""
        left, stayed = self.counts[:, [0, 1], [1, 0]], self.counts[:, [0, 1], [0, 1]]
        return (left > stayed) & (self.lags > 1)[:, None]

    @cached_property
    def _flagged(self) -> dict[str, Array]:
        fallback = posterior.needs_fallback(self.counts)
        constant = (self.occupancy == 0) | (self.occupancy == 1)
        changes = self.counts[:, 0, 1] + self.counts[:, 1, 0]
        too_short = (self.lags < self._honest_lags) | self._unsettled
        return {
            "never formed": self.occupancy == 0,
            "never broken": self.occupancy == 1,
            "one change": self.events == 1,
            "sparse counts": fallback & ~constant & (self.events != 1),
            "few events": (changes < _FEW_EVENTS) & ~fallback,
            "memory": (self._honest_lags > 1) & ~too_short,
            "brief state": self._brief.any(axis=1),
            "lag too short": too_short,
            "replicas disagree": self.disagree,
        }

    def _with_notes(self) -> Fingerprint:
        action = "widened to their spread" if self.settings["widen"] else "too narrow"
        chance = f"Chance alone flags 1 contact in {1 / SIGNIFICANCE:g}."
        advice = {**_ADVICE, "replicas disagree": f"The intervals are {action}. {chance}"}
        notes = [*self._data_notes, *check_lag(self._lengths, int(self.lags.max()), self._clock)]
        for flag, mask in self._flagged.items():
            if mask.any():
                names = listing((self.names[i] for i in np.flatnonzero(mask)), most=4)
                notes.append(f"{flag.capitalize()}: {names}. {advice[flag]}")
        return dataclasses.replace(self, notes=tuple(notes))

    @cached_property
    def _searched(self) -> list[str]:
        return [" ".join([n, *f]) for n, f in zip(self.names, self.flags, strict=True)]

    def _select(self, sort: str, search: str, most: int | None = None) -> Array:
        keys = {
            "probability": -self.probability.value,
            "lifetime": -self.lifetime.value,
            "uncertainty": self.probability.low - self.probability.high,
            "disagreement": self.agreement,
            "events": -self.events,
        }
        return select(self.names, self._searched, keys, sort, search, most)

    def _summary(self) -> Summary:
        shortest, longest = (self._clock.describe(int(f(self.lags))) for f in (np.min, np.max))
        lags = longest if shortest == longest else f"{shortest} to {longest}"
        facts = {
            "data": self._data,
            "lag": lags + (", chosen for each contact" if self.settings["lag"] is None else ""),
        }
        count = len(self.names)
        if count > _ROWS:
            facts["shown"] = f"the {_ROWS} most often formed; to_frame() has all"
        rows = []
        for i in self._select("probability" if count > _ROWS else "input", "", _ROWS):
            rows.append((f"{self.names[i]}: probability", self.probability[i]))
            if 3 * count <= _ROWS:
                rows.append((f"{self.names[i]}: lifetime formed", self.lifetime[i]))
                rows.append((f"{self.names[i]}: lifetime broken", self.lifetime_broken[i]))
        return Summary(f"Fingerprint of {counted(count, 'contact')}", facts, rows)
