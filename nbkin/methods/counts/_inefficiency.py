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
    columns, top, features
        How to read the data; see `load`.

    Returns
    -------
    A float for one feature, and otherwise an array of shape ``(features,)``. A constant gives 1.
    """
    data = Reading(columns=columns, top=top, features=features).read(series)
    values = data.numbers(0, data.frame_count).T
    shares = [independent_share(column, data.lengths) for column in values]
    return shares[0] if len(shares) == 1 else np.array(shares)
