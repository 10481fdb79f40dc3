"""First passages, committors and fluxes from windows that notice every frame in A and B.

A Markov chain looks at the system once in a lag, and misses the visits in between, so its
first-passage times grow with the lag. Windows that stop on arrival do not.

Let ``c[i, j]`` count the windows from state i that are in j when they stop, with the row sums
``n[i]``, and let ``t[i]`` be their total length. Outside the sets where windows stop,

- the first-passage time solves ``n[i] m[i] = t[i] + Σ_j c[i, j] m[j]``, with m = 0 in B;
- the committor solves ``n[i] q[i] = Σ_j c[i, j] q[j]``, with q = 0 in A and 1 in B.

For fluxes, each whole window from i has the weight ``π[i] / n[i]``. The probability ``r[j]`` of
being in j with A visited last is the weight of the windows that end in j after touching A last,
plus ``r[i] / n[i]`` for each window from i to j that touches neither set. The flux over one lag is
``r[i] / n[i]`` for each window that touches B first, plus the weight of every crossing from A to B
that lies within one window.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nbkin.chains._counts import Tally, block_table
from nbkin.chains._elimination import repeated_solver
from nbkin.chains._fit import ChainFit
from nbkin.chains._pattern import solve_within
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk
from nbkin.states._series import StateSeries

#: From block weights and stationary weights to a quantity.
Solver = Callable[[Array, Array], Array]

# The kinds of sum over the windows from one state.
_WINDOWS = 0  # their number
_FRAMES = 1  # their total length
_UNTOUCHED = 2  # those that touch no set, by their last state
_LAST_IN = 3  # those that have left the sets again, by their last state and the last set touched
_FIRST_IN = 4  # those that start outside the sets and touch one, by the first set touched
_CROSSINGS = 5  # the passages from set to set within them, by the two sets
_KINDS = 6

#: The set of a state that is in none.
_BETWEEN = -1


@dataclass(frozen=True)
class StoppedWindows:
    """Makes solvers for sets of connected states, marked by booleans. Times are in frames."""

    series: StateSeries
    point: ChainFit
    edges: Array

    def first_passage(self, source: Array, target: Array) -> Solver:
        """The mean time to `target` from equilibrium within `source`, or within each column."""
        sums = self._sums(_stopped, np.append(target, False), len(target))

        def solve(weights: Array, stationary: Array) -> Array:
            at = sums(weights)
            times = solve_within(
                ~target, at.by_row(_WINDOWS), *at.entries(_WINDOWS), at.by_row(_FRAMES)
            )
            return (stationary * times) @ source / (stationary @ source)

        return solve

    def committor(self, source: Array, target: Array) -> Solver:
        """Each state's probability of reaching `target` before `source`."""
        sums = self._sums(_stopped, np.append(source | target, False), len(target))

        def solve(weights: Array, stationary: Array) -> Array:
            at = sums(weights)
            rows, columns, values = at.entries(_WINDOWS)
            arrivals = np.bincount(rows, values * target[columns], len(target))
            inner = solve_within(
                ~(source | target), at.by_row(_WINDOWS), rows, columns, values, arrivals
            )
            return np.clip(target + inner, 0, 1)

        return solve

    def backward_committor(self, source: Array, target: Array) -> Solver:
        """Each state's probability of having visited `source` later than `target`."""
        solve = self._reactions(np.column_stack([source, target]))

        def share(weights: Array, stationary: Array) -> Array:
            return np.clip(solve(weights, stationary)[1][:, 0] / stationary, 0, 1)

        return share

    def arrivals(self, sets: Array, as_rates: bool) -> Solver:
        """The flux, or else the rate, from each column of `sets` straight to each other one."""
        solve = self._reactions(sets)

        def fluxes(weights: Array, stationary: Array) -> Array:
            flux, came = solve(weights, stationary)
            return flux / came.sum(axis=0)[:, None] if as_rates else flux

        return fluxes

    def _reactions(self, sets: Array) -> Callable[..., tuple[Array, Array]]:
        """The flux between `sets`, and the probability of each state with each set visited last.

        All sets share one system of equations, and each has its own right-hand side.
        """
        size, count = sets.shape
        between = np.asarray(~sets.any(axis=1))
        set_of = np.append(np.where(between, _BETWEEN, sets.argmax(axis=1)), _BETWEEN)
        sums = self._sums(functools.partial(_touched, count), set_of, size * count)
        starts, ends, _ = sums(np.ones(len(self.edges) - 1)).entries(_UNTOUCHED)
        carry = repeated_solver(between, ends, starts)

        def solve(weights: Array, stationary: Array) -> tuple[Array, Array]:
            at = sums(weights)
            windows = at.by_row(_WINDOWS)
            each = stationary / windows
            # Windows carry that probability along, until they touch a set.
            released = at.by_column(_LAST_IN, each, (size, count))
            carried = carry(windows, at.entries(_UNTOUCHED)[2], released)
            flux = carried.T @ at.table(_FIRST_IN, count)
            flux += at.by_column(_CROSSINGS, each, (count, count))
            np.fill_diagonal(flux, 0)
            return flux / self.point.lag, carried * windows[:, None] + stationary[:, None] * sets

        return solve

    def _sums(
        self, reduce: Callable[..., list[_Sum]], marks: Array, width: int
    ) -> Callable[[Array], _WindowSums]:
        """`marks` has a last entry for frames without a state. All columns lie below `width`."""
        size, lag = len(marks) - 1, self.point.lag
        positions = self.point.positions(self.series)

        def tally(chunk: Chunk) -> Tally:
            states = positions.take(chunk.frames[:, 0])
            return _tally(size, width, reduce(lag, states, marks[states], chunk.window_starts(lag)))

        keys, table = block_table(self.series, self.edges, lag, tally)
        bounds = np.searchsorted(keys, np.arange(_KINDS + 1) * size * width)
        rows, columns, by_key = keys // width % size, keys % width, table.T
        return lambda weights: _WindowSums(size, bounds, rows, columns, by_key @ weights)


