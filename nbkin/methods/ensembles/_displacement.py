"""The mean-squared displacement, and the diffusion coefficient from its slope.

Over an ensemble of paths x(t) in d features, MSD(t) = ⟨|x(t) - x(0)|²⟩. Free diffusion gives
Einstein's relation, MSD(t) = 2 d D t, and noise in the measured positions adds a constant. So D
comes from the line

    MSD(t) = intercept + slope t,    D = slope / 2d.

The line is fitted by least squares with errors in proportion to t, as free diffusion's are.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from nbkin.core._errors import whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import Columns, Periodic
from nbkin.data._frames import FrameStore
from nbkin.data._lags import check_lag
from nbkin.data._units import Clock
from nbkin.io._input import Reading
from nbkin.methods.ensembles._means import EnsembleSums
from nbkin.methods.ensembles._paths import exact_motion, path_sums, reported_frames

if TYPE_CHECKING:
    import pandas as pd

#: Fewer trajectories than this are cut into about so many pieces.
_FEWEST_MEMBERS, _PIECES = 16, 256
#: The data bend where they miss the line by this share of their value, and this many errors.
_BEND_SHARE, _BEND_ERRORS = 0.1, 5


@record
class DisplacementSums:
    """The internal interface of a `Displacement`."""

    #: |x(t) - x(0)|², summed over the paths of each block: shape ``(blocks, times)``.
    squares: EnsembleSums
    #: The true MSD at each time, where it is known.
    exact: Array | None
    dimensions: int
    clock: Clock
    data_description: str


@record
class Displacement(Result):
    """The mean-squared displacement against time, and the straight line through it.

    Attributes
    ----------
    times
        Shape ``(times,)``, from zero, in the data's time unit.
    """

    times: Array
    _internals: DisplacementSums

    _plots = "_ensembles"
    _default_plot = "displacement"

    @cached_property
    def msd(self) -> Estimate:
        """The mean-squared displacement at each of `times`."""
        return self._internals.squares.estimate(
            lambda mean: mean, "log", exact=self._internals.exact
        )

    @cached_property
    def slope(self) -> Estimate:
        """The slope of the fitted line, in the features' unit squared per unit of time."""
        return self._slope_over(1)

    @cached_property
    def intercept(self) -> Estimate:
        """The line's value at time zero."""
        weights, _ = _line_weights(self.times)
        exact = None if self._exact_slope() is None else 0.0
        return self._internals.squares.estimate(lambda mean: mean[:, 1:] @ weights, exact=exact)

    @cached_property
    def diffusion(self) -> Estimate:
        """The diffusion coefficient: the slope over twice the number of features."""
        return self._slope_over(2 * self._internals.dimensions)

    def to_frame(self) -> pd.DataFrame:
        """Return the mean-squared displacement as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each time, with the columns value, low, high and exact.

        Examples
        --------
        >>> import nbkin
        >>> walk = nbkin.bd_simulate("flat", steps=100, dt=0.01, x0=0, particles=1000, seed=1)
        >>> nbkin.msd(walk, lag=10).to_frame().shape
        (11, 4)
        """
        return self.msd.to_frame().set_axis(self.times).rename_axis("time")

    def _slope_over(self, divisor: int) -> Estimate:
        _, weights = _line_weights(self.times)
        exact = self._exact_slope()
        return self._internals.squares.estimate(
            lambda mean: mean[:, 1:] @ weights / divisor,
            exact=None if exact is None else exact / divisor,
            unit=self._internals.clock.rate_unit,
        )

    def _exact_slope(self) -> float | None:
        """The slope of the true MSD, if that is known and is a line through the origin."""
        if self._internals.exact is None:
            return None
        slopes = self._internals.exact[1:] / self.times[1:]
        return slopes[0] if np.allclose(slopes, slopes[0], rtol=1e-9, atol=0) else None

    def _summary(self) -> Summary:
        found = self._internals
        paths = counted(int(found.squares.sizes.sum()), "path")
        facts = {
            "data": found.data_description,
            "fit": f"{paths} of {found.clock.describe(self.settings['lag'])}",
        }
        rows = [("slope", self.slope), ("intercept", self.intercept), ("D", self.diffusion)]
        return Summary("Mean-squared displacement", facts, rows)


