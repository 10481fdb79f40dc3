"""Implied timescales against the lag.

The implied timescale of a process is ``-lag / log λ(lag)``. It is the same at every lag if the
states are Markovian, and otherwise rises towards the long-time value.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from nbkin.chains._draws import worth_threads
from nbkin.chains._fit import ChainFit
from nbkin.core._errors import InputError, listing
from nbkin.core._estimate import Estimate, stacked
from nbkin.core._parallel import parallel_map, serial_blas
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._lags import lag_ladder, lags_to_scan, longest_lag
from nbkin.data._units import Clock
from nbkin.long_time._estimates import is_measured, long_time_timescales
from nbkin.methods.msm._analysis import Analysis, analyse_at
from nbkin.methods.msm._long_time import slow_processes
from nbkin.methods.msm._model import FittedModel

if TYPE_CHECKING:
    import pandas as pd


_DRAWS = 64
#: With fewer entries in the matrix, the work at a lag holds the GIL for most of its time.
_FEW_ENTRIES = 10_000
_SAME_PROCESS = 0.7


@record
class LagScan(Result):
    """Implied timescales at several lags. They level off where a model is Markovian.

    Attributes
    ----------
    lags
        The lags in frames, shape ``(lags,)``.
    timescales
        Shape ``(lags, k)``, in the data's time unit. A column follows one process, and is NaN
        where that process is lost.
    connected
        The number of connected states at each lag.
    model_lag
        The lag, in frames, of the model that was scanned.
    method
        The counts and the intervals that were used, in words.
    dt, unit
        The time between frames, and the unit of all times.
    long_time_timescales
        The timescales corrected for memory, which the curves should approach. Its shape is
        ``(k,)``, or shorter if fewer could be measured; it is None if none could.
    """

    lags: Array
    timescales: Estimate
    connected: Array
    model_lag: int
    method: str
    dt: float
    unit: str
    long_time_timescales: Estimate | None

    _plots = "_msm_checks"
    _default_plot = "timescales"

    def to_frame(self) -> pd.DataFrame:
        """Return the implied timescales as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each lag in frames and each process, where 1 is the slowest, with the
            columns value, low, high and exact.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.lag_scan([1, 5], k=2).to_frame().index.tolist()
        [(1, 1), (1, 2), (5, 1), (5, 2)]
        """
        table = self.timescales.to_frame()
        levels = [self.lags, np.arange(self.timescales.shape[1]) + 1]
        return table.set_axis(table.index.from_product(levels, names=["lag", "process"]))

    def _summary(self) -> Summary:
        clock = Clock(self.dt, self.unit)
        rows = [
            (f"lag {clock.describe(lag)}", self.timescales[i, 0]) for i, lag in enumerate(self.lags)
        ]
        if self.long_time_timescales is not None:
            rows.append(("long time", self.long_time_timescales[0]))
        return Summary("Slowest implied timescale", {"method": self.method}, rows)


def default_lags(model: FittedModel) -> list[int]:
    """Return lags from one frame to beyond the model's own, as far as they can tell anything."""
    useful = max(np.nan_to_num(model.analysis.point.slowest.timescale, posinf=0), 5 * model.lag, 10)
    if model.correction is not None:
        useful = max(model.correction.equilibrium.timescale, 5 * model.lag, 10)
    ladder = lag_ladder(min(useful, longest_lag(model.series.codes.lengths)))
    return sorted({*ladder[-12:], model.lag})


