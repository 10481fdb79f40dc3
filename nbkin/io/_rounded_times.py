"""Recovering an even series of times from the rounded ones in a file.

A file holds ``t[i] = start + i * step`` only to a resolution ``q[i]``: that of single precision,
of a fixed number of decimals, or of the six digits of C's ``%g``. The times are an even series
if some start and step put every ``t[i]`` within ``q[i] / 2`` of its exact value.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nbkin.core._types import Array

#: Room for a step that no short decimal gives exactly.
_SLACK = 1.1
#: Where the resolution is near the step, a gap or a restart would fit too. Those are rare, while
#: rounding disturbs at least this share of the steps.
_REGULAR_SHARE = 0.1
#: With fewer decimals, equal times more likely mean several rows for each frame.
_COARSEST_WITH_REPEATS = 1e-3


class EvenTimes(NamedTuple):
    times: Array
    #: Whether the file prints too few decimals to tell successive frames apart.
    too_few_decimals: bool
    #: The share by which the step may be wrong: the resolution over the time spanned.
    uncertainty: float


def without_rounding(times: Array) -> EvenTimes | None:
    """Return the exact times, or None unless rounding explains uneven steps among them.

    Real gaps and restarts are kept: each stretch between them has a start of its own.
    """
    steps = np.diff(times)
    if not (steps > 0).any():
        return None
    last_decimal, sixth_digit = _last_decimal(times), _sixth_digit(times)
    printed = np.maximum(last_decimal, sixth_digit)
    resolution = printed + _single_precision(times, printed)
    blur = _SLACK * np.maximum(resolution[:-1], resolution[1:])
    usual = np.quantile(steps[steps >= 0], 0.5, method="lower")
    rough = steps[(steps >= 0) & (steps <= usual + 2 * blur)].mean()
    follows = (steps >= 0) & (np.abs(steps - rough) <= blur)
    if follows.mean() < 0.8 or np.ptp(steps[follows]) <= 1e-3 * rough:
        return None
    if (coarse := follows & (blur > 0.6 * rough)).any():
        disturbed = np.count_nonzero(np.abs(steps[coarse] - rough) > 0.25 * rough)
        if disturbed < max(3, _REGULAR_SHARE * np.count_nonzero(coarse)):
            return None
    too_few_decimals = last_decimal > max(rough, 2 * sixth_digit.max())
    if too_few_decimals and last_decimal > _COARSEST_WITH_REPEATS:
        return None
    even = _fitted(times, resolution, np.append(0, np.flatnonzero(~follows) + 1))
    if even is None:
        return None
    return EvenTimes(even, too_few_decimals, float(resolution.max() / np.ptp(times)))


def _fitted(times: Array, resolution: Array, starts: Array) -> Array | None:
    """The even series with the roundest step that fits the stretches beginning at `starts`."""
    lengths = np.diff(starts, append=len(times))
    count = np.arange(len(times)) - np.repeat(starts, lengths)
    longest = slice(starts[lengths.argmax()], starts[lengths.argmax()] + lengths.max())
    elapsed = times[longest] - times[longest][0]
    precision = 1 / np.maximum(resolution[longest], 1e-3 * resolution[longest].max())
    slope = np.polyfit(count[longest], elapsed, 1, w=precision)[0]
    margin = _SLACK * resolution / 2
    for step in _round_numbers_near(slope):
        earliest = np.maximum.reduceat(times - count * step - margin, starts)
        latest = np.minimum.reduceat(times - count * step + margin, starts)
        if (earliest <= latest).all():
            on_grid = step * np.rint((earliest + latest) / (2 * step))
            return np.repeat(np.clip(on_grid, earliest, latest), lengths) + count * step
    return None


def _round_numbers_near(value: float) -> Iterator[float]:
    """The two neighbours of `value` with one digit, then those with two, and so on."""
    for digits in range(1, 13) if value > 0 else ():
        place = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
        below = math.floor(value / place) * place
        for near in sorted((below, below + place), key=lambda near: abs(near - value)):
            yield float(f"{near:.{digits}g}")


def _last_decimal(times: Array) -> float:
    """The place of the last decimal that any time has; 0 for whole numbers, which are exact."""
    for decimals in range(10):
        if _are_whole(times * 10**decimals):
            return 10.0**-decimals if decimals else 0.0
    return 0.0


def _sixth_digit(times: Array) -> Array:
    """The place of each time's sixth digit, or 0 if any time has more digits."""
    place = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(times), 1e-30))) - 5)
    return place if _are_whole(times / place) else np.zeros(len(times))


def _single_precision(times: Array, printed: Array) -> Array:
    """The distance between float32 numbers at each time, if the times can be printed from such."""
    magnitudes = np.clip(np.abs(times), 1e-30, 1e30)
    was_single = np.abs(magnitudes - magnitudes.astype(np.float32)) <= _SLACK * printed / 2 + 1e-30
    return np.ldexp(1.0, np.frexp(magnitudes)[1] - (24 if was_single.all() else 50))


def _are_whole(values: Array) -> bool:
    return all(np.allclose(part, np.rint(part), 1e-14, 0) for part in (values[:100], values))
