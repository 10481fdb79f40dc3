"""Umbrella windows in a simulation.

A particle in a window also feels ``spring / 2 · (x - center)²`` along each of the first
coordinates. A run's *restraints* have the shape ``(particles, 2, restrained coordinates)``, and
hold each particle's centres and then its springs.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.dynamics.potentials._potentials import finite_array

BIASED_NOTE = (
    "These runs are umbrella windows, so their histograms and rates are those of the biased "
    "system. %reweight gives the unbiased equilibrium."
)


def checked_windows(centers: Any, springs: Any) -> Array:
    """Return the centres and springs that a user gave, shape ``(windows, 2, biased axes)``."""
    if centers is None or springs is None:
        raise InputError("Umbrella windows need both centers and springs.")
    centers, springs = finite_array("centers", centers), finite_array("springs", springs)
    if centers.ndim > 2:
        raise InputError(f"centers must have one row for each window; got shape {centers.shape}.")
    centers = centers if centers.ndim == 2 else centers.reshape(-1, 1)
    count, axes = centers.shape
    if springs.shape == (count,) and count == axes > 1 and np.ptp(springs):
        raise InputError(
            f"The {count} springs could be one for each window or one for each axis. "
            f"Give them in the shape of centers, {centers.shape}."
        )
    if springs.shape == (count,):
        springs = springs[:, None]
    if springs.shape not in ((), (1,), (axes,), (1, axes), (count, 1), centers.shape):
        raise InputError(
            f"springs must be one number, one for each of the {counted(count, 'window')}, or in "
            f"the shape of centers, {centers.shape}; got shape {springs.shape}."
        )
    if springs.min() < 0:
        raise InputError("A spring cannot be negative.")
    return np.stack([centers, np.broadcast_to(springs, centers.shape)], axis=1)


def starts_in(windows: Array, points: Array | None, dimensions: int | None) -> Array:
    """Return a start for each window or particle: by default the centre, and 0 on other axes."""
    count, _, axes = windows.shape
    dimensions = dimensions or (axes if points is None else points.shape[1])
    if axes > dimensions:
        raise InputError(
            f"centers has {axes} numbers for each window, but the potential is {dimensions}-D."
        )
    if points is None:
        return np.pad(windows[:, 0], [(0, 0), (0, dimensions - axes)])
    return np.repeat(points, count, axis=0) if len(points) == 1 else points


def shared_out(rows: Array, particles: int, what: str) -> Array:
    """Repeat each of `rows` for an equal number of consecutive particles."""
    if particles % len(rows):
        raise InputError(
            f"{counted(particles, 'particle')} cannot be shared equally among {len(rows):,} {what}."
        )
    return np.repeat(rows, particles // len(rows), axis=0)