def lag_scan(model: FittedModel, lags: Sequence[int | str] | None, count: int) -> LagScan:
    """Estimate at each lag with the model's states and options, and fewer bootstrap draws."""
    series, clock, options = model.series, model.clock, model.options
    if not count:
        raise InputError("A model of one state has no timescale to scan.")
    frames = lags_to_scan(
        default_lags(model) if lags is None else lags, series.codes.lengths, clock
    )
    draws = options.draws or _DRAWS * (4 if options.errors == "bayes" else 1)
    options = dataclasses.replace(options, draws=draws)

    def at(lag: int) -> _AtLag:
        try:
            analysis = analyse_at(series, lag, options)
        except InputError:
            lost = np.full(count, np.nan)
            return _AtLag(np.empty(0, int), Estimate(lost, lost, lost, np.empty((0, count))))
        return _AtLag(analysis.point.active, _followed(model, analysis, count))

    # Threads share the draws of a large chain, the lags of a middling one, and nothing of a small.
    is_small = len(model.chain.probabilities) < _FEW_ENTRIES
    threads = options.errors == "bayes" or not (is_small or worth_threads(len(model.active)))
    with serial_blas():
        found = list(parallel_map(at, frames, label="Scanning lags", threads=threads))
    times = stacked([one.timescales for one in found])
    exact_timescales = model.truth.timescales(count)

    def exact() -> Array | None:
        known = exact_timescales()
        return None if known is None else np.broadcast_to(known, times.shape)

    changed = [
        lag
        for lag, one in zip(frames, found, strict=True)
        if not np.array_equal(one.active, model.active)
    ]
    note = (
        f"The connected states differ from the model's at lags of {listing(changed)} frames. At "
        "those lags each process is recognised by its eigenvector, and left out if none matches."
    )
    method = f"{options.counts} counts"
    if options.errors != "none":
        method += f", {options.errors} intervals"
    return LagScan(
        np.array(frames),
        Estimate(
            times.value, times.low, times.high, times.samples, exact, options.level, clock.unit
        ),
        np.array([len(one.active) for one in found]),
        model.lag,
        method,
        clock.dt,
        clock.unit,
        _long_time(model, count),
        notes=(note,) if changed else (),
        settings={"lags": frames, "k": count},
    )


def _long_time(model: FittedModel, count: int) -> Estimate | None:
    # The runs' own correlations say nothing of a barrier that none of them climbs.
    if model.options.equilibrium is not None:
        return None
    if model.correction is not None:
        times = model.correction.timescales[:count]
    elif is_measured(processes := slow_processes(model.series, count)):
        times = long_time_timescales(processes, model.options.block_options, model.clock)
    else:
        return None
    return dataclasses.replace(times, _exact=model.truth.timescales(len(times)))


class _AtLag(NamedTuple):
    """The connected states at one lag, and the timescales there of the model's processes."""

    active: Array
    timescales: Estimate


def _followed(model: FittedModel, other: Analysis, count: int) -> Estimate:
    """The timescales in `other` of the model's `count` processes; NaN for one that is lost."""
    times = other.timescales(min(count + 2, len(other.point.active) - 1), model.clock.dt)
    value, low, high = np.full((3, count), np.nan)
    samples = np.full((len(times.samples), count), np.nan)
    for ours, theirs in _matches(model.analysis.point, other.point, count):
        one = times[theirs]
        value[ours], low[ours], high[ours] = one.value, one.low, one.high
        samples[:, ours] = one.samples
    return Estimate(value, low, high, samples)


def _matches(reference: ChainFit, other: ChainFit, count: int) -> list[tuple[int, int]]:
    """Pair the reference's processes with the other's, by their eigenvectors on shared states."""
    if np.array_equal(reference.active, other.active):
        return [(i, i) for i in range(count)]
    shared, here, there = np.intersect1d(reference.active, other.active, return_indices=True)
    if len(shared) < 2:
        return []
    weights = reference.chain.stationary[here]
    ours = reference.chain.spectrum(count)[1][here]
    theirs = other.chain.spectrum(min(count + 2, len(other.active) - 1))[1][there]
    theirs = theirs - np.average(theirs, axis=0, weights=weights)
    # Ours keep their norm over all states, so a process that lived on dropped states matches none.
    overlap = np.abs(ours.T * weights @ theirs) / np.sqrt(np.maximum(weights @ theirs**2, 1e-300))
    kept = np.sqrt(weights @ (ours - np.average(ours, axis=0, weights=weights)) ** 2)
    pairs = zip(*linear_sum_assignment(overlap, maximize=True), strict=True)
    return [(i, j) for i, j in pairs if kept[i] > 0.3 and overlap[i, j] > _SAME_PROCESS * kept[i]]
