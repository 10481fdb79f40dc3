"""The errors of VAC against lag."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted, number
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._units import Clock
from nbkin.dynamics.reference._exact import reference_for
from nbkin.methods.vac._distances import ExactErrors, ExactProblem
from nbkin.methods.vac._estimates import exact_timescales, timescale_estimate
from nbkin.methods.vac._fit import VacFit
from nbkin.methods.vac._lag_choice import MOST_AUTOMATIC, Point, advise

if TYPE_CHECKING:
    import pandas as pd

_FROM_DATA = ("condition_number", "estimation_error", "predicted_error")


@record
class VacErrors(Result):
    """The errors in the span of the `k` slowest components, as projection distances, by lag.

    All are arrays of shape ``(lags,)``. Those from `projection_error` on need the exact
    eigenfunctions, and are None for data that `bd_simulate` did not make.

    Attributes
    ----------
    lags, recommended_lag
        In frames.
    timescales
        An `Estimate` of shape ``(lags, k)``, in the data's time unit.
    condition_number
        1 / (λ_k - λ_{k+1}).
    estimation_error
        The asymptotic RMS distance from what endless data would give, from the data alone.
    predicted_error
        That and the sharper bound together, from the data alone. It ranks lags, but runs low where
        the basis is coarse.
    projection_error
        The distance of the exact eigenfunctions from the basis, which no lag can beat.
    approximation_error
        The distance from the exact eigenfunctions that endless data would leave.
    rayleigh_ritz_bound, sharp_bound
        The classic and the sharper bound on it; NaN where their conditions fail.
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
    _clock: Clock
    _basis: str
    projection_error: Array | None = None
    approximation_error: Array | None = None
    rayleigh_ritz_bound: Array | None = None
    sharp_bound: Array | None = None
    actual_estimation_error: Array | None = None
    total_error: Array | None = None

    _plots = "_vac_errors"
    _default_plot = "errors"

    def plot_errors(self, ax: Any = None) -> Any:
        """Draw the estimation, approximation and total errors against lag."""
        return self._draw("errors", ax)

    def plot_bounds(self, ax: Any = None) -> Any:
        """Draw the approximation error with both bounds on it; needs the exact eigenfunctions."""
        return self._draw("bounds", ax)

    def plot_condition(self, ax: Any = None) -> Any:
        """Draw the condition number against lag."""
        return self._draw("condition", ax)

    def plot_timescales(self, ax: Any = None) -> Any:
        """Draw the timescales against lag."""
        return self._draw("timescales", ax)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each lag, with a column for each error."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in (*_FROM_DATA, *ExactErrors._fields)}
        known = {name: column for name, column in columns.items() if column is not None}
        index = pd.Index(self.lags, name="lag (frames)")
        return pd.DataFrame({"time": self.lags * self._clock.dt, **known}, index=index)

    def _summary(self) -> Summary:
        best = self.lags.tolist().index(self.recommended_lag)
        describe = self._clock.describe
        facts = {
            "basis": self._basis,
            "span": f"the {counted(self.k, 'slowest component')}",
            "lags": f"{len(self.lags)}, from {describe(self.lags[0])} to {describe(self.lags[-1])}",
            "recommended lag": describe(self.recommended_lag),
        }
        for name in (*_FROM_DATA, "approximation_error", "total_error"):
            if (column := getattr(self, name)) is not None:
                # A complete basis has an error of rounding alone, which differs between machines.
                facts[name.replace("_", " ")] = f"{number(round(column[best], 5))} at that lag"
        return Summary("VAC errors against lag", facts)


def analyse(data: FrameStore, fits: Iterable[VacFit], k: int | None, **settings: Any) -> VacErrors:
    """Gather the errors of `fits`; `settings` holds level, draws and seed."""
    points, vectors, times = [], [], []
    for fit in fits:
        points.append(Point.of(fit))
        vectors.append(fit.spectrum.vectors[:, : max(k or 0, MOST_AUTOMATIC)].copy())
        eigenvalues = fit.eigenvalues(settings["level"], settings["draws"], settings["seed"])
        times.append(timescale_estimate(eigenvalues, fit.reader.lag, fit.reader.lag, data.clock))
    advice, reader, system = advise(points, k), fit.reader, data.system
    k, lags = advice.k, np.array([point.lag for point in points])
    exact: dict[str, Any] = {}
    notes = data.notes
    located = system is not None and system.names == data.names and not reader.basis.history
    if located and (reference := reference_for(system)) is not None:
        try:
            problem = ExactProblem(reader, reference)
        except InputError as error:
            notes += (f"The exact errors are left out. {error}",)
        else:
            rows = list(map(problem.errors, lags * data.dt, [v[:, :k] for v in vectors]))
            exact = dict(zip(ExactErrors._fields, np.transpose(rows), strict=True))
    estimates = [estimate[:k] for estimate in times]
    truth = exact_timescales(system, k)
    draws = min(len(estimate.samples) for estimate in estimates)
    timescales = Estimate(
        [estimate.value for estimate in estimates],
        [estimate.low for estimate in estimates],
        [estimate.high for estimate in estimates],
        np.stack([estimate.samples[:draws] for estimate in estimates], axis=1),
        None if truth is None else np.tile(truth, (len(lags), 1)),
        settings["level"],
        data.unit,
    )
    return VacErrors(
        k,
        lags,
        advice.lag,
        timescales,
        advice.condition_numbers,
        advice.estimation_errors,
        advice.predicted_errors,
        data.clock,
        repr(reader.basis),
        **exact,
        notes=notes,
        settings={"lags": lags.tolist(), "k": k},
    )
