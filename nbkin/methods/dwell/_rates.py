"""Rates from dwell times, as in sections 2.1.2 and 3.1.2 of Sapir's thesis.

A dwell is an unbroken stay in one state. If n jumps lead from state i to state j during a total
time T in i, the rate k has the likelihood ``kⁿ exp(-kT)``. The estimate is ``n / T``, and with the
prior ``1 / k`` the posterior of ``k T`` is Gamma(n). The interval ends here are those of ``k T``.
"""

from __future__ import annotations

import itertools
from typing import Any, Literal

import numpy as np
from scipy import special

from nbkin.chains._counts import dense, raw_counts
from nbkin.core._errors import InputError, confidence_level, listing, one_of, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._notes import FEW_EVENTS, few_events_notes
from nbkin.core._records import record
from nbkin.core._resampling import DEFAULT_DRAWS
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._columns import Columns, Periodic
from nbkin.data._lags import check_lag
from nbkin.io._input import Reading
from nbkin.methods.msm._discretise import discretise
from nbkin.states._labels import UNASSIGNED
from nbkin.states._series import StateSeries
from nbkin.states._truth import Truth

_MOST_STATES = 100
#: The thesis integrates the posterior up to this multiple of its mode.
_THESIS_CUT = 5


@record
class DwellRates(Result):
    """Transition rates from the number of jumps and the time spent before them.

    Attributes
    ----------
    labels
        The label of each state, shape ``(states,)``.
    rates
        From row to column, shape ``(states, states)``, per unit of time; the diagonal is zero.
    events
        The number of jumps from row to column.
    time
        The time spent in each state, with unfinished dwells, shape ``(states,)``.
    dwells
        For each state, the lengths of its dwells that ended in a jump, in the time unit.
    unit
        The unit of all times.
    """

    labels: Array
    rates: Estimate
    events: Array
    time: Array
    dwells: tuple[Array, ...]
    unit: str
    #: What the data and the states were, for the summary.
    _internals: dict[str, str]

    _plots = "_dwell"
    _default_plot = "survival"

    def rate(self, start: Any, end: Any) -> Estimate:
        """Return the rate from one state to another.

        Parameters
        ----------
        start, end
            The labels of the two states.

        Returns
        -------
        Estimate
            A single number, per unit of time.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> found = nbkin.dwell_rates(run, cores={"left": "x < -4", "right": "x > 4"})
        >>> rate = found.rate("left", "right")
        >>> round(rate.value, 4), round(rate.exact, 4)
        (0.0082, 0.0085)
        """
        labels = self.labels.tolist()
        if start not in labels or end not in labels or start == end:
            raise InputError(f"Give two different labels among {listing(labels)}.")
        return self.rates[labels.index(start), labels.index(end)]

    def _summary(self) -> Summary:
        pairs = itertools.permutations(range(len(self.labels)), 2)
        rows = [
            (f"rate {self.labels[i]} → {self.labels[j]}", self.rates[i, j])
            for i, j in pairs
            if self.events[i, j] or len(self.labels) == 2
        ]
        return Summary(
            "Rates from dwell times", {**self._internals, "jumps": f"{self.events.sum():,}"}, rows
        )


def dwell_rates(
    data: Any,
    *,
    states: Any = None,
    cores: Any = None,
    min_visit: int | str | None = None,
    interval: Literal["posterior", "thesis"] = "posterior",
    level: float = 0.95,
    dt: float | str | None = None,
    seed: int = 0,
    columns: Columns = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
) -> DwellRates:
    """Estimate each rate as the number of jumps over the time spent before them.

    With the prior 1/k, n jumps in a time T give the rate k the posterior Gamma(n, T). Every
    crossing of a border is a jump, so features need `cores` or `min_visit` to give the true rates.

    Parameters
    ----------
    data
        State labels, or features together with `states` or `cores`, in any form that `load` takes.
    states
        A number of k-means states, ``grid(bins)``, or centres, as in `msm`.
    cores
        A list or dict of regions, which become the states: each frame belongs to the core that it
        visited last. Or a radius, which makes a core around the centre of each state.
    min_visit
        Visits shorter than this, in frames or as a time, are given to the state before them.
    interval
        ``"posterior"`` gives intervals with equal tails. ``"thesis"`` holds `level` of the mass on
        either side of the mode of ``kⁿ exp(-kT)``, as in Sapir's equations 3.6 and 3.7, where the
        level is 0.68.
    level
        The probability that each interval is meant to hold the true value.
    dt
        The time between frames, such as ``"10 ps"``, where the data do not give it.
    seed
        The seed of the clustering and of the posterior draws.
    columns
        The features to use, by name or by position from 0; by default all.
    periodic
        ``"degrees"``, ``"radians"`` or a period, for all features; or a dict of these by feature
        name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.

    Returns
    -------
    DwellRates
        With ``rates`` per unit of time and the numbers of ``events``, each of shape
        ``(states, states)``.

    References
    ----------
    P. Sapir, *Using Brownian Dynamics Simulation in the Construction of Benchmark Trajectories for
    Use in Optimizing Markov State Models Generation* (2019).

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> nbkin.dwell_rates(run, cores={"left": "x < -4", "right": "x > 4"}).events
    array([[ 0, 47],
           [47,  0]])
    """
    reading = Reading(columns, dt, periodic, top, features)
    data = reading.read(data)
    level, seed = confidence_level(level), whole_number("seed", seed, least=0)
    one_of("interval", interval, ("posterior", "thesis"))
    if states is None and not np.iterable(cores) and not data.holds_labels:
        raise InputError("Say what the states are, as in cores=['x < -3', 'x > 3'] or states=2.")
    check_lag(data.lengths, 1, data.clock)
    series, making = discretise(data, states=states, cores=cores, min_visit=min_visit, seed=seed)
    del making["components"], making["metric"]
    whole_number("The number of states", len(series.labels), least=2, most=_MOST_STATES)
    counts = dense(raw_counts(series, 1, "sliding"))
    time = counts.sum(axis=1) * data.dt
    jumps = ~np.eye(len(counts), dtype=bool)
    events = (counts * jumps).astype(int)
    low, high = _thesis_ends(events, level) if interval == "thesis" else _equal_tails(events, level)
    samples = np.random.default_rng(seed).standard_gamma(events, (5 * DEFAULT_DRAWS, *events.shape))
    per_time = jumps / np.where(time > 0, time, np.nan)[:, None]
    value, low, high, samples = (part * per_time for part in (events, low, high, samples))
    dwells = _dwells(series)
    return DwellRates(
        series.labels,
        Estimate(value, low, high, samples, lambda: _exact(series), level, data.clock.rate_unit),
        events,
        time,
        dwells,
        data.unit,
        dict(series.facts),
        notes=(*series.notes, *_doubts(series, events, dwells)),
        settings={**making, "interval": interval, "level": level, "seed": seed, **reading.settings},
    )


