"""`nbkin.effective_counts`: Noé's correction of sliding counts, as a result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.chains._counts import dense, raw_counts
from nbkin.chains._effective import row_inefficiencies
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.data._columns import Columns
from nbkin.data._lags import check_lag
from nbkin.io._input import Reading
from nbkin.methods.counts._matrix import lag_for_labels
from nbkin.states._series import from_labels

if TYPE_CHECKING:
    import pandas as pd


@record
class EffectiveCounts(Result):
    """Sliding counts with each row scaled to its number of independent transitions.

    Attributes
    ----------
    labels
        The label of each state, shape ``(states,)``.
    count_matrix
        The effective counts, shape ``(states, states)``; also ``np.asarray(result)``.
    inefficiency
        The factor of each row, between 0 and 1, shape ``(states,)``.
    """

    labels: Array
    count_matrix: Array
    inefficiency: Array
    #: What the data were, and the lag, for the summary.
    _internals: dict[str, str]

    _plots = "_counts"
    _default_plot = "inefficiency"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.count_matrix, dtype=dtype, copy=copy or None)

    def to_frame(self) -> pd.DataFrame:
        """Return the counts that leave each state as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each label, with its sliding counts, effective counts and inefficiency.

        Examples
        --------
        >>> import nbkin
        >>> labels = [0, 0, 0, 1, 1, 1, 1, 0, 0, 1] * 20
        >>> list(nbkin.effective_counts(labels, lag=2).to_frame().columns)
        ['sliding', 'effective', 'inefficiency']
        """
        import pandas as pd

        effective = self.count_matrix.sum(axis=1)
        columns = {"sliding": effective / self.inefficiency, "effective": effective}
        return pd.DataFrame(columns | {"inefficiency": self.inefficiency}, index=self.labels)

    def _summary(self) -> Summary:
        sliding, effective = self.to_frame()[["sliding", "effective"]].sum()
        ends = number(self.inefficiency.min()), number(self.inefficiency.max())
        facts = {
            "counts": f"{effective:,.1f} effective counts from {sliding:,.0f} sliding ones",
            "inefficiency": "{} to {} by row".format(*ends),
        }
        return Summary("Effective counts", {**self._internals, **facts})


def effective_counts(
    data: Any,
    lag: int | str = 1,
    *,
    dt: float | str | None = None,
    columns: Columns = None,
    top: Any = None,
    features: str | None = None,
) -> EffectiveCounts:
    """Count transitions, and scale them down to the number that is statistically independent.

    Successive windows of a trajectory are correlated, so sliding counts overstate the evidence.
    Noé's correction multiplies each row by its statistical inefficiency, between 0 and 1.

    Parameters
    ----------
    data
        State labels, in any form that `load` takes.
    lag
        Frames, or a time such as ``"2 ns"``.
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
    EffectiveCounts
        With ``count_matrix``, shape ``(states, states)``, and each row's ``inefficiency``.

    References
    ----------
    F. Noé, *Statistical inefficiency of Markov model count matrices* (2015).

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> model = nbkin.msm(run, lag=5, states=30)
    >>> counts = nbkin.effective_counts(model.assign(), lag=5)
    >>> counts.count_matrix.shape, bool(counts.inefficiency.max() <= 1)
    ((30, 30), True)
    """
    reading = Reading(columns=columns, dt=dt, top=top, features=features)
    runs = reading.read(data)
    frames = lag_for_labels(runs, lag)
    series = from_labels(runs)
    shares, clock = row_inefficiencies(series, frames), series.codes.clock
    return EffectiveCounts(
        series.labels,
        shares[:, None] * dense(raw_counts(series, frames, "sliding")),
        shares,
        {**series.facts, "lag": clock.describe(frames)},
        notes=(*series.notes, *check_lag(series.codes.lengths, frames, clock)),
        settings={"lag": frames, "dt": dt, "columns": columns, "top": top, "features": features},
    )
