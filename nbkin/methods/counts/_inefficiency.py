"""`nbkin.statistical_inefficiency`: the share of frames that count as independent."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.chains._inefficiency import independent_share
from nbkin.data._columns import Columns
from nbkin.io._input import Reading


def statistical_inefficiency(
    series: Any,
    *,
    columns: Columns = None,
    top: Any = None,
    features: str | None = None,
) -> Any:
    """Return the share of a series' frames that count as independent, between 0 and 1.

    This is Noé's ``1 / (2 τ)``, with τ the damped autocorrelation time summed up to the first
    zero of the autocorrelation. The variance of the mean is ``variance / (frames × share)``.
    Some packages use the same name for the inverse.

    Parameters
    ----------
    series
        One series, frames × features, or several trajectories, in any form that `load` takes.
        Trajectories share one mean, and no product reaches across them.
    columns
        The features to use, by name or by position from 0; by default all.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.

    Returns
    -------
    float or numpy.ndarray
        A float for one feature, and otherwise shape ``(features,)``. A constant series gives 1.

    References
    ----------
    F. Noé, *Statistical inefficiency of Markov model count matrices* (2015).

    Examples
    --------
    If every value is repeated ten times, about a tenth of the frames count.

    >>> import numpy as np
    >>> import nbkin
    >>> noise = np.random.default_rng(0).normal(size=2000)
    >>> print(round(nbkin.statistical_inefficiency(np.repeat(noise, 10)), 1))
    0.1
    """
    data = Reading(columns=columns, top=top, features=features).read(series)
    values = data.numbers(0, data.frame_count).T
    shares = [independent_share(column, data.lengths) for column in values]
    return shares[0] if len(shares) == 1 else np.array(shares)
