"""The two-state model of each contact: what is kept of the series, the fit, and its estimates.

State 0 is broken and state 1 is formed. In one lag τ a contact forms with the probability θ₀₁, and
breaks with θ₁₀. Then

    probability formed    π = θ₀₁ / (θ₀₁ + θ₁₀),  so that  logit π = ln θ₀₁ - ln θ₁₀,
    lifetime formed       τ / θ₁₀,
    lifetime broken       τ / θ₀₁.

Reference: D. Provasi, *Reporting errors on fingerprint summaries* (2019).
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from nbkin.core._estimate import Estimate
from nbkin.core._notes import FEW_EVENTS
from nbkin.core._records import read_only, record
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.methods.fingerprint import _posterior as posterior
from nbkin.methods.fingerprint._bits import Bits
from nbkin.methods.fingerprint._replicas import SIGNIFICANCE, widening
from nbkin.methods.fingerprint._table import ContactIndex

#: The positions of π, θ₀₁ and θ₁₀ in arrays that hold all three.
PROBABILITY, FORMING, BREAKING = range(3)


@record
class ContactSeries:
    """What is kept of the contacts' time series. None of it depends on the lag."""

    names: tuple[str, ...]
    #: The frames in each replica.
    lengths: Array
    clock: Clock
    description: str
    reading_notes: tuple[str, ...]
    #: The share of frames formed, shape ``(contacts, replicas)``.
    replicas: Array
    #: How often each contact changes from one frame to the next.
    events: Array
    #: The number of unbroken stretches in which each contact is formed.
    stretches: Array
    #: The automatic lag of each contact, and whether even the longest lag fell short.
    honest_lags: Array
    unsettled: Array
    #: The share formed, out of 255, between neighbouring `barcode_edges`, which are frames.
    barcode: Array
    barcode_edges: Array
    #: Returns the exact probabilities, or None.
    ask_exact: Callable[[], Array | None]
    #: The series themselves, for another lag. A saved file does not hold them.
    bits: Bits | None = None

    @cached_property
    def occupancy(self) -> Array:
        """The share of all frames in which each contact is formed."""
        return read_only(np.rint(self.replicas @ self.lengths) / self.lengths.sum())

    @cached_property
    def exact(self) -> Array | None:
        """The exact probability of each contact, where it is known."""
        return self.ask_exact()


