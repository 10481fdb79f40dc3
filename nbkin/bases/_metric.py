"""Distances for Gaussians that are to resolve a process of a known timescale T.

The features, with angles put on circles, are whitened, which removes their units. They are then
turned onto the axes that decorrelate independently over a lag τ of about T / 32, as in TICA. An
axis with the autocorrelation λ has the relaxation time t = -τ / ln λ, and is stretched by

    √min(t, T).

An axis of unit variance has the diffusion constant 1 / t, so the dynamics then cross a Gaussian in
the same time in every direction. The limit T keeps a slower, unrelated process from taking all the
Gaussians. Axes that are forgotten within τ share one small stretch, however many they are.

The kinetic map of `nbkin.states._metric` gives all slow axes nearly the same stretch. That suits a
search for the slowest processes, but blurs a committor across its barrier.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._lags import check_lag, longest_lag
from nbkin.states._metric import doubling_lags, sampled_windows, whitening_of
from nbkin.states._partition import embedded

_LAGS_IN_TIMESCALE = 32
#: An axis with less autocorrelation than this is forgotten.
_FORGOTTEN = 0.2
#: The stretch of all forgotten axes together, as a share of the greatest.
_FORGOTTEN_SHARE = 0.12
#: A sum of features fits a signal if it explains this share of its variance.
_LEAST_EXPLAINED = 0.02
_FEWEST_WINDOWS, _MOST_WINDOWS = 1000, 50_000
_MOST_VALUES = 2**21


def diffusion_metric(data: FrameStore, timescale: float, seed: int) -> Array:
    """Return W, for which ``embedded(frames, periods) @ W`` has the distances for `timescale`.

    The timescale is in frames. The columns of W run from the slowest axis to the fastest.
    """
    lag = max(min(round(timescale / _LAGS_IN_TIMESCALE), longest_lag(data.lengths) // 2), 1)
    check_lag(data.lengths, lag, data.clock)
    frames = sampled_windows(data, [lag], _window_count(data, 2), seed)
    first, later = (embedded(part, data.periods) for part in frames)
    white = whitening_of(np.vstack([first, later]))
    if white is None:
        return np.zeros((first.shape[1], 1))
    # With unit variance, half the mean square of a step is 1 - λ, from any starting points.
    steps = (later - first) @ white
    decays, axes = np.linalg.eigh(steps.T @ steps / (2 * len(steps)))
    forgotten = 1 - decays < _FORGOTTEN
    stretch = np.maximum(_rates(decays, lag), 1 / timescale) ** -0.5
    stretch /= stretch.max()
    if forgotten.any() and not forgotten.all():
        stretch[forgotten] = _FORGOTTEN_SHARE / np.sqrt(forgotten.sum())
    return white @ axes * stretch


def relaxation_time(data: FrameStore, signal: Callable[[Array], Array], seed: int) -> float:
    """Return the relaxation time, in frames, of the sum of features that best fits `signal`.

    It is -τ / ln λ at the first of the lags 1, 2, 4, … at which the autocorrelation λ is under a
    half, or else at the longest. Where no sum fits, as for a signal that is symmetric, the slowest
    single feature stands in. The answer lies between one frame and the length of the data.
    """
    check_lag(data.lengths, 1, data.clock)
    lags = doubling_lags(data)
    frames = sampled_windows(data, lags, _window_count(data, len(lags) + 1), seed)
    first = embedded(frames[0], data.periods)
    white = whitening_of(first)
    if white is None:
        return 1.0
    target = signal(frames[0]) - signal(frames[0]).mean()
    coefficients = target @ (first - first.mean(axis=0)) @ white / len(first)
    if coefficients @ coefficients > _LEAST_EXPLAINED * target.var():
        directions = white @ coefficients[:, None]
    else:
        directions = np.eye(len(white))[:, white.any(axis=1)]
    start, *ends = (embedded(part, data.periods) @ directions for part in frames)
    for lag, end in zip(lags, ends, strict=True):
        decay = np.min(np.mean((end - start) ** 2, axis=0) / (start.var(axis=0) + end.var(axis=0)))
        rate = _rates(decay, lag)
        if decay > 0.5:
            break
    return float(1 / np.clip(rate, 1 / data.frame_count, 1))


def _rates(decays: Array, lag: int) -> Array:
    """1 / t from 1 - λ. The λ of a forgotten axis is noise, and counts as the threshold."""
    return -np.log1p(-np.minimum(decays, 1 - _FORGOTTEN)) / lag


def _window_count(data: FrameStore, frames_each: int) -> int:
    affordable = _MOST_VALUES // (frames_each * len(data.names))
    return max(min(affordable, _MOST_WINDOWS, data.frame_count), _FEWEST_WINDOWS)