def _equal_tails(events: Array, level: float) -> tuple[Array, Array]:
    # With no event the posterior is improper; the limit is then that of one event.
    low, high = (
        special.gammaincinv(np.maximum(events, 1), (1 + sign * level) / 2) for sign in (-1, 1)
    )
    return low * (events > 0), high


def _thesis_ends(events: Array, level: float) -> tuple[Array, Array]:
    """The ends that hold `level` of the mass of Gamma(n + 1) on each side of its mode, n."""
    below = special.gammainc(events + 1, events)
    above = np.where(events > 0, special.gammainc(events + 1, _THESIS_CUT * events) - below, 1)
    low = special.gammaincinv(events + 1, below * (1 - level))
    high = special.gammaincinv(events + 1, below + level * above)
    return low, high


def _dwells(series: StateSeries) -> tuple[Array, ...]:
    codes, offsets = series.flat, series.codes.offsets
    bounds = np.union1d(np.flatnonzero(codes[1:] != codes[:-1]) + 1, offsets)
    starts, ends = bounds[:-1], bounds[1:]
    finished = ~np.isin(ends, offsets) & (codes[np.minimum(ends, len(codes) - 1)] != UNASSIGNED)
    lengths = (ends - starts) * series.codes.dt
    return tuple(lengths[finished & (codes[starts] == code)] for code in range(len(series.labels)))


def _doubts(series: StateSeries, events: Array, dwells: tuple[Array, ...]) -> list[str]:
    traffic = events.sum(axis=0) + events.sum(axis=1)
    rare, remedy = series.labels[traffic < FEW_EVENTS], "Simulate for longer."
    if len(rare) > 1:
        remedy = f"The states {listing(rare)} all have fewer than {FEW_EVENTS} events. {remedy}"
    subject = f"The exchange with state {series.labels[np.argmin(traffic)]}"
    notes = few_events_notes(traffic.min(), subject, remedy)
    # Of exponential dwells, one in twenty is shorter than a twentieth of their mean.
    brief = np.array([np.sum(times < times.sum() / max(len(times), 1) / 20) for times in dwells])
    skewed = special.bdtrc(brief - 1, np.array([len(times) for times in dwells]), 0.05) < 1e-4
    if skewed.any():
        notes.append(
            f"Too many dwells in the states {listing(series.labels[skewed])} are very brief: "
            "recrossings of the border count as jumps, and inflate the rates. Give cores, so that "
            "only complete crossings count."
        )
    return notes


def _exact(series: StateSeries) -> Array | None:
    """Known for two states: from core to core, or else the parts of the relaxation rate."""
    if len(series.labels) != 2:
        return None
    truth = Truth(series, np.arange(2))
    if series.cores is not None:
        ends = [(None, np.arange(2) == code) for code in range(2)]
        forward, backward = truth.between("rate", *ends)(), truth.between("rate", *ends[::-1])()
    else:
        weights, times = truth.populations()(), truth.timescales(1)()
        if weights is None or times is None:
            return None
        # The two rates add up to 1 / timescale, and each is in proportion to where it leads.
        backward, forward = weights / times[0]
    return None if forward is None or backward is None else np.array([[0, forward], [backward, 0]])
