"""Timescales with intervals, from eigenvalues with intervals, and their exact values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nbkin.core._estimate import Estimate
from nbkin.core._resampling import ErrorOptions
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.methods.vac._spectrum import eigenvalues_of, timescales_of


def error_options(settings: Mapping[str, Any]) -> ErrorOptions:
    """Return the keywords among `settings` that choose the intervals."""
    return ErrorOptions(settings["errors"], settings["level"], settings["draws"], settings["seed"])


def exact_eigenvalues(k: int, lag: int, last: int, clock: Clock, reference: Any) -> Array:
    """Return the `k` eigenvalues that a complete basis and endless data would give."""
    return eigenvalues_of(reference.timescales(k) / clock.dt, lag, last)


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