@dataclass(frozen=True)
class _WindowSums:
    """Weighted sums over windows. Those of one kind lie between two neighbours in `bounds`."""

    size: int
    bounds: Array
    rows: Array
    columns: Array
    values: Array

    def entries(self, kind: int) -> tuple[Array, Array, Array]:
        part = slice(self.bounds[kind], self.bounds[kind + 1])
        return self.rows[part], self.columns[part], self.values[part]

    def by_row(self, kind: int) -> Array:
        rows, _, values = self.entries(kind)
        return np.bincount(rows, values, self.size)

    def by_column(self, kind: int, row_weights: Array, shape: tuple[int, int]) -> Array:
        rows, columns, values = self.entries(kind)
        return np.bincount(columns, values * row_weights[rows], math.prod(shape)).reshape(shape)

    def table(self, kind: int, width: int) -> Array:
        rows, columns, values = self.entries(kind)
        return np.bincount(rows * width + columns, values, self.size * width).reshape(-1, width)


class _Sum(NamedTuple):
    """What some windows add to the sums of one kind. The rows are their first states."""

    kind: int
    rows: Array
    #: These lie below `width`.
    columns: Array | int
    width: int
    #: None if each adds 1.
    amounts: Array | None = None


def _next_marked(marked: Array) -> Array:
    """The first marked frame at or after each frame; the length where there is none."""
    frames = np.where(marked, np.arange(len(marked)), len(marked))
    return np.minimum.accumulate(frames[::-1])[::-1]


