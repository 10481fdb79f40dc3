"""The errors of VAC against lag.

The approximation error is what endless data would leave, and falls as the lag grows. The estimation
error comes from finite data, and rises once the slow components have decayed. `_lag_choice`
predicts both from the data, and `_distances` measures them where the exact answer is known.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._estimate import Estimate, stacked
from nbkin.core._records import record
from nbkin.core._resampling import ErrorOptions
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted, number
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._units import Clock
from nbkin.dynamics.reference._answers import ExactAnswers
from nbkin.methods.vac._distances import ExactErrors, ExactProblem
from nbkin.methods.vac._estimates import timescale_estimate
from nbkin.methods.vac._fit import VacFit
from nbkin.methods.vac._lag_choice import MOST_AUTOMATIC, LagPoint, advise

if TYPE_CHECKING:
    import pandas as pd

_FROM_DATA = ("condition_number", "estimation_error", "predicted_error")


class VacScanLabels(NamedTuple):
    """What `VacErrors` needs to label its table and plots."""

    clock: Clock
    #: The basis, in words.
    basis: str


@record
class VacErrors(Result):
    """The errors in the span of the `k` slowest components, as projection distances, by lag.

    All are arrays of shape ``(lags,)``. Those from `projection_error` on need the exact
    eigenfunctions, and are None for data that `bd_simulate` did not make.

    Attributes
    ----------
    lags, recommended_lag
        The lags that were tried, and the one that is recommended, in frames.
    timescales
        An `Estimate` of shape ``(lags, k)``, in the data's time unit.
    condition_number
        ``1 / (λ_k - λ_{k+1})``, the factor by which noise in the matrices grows in the span.
    estimation_error
        The asymptotic RMS distance from what endless data would give, from the data alone.
    predicted_error
        The estimation error combined with the sharper bound on the approximation error, from the
        data alone. It ranks lags, but comes out too low where the basis is coarse.
    projection_error
        The distance of the exact eigenfunctions from the basis, which no lag can beat.
    approximation_error
        The distance from the exact eigenfunctions that endless data would leave.
    rayleigh_ritz_bound, sharp_bound
        The classic and the sharper bound on the approximation error; NaN where their conditions
        fail.
    actual_estimation_error, total_error
        How far this estimate is from that of endless data, and from the exact eigenfunctions.
    """

    k: int
    lags: Array
    recommended_lag: int
    timescales: Estimate
    condition_number: Array
    estimation_error: Array
    predicted_error: Array
    _internals: VacScanLabels
    projection_error: Array | None = None
    approximation_error: Array | None = None
    rayleigh_ritz_bound: Array | None = None
    sharp_bound: Array | None = None
    actual_estimation_error: Array | None = None
    total_error: Array | None = None

    _plots = "_vac_errors"
    _default_plot = "errors"

    def plot_errors(self, ax: Any = None, *, time_unit: str | None = None) -> Any:
        """Draw the estimation, approximation and total errors against lag.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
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
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> errors = slow.error_analysis(lags=[2, 5, 10])
        >>> ax = errors.plot_errors()
        """
        return self._draw("errors", ax, time_unit=time_unit)

    def plot_bounds(self, ax: Any = None, *, time_unit: str | None = None) -> Any:
        """Draw the approximation error with both bounds on it; needs the exact eigenfunctions.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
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
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> errors = slow.error_analysis(lags=[2, 5, 10])
        >>> ax = errors.plot_bounds()
        """
        return self._draw("bounds", ax, time_unit=time_unit)

    def plot_condition(self, ax: Any = None, *, time_unit: str | None = None) -> Any:
        """Draw the condition number against lag.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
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
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> errors = slow.error_analysis(lags=[2, 5, 10])
        >>> ax = errors.plot_condition()
        """
        return self._draw("condition", ax, time_unit=time_unit)

    def plot_timescales(
        self, ax: Any = None, k: int | None = None, *, time_unit: str | None = None
    ) -> Any:
        """Draw the timescales against lag.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        k
            The number of processes; by default all that were analysed.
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
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> errors = slow.error_analysis(lags=[2, 5, 10])
        >>> ax = errors.plot_timescales()
        """
        k = self.k if k is None else whole_number("k", k, most=self.k)
        return self._draw("timescales", ax, k=k, time_unit=time_unit)

    def to_frame(self) -> pd.DataFrame:
        """Return the errors as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each lag in frames, with its time and a column for each error that is known.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> errors = slow.error_analysis(lags=[2, 5, 10])
        >>> errors.to_frame()[["time", "estimation_error"]].round(2)
                      time  estimation_error
        lag (frames)
        2              1.0              0.02
        5              2.5              0.03
        10             5.0              0.04
        """
        import pandas as pd

        columns = {name: getattr(self, name) for name in (*_FROM_DATA, *ExactErrors._fields)}
        known = {name: column for name, column in columns.items() if column is not None}
        index = pd.Index(self.lags, name="lag (frames)")
        return pd.DataFrame({"time": self.lags * self._internals.clock.dt, **known}, index=index)

    def _summary(self) -> Summary:
        best = self.lags.tolist().index(self.recommended_lag)
        describe = self._internals.clock.describe
        facts = {
            "basis": self._internals.basis,
            "span": f"the {counted(self.k, 'slowest component')}",
            "lags": f"{len(self.lags)}, from {describe(self.lags[0])} to {describe(self.lags[-1])}",
            "recommended lag": describe(self.recommended_lag),
        }
        for name in (*_FROM_DATA, "approximation_error", "total_error"):
            if (column := getattr(self, name)) is not None:
                # A complete basis has an error of rounding alone, which differs between machines.
                facts[name.replace("_", " ")] = f"{number(round(column[best], 5))} at that lag"
        return Summary("VAC errors against lag", facts)


def analyse(
    data: FrameStore, fits: Iterable[VacFit], k: int | None, options: ErrorOptions
) -> VacErrors:
    """Gather the errors in the span of `k` components from `fits`, one for each lag."""
    points, vectors, eigenvalues = [], [], []
    # A whole fit can be large, so each is dropped before the next is made.
    for fit in fits:
        points.append(LagPoint.of(fit))
        vectors.append(fit.spectrum.vectors[:, : max(k or 0, MOST_AUTOMATIC)].copy())
        eigenvalues.append(fit.eigenvalues(options))
    advice, reader, answers = advise(points, k), fit.reader, ExactAnswers(data.system, data.names)
    k, lags = advice.k, [point.lag for point in points]
    exact: dict[str, Any] = {}
    notes = data.notes
    # A delayed basis is no function of the position alone.
    reference = None if reader.basis.history else answers.ask(lambda reference: reference)
    if reference is not None:
        try:
            problem = ExactProblem(reader, reference)
        except InputError as error:
            notes += (f"The exact errors are left out. {error}",)
        else:
            rows = [
                problem.errors(lag * data.dt, estimated[:, :k])
                for lag, estimated in zip(lags, vectors, strict=True)
            ]
            exact = dict(zip(ExactErrors._fields, np.transpose(rows), strict=True))
    exact_times = answers.timescales(k)()
    timescales = [
        timescale_estimate(estimate[:k], lag, lag, data.clock, exact_times)
        for lag, estimate in zip(lags, eigenvalues, strict=True)
    ]
    return VacErrors(
        k=k,
        lags=np.array(lags),
        recommended_lag=advice.lag,
        timescales=stacked(timescales),
        condition_number=advice.condition_numbers,
        estimation_error=advice.estimation_errors,
        predicted_error=advice.predicted_errors,
        _internals=VacScanLabels(data.clock, repr(reader.basis)),
        **exact,
        notes=notes,
        settings={"lags": lags, "k": k},
    )
