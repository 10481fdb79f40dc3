"""Transition path theory on windows: the reactive flux and current, with their derivatives.

q₊ is the probability of reaching B before A, and q₋ that of having come from A rather than B. The
windows have stationary weights w, which add up to 1. Within the window from t to t + τ, the step
from frame s to s + 1 lies on a way from A to B with the probability

    p(t, s) = q₋(max(t, last visit ≤ s)) · q₊(min(t + τ, next visit ≥ s + 1)),

where a *visit* is a frame in A or B. Each whole transition raises q₊ by 1, so the flux is

    R = (1/τ) Σ_t w_t Σ_{t ≤ s < t + τ} p(t, s) (q₊(s + 1) - q₊(s)).

The current in a variable θ has θ(s + 1) - θ(s) as the last factor, and is summed in bins. The rate
is R / Σ_t w_t q₋(t). Weare's talk defines these, after E and Vanden-Eijnden.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._regions import RegionLike, describe, inside
from nbkin.methods.dga._field import Linearised
from nbkin.methods.dga._windows import DgaWindows, last_exits, next_exits

#: The solutions, in the order in which they are stored.
SOLUTIONS = WEIGHT, FORWARD, BACKWARD, PASSAGE = range(4)
#: Where a frame lies.
BETWEEN, IN_A, IN_B = range(3)


@record
class Regions:
    """A and B, with what is needed to test frames against them."""

    A: RegionLike
    B: RegionLike
    names: tuple[str, ...]
    periods: tuple[float | None, ...]

    def zones(self, frames: Array, assigned: Array | bool = True) -> Array:
        """Return `BETWEEN`, `IN_A` or `IN_B` for each frame."""
        in_a = inside(self.A, frames, self.names, self.periods, "A") & assigned
        in_b = inside(self.B, frames, self.names, self.periods, "B") & assigned
        if (both := in_a & in_b).any():
            point = zip(self.names[:6], frames[both.argmax()], strict=False)
            raise InputError(
                f"A ({describe(self.A)}) and B ({describe(self.B)}) overlap, as at "
                f"{', '.join(f'{name} = {x:.4g}' for name, x in point)}. Make them disjoint."
            )
        return (IN_A * in_a + IN_B * in_b).astype(np.int8)


def boundary_of(solution: int, zones: Array) -> tuple[Array, Array]:
    """Return which frames lie in the domain of a solution, and its values at the others."""
    if solution == WEIGHT:
        return np.ones(len(zones), bool), np.zeros(len(zones))
    if solution == PASSAGE:
        return zones != IN_B, np.zeros(len(zones))
    goal = IN_B if solution == FORWARD else IN_A
    return zones == BETWEEN, (zones == goal).astype(float)


class Slope(NamedTuple):
    """The derivative of each window's term with respect to a solution's value at one frame."""

    solution: int
    frames: Array
    derivatives: Array


class PathSum(NamedTuple):
    """A weighted sum over windows, by block, and its gradient in each solution's coefficients."""

    blocks: Array
    gradients: Array

    def total(self, shifts: Sequence[Array]) -> Linearised:
        """Return the sum, given the shifts of each solution's coefficients.

        A block's weight acts on the sum directly, and through the solutions.
        """
        through = sum(s @ gradient for s, gradient in zip(shifts, self.gradients, strict=True))
        return Linearised(self.blocks.sum(), self.blocks + through)


class StepProducts(NamedTuple):
    """By block, Σ a b and Σ b², where a and b are the changes of q₊ over two lags in a row."""

    across: Array
    squares: Array


