"""Statistical inefficiency, as in Noé, Statistical inefficiency of Markov model count matrices.

A series of N terms with the autocorrelation A(t) has the correlation time
``τ = 1/2 + Σ_t (1 - t / N) A(t)``, summed from t = 1 until A first reaches zero. Its mean is as
precise as that of ``N / (2 τ)`` independent terms.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from nbkin.core._types import Array


def share_independent(covariances: Array) -> float:
    """Return 1 / (2 τ) from the summed, not averaged, covariances at lags 0, 1, 2, …

    The sums hold fewer terms at longer lags, which is the damping ``1 - t / N``.
    """
    # A covariance that is zero but for rounding ends the sum too.
    positive = np.append(covariances[1:] > 1e-11 * covariances[0], False)
    return float(1 / (1 + 2 * covariances[1 : 1 + np.argmin(positive)].sum() / covariances[0]))


def lagged_products(values: Array, lengths: Array) -> Array:
    """Return ``Σ x[s] x[s + t]`` within the pieces of `values`, for t below the longest length.

    Time runs along the last axis, and any others are kept.
    """
    series = values.shape[:-1]
    products = np.zeros((*series, int(lengths.max())))
    starts = np.cumsum(lengths) - lengths
    # Pieces of like length go through one transform together.
    classes = np.ceil(np.log2(np.maximum(lengths, 1)))
    for size_class in np.unique(classes):
        chosen = classes == size_class
        longest = int(lengths[chosen].max())
        filled = np.arange(longest) < lengths[chosen, None]
        pieces = np.zeros((*series, *filled.shape))
        pieces[..., filled] = values[..., (starts[chosen, None] + np.arange(longest))[filled]]
        padded = fft.next_fast_len(max(2 * longest, 1), real=True)
        power = (np.abs(fft.rfft(pieces, padded)) ** 2).sum(axis=-2)
        products[..., :longest] += fft.irfft(power, padded)[..., :longest]
    return products


def independent_share(values: Array, lengths: Array) -> float:
    """Return 1 / (2 τ) for one series in pieces of `lengths`, which share one mean."""
    if not np.ptp(values):
        return 1.0
    return share_independent(lagged_products(values - values.mean(), lengths))
