"""The mean and variance across an ensemble of n trajectories, at each time.

Both come from the first two powers of y = x - origin:

    mean = origin + ⟨y⟩,    variance = (⟨y²⟩ - ⟨y⟩²) n / (n - 1).

The origin is the first trajectory's start, so that data far from zero keep their digits.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import Columns, Periodic
from nbkin.data._regions import wrapped
from nbkin.data._units import Clock
from nbkin.io._input import Reading
from nbkin.methods.ensembles._means import EnsembleSums
from nbkin.methods.ensembles._paths import exact_motion, path_sums, reported_frames

if TYPE_CHECKING:
    import pandas as pd

_MOST_FEATURES = 50


@record
class MomentSums:
    """The internal interface of `Moments`."""

    #: y and y², summed over the trajectories of each block: ``(blocks, 2, times, features)``.
    powers: EnsembleSums
    origin: Array
    #: The true values, shape ``(times, features)``, where they are known.
    exact_mean: Array | None
    exact_variance: Array | None
    clock: Clock
    data_description: str


@record
class Moments(Result):
    """The mean and variance across trajectories, at each time.

    Attributes
    ----------
    times
        Shape ``(times,)``, from zero, in the data's time unit.
    names
        The features.
    """

    times: Array
    names: tuple[str, ...]
    _internals: MomentSums

    _plots = "_ensembles"
    _default_plot = "moments"

    @cached_property
    def mean(self) -> Estimate:
        """The mean across trajectories, shape ``(times, features)``."""
        found = self._internals
        return found.powers.estimate(
            lambda means: means[:, 0] + found.origin, exact=found.exact_mean
        )

    @cached_property
    def variance(self) -> Estimate:
        """The unbiased variance, shape ``(times, features)``."""
        found = self._internals
        count = found.powers.sizes.sum()

        def variance(means: Array) -> Array:
            first, second = means[:, 0], means[:, 1]
            return np.maximum(second - first**2, 0) * count / (count - 1)

        return found.powers.estimate(variance, "log", exact=found.exact_variance)

    def plot_mean(self, ax: Any = None, *, time_unit: str | None = None) -> Any:
        """Draw the mean against time.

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
        >>> runs = nbkin.bd_simulate("harmonic", steps=100, dt=0.01, x0=2, particles=1000, seed=1)
        >>> found = nbkin.moments(runs)
        >>> ax = found.plot_mean()
        """
        return self._draw("moments", ax, which=("mean",), time_unit=time_unit)

    def plot_variance(self, ax: Any = None, *, time_unit: str | None = None) -> Any:
        """Draw the variance against time.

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
        >>> runs = nbkin.bd_simulate("harmonic", steps=100, dt=0.01, x0=2, particles=1000, seed=1)
        >>> found = nbkin.moments(runs)
        >>> ax = found.plot_variance()
        """
        return self._draw("moments", ax, which=("variance",), time_unit=time_unit)

    def to_frame(self) -> pd.DataFrame:
        """Return the mean and the variance as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each quantity, time and feature, with the columns value, low, high and
            exact.

        Examples
        --------
        >>> import nbkin
        >>> runs = nbkin.bd_simulate("harmonic", steps=100, dt=0.01, x0=2, particles=1000, seed=1)
        >>> found = nbkin.moments(runs)
        >>> list(found.to_frame().index.names)
        ['quantity', 'time', 'feature']
        """
        import pandas as pd

        index = pd.MultiIndex.from_product([self.times, self.names], names=["time", "feature"])
        tables = {
            name: getattr(self, name).to_frame().set_axis(index) for name in ("mean", "variance")
        }
        return pd.concat(tables, names=["quantity"])

    def _summary(self) -> Summary:
        rows = [
            (f"last {quantity} of {name}", getattr(self, quantity)[-1, i])
            for i, name in enumerate(self.names)
            for quantity in ("mean", "variance")
        ]
        return Summary(
            "Ensemble mean and variance", {"data": self._internals.data_description}, rows
        )


def moments(
    data: Any,
    *,
    columns: Columns = None,
    errors: Literal["bootstrap", "none"] = "bootstrap",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
) -> Moments:
    """Estimate the mean and variance across trajectories, at up to 1,000 times from their start.

    Parameters
    ----------
    data
        Two or more trajectories: `Trajectories`, arrays, DataFrames, paths or a glob.
    columns
        The features; by default all. Periodic ones are unwound.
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
    Moments
        With ``times``, and the estimates ``mean`` and ``variance``, each of shape
        ``(times, features)``. Exact values are known for flat and harmonic potentials.

    Examples
    --------
    >>> import nbkin
    >>> runs = nbkin.bd_simulate("harmonic", steps=100, dt=0.01, x0=2, particles=1000, seed=1)
    >>> found = nbkin.moments(runs)
    >>> last = found.mean[-1, 0]
    >>> round(last.value, 2), round(last.exact, 2)
    (0.76, 0.74)
    """
    options = ErrorOptions.checked(errors, level, draws, seed)
    reading = Reading(columns, dt, periodic, top, features)
    runs = reading.read(data)
    if len(runs) < 2:
        raise InputError("An ensemble needs two or more trajectories. Simulate more particles.")
    if len(runs.names) > _MOST_FEATURES:
        raise InputError(f"Choose at most {_MOST_FEATURES} of the features, with columns=.")
    notes = list(runs.notes)
    if np.ptp(runs.lengths):
        shortest = counted(int(runs.lengths.min()), "frame")
        notes.append(f"The trajectories differ in length, so each is cut to {shortest}.")
    starts, frames = runs.offsets[:-1], reported_frames(int(runs.lengths.min()) - 1)
    origins = runs.take(starts)
    origin = origins[0]

    def powers(paths: Array) -> Array:
        offsets = paths - origin
        for i, period in enumerate(runs.periods):
            if period:
                # Each unwound path moves by whole turns, to begin as near the origin as it can.
                offsets[..., i] += wrapped(offsets[:, :1, i], period) - offsets[:, :1, i]
        return np.array([offsets.sum(axis=0), (offsets**2).sum(axis=0)])

    exact_mean = exact_variance = None
    if (motion := exact_motion(runs, frames)) is not None:
        exact_mean = motion.decay * origins.mean(axis=0) + motion.shift
        exact_variance = motion.decay**2 * (origins - origin).var(axis=0, ddof=1) + motion.variance
    sums = MomentSums(
        powers=path_sums(runs, starts, frames, powers, options),
        origin=origin,
        exact_mean=exact_mean,
        exact_variance=exact_variance,
        clock=runs.clock,
        data_description=runs.describe(),
    )
    settings = {**reading.settings, "columns": runs.names, **vars(options)}
    return Moments(frames * runs.dt, runs.names, sums, notes=tuple(notes), settings=settings)
