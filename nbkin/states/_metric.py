"""A distance between frames that follows the kinetics, and not the units of the columns.

The features are whitened, which removes their units, and turned onto the axes that decorrelate
independently. Each axis is then scaled by its autocorrelation at a short lag, so that a fast column
counts for little however large its variance is. This is the kinetic map of Noé and Clementi,
*Kinetic distance and kinetic maps from molecular dynamics simulation* (2015), with a least weight
for every axis, since a slow process may depend on a feature in a way that is not linear.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._lags import longest_lag
from nbkin.states._partition import embedded

_MOST_PAIRS = 8192
_MOST_VALUES = 2**23
#: An autocorrelation below this has died out.
_DEAD = 0.1
#: The axes are weighed at a lag this many powers of two shorter than the life of the slowest.
_OCTAVES_BACK = 6
_LEAST_WEIGHT = 0.12
#: Rounding in a sum over all the sampled frames can give a constant column this relative spread.
_LEAST_SPREAD = 1e-10
#: Directions with less than this share of the largest variance are rounding error.
_RANK_TOLERANCE = 1e-10


def kinetic_metric(data: FrameStore, seed: int) -> Array:
    """Return the matrix W for which ``embedded(frames, periods) @ W`` has kinetic distances."""
    first, *later = _frames_and_successors(data, seed)
    white = whitening_of(np.vstack([first, *later[::3]]))
    if white is None:
        white = np.ones((first.shape[1], 1))
    first = (first - first.mean(axis=0)) @ white
    spectra = []
    for frames in later:
        lagged = first.T @ (frames - frames[0]) @ white / len(first)
        spectra.append(np.linalg.eigh((lagged + lagged.T) / 2))
        if spectra[-1].eigenvalues[-1] < _DEAD:
            break
    correlations, axes = spectra[max(len(spectra) - 2 - _OCTAVES_BACK, 0)]
    # Many fast axes together must not outweigh one slow one.
    least = _LEAST_WEIGHT * max(correlations[-1], 0.5) * min(1, (4 / len(axes)) ** 0.5)
    return white @ axes * np.maximum(correlations, least)


def _frames_and_successors(data: FrameStore, seed: int) -> list[Array]:
    """A sample of frames, and the frames 1, 2, 4, … later, with angles put on circles."""
    lags = doubling_lags(data)
    pairs = max(min(_MOST_PAIRS, _MOST_VALUES // (len(lags) * len(data.names))), 256)
    return [embedded(frames, data.periods) for frames in sampled_windows(data, lags, pairs, seed)]


def doubling_lags(data: FrameStore) -> list[int]:
    """Return the lags 1, 2, 4, … that the runs allow."""
    return [2**power for power in range(longest_lag(data.lengths).bit_length())]


def sampled_windows(data: FrameStore, lags: Sequence[int], count: int, seed: int) -> list[Array]:
    """Return `count` random frames, and then the frames that follow them after each of `lags`."""
    room = np.maximum(data.lengths - max(lags), 0)
    generator = np.random.default_rng(seed)
    runs = generator.choice(len(room), count, p=room / room.sum())
    starts = data.offsets[runs] + generator.integers(room[runs])
    indices, places = np.unique(starts + np.array([0, *lags])[:, None], return_inverse=True)
    frames = data.take(indices)
    return [frames[rows] for rows in places.reshape(-1, count)]


def whitening_of(frames: Array) -> Array | None:
    """Return the matrix that gives the columns unit covariance, or None if none of them varies.

    Repeated directions count for nothing. Nor does a constant column.
    """
    spread = frames.std(axis=0)
    varying = spread > _LEAST_SPREAD * np.abs(frames).max(axis=0)
    if not varying.any():
        return None
    scale = varying / np.where(varying, spread, 1)
    scores = (frames - frames.mean(axis=0)) * scale
    strengths, directions = np.linalg.eigh(scores.T @ scores / len(frames))
    kept = strengths > _RANK_TOLERANCE * strengths[-1]
    return scale[:, None] * directions[:, kept] / np.sqrt(strengths[kept])
