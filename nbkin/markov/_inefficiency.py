"""Statistical inefficiency, as in Noé, Statistical inefficiency of Markov model count matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft

from nbkin.core._types import Array
from nbkin.data._input import as_trajectories


def statistical_inefficiency(series: Any) -> Any:
    """Return the share of a series' frames that count as independent, between 0 and 1.

    This is Noé's ``1 / (2 τ)``, with τ the damped autocorrelation time summed up to the first
    zero of the autocorrelation. The variance of the mean is ``variance / (frames × share)``.
    Some packages use the same name for the inverse.

    Parameters
    ----------
    series
        One series, frames × features, or several trajectories, in any form that `load` takes.
        Trajectories share one mean, and no product reaches across them.

    Returns
    -------
    A float for one feature, and otherwise an array of shape ``(features,)``. A constant gives 1.
    """
    data = as_trajectories(series)
    shares = []
    for column in data._numbers(0, data._frames).T:
        covariances = lagged_products(column - column.mean(), data.lengths)
        shares.append(share_independent(covariances) if np.ptp(column) else 1.0)
    return shares[0] if len(shares) == 1 else np.array(shares)


def share_independent(covariances: Array) -> float:
    """Return 1 / (2 τ) from the summed, not averaged, covariances at lags 0, 1, 2, …

    The sums hold fewer terms at longer lags, which is the damping ``1 - t / N``.
    """
    # A covariance that is zero but for rounding ends the sum too.
    positive = np.append(covariances[1:] > 1e-11 * covariances[0], False)
    return float(1 / (1 + 2 * covariances[1 : 1 + np.argmin(positive)].sum() / covariances[0]))


def lagged_products(values: Array, lengths: Array) -> Array:
    """Return ``Σ x[s] x[s + t]`` within the pieces of `values`, for t below the longest length."""
    products = np.zeros(int(lengths.max()))
    starts = np.cumsum(lengths) - lengths
    # Pieces of like length go through one transform together.
    classes = np.ceil(np.log2(np.maximum(lengths, 1)))
    for size_class in np.unique(classes):
        chosen = classes == size_class
        longest = int(lengths[chosen].max())
        filled = np.arange(longest) < lengths[chosen, None]
        pieces = np.zeros(filled.shape)
        pieces[filled] = values[(starts[chosen, None] + np.arange(longest))[filled]]
        padded = fft.next_fast_len(max(2 * longest, 1), real=True)
        power = (np.abs(fft.rfft(pieces, padded)) ** 2).sum(axis=0)
        products[:longest] += fft.irfft(power, padded)[:longest]
    return products
