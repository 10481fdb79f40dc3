"""Summing over an ensemble of paths at each time, for displacements and moments."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nbkin.core._resampling import ErrorOptions
from nbkin.core._types import Array
from nbkin.data._blocks import MOST_BLOCKS
from nbkin.data._frames import FrameStore
from nbkin.dynamics.reference._closed_forms import LinearMotion, linear_motion
from nbkin.methods.ensembles._means import EnsembleSums

_MOST_TIMES = 1000


def reported_frames(last: int) -> Array:
    """Return the frames from 0 to `last`: all of them, or evenly chosen ones if they are many."""
    return np.unique(np.arange(_MOST_TIMES + 1) * last // _MOST_TIMES)


def exact_motion(runs: FrameStore, frames: Array) -> LinearMotion | None:
    """Return how the features of `runs` move until `frames`, where that has a closed form."""
    system = runs.system
    if system is None or any(runs.periods) or not set(runs.names) <= set(system.names):
        return None
    motion = linear_motion(system, frames * runs.dt)
    axes = [system.names.index(name) for name in runs.names]
    return None if motion is None else LinearMotion(*(part[:, axes] for part in motion))


def path_sums(
    runs: FrameStore,
    starts: Array,
    frames: Array,
    total: Callable[[Array], Array],
    options: ErrorOptions,
) -> EnsembleSums:
    """Sum over blocks of the paths that begin at the rows `starts`.

    `total` gets some paths at their `frames`, shape ``(paths, frames, features)``, with periodic
    features unwound. It returns the sum over those paths.
    """
    # Unwinding needs every frame on the way.
    needed = np.arange(frames[-1] + 1) if any(runs.periods) else frames
    at_once = max(runs.chunk_frames // len(needed), 1)

    def paths(own: Array) -> Array:
        found = runs.take((own[:, None] + needed).ravel()).reshape(len(own), len(needed), -1)
        for i, period in enumerate(runs.periods):
            if period:
                found[..., i] = np.unwrap(found[..., i], period=period)
        return found[:, frames] if any(runs.periods) else found

    blocks = np.array_split(starts, min(len(starts), MOST_BLOCKS))
    sums = [
        sum(total(paths(block[i : i + at_once])) for i in range(0, len(block), at_once))
        for block in blocks
    ]
    sizes = np.array([len(block) for block in blocks])
    return EnsembleSums(np.array(sums), sizes, options.bootstrap(len(blocks)))
