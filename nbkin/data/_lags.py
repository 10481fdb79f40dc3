"""The lags that data allow."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._units import Clock


def lag_ladder(longest: float) -> list[int]:
    """Return 1, 2, 5, 10, 20, … up to `longest`, and always 1."""
    rungs = (step * 10**power for power in itertools.count() for step in (1, 2, 5))
    return list(itertools.takewhile(lambda lag: lag <= max(longest, 1), rungs))


def longest_lag(lengths: Array) -> int:
    """Return the longest lag that leaves enough windows to resample."""
    ordered = np.sort(lengths)
    typical = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    return max(int(min(0.75 * typical, ordered.sum() / 20)), 1)


def check_lag(lengths: Array, lag: int, clock: Clock) -> list[str]:
    """Return a note on the trajectories that are too short for `lag`; fail if all are."""
    short = int((lengths <= lag).sum())
    if short == len(lengths):
        longest = int(lengths.max()) - 1
        way_out = f"The largest usable lag is {clock.describe(longest)}."
        raise InputError(
            f"No trajectory is longer than the lag of {clock.describe(lag)}. "
            + (way_out if longest else "Each has a single frame.")
        )
    if not short:
        return []
    runs = counted(len(lengths), "trajectory", "trajectories")
    return [f"Skipped {short:,} of {runs}: too short for a lag of {clock.describe(lag)}."]


def lags_to_scan(lags: Any, lengths: Array, clock: Clock) -> list[int]:
    """Return a user's lag or lags, in frames or as times, as distinct frames in rising order."""
    several = np.iterable(lags) and not isinstance(lags, str)
    frames = sorted({clock.frames(lag) for lag in (lags if several else [lags])})
    if not frames:
        raise InputError("A scan needs at least one lag.")
    check_lag(lengths, frames[-1], clock)
    return frames