@record
class ContactModel:
    """The posterior of every contact at its lag: the internals of a `Fingerprint`."""

    series: ContactSeries
    lags: Array
    #: Sliding counts divided by the lag, shape ``(contacts, 2, 2)``.
    counts: Array
    #: The p-value of the test that the replicas agree.
    agreement: Array
    #: The variance between replicas over the expected one, for π, θ₀₁ and θ₁₀: (contacts, 3).
    excess_variance: Array
    settings: Mapping[str, Any]
    #: A contact with fewer changes than this is flagged.
    few_events: int = FEW_EVENTS

    @cached_property
    def probability(self) -> Estimate:
        """The posterior of π."""
        log_forming, log_breaking = special.log_expit(self._drawn_logits)
        shares = self._estimate(PROBABILITY, log_forming - log_breaking, special.expit)
        # Data without a single formed frame cannot rule out zero.
        low = np.where(self.series.occupancy == 0, 0, shares.low)
        high = np.where(self.series.occupancy == 1, 1, shares.high)
        return dataclasses.replace(shares, low=low, high=high, _exact=self.series.ask_exact)

    @cached_property
    def lifetime_formed(self) -> Estimate:
        """The posterior of τ / θ₁₀."""
        return self._lifetime(1, BREAKING)

    @cached_property
    def lifetime_broken(self) -> Estimate:
        """The posterior of τ / θ₀₁."""
        return self._lifetime(0, FORMING)

    @property
    def disagree(self) -> Array:
        """Whether each contact's replicas differ by more than their errors allow."""
        return self.agreement < SIGNIFICANCE

    @property
    def changes(self) -> Array:
        """The changes of each contact that outlast its lag, in both directions."""
        return self.counts[:, 0, 1] + self.counts[:, 1, 0]

    def logits(self, quantity: int) -> Array:
        """Return the quantiles of the logit of π, θ₀₁ or θ₁₀, shape ``(contacts, scores)``."""
        table = self._pooled_logits[quantity]
        return posterior.stretched(table, table, self._widening[quantity])

    @cached_property
    def flagged(self) -> dict[str, Array]:
        """For each flag, whether each contact has it."""
        series, fallback = self.series, posterior.needs_fallback(self.counts)
        constant = (series.occupancy == 0) | (series.occupancy == 1)
        too_short = (self.lags < series.honest_lags) | series.unsettled
        return {
            "never formed": series.occupancy == 0,
            "never broken": series.occupancy == 1,
            "one change": series.events == 1,
            "sparse counts": fallback & ~constant & (series.events != 1),
            "few events": (self.changes < self.few_events) & ~fallback,
            "memory": (series.honest_lags > 1) & ~too_short,
            "brief state": self._brief.any(axis=1),
            "lag too short": too_short,
            "replicas disagree": self.disagree,
        }

    @cached_property
    def flags(self) -> tuple[tuple[str, ...], ...]:
        """For each contact, its flags."""
        return tuple(
            tuple(flag for flag, mask in self.flagged.items() if mask[contact])
            for contact in range(len(self.lags))
        )

    @cached_property
    def index(self) -> ContactIndex:
        """The contacts, to sort, and to search by name or flag."""
        names = self.series.names
        texts = [" ".join([name, *flags]) for name, flags in zip(names, self.flags, strict=True)]
        keys = {
            "probability": -self.probability.value,
            "lifetime": -self.lifetime_formed.value,
            "uncertainty": self.probability.low - self.probability.high,
            "disagreement": self.agreement,
            "events": -self.series.events,
        }
        return ContactIndex(names, texts, keys)

    @cached_property
    def _pooled_logits(self) -> Array:
        """Quantiles of the logits of π, θ₀₁ and θ₁₀ before widening: (3, contacts, scores)."""
        leaving = posterior.leaving_logits(self.counts)
        log_forming, log_breaking = special.log_expit(leaving)
        return np.stack([posterior.difference(log_forming, log_breaking), *leaving])

    @cached_property
    def _widening(self) -> Array:
        factors = widening(self.excess_variance.T, len(self.series.lengths), self.settings["level"])
        return np.where(self.disagree & self.settings["widen"], factors, 1.0)

    @cached_property
    def _drawn_logits(self) -> Array:
        """Draws of logit θ₀₁ and logit θ₁₀ before widening: (2, contacts, draws)."""
        shape = (2, len(self.lags), self.settings["draws"])
        scores = np.random.default_rng(self.settings["seed"]).standard_normal(shape)
        tables = self._pooled_logits[[FORMING, BREAKING]]
        return np.stack([posterior.at_scores(*pair) for pair in zip(tables, scores, strict=True)])

    @property
    def _brief(self) -> Array:
        """Whether each state is mostly over within the lag, which then cannot measure it."""
        left, stayed = self.counts[:, [0, 1], [1, 0]], self.counts[:, [0, 1], [0, 1]]
        return (left > stayed) & (self.lags > 1)[:, None]

    def _estimate(
        self, quantity: int, drawn: Array, from_logit: Callable[[Array], Array], unit: str = ""
    ) -> Estimate:
        level = self.settings["level"]
        value, *ends = from_logit(posterior.median_and_ends(self.logits(quantity), level))
        drawn = posterior.stretched(drawn, self._pooled_logits[quantity], self._widening[quantity])
        low, high = np.minimum(*ends), np.maximum(*ends)
        return Estimate(value, low, high, from_logit(drawn.T), None, level, unit)

    def _lifetime(self, state: int, leaving: int) -> Estimate:
        clock = self.series.clock

        def time(logit: Array) -> Array:
            return self.lags * clock.dt / special.expit(logit)

        times = self._estimate(leaving, self._drawn_logits[state], time, clock.unit)
        return dataclasses.replace(times, low=np.where(self._brief[:, state], clock.dt, times.low))
