"""The result of `vac`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.bases._fitted import Basis, call_of
from nbkin.core._errors import InputError, true_or_false, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted, number, time_text
from nbkin.core._types import Array, Variables
from nbkin.data._columns import as_points
from nbkin.data._frames import FrameStore
from nbkin.data._lags import lags_to_scan
from nbkin.data._trajectories import Trajectories, for_users
from nbkin.data._units import FRAMES
from nbkin.io._input import Reading, is_files, read_data
from nbkin.io.molecules._molecular import is_molecular
from nbkin.long_time._estimates import completed
from nbkin.methods.vac._error_analysis import VacErrors, analyse
from nbkin.methods.vac._estimates import error_options, exact_eigenvalues, timescale_estimate
from nbkin.methods.vac._fit import COMPONENTS_WITH_ERRORS
from nbkin.methods.vac._solution import VacSolution
from nbkin.methods.vac._transform import component_names
from nbkin.methods.vac._view import VacView

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_ROWS, _MOST_ROWS = 3, 4
_DRIVERS_NAMED = 3
_WEAKEST_NAMED = 0.1


@record
class Vac(Result):
    """Slow coordinates and their timescales; made by `vac`.

    Components are counted from the slowest, leaving out the constant. Wherever a method takes
    `k`, the default is this result's own.

    Attributes
    ----------
    lag, max_lag
        The first and last lag, in frames; they differ only for integrated VAC.
    k
        The number of slow components: as asked for, or else those before a wide gap.
    """

    lag: int
    max_lag: int
    k: int
    _internals: VacSolution

    _plots = "_vac"
    _default_plot = "spectrum"
    _widget = "_vac"

    @property
    def basis(self) -> Basis:
        """The fitted basis, with ``names`` and ``size``. It can be passed as ``basis=`` again."""
        return self._internals.projection.basis

    @property
    def rank(self) -> int:
        """The number of components, which is that of independent, varying basis functions."""
        return len(self._internals.eigenvalues)

    @property
    def long_time(self) -> bool:
        """Whether `timescales` are corrected for memory. All else belongs to the lag."""
        return self._internals.long_time_timescales is not None

    def eigenvalues(self, k: int | None = None) -> Estimate:
        """Return the largest eigenvalues: each component's autocorrelation over the lag.

        For integrated VAC they are means over the window of lags.

        Parameters
        ----------
        k
            The number of components; by default this result's own `k`.

        Returns
        -------
        Estimate
            Shape ``(k,)``, largest first. The first 30 have intervals.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> slow.eigenvalues().value.round(2)
        array([0.93, 0.75])
        """
        solution = self._internals
        k, leading = self._count(k, self.rank), solution.leading_eigenvalues

        def padded(known: Array) -> Array:
            missing = np.full((*known.shape[:-1], max(k - known.shape[-1], 0)), np.nan)
            return np.concatenate([known[..., :k], missing], axis=-1)

        exact = solution.answers.later(
            functools.partial(exact_eigenvalues, k, *self._lags, solution.clock), about_places=False
        )
        low, high, samples = map(padded, (leading.low, leading.high, leading.samples))
        return Estimate(solution.eigenvalues[:k], low, high, samples, exact, leading.level)

    def timescales(self, k: int | None = None) -> Estimate:
        """Return the slowest relaxation times.

        Where `long_time` is true they are corrected for memory. Otherwise they follow from the
        `eigenvalues` λ, for a single lag as ``-lag / log λ``.

        Parameters
        ----------
        k
            The number of components; by default this result's own `k`.

        Returns
        -------
        Estimate
            Shape ``(k,)``, in the data's time unit. An eigenvalue of 0 or less gives NaN.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> times = slow.timescales(2)
        >>> times.value.round(), times.unit
        (array([37.,  9.]), 'time units')
        """
        corrected, plain = self._internals.long_time_timescales, self._plain_timescales(k)
        return plain if corrected is None else completed(corrected, plain)

    def _plain_timescales(self, k: int | None) -> Estimate:
        eigenvalues = self.eigenvalues(k)
        exact = self._internals.answers.timescales(len(eigenvalues))
        return timescale_estimate(eigenvalues, *self._lags, self._internals.clock, exact)

    def transform(self, data: Any = None, k: int | None = None, scale: bool = True) -> Trajectories:
        """Return the slow coordinates slow1, slow2, … along `data`, for `msm` or `dga`.

        Parameters
        ----------
        data
            Any data with these features; by default those of the analysis. Data on disk are
            transformed when read. A delayed basis drops the frames that have no past.
        k
            The number of components.
        scale
            Whether to multiply each by its eigenvalue, so that distances reflect the kinetics. If
            not, each has variance 1.

        Returns
        -------
        Trajectories
            The same runs with the `k` features slow1, slow2, ….

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> coordinates = slow.transform(run)
        >>> coordinates.names, coordinates[0].shape
        (('slow1', 'slow2'), (20001, 2))
        """
        solution = self._internals
        k = self._count(k, solution.projection.components)
        factors = solution.eigenvalues[:k] if true_or_false("scale", scale) else 1.0
        source = solution.problem_for("transform()").data if data is None else self._matched(data)
        return for_users(solution.projection.leading(k, factors).trajectories(source))

    def eigenfunctions(self, points: Any, k: int | None = None) -> Array:
        """Return the estimated eigenfunctions at some points.

        They have mean 0 and variance 1. A delayed basis needs whole trajectories, and so
        `transform`.

        Parameters
        ----------
        points
            Shape ``(n, features)``, or one point.
        k
            The number of components; by default this result's own `k`.

        Returns
        -------
        numpy.ndarray
            Shape ``(n, k)``, or ``(k,)`` for one point.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> slow.eigenfunctions([[-5.0], [5.0]], k=1).round(1)
        array([[-1.1],
               [ 1.4]])
        """
        if self.basis.history:
            raise InputError("A delayed basis needs whole trajectories; use transform.")
        projection = self._internals.projection
        projection = projection.leading(self._count(k, projection.components))
        if projection.texts is None:
            frames, single = as_points(points, self.basis.features)
        else:
            labels = projection.matched(read_data(np.atleast_1d(points)))
            frames, single = labels.numbers(0, labels.frame_count), np.ndim(points) == 0
        values = projection(frames)
        return values[0] if single else values

    def drivers(self, k: int | None = None) -> pd.DataFrame:
        """Return the correlation of each feature with each slow component.

        Parameters
        ----------
        k
            The number of components; by default this result's own `k`.

        Returns
        -------
        pandas.DataFrame
            One column for each component. The rows are the basis functions, or for cells and
            Gaussians the features, with the strongest for slow1 first.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> slow.drivers(1).round(2)
                 slow1
        feature
        x         0.99
        """
        import pandas as pd

        view = self._internals.view
        table = view.correlations[:, : self._count(k, view.correlations.shape[1])]
        names = pd.Index(view.drivers, name="feature")
        frame = pd.DataFrame(table, index=names, columns=list(component_names(table.shape[1])))
        return frame.iloc[view.strongest(0)]

    def condition_number(self, k: int | None = None) -> float:
        """Return the factor by which noise in the matrices grows in the span of the components.

        Parameters
        ----------
        k
            The number of components; by default this result's own `k`.

        Returns
        -------
        float
            ``1 / (λ_k - λ_{k+1})``, which is small where a wide gap follows component `k`.

        References
        ----------
        J. Weare, *Characterizing long timescale phenomena with trajectory data* (2020).

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> round(slow.condition_number(), 1)
        1.7
        """
        k, eigenvalues = self._count(k, self.rank), self._internals.eigenvalues
        gap = eigenvalues[k - 1] - (eigenvalues[k] if k < self.rank else 0)
        return float(1 / gap) if gap > 0 else np.inf

    def estimation_error(self, k: int | None = None) -> float:
        """Return how far the span of the components is expected to lie from that of endless data.

        Parameters
        ----------
        k
            The number of components; by default this result's own `k`.

        Returns
        -------
        float
            The root-mean-square `projection_distance`, estimated from the data alone. It is NaN
            with ``errors="none"``.

        References
        ----------
        J. Weare, *Characterizing long timescale phenomena with trajectory data* (2020).

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> round(slow.estimation_error(), 2)
        0.03
        """
        k = self._count(k, min(self.rank, COMPONENTS_WITH_ERRORS))
        errors = self._internals.estimation_errors
        return float(errors[k - 1]) if errors.size else np.nan

    def error_analysis(
        self, lags: Sequence[int | str] | None = None, k: int | None = None
    ) -> VacErrors:
        """Return the approximation and estimation errors against lag, and a recommended lag.

        The approximation error comes from the limited basis, and falls as the lag grows. The
        estimation error comes from the limited data, and rises once the components have decayed.

        Parameters
        ----------
        lags
            Frames or times. By default 1, 2, 5, 10, … frames, until the components have decayed.
        k
            The number of components whose span is judged.

        Returns
        -------
        VacErrors
            The errors, each of shape ``(lags,)``, and the ``recommended_lag`` in frames.

        References
        ----------
        J. Weare, *Characterizing long timescale phenomena with trajectory data* (2020).

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> errors = slow.error_analysis(lags=[2, 5, 10])
        >>> errors.estimation_error.round(2)
        array([0.02, 0.03, 0.04])
        """
        problem = self._internals.problem_for("error_analysis")
        k = self.settings["k"] if k is None else self._count(k, COMPONENTS_WITH_ERRORS)
        frames = None
        if lags is not None:
            frames = lags_to_scan(lags, problem.usable_lengths, self._internals.clock)
        # The scan estimates errors in any case, so its timescales always get intervals.
        options = dataclasses.replace(error_options(self.settings), errors="bootstrap")
        return analyse(problem.data, problem.scan(frames, k), k, options)

    def to_frame(self) -> pd.DataFrame:
        """Return the timescale and the eigenvalue of each slow component as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each quantity, with the columns value, low, high, exact and unit.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> slow.to_frame().index[:3].tolist()
        ['timescale 1', 'timescale 2', 'timescale 3']
        """
        return Summary("", rows=self._rows(min(max(self.k, _FEWEST_ROWS), self.rank))).frame()

    def plot_spectrum(self, ax: Any = None) -> Any:
        """Draw the leading eigenvalues, with the gap after the slow ones.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> ax = slow.plot_spectrum()
        """
        return self._draw("spectrum", ax)

    def plot_eigenfunctions(
        self,
        ax: Any = None,
        component: int | None = None,
        *,
        variables: Variables = None,
        vmax: float | None = None,
        cmap: Any = None,
    ) -> Any:
        """Draw eigenfunctions, with the exact ones where known.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        component
            The one to draw, where 1 is the slowest. By default a map shows the slowest, and curves
            show the first few.
        variables
            One or two features or components (``slow1``, ``slow2``, …) along the axes. The default
            is the features if there are at most two, and else the one that best explains the
            component.
        vmax
            The colours run from ``-vmax`` to `vmax`. Arrows on the colour bar mark values beyond.
        cmap
            A matplotlib colour map, or its name.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> ax = slow.plot_eigenfunctions()
        """
        return self._draw(
            "eigenfunctions", ax, component=component, variables=variables, vmax=vmax, cmap=cmap
        )

    def plot_free_energy(
        self,
        ax: Any = None,
        *,
        variables: Variables = None,
        vmax: float | None = None,
        cmap: Any = None,
        contours: Any = None,
        unit: str | None = None,
        temperature: float | str | None = None,
    ) -> Any:
        """Draw the free energy of the weighted frames.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            One or two components (``slow1``, ``slow2``, …) or features along the axes; by default
            the first two components.
        vmax
            The top of the colour scale. An arrow on the colour bar marks values beyond it.
        cmap
            A matplotlib colour map, or its name.
        contours
            Whether to draw contour lines, or their number, or a list of their levels.
        unit, temperature
            The unit of energy, such as ``"kJ/mol"``, and the temperature that it needs. The default
            is kT.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> ax = slow.plot_free_energy()
        """
        return self._draw(
            "free_energy",
            ax,
            variables=variables,
            vmax=vmax,
            cmap=cmap,
            contours=contours,
            unit=unit,
            temperature=temperature,
        )

    def plot_drivers(self, ax: Any = None, component: int = 1) -> Any:
        """Draw the features that correlate most with `component`, which counts from 1.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        component
            The component, where 1 is the slowest.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
        >>> ax = slow.plot_drivers()
        """
        return self._draw("drivers", ax, component=component)

    @property
    def _lags(self) -> tuple[int, int]:
        return self.lag, self.max_lag

    def _count(self, k: Any, most: int) -> int:
        k = self.k if k is None else whole_number("k", k)
        if k > self.rank:
            raise InputError(f"k is {k}, but the basis has rank {self.rank} on these data.")
        return whole_number("k", k, most=most)

    def _matched(self, data: Any) -> FrameStore:
        """Read `data` as the data of the analysis were read."""
        reading, clock = Reading(), self._internals.clock
        if is_files(data) or is_molecular(data):
            reading = Reading(**{key: self.settings[key] for key in ("columns", "top", "features")})
        data = reading.read(data)
        takes_our_time = data.unit == FRAMES or self.settings["dt"] is not None
        if takes_our_time and (data.dt, data.unit) != (clock.dt, clock.unit):
            data = data.replace(clock=clock, system=None)
        return self._internals.projection.matched(data)

    def _rows(self, k: int) -> list[tuple[str, Estimate]]:
        return [
            (f"{name} {i + 1}", entry)
            for name, estimate in (("timescale", self.timescales), ("eigenvalue", self.eigenvalues))
            for i, entry in enumerate(estimate(k))
        ]

    def _summary(self) -> Summary:
        solution = self._internals
        shown = min(max(self.k, _FEWEST_ROWS), _MOST_ROWS, self.rank)
        integrated = self.max_lag > self.lag
        lag = solution.clock.describe(self.lag)
        if integrated:
            lag += f" to {solution.clock.describe(self.max_lag)}"
        error = self.estimation_error()
        span = f"{counted(self.k, 'component')}; condition number {number(self.condition_number())}"
        facts = {
            "data": solution.data_text,
            "basis": f"{self.basis!r}, rank {self.rank:,}",
            "weights": solution.weights_text,
            "lag": f"{lag}: {solution.lag_reason}" if solution.lag_reason else lag,
            "slow": span + ("" if np.isnan(error) else f", estimation error {number(error, 2)}"),
        }
        for i, name in enumerate(component_names(min(shown, _FEWEST_ROWS))):
            facts[name] = f"correlates with {_named_drivers(solution.view, i)}"
        if self.long_time:
            plain = self._plain_timescales(1)[0]
            facts["timescales"] = (
                f"{solution.correction_text}; uncorrected, the first eigenvalue gives "
                f"{time_text(plain.value, plain.unit)}"
            )
        elif not np.isnan(error):
            facts["intervals"] = "sampling error only; a limited basis makes timescales too short"
        method = "TICA" if call_of(self.basis) == "linear" else "VAC"
        title = f"Slow coordinates ({'integrated ' if integrated else ''}{method})"
        return Summary(
            title, {name: text for name, text in facts.items() if text}, self._rows(shown)
        )


def _named_drivers(view: VacView, component: int) -> str:
    """The strongest drivers of a component, each with its correlation."""
    column = view.correlations[:, component].round(2)
    strongest = view.strongest(component)[:_DRIVERS_NAMED]
    rows = [row for row in strongest if abs(column[row]) >= _WEAKEST_NAMED]
    named = ", ".join(f"{view.drivers[row]} ({column[row]:+.2f})" for row in rows)
    return named or "no single feature"
