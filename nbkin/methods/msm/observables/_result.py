"""The result of `MarkovModel.correlation` and `MarkovModel.relaxation`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import fitting_unit
from nbkin.core._types import Array

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 8


@record
class Curve(Result):
    """A correlation or a relaxation. Indexing it, and ``np.asarray``, act on its `values`.

    Attributes
    ----------
    quantity
        What the curve shows, in words.
    times
        In `unit`, shape ``(times,)``.
    values
        The curve at those times, with intervals that each hold for one time.
    reach
        Up to this time the values are averages over the frames. Beyond it they rest on the model.
    unit
        The unit of time.
    """

    quantity: str
    times: Array
    values: Estimate
    reach: float
    unit: str

    _plots = "_observables"
    _default_plot = "curve"

    @property
    def value(self) -> Array:
        """The estimate at each time."""
        return self.values.value

    @property
    def low(self) -> Array:
        """The lower end of each interval."""
        return self.values.low

    @property
    def high(self) -> Array:
        """The upper end of each interval."""
        return self.values.high

    @property
    def exact(self) -> Array | None:
        """The true curve, or None where it is unknown."""
        return self.values.exact

    def covers(self, truth: Any = None) -> Array:
        """Return whether the interval at each time holds a value.

        Parameters
        ----------
        truth
            A number, or one for each time. The default is `exact`.

        Returns
        -------
        numpy.ndarray
            Booleans, shape ``(times,)``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.correlation("x", [0, 50, 200]).covers()
        array([ True,  True,  True])
        """
        return self.values.covers(truth)

    def to_frame(self) -> pd.DataFrame:
        """Return the curve as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each time, with the columns value, low, high and exact.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.correlation("x", [0, 50, 200]).to_frame()[["value", "exact"]].round()
               value  exact
        time
        0.0     18.0   19.0
        25.0     9.0   10.0
        100.0    2.0    2.0
        """
        import pandas as pd

        return self.values.to_frame().set_axis(pd.Index(self.times, name="time"))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Any) -> Estimate:
        return self.values[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.values.__array__(dtype, copy)

    def _summary(self) -> Summary:
        factor, unit = fitting_unit(self.times.max(), self.unit)
        source = f"averages over the frames up to {self.reach * factor:.4g} {unit}"
        facts = {
            "from": source + (", and the model beyond" if self.times.max() > self.reach else "")
        }
        shown = np.unique(np.linspace(0, len(self) - 1, _ROWS_SHOWN).round().astype(int))
        if len(shown) < len(self):
            facts["times"] = f"{len(shown)} of {len(self):,} are shown"
        rows = [(f"at {self.times[i] * factor:.4g} {unit}", self.values[i]) for i in shown]
        return Summary(self.quantity[0].upper() + self.quantity[1:], facts, rows)
