"""Effective counts, as defined in Noé, Statistical inefficiency of Markov model count matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._jit import kernel
from nbkin.core._parallel import parallel_map
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.data._blocks import check_lag
from nbkin.markov._counts import dense, labels_and_lag, raw_counts
from nbkin.markov._inefficiency import lagged_products, share_independent
from nbkin.markov._series import StateSeries

if TYPE_CHECKING:
    import pandas as pd

# Direct sums give way to a Fourier transform after this many operations for each element.
_DIRECT_WORK = 48


@record("effective_counts")
class EffectiveCounts(Result):
    """Sliding counts with each row scaled to its number of independent transitions.

    Attributes
    ----------
    labels
        The label of each state, shape ``(states,)``.
    count_matrix
        The effective counts, shape ``(states, states)``; also ``np.asarray(result)``.
    inefficiency
        The factor of each row, between 0 and 1, shape ``(states,)``.
    """

    labels: Array
    count_matrix: Array
    inefficiency: Array
    _facts: dict[str, str]

    _plots = "_markov_checks"
    _default_plot = "inefficiency"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.count_matrix, dtype=dtype, copy=copy or None)

    def to_frame(self) -> pd.DataFrame:
        """Return each state's sliding counts, effective counts and inefficiency."""
        import pandas as pd

        effective = self.count_matrix.sum(axis=1)
        columns = {"sliding": effective / self.inefficiency, "effective": effective}
        return pd.DataFrame(columns | {"inefficiency": self.inefficiency}, index=self.labels)

    def _summary(self) -> Summary:
        sliding, effective = self.to_frame()[["sliding", "effective"]].sum()
        ends = number(self.inefficiency.min()), number(self.inefficiency.max())
        facts = {
            "counts": f"{effective:,.1f} effective of {sliding:,.0f} sliding",
            "inefficiency": "{} to {} by row".format(*ends),
        }
        return Summary("Effective counts", {**self._facts, **facts})


def effective_counts(
    data: Any, lag: int | str = 1, *, dt: float | str | None = None
) -> EffectiveCounts:
    """Return Noé's effective counts between all labels, with each row's inefficiency.

    Parameters
    ----------
    data
        State labels, in any form that `load` takes.
    lag
        Frames, or a time such as ``"2 ns"``.
    dt
        The time between frames, where the data do not give it.
    """
    series, frames = labels_and_lag(data, lag, dt)
    shares, clock = row_inefficiencies(series, frames), series.codes._clock
    return EffectiveCounts(
        series.labels,
        shares[:, None] * dense(raw_counts(series, frames, "sliding")),
        shares,
        {**series.facts, "lag": clock.describe(frames)},
        notes=(*series.notes, *check_lag(series.codes.lengths, frames, clock)),
        settings={"lag": frames, "dt": dt},
    )


def row_inefficiencies(series: StateSeries, lag: int) -> Array:
    """Return each state's ratio of effective to sliding counts."""
    codes, offsets, states = series.flat, series.codes._offsets, len(series.labels)
    ends = np.zeros(states + 1, np.int64)
    targets, runs = np.empty((2, len(codes)), np.int32)
    _sort_by_start(codes, offsets, lag, ends, targets, runs)

    def share(row: int) -> float:
        rows = slice(ends[row - 1] if row else 0, ends[row])
        return _row_share(targets[rows], runs[rows], states)

    groups = np.array_split(np.arange(states), min(states, 16))
    shares = parallel_map(lambda rows: list(map(share, rows)), groups, label="Effective counts")
    return np.concatenate(list(shares))


def _row_share(targets: Array, runs: Array, states: int) -> float:
    """`targets` is the sequence of end states from one start state; `runs` their trajectories."""
    if not len(targets):
        return 1.0
    lengths = np.diff(np.flatnonzero(np.diff(runs, prepend=-1, append=-1)))
    longer = np.cumsum(np.bincount(lengths)[:0:-1])
    pairs = np.cumsum(longer)[::-1].astype(float)
    counts = np.bincount(targets, minlength=states)
    shares = np.ones(states)
    order = np.argsort(targets.astype(np.int16), kind="stable")
    _direct_shares(targets, runs, order, counts, pairs, shares)
    for target in np.flatnonzero(np.isnan(shares)):
        matches = np.rint(lagged_products((targets == target).astype(float), lengths))
        shares[target] = share_independent(matches - pairs * (counts[target] / len(targets)) ** 2)
    return float(counts @ shares / len(targets))


@kernel
def _sort_by_start(
    codes: Array, offsets: Array, lag: int, ends: Array, targets: Array, runs: Array
) -> None:
    """A counting sort of the windows by start state, which leaves `ends[i]` after state i's."""
    for placing in (False, True):
        for run in range(len(offsets) - 1):
            for t in range(offsets[run], offsets[run + 1] - lag):
                start, end = np.int64(codes[t]), codes[t + lag]
                if start < 0 or end < 0:
                    continue
                if placing:
                    targets[ends[start]], runs[ends[start]] = end, run
                ends[start + (not placing)] += 1
        if not placing:
            for state in range(1, len(ends)):
                ends[state] += ends[state - 1]


@kernel
def _direct_shares(
    targets: Array, runs: Array, order: Array, counts: Array, pairs: Array, shares: Array
) -> None:
    """1 / (2 Δ) for each target's indicator, or NaN where its correlation outlasts the budget."""
    size, first = len(targets), 0
    for target in range(len(counts)):
        count, mean = counts[target], counts[target] / size
        positions, first = order[first : first + count], first + count
        if count == 0 or count == size:
            continue
        variance, total = count - size * mean**2, 0.0
        for lag in range(1, len(pairs)):
            if lag * count > _DIRECT_WORK * size:
                total = np.nan
                break
            matches = 0
            for s in positions:
                if s + lag < size:
                    matches += (targets[s + lag] == target) & (runs[s + lag] == runs[s])
            covariance = matches - pairs[lag] * mean**2
            if covariance <= 1e-11 * variance:
                break
            total += covariance
        shares[target] = 1 / (1 + 2 * total / variance)
