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
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nbkin.chains._counts import Tally, block_table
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
_UNTOUCHED = 2  # those that touch neither the source nor a target
_LAST_IN_A = 3  # those that touch the source last
_FIRST_IN_B = 4  # those that touch a target first, by target
_CROSSINGS = 5  # the passages from the source to a target within them, by target
_KINDS = 6


@dataclass(frozen=True)
class StoppedWindows:
    """Makes solvers for sets of connected states, marked by booleans. Times are in frames."""

    series: StateSeries
    point: ChainFit
    edges: Array

    def first_passage(self, source: Array, target: Array) -> Solver:
        """The mean time to `target` from equilibrium within `source`, or within each column."""
        sums = self._sums(_stopped, target)

        def solve(weights: Array, stationary: Array) -> Array:
            at = sums(weights)
            times = solve_within(
                ~target, at.by_row(_WINDOWS), *at.entries(_WINDOWS), at.by_row(_FRAMES)
            )
            return (stationary * times) @ source / (stationary @ source)

        return solve

    def committor(self, source: Array, target: Array) -> Solver:
        """Each state's probability of reaching `target` before `source`."""
        sums = self._sums(_stopped, source | target)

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
        solve = self._reactions(source, target[:, None])
        return lambda weights, stationary: np.clip(solve(weights, stationary)[1] / stationary, 0, 1)

    def arrivals(self, source: Array, targets: Array, as_rates: bool) -> Solver:
        """The flux from `source` straight to each column of `targets`, or else the rate."""
        solve = self._reactions(source, targets)

        def fluxes(weights: Array, stationary: Array) -> Array:
            flux, came = solve(weights, stationary)
            return flux / came.sum() if as_rates else flux

        return fluxes

    def _reactions(self, source: Array, targets: Array) -> Callable[..., tuple[Array, Array]]:
        """The flux to each target, and the probability of each state with `source` visited last."""
        count = targets.shape[1]
        sides = source - targets @ np.arange(1, count + 1)
        sums = self._sums(_touched, sides)

        def solve(weights: Array, stationary: Array) -> tuple[Array, Array]:
            at = sums(weights)
            windows = at.by_row(_WINDOWS)
            # Windows carry that probability along, until they touch a target.
            released = at.by_column(_LAST_IN_A, stationary / windows)
            rows, columns, values = at.entries(_UNTOUCHED)
            carried = solve_within(sides == 0, windows, columns, rows, values, released)
            arrivals = at.by_column(_FIRST_IN_B, carried) + at.by_column(
                _CROSSINGS, stationary / windows
            )
            return arrivals[:count] / self.point.lag, carried * windows + stationary * source

        return solve

    def _sums(self, reduce: Callable[..., Tally], marks: Array) -> Callable[[Array], _WindowSums]:
        size, lag = len(marks), self.point.lag
        positions = self.point.positions(self.series)
        task = functools.partial(reduce, lag, positions, np.append(marks, 0))
        keys, table = block_table(self.series, self.edges, lag, task)
        bounds = np.searchsorted(keys, np.arange(_KINDS + 1) * size**2)
        rows, columns, by_key = keys // size % size, keys % size, table.T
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

    def by_column(self, kind: int, row_weights: Array) -> Array:
        rows, columns, values = self.entries(kind)
        return np.bincount(columns, values * row_weights[rows], self.size)


def _next_marked(marked: Array) -> Array:
    """The first marked frame at or after each frame; the length where there is none."""
    frames = np.where(marked, np.arange(len(marked)), len(marked))
    return np.minimum.accumulate(frames[::-1])[::-1]


def _tally(size: int, *sums: tuple[int, Array, Array | int, Array | int]) -> Tally:
    """Add up (kind, start states, end states, amounts)."""
    keys = np.concatenate(
        [(kind * size + rows) * size + columns for kind, rows, columns, _ in sums]
    )
    amounts = np.concatenate([np.broadcast_to(amount, rows.shape) for _, rows, _, amount in sums])
    return Tally.of(keys[amounts > 0], _KINDS * size**2, amounts[amounts > 0].astype(float))


def _stopped(lag: int, positions: Array, stops: Array, chunk: Chunk) -> Tally:
    states, starts = positions[chunk.frames[:, 0]], chunk.window_starts(lag)
    ends = np.minimum(starts + lag, _next_marked(stops[states] != 0)[starts])
    kept = (states[starts] >= 0) & (states[ends] >= 0)
    starts, ends = starts[kept], ends[kept]
    first = states[starts]
    return _tally(
        len(stops) - 1, (_WINDOWS, first, states[ends], 1), (_FRAMES, first, 0, ends - starts)
    )


def _touched(lag: int, positions: Array, sides: Array, chunk: Chunk) -> Tally:
    """`sides` is 1 in the source, and -1, -2, … in the targets."""
    states, starts = positions[chunk.frames[:, 0]], chunk.window_starts(lag)
    starts = starts[(states[starts] >= 0) & (states[starts + lag] >= 0)]
    side, first, last = sides[states], states[starts], states[starts + lag]
    entry = side[np.minimum(_next_marked(side != 0)[starts], starts + lag)]
    latest = np.maximum.accumulate(np.where(side != 0, np.arange(len(side)), 0))[starts + lag]
    visits = np.flatnonzero(side)
    crossings = []
    for target in range(-sides.min()):
        steps = np.flatnonzero((side[visits[:-1]] > 0) & (side[visits[1:]] == -1 - target))
        arrived = np.searchsorted(visits[steps + 1], starts + lag, side="right")
        within = arrived - np.searchsorted(visits[steps], starts)
        crossings.append((_CROSSINGS, first, target, within))
    return _tally(
        len(sides) - 1,
        (_WINDOWS, first, 0, 1),
        (_UNTOUCHED, first, last, entry == 0),
        (_LAST_IN_A, first, last, (entry != 0) & (side[latest] > 0)),
        (_FIRST_IN_B, first, -1 - entry, entry < 0),
        *crossings,
    )