def _tally(size: int, width: int, sums: list[_Sum]) -> Tally:
    """Add up `sums`, which are in the order of their kinds, under keys with rows of `width`."""
    keys, totals = [], []
    for kind, rows, columns, own_width, amounts in sums:
        tally = Tally.of(rows * own_width + columns, size * own_width, amounts)
        rows, columns = np.divmod(tally.keys, own_width)
        keys.append((kind * size + rows) * width + columns)
        totals.append(tally.sums)
    return Tally(np.concatenate(keys), np.concatenate(totals))


def _stopped(lag: int, states: Array, stops: Array, starts: Array) -> list[_Sum]:
    """`states` and `stops` have an entry for each frame, and `starts` one for each window."""
    ends = np.minimum(starts + lag, _next_marked(stops)[starts])
    kept = (states[starts] >= 0) & (states[ends] >= 0)
    starts, ends = starts[kept], ends[kept]
    first, last = states[starts], states[ends]
    return [
        _Sum(_WINDOWS, first, last, last.max(initial=0) + 1),
        _Sum(_FRAMES, first, 0, 1, ends - starts),
    ]


def _touched(count: int, lag: int, states: Array, sets: Array, starts: Array) -> list[_Sum]:
    """The same, where `sets` gives the set of each frame among `count`, or `_BETWEEN`."""
    # Only the order of the states matters here, so each visit to a state stands as one frame.
    is_new = np.append(True, states[1:] != states[:-1])
    states, sets = states[is_new], sets[is_new]
    starts, ends, repeats = _distinct_windows(np.cumsum(is_new) - 1, starts, lag)
    kept = (states[starts] >= 0) & (states[ends] >= 0)
    starts, ends, repeats = starts[kept], ends[kept], repeats[kept]
    first, last, inside = states[starts], states[ends], sets != _BETWEEN
    # The sets of all visits that lie in one. A window holds those from `low` up to `high`.
    visited, before = sets[inside], np.append(0, np.cumsum(inside))
    low, high = before[starts], before[ends + 1]
    touches, size = high > low, states.max(initial=0) + 1
    enters, leaves = touches & ~inside[starts], touches & ~inside[ends]
    last_in = last[leaves] * count + visited[high[leaves] - 1]
    return [
        _Sum(_WINDOWS, first, 0, 1, repeats),
        _Sum(_UNTOUCHED, first[~touches], last[~touches], size, repeats[~touches]),
        _Sum(_LAST_IN, first[leaves], last_in, size * count, repeats[leaves]),
        _Sum(_FIRST_IN, first[enters], visited[low[enters]], count, repeats[enters]),
        _crossings(count, visited, *(part[touches] for part in (first, low, high - 1, repeats))),
    ]


def _distinct_windows(visits: Array, starts: Array, lag: int) -> tuple[Array, Array, Array]:
    """The first and last visit of each window, and the number of windows that share both.

    `visits` numbers the visit of each frame.
    """
    first, last = visits[starts], visits[starts + lag]
    # Neither ever falls, so their sum changes when either does.
    fresh = np.flatnonzero(np.diff(first + last, prepend=-1) != 0)
    return first[fresh], last[fresh], np.diff(fresh, append=len(starts))


def _crossings(
    count: int, visited: Array, states: Array, first: Array, last: Array, repeats: Array
) -> _Sum:
    """The changes of set in the windows from `states`, between their `first` and `last` visits."""
    changes = visited[1:] != visited[:-1]
    pairs = (visited[:-1] * count + visited[1:])[changes]
    before = np.append(0, np.cumsum(changes))
    crossing = before[last] > before[first]
    low, high = before[first[crossing]], before[last[crossing]]
    states, repeats = states[crossing], repeats[crossing]
    found = [np.empty((3, 0), np.int64)]
    for pair in np.flatnonzero(np.bincount(pairs)):
        running = np.append(0, np.cumsum(pairs == pair))
        within = (running[high] - running[low]) * repeats
        found.append(np.array([states, np.full_like(states, pair), within])[:, within > 0])
    rows, columns, amounts = np.hstack(found)
    return _Sum(_CROSSINGS, rows, columns, count**2, amounts)
