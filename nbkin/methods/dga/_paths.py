"""Transition path theory on windows: the reactive flux and current, with their derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._regions import RegionLike, describe, inside
from nbkin.methods.dga._windows import DgaWindows, last_exits, next_exits

#: The solutions, in the order in which they are stored.
WEIGHT, FORWARD, BACKWARD, PASSAGE = range(4)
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
    domain = [zones >= 0, zones == BETWEEN, zones == BETWEEN, zones != IN_B][solution]
    return domain, (zones == {FORWARD: IN_B, BACKWARD: IN_A}.get(solution, -1)).astype(float)


class PathSum(NamedTuple):
    """A weighted sum over windows, by block, and its gradient in each solution's coefficients."""

    blocks: Array
    gradients: Array

    def total(self, shifts: Sequence[Array]) -> Array:
        """Return the sum followed by its shifts, given those of the solutions."""
        through = sum(s @ gradient for s, gradient in zip(shifts, self.gradients, strict=True))
        return np.append(self.blocks.sum(), self.blocks + through)


class Paths:
    """The windows of a chunk, with each frame's place among the visits to A and B."""

    def __init__(self, windows: DgaWindows, zones: Array) -> None:
        self.windows, self.zones = windows, zones
        self.next, self.last = next_exits(zones != BETWEEN), last_exits(zones != BETWEEN)
        # The marks for "no visit", -1 and the number of frames, both find the appended entry.
        padded = np.append(zones, BETWEEN)
        self.goes_to_b, self.came_from_a = padded[self.next] == IN_B, padded[self.last] == IN_A
        self.arrivals = np.append(0, np.cumsum((zones[1:] == IN_B) & self.came_from_a[:-1]))
        self._boundaries = [boundary_of(solution, zones) for solution in range(4)]

    def values(self, solution: int, coefficients: Array) -> Array:
        """Return a solution at every frame."""
        domain, outer = self._boundaries[solution]
        return np.where(domain, self.windows.rows @ coefficients, outer)

    def tally(self, weights: Array, terms: Array, *slopes: tuple[int, Array, Array]) -> PathSum:
        """Return Σ weight · term. A slope is (solution, frames, ∂term / ∂solution there)."""
        rows = self.windows.rows
        gradients = np.zeros((4, rows.size))
        gradients[WEIGHT] = rows.total(self.windows.starts, terms)
        for solution, frames, slope in slopes:
            domain = self._boundaries[solution][0]
            gradients[solution] += rows.total(frames, weights * slope * domain[frames])
        return PathSum(self.windows.block_totals(weights * terms), gradients)

    def progress(self, lag: int, weights: Array, forward: Array, backward: Array) -> PathSum:
        """Return the reactive progress in q₊ within `lag` frames, which is `lag` times the flux.

        Between visits to A or B the steps telescope. What remains of a window is the stretch up
        to its first visit, the whole transitions within it, and the stretch after its last visit.
        """
        starts = self.windows.starts
        ends = starts + lag
        before, first, final = backward[starts], forward[starts], forward[ends]
        free = self.next[starts] > ends
        head = np.where(free, final, self.goes_to_b[starts])
        gain = np.where(free, final, 1) - first
        tail = ~free & self.came_from_a[ends]
        whole = self.arrivals[ends] - self.arrivals[np.minimum(self.next[starts], ends)]
        return self.tally(
            weights,
            before * head * gain + whole + tail * final**2,
            (BACKWARD, starts, head * gain),
            (FORWARD, starts, -before * head),
            (FORWARD, ends, free * before * (2 * final - first) + 2 * tail * final),
        )


class StepWeights:
    """The weight of the step from each frame to the next, as a part of reactive paths.

    It sums w · q₋ · q₊ over the windows of `lag` frames that hold the step, where q₋ is taken at
    the window's start or at the last visit to A or B since then, and q₊ likewise ahead. Running
    sums make the cost independent of the lag.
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

        before, after = weights * backward[self._starts], forward[self._starts + self._lag]
        return (
            self._from_a * between(weights * after, self._low, self._early)
            + self._neither * between(before * after, self._early, self._late)
            + self._both * between(weights, self._early, self._late)
            + self._to_b * between(before, self._late, self._high)
        )
