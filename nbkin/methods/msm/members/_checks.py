"""The methods of a Markov model that test whether it is Markovian."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from nbkin.core._errors import whole_number
from nbkin.core._result import Result
from nbkin.methods.msm._chapman import ChapmanKolmogorov, chapman_kolmogorov
from nbkin.methods.msm._lag_scan import LagScan, lag_scan
from nbkin.methods.msm._model import FittedModel


class CheckMethods(Result):
    """A part of `MarkovModel`."""

    _internals: FittedModel

    def lag_scan(self, lags: Sequence[int | str] | None = None, k: int | None = None) -> LagScan:
        """Return the slowest timescales at several lags, with intervals.

        These implied timescales level off at the lags for which the model is Markovian.

        Parameters
        ----------
        lags
            Frames or times. By default 1, 2, 5, 10, … frames, to beyond the model's own lag.
        k
            The number of processes; by default 3, or all if there are fewer.

        Returns
        -------
        LagScan
            With ``lags`` in frames, and ``timescales`` of shape ``(lags, k)`` in the data's time
            unit.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.lag_scan([1, 5, 20], k=1).timescales.value.ravel().round()
        array([36., 37., 37.])
        """
        model = self._internals
        model.need_frames("A scan of lags")
        return lag_scan(model, lags, model.processes(k))

    def chapman_kolmogorov(self, sets: Any = None, steps: int = 5) -> ChapmanKolmogorov:
        """Test whether the model predicts the data at multiples of its lag.

        For each pair of sets, the probability of going from one to the other in n lags is taken
        from the n-th power of the transition matrix, and compared with a direct count.

        Parameters
        ----------
        sets
            A number of metastable sets, or a list of regions or of lists of labels. By default the
            number is chosen at the spectral gap; up to four states are each a set.
        steps
            The largest multiple of the lag.

        Returns
        -------
        ChapmanKolmogorov
            With ``passed``, and ``predicted`` and ``observed`` of shape ``(steps, sets, sets)``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> test = model.chapman_kolmogorov(3, steps=4)
        >>> test.passed, test.predicted.shape
        (True, (4, 3, 3))
        """
        self._internals.need_frames("The Chapman–Kolmogorov test")
        return chapman_kolmogorov(self._internals, sets, whole_number("steps", steps, most=100))

    def plot_timescales(
        self, ax: Any = None, k: int | None = None, *, time_unit: str | None = None
    ) -> Any:
        """Draw implied timescales against the lag.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        k
            The number of processes; by default 3.
        time_unit
            The unit of the times on the ticks, such as ``"ns"``; by default one that fits. What you
            draw on the axes stays in the unit of the data.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> ax = model.plot_timescales()
        """
        scan = self._scan if k is None else self.lag_scan(k=k)
        return scan.plot(ax, time_unit=time_unit)

    @cached_property
    def _scan(self) -> LagScan:
        return self.lag_scan()
