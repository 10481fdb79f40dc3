"""Timescales with intervals, from eigenvalues with intervals."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.core._estimate import Estimate
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.dynamics.reference._exact import reference_for
from nbkin.methods.vac._spectrum import timescales_of


def exact_timescales(system: Any, k: int) -> Array | None:
    """Return the first `k` exact timescales, if the system is known."""
    reference = reference_for(system)
    return None if reference is None else reference.timescales(k)


def timescale_estimate(
    eigenvalues: Estimate, lag: int, last: int, clock: Clock, exact: Any = None
) -> Estimate:
    """Map `eigenvalues` to times, interval and all. One of 0 or less has no timescale."""
    value, low, high, samples = (
        clock.dt * timescales_of(part, lag, last)
        for part in (eigenvalues.value, eigenvalues.low, eigenvalues.high, eigenvalues.samples)
    )
    value, low, high = np.where(eigenvalues.value > 0, [value, low, high], np.nan)
    return Estimate(value, low, high, samples, exact, eigenvalues.level, clock.unit)
