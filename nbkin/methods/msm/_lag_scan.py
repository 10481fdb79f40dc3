"""Implied timescales against the lag."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment

from nbkin.chains._fit import ChainFit
from nbkin.core._errors import InputError, listing
from nbkin.core._estimate import Estimate
from nbkin.core._parallel import parallel_map, serial_blas
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._lags import check_lag, lag_ladder, longest_lag
from nbkin.data._units import Clock
from nbkin.methods.msm._analysis import Analysis, analyse

if TYPE_CHECKING:
    import pandas as pd

    from nbkin.methods.msm._result import MarkovModel

_DRAWS = 64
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
    """

    lags: Array
    timescales: Estimate
    connected: Array
    _clock: Clock
    _model_lag: int
    _method: str

    _plots = "_msm_checks"
    _default_plot = "timescales"

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each lag in frames and each process, where 1 is the slowest."""
        table = self.timescales.to_frame()
        levels = [self.lags, np.arange(self.timescales.shape[1]) + 1]
        return table.set_axis(table.index.from_product(levels, names=["lag", "process"]))

    def _summary(self) -> Summary:
        rows = [
            (f"lag {self._clock.describe(lag)}", self.timescales[i, 0])
            for i, lag in enumerate(self.lags)
        ]
        return Summary("Slowest implied timescale", {"method": self._method}, rows)


def default_lags(model: MarkovModel) -> list[int]:
    """Return lags from one frame to beyond the model's own, as far as they can tell anything."""
    useful = max(np.nan_to_num(model._analysis.point.slowest[0], posinf=0), 5 * model.lag, 10)
    ladder = lag_ladder(min(useful, longest_lag(model._series.codes.lengths)))
    return sorted({*ladder[-12:], model.lag})


def lag_scan(model: MarkovModel, lags: Sequence[int | str] | None, count: int) -> LagScan:
    """Estimate at each lag with the model's states and options, and fewer bootstrap draws."""
    series, clock, options = model._series, model._clock, model._options
    if not count:
        raise InputError("A model of one state has no timescale to scan.")
    asked = default_lags(model) if lags is None else np.atleast_1d(np.array(lags, object)).tolist()
    frames = sorted({clock.frames(lag) for lag in asked})
    if not frames:
        raise InputError("Give at least one lag.")
    check_lag(series.codes.lengths, frames[-1], clock)
    draws = options.draws or _DRAWS * (4 if options.errors == "bayes" else 1)
    options = dataclasses.replace(options, draws=draws)

    def at(lag: int) -> tuple[ChainFit, Estimate] | None:
        try:
            analysis: Analysis = analyse(series, lag, options)
        except InputError:
            return None
        return analysis.point, analysis.timescales(
            min(count + 2, len(analysis.point.active) - 1), clock.dt
        )

    with serial_blas():
        found = list(
            parallel_map(at, frames, label="Scanning lags", threads=options.errors == "bayes")
        )
    value, low, high = np.full((3, len(frames), count), np.nan)
    samples = np.full(
        (max((len(f[1].samples) for f in found if f), default=0), *value.shape), np.nan
    )
    for i, result in enumerate(found):
        for column, process in _matches(model._analysis.point, result[0], count) if result else ():
            one = result[1][process]  # type: ignore[index]
            value[i, column], low[i, column], high[i, column] = one.value, one.low, one.high
            samples[: len(one.samples), i, column] = one.samples
    times = model._truth.timescales(count)

    def exact() -> Array | None:
        return None if times() is None else np.broadcast_to(times(), value.shape)

    changed = [
        lag
        for lag, f in zip(frames, found, strict=True)
        if not (f and np.array_equal(f[0].active, model._active))
    ]
    note = (
        f"The connected states differ from the model's at lags of {listing(changed)} frames. There "
        "each process is followed by its eigenvector, and left out if it has gone."
    )
    return LagScan(
        np.array(frames),
        Estimate(value, low, high, samples, exact, options.level, clock.unit),
        np.array([len(f[0].active) if f else 0 for f in found]),
        clock,
        model.lag,
        f"{options.counts} counts"
        + ("" if options.errors == "none" else f", {options.errors} intervals"),
        notes=(note,) if changed else (),
        settings={"lags": frames, "k": count},
    )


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