def msd(
    data: Any,
    *,
    lag: int | str | None = None,
    columns: Columns = None,
    errors: Literal["bootstrap", "none"] = "bootstrap",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
) -> Displacement:
    """Estimate the mean-squared displacement against time, and fit a line to it.

    For free diffusion in d features, the slope of that line is ``2 d D``.

    Parameters
    ----------
    data
        Trajectories, arrays, a DataFrame, a path or a glob.
    lag
        The longest time, in frames or such as ``"2 ns"``. Trajectories are cut into paths of this
        length. The default is the length of the shortest trajectory, or a small part of the data if
        there are fewer than 16 trajectories.
    columns
        The features over which the squares are summed; by default all. Periodic ones are unwound.
    errors
        ``"bootstrap"`` gives intervals by reweighting blocks of the data, and ``"none"`` skips
        them.
    level
        The probability that each interval is meant to hold the true value.
    draws
        The number of bootstrap draws.
    seed
        The seed of the random draws.
    dt
        The time between frames, such as ``"10 ps"``, where the data do not give it.
    periodic
        ``"degrees"``, ``"radians"`` or a period, for all features; or a dict of these by feature
        name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.

    Returns
    -------
    Displacement
        The curve ``msd`` at ``times``, the line's ``slope`` and ``intercept``, and the coefficient
        ``diffusion``, in the features' unit squared per unit of time.

    References
    ----------
    P. Sapir, *Using Brownian Dynamics Simulation in the Construction of Benchmark Trajectories for
    Use in Optimizing Markov State Models Generation* (2019).

    Examples
    --------
    >>> import nbkin
    >>> walk = nbkin.bd_simulate("flat", steps=100, dt=0.01, x0=0, particles=1000, seed=1)
    >>> D = nbkin.msd(walk).diffusion
    >>> round(D.value, 1), round(D.exact, 1)
    (1.0, 1.0)
    """
    options = ErrorOptions.checked(errors, level, draws, seed)
    reading = Reading(columns, dt, periodic, top, features)
    runs = reading.read(data)
    if lag is None:
        share = runs.frame_count // (1 if len(runs) >= _FEWEST_MEMBERS else _PIECES)
        span = max(min(int(runs.lengths.min()) - 1, share), 2)
    else:
        span = whole_number("To fit a line, the lag in frames", runs.clock.frames(lag), least=2)
    notes = [*runs.notes, *check_lag(runs.lengths, span, runs.clock)]
    starts, frames = _path_starts(runs, span), reported_frames(span)
    sums = DisplacementSums(
        squares=path_sums(runs, starts, frames, _summed_squares, options),
        exact=_exact_msd(runs, starts, frames),
        dimensions=len(runs.names),
        clock=runs.clock,
        data_description=runs.describe(),
    )
    times = frames * runs.dt
    if _bends(Displacement(times, sums)):
        notes.append(
            "The displacement bends away from a line, as under a force, so its slope does not "
            "give a diffusion coefficient. Use a shorter lag."
        )
    settings = {"lag": span, **reading.settings, "columns": runs.names, **vars(options)}
    return Displacement(times, sums, notes=tuple(notes), settings=settings)


def _path_starts(runs: FrameStore, span: int) -> Array:
    """The first row of each path, when trajectories are cut into paths of `span` steps."""
    pieces = (runs.lengths - 1) // span
    number_in_run = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    return np.repeat(runs.offsets[:-1], pieces) + span * number_in_run


def _summed_squares(paths: Array) -> Array:
    return ((paths - paths[:, :1]) ** 2).sum(axis=(0, 2))


def _exact_msd(runs: FrameStore, starts: Array, frames: Array) -> Array | None:
    """The true MSD of paths from these very starts, in a flat or harmonic potential."""
    if (motion := exact_motion(runs, frames)) is None:
        return None
    # A particle from x0 moves by (decay - 1) x0 + shift on average. Its square is averaged over x0.
    origins, pull = runs.take(starts), motion.decay - 1
    drift = (pull * origins.mean(axis=0) + motion.shift) ** 2 + pull**2 * origins.var(axis=0)
    return (drift + motion.variance).sum(axis=1)


def _line_weights(times: Array) -> tuple[Array, Array]:
    """The weights of MSD(t), for t > 0, that sum to the line's intercept, and to its slope."""
    # Dividing by t makes the errors equal: MSD(t) / t = intercept / t + slope.
    later = times[1:]
    of_intercept, of_slope = np.linalg.pinv(np.column_stack([1 / later, np.ones(len(later))]))
    return of_intercept / later, of_slope / later


def _bends(result: Displacement) -> bool:
    """Whether the data leave the line somewhere, by much and not by chance."""
    curve, intercept, slope = result.msd, result.intercept, result.slope
    if not len(curve.samples):
        return False
    miss = curve.value - intercept.value - slope.value * result.times
    lines = intercept.samples[:, None] + np.outer(slope.samples, result.times)
    chance = _BEND_ERRORS * (curve.samples - lines).std(axis=0)
    return bool(np.any((np.abs(miss) > np.maximum(chance, _BEND_SHARE * curve.value))[1:]))
