"""Effective counts, as defined in Noé, Statistical inefficiency of Markov model count matrices.

Take the windows that start in state i in order of time, and mark those that end in j with 1 and
the others with 0. That series has a share ``I[i, j]`` of independent terms; see `_inefficiency`.
Row i of the sliding counts c is multiplied by ``Σ_j c[i, j] I[i, j] / Σ_j c[i, j]``.
"""

from __future__ import annotations

import numpy as np

from nbkin.chains._inefficiency import lagged_products, share_independent
from nbkin.core._jit import kernel
from nbkin.core._parallel import parallel_map
from nbkin.core._types import Array
from nbkin.states._series import StateSeries

# Direct sums give way to a Fourier transform after this many operations for each element.
_DIRECT_WORK = 48


def row_inefficiencies(series: StateSeries, lag: int) -> Array:
    """Return each state's ratio of effective to sliding counts."""
    codes, offsets, states = series.flat, series.codes.offsets, len(series.labels)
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
    # pairs[t] = Σ max(length - t, 0) is the number of pairs t apart within one trajectory.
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
                    ends[start] += 1
                else:
                    ends[start + 1] += 1
        if not placing:
            for state in range(1, len(ends)):
                ends[state] += ends[state - 1]


@kernel
def _direct_shares(
    targets: Array, runs: Array, order: Array, counts: Array, pairs: Array, shares: Array
) -> None:
    """1 / (2 τ) for each target's indicator, or NaN where its correlation outlasts the budget."""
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
