"""`nbkin.count_matrix`: transitions between labels, as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from nbkin.chains._counts import COUNT_MODES, CountMode, dense, raw_counts, row_factors
from nbkin.core._errors import InputError, one_of
from nbkin.data._columns import Columns
from nbkin.data._frames import FrameStore
from nbkin.data._lags import check_lag
from nbkin.io._input import Reading
from nbkin.methods.counts._direct import direct_counts
from nbkin.states._series import from_labels

if TYPE_CHECKING:
    import pandas as pd


def count_matrix(
    data: Any,
    lag: int | str = 1,
    *,
    counts: CountMode = "sliding",
    dt: float | str | None = None,
    columns: Columns = None,
    top: Any = None,
    features: str | None = None,
) -> pd.DataFrame:
    """Count transitions between all labels, connected or not.

    Parameters
    ----------
    data
        State labels, in any form that `load` takes.
    lag
        Frames, or a time such as ``"2 ns"``.
    counts
        ``"sliding"`` uses every window, ``"sample"`` one for each lag, ``"scaled"`` is sliding
        divided by the lag, and ``"effective"`` is the correction of `effective_counts`.
    dt
        The time between frames, such as ``"10 ps"``, where the data do not give it.
    columns
        The column that holds the labels, by name or by position from 0.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.

    Returns
    -------
    pandas.DataFrame
        The transitions from the row's label to the column's, shape ``(states, states)``.

    References
    ----------
    F. Noé, *Statistical inefficiency of Markov model count matrices* (2015).

    Examples
    --------
    >>> import nbkin
    >>> nbkin.count_matrix(["a", "a", "b", "b", "b", "a"], lag=1)
         a    b
    a  1.0  1.0
    b  1.0  2.0
    """
    import pandas as pd

    reading = Reading(columns=columns, dt=dt, top=top, features=features)
    runs = reading.read(data)
    frames = lag_for_labels(runs, lag)
    mode = one_of("counts", counts, COUNT_MODES)
    if mode == "sliding" and (found := direct_counts(runs, frames)):
        labels, matrix = found
    else:
        series = from_labels(runs)
        labels, matrix = series.labels, dense(raw_counts(series, frames, mode))
        matrix *= row_factors(series, frames, mode)[:, None]
    return pd.DataFrame(matrix, index=labels, columns=labels, copy=False)


def lag_for_labels(data: FrameStore, lag: int | str) -> int:
    """Check that `data` are labels and are longer than `lag`; return the lag in frames."""
    if not data.holds_labels:
        raise InputError(
            "Counting needs one column of state labels. "
            "Choose it with columns=, or use msm for features."
        )
    frames = data.clock.frames(lag)
    check_lag(data.lengths, frames, data.clock)
    return frames