class Paths:
    """The windows of a chunk, with each frame's place among the visits to A and B."""

    def __init__(self, windows: DgaWindows, zones: Array) -> None:
        self.windows, self.zones = windows, zones
        self.next, self.last = next_exits(zones != BETWEEN), last_exits(zones != BETWEEN)
        # The marks for "no visit", -1 and the number of frames, both find the appended entry.
        padded = np.append(zones, BETWEEN)
        self.goes_to_b, self.came_from_a = padded[self.next] == IN_B, padded[self.last] == IN_A
        # The whole transitions from A to B that have ended by each frame.
        self.arrivals = np.append(0, np.cumsum((zones[1:] == IN_B) & self.came_from_a[:-1]))
        self._boundaries = [boundary_of(solution, zones) for solution in SOLUTIONS]

    def values(self, solution: int, coefficients: Array) -> Array:
        """Return a solution at every frame."""
        domain, outer = self._boundaries[solution]
        return np.where(domain, self.windows.rows @ coefficients, outer)

    def tally(self, weights: Array, terms: Array, *slopes: Slope) -> PathSum:
        """Return Σ weight · term over the windows, with the gradients that `slopes` give."""
        rows = self.windows.rows
        gradients = np.zeros((len(SOLUTIONS), rows.size))
        gradients[WEIGHT] = rows.total(self.windows.starts, terms)
        for solution, frames, slope in slopes:
            domain = self._boundaries[solution][0]
            gradients[solution] += rows.total(frames, weights * slope * domain[frames])
        return PathSum(self.windows.block_totals(weights * terms), gradients)

    def progress(self, lag: int, weights: Array, forward: Array, backward: Array) -> PathSum:
        """Return the reactive progress Σ_t w_t Σ_s p(t, s) Δq₊ for τ = `lag`, which is τ R.

        Between visits p is constant, and the steps Δq₊ telescope. A window with no visit gives

            q₋(start) · q₊(end) · (q₊(end) - q₊(start)).

        Any other window gives the sum of three parts:

            q₋(start) · (1 - q₊(start)),  if its first visit is to B;
            1 for each whole transition from A to B within it;
            q₊(end)²,  if its last visit is to A.
        """
        starts = self.windows.starts
        ends = starts + lag
        backward_start, forward_start = backward[starts], forward[starts]
        forward_end = forward[ends]
        no_visit = self.next[starts] > ends

        # The first stretch ends at the first visit or, without one, with the window.
        reaches_b = np.where(no_visit, forward_end, self.goes_to_b[starts])
        rise = np.where(no_visit, forward_end, 1) - forward_start
        first_stretch = backward_start * reaches_b * rise
        transitions = self.arrivals[ends] - self.arrivals[np.minimum(self.next[starts], ends)]
        leaves_a = ~no_visit & self.came_from_a[ends]
        last_stretch = leaves_a * forward_end**2

        first_by_end = no_visit * backward_start * (2 * forward_end - forward_start)
        last_by_end = 2 * leaves_a * forward_end
        return self.tally(
            weights,
            first_stretch + transitions + last_stretch,
            Slope(BACKWARD, starts, reaches_b * rise),
            Slope(FORWARD, starts, -backward_start * reaches_b),
            Slope(FORWARD, ends, first_by_end + last_by_end),
        )

    def step_products(self, forward: Array) -> StepProducts:
        """Return the sums that show whether q₊ keeps moving the way it has just moved.

        The second lag is stopped at A or B. If the features tell all, its change of q₊ then has the
        mean 0 whatever came before, under any weights.
        """
        windows = self.windows
        # A chunk holds two lags only where they are short. Half a long lag serves as well.
        span = min(windows.layout.lag, windows.layout.margin // 2)
        goes_on = np.zeros(len(forward), bool)
        goes_on[windows.chunk.window_starts(2 * span)] = True
        chosen = goes_on[windows.starts]
        starts, blocks = windows.starts[chosen], windows.blocks[chosen]
        middles = starts + span
        stops = np.minimum(middles + span, self.next[middles])
        before = forward[middles] - forward[starts]
        after = forward[stops] - forward[middles]
        after *= windows.assigned[middles] & windows.assigned[stops]
        return StepProducts(
            across=np.bincount(blocks, before * after, windows.layout.blocks),
            squares=np.bincount(blocks, after**2, windows.layout.blocks),
        )


class StepWeights:
    """The weight of the step from each frame to the next, as a part of reactive paths.

    It is Σ_t w_t p(t, s) over the windows of `lag` frames that hold step s. By their start t, these
    fall into up to three runs, according to whether they hold the last visit before s, the next
    one after it, both or neither. Running sums over t make the cost independent of the lag.
    """

    def __init__(self, paths: Paths, lag: int) -> None:
        self._starts, self._lag = paths.windows.starts, lag
        self._high = np.arange(1, len(paths.zones))
        self._low = np.maximum(self._high - lag, 0)
        # Windows that start before `sees_last` hold the last visit; from `sees_next` on, the next.
        sees_last = np.clip(paths.last[:-1] + 1, self._low, self._high)
        sees_next = np.clip(paths.next[1:] - lag, self._low, self._high)
        self._early, self._late = np.minimum(sees_last, sees_next), np.maximum(sees_last, sees_next)
        self._from_a, self._to_b = paths.came_from_a[:-1], paths.goes_to_b[1:]
        self._neither = sees_last < sees_next
        self._both = ~self._neither & self._from_a & self._to_b

    def __call__(self, weights: Array, forward: Array, backward: Array) -> Array:
        def between(values: Array, low: Array, high: Array) -> Array:
            running = np.zeros(len(forward) + 1)
            running[self._starts + 1] = values
            np.cumsum(running, out=running)
            return running[high] - running[low]

        behind, ahead = weights * backward[self._starts], forward[self._starts + self._lag]
        holds_last = self._from_a * between(weights * ahead, self._low, self._early)
        holds_neither = self._neither * between(behind * ahead, self._early, self._late)
        holds_both = self._both * between(weights, self._early, self._late)
        holds_next = self._to_b * between(behind, self._late, self._high)
        return holds_last + holds_neither + holds_both + holds_next
