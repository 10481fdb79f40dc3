"""Averages over an ensemble at each time: displacement, mean and variance."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._resampling import DEFAULT_DRAWS
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._blocks import MOST_BLOCKS
from nbkin.data._columns import Columns, Periodic
from nbkin.data._frames import FrameStore
from nbkin.data._lags import check_lag
from nbkin.data._regions import wrapped
from nbkin.data._units import Clock
from nbkin.dynamics.reference._closed_forms import linear_motion
from nbkin.io._input import read_data
from nbkin.methods.ensembles._resampled import BlockAverages, error_options

if TYPE_CHECKING:
    import pandas as pd

_MOST_TIMES = 1000
_MOST_FEATURES = 50
#: Fewer trajectories than this are cut into about so many pieces for a displacement.
_FEWEST_MEMBERS, _PIECES = 16, 256


@record
class Displacement(Result):
    """The mean-squared displacement against time, and the straight line through it.

    Attributes
    ----------
    times
        Shape ``(times,)``, from zero, in the data's time unit.
    """

    times: Array
    _squares: BlockAverages
    _exact: Array | None
    _dimensions: int
    _clock: Clock
    _data: str

    _plots = "_ensembles"
    _default_plot = "displacement"

    @cached_property
    def msd(self) -> Estimate:
        """The mean-squared displacement at each of `times`."""
        return self._squares.estimate(lambda mean: mean, "log", exact=self._exact)

    @cached_property
    def slope(self) -> Estimate:
        """The slope of the line."""
        return self._fitted(1, 1, self._clock.rate_unit)

    @cached_property
    def intercept(self) -> Estimate:
        """The line's value at time zero."""
        return self._fitted(0, 1, "")

    @cached_property
    def diffusion(self) -> Estimate:
        """The diffusion coefficient: the slope over twice the number of features."""
        return self._fitted(1, 2 * self._dimensions, self._clock.rate_unit)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each time."""
        return self.msd.to_frame().set_axis(self.times).rename_axis("time")

    def _bends(self) -> bool:
        """Whether the data leave the line by over a tenth somewhere, and not by chance."""
        if not len(self.msd.samples):
            return False
        miss = self.msd.value - self.intercept.value - self.slope.value * self.times
        lines = self.intercept.samples[:, None] + np.outer(self.slope.samples, self.times)
        chance = 5 * (self.msd.samples - lines).std(axis=0)
        return bool(np.any((np.abs(miss) > np.maximum(chance, self.msd.value / 10))[1:]))

    def _fitted(self, power: int, divisor: int, unit: str) -> Estimate:
        # Least squares with errors that grow in proportion to time, as free diffusion's do.
        later = self.times[1:]
        row = np.linalg.pinv(np.column_stack([1 / later, np.ones(len(later))]))[power] / later
        exact = None
        if self._exact is not None and np.allclose(
            self._exact[1:] / later, self._exact[1] / later[0], 1e-9, 0
        ):
            exact = power * self._exact[1] / later[0] / divisor
        return self._squares.estimate(
            lambda mean: mean[:, 1:] @ row / divisor, exact=exact, unit=unit
        )

    def _summary(self) -> Summary:
        members = counted(int(self._squares.sizes.sum()), "path")
        facts = {
            "data": self._data,
            "fit": f"{members} of {self._clock.describe(self.settings['lag'])}",
        }
        rows = [("slope", self.slope), ("intercept", self.intercept), ("D", self.diffusion)]
        return Summary("Mean-squared displacement", facts, rows)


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
    #: The first and second powers of the distance from `_origin`.
    _powers: BlockAverages
    _origin: Array
    _exact: tuple[Array | None, Array | None]
    _clock: Clock
    _data: str

    _plots = "_ensembles"
    _default_plot = "moments"

    @cached_property
    def mean(self) -> Estimate:
        """Shape ``(times, features)``."""
        return self._powers.estimate(lambda mean: mean[:, 0] + self._origin, exact=self._exact[0])

    @cached_property
    def variance(self) -> Estimate:
        """The unbiased variance, shape ``(times, features)``."""
        count = self._powers.sizes.sum()

        def variance(mean: Array) -> Array:
            return np.maximum(mean[:, 1] - mean[:, 0] ** 2, 0) * count / (count - 1)

        return self._powers.estimate(variance, "log", exact=self._exact[1])

    def plot_mean(self, ax: Any = None) -> Any:
        """Draw the mean against time."""
        return self._draw("moments", ax, which=("mean",))

    def plot_variance(self, ax: Any = None) -> Any:
        """Draw the variance against time."""
        return self._draw("moments", ax, which=("variance",))

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each quantity, time and feature."""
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
        return Summary("Ensemble mean and variance", {"data": self._data}, rows)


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

    Parameters
    ----------
    data
        Trajectories, arrays, a DataFrame, a path or a glob.
    lag
        The longest time, in frames or such as ``"2 ns"``. Trajectories are cut into paths of this
        length. The default is the shortest trajectory, or a small part where there are under 16.
    columns
        The features over which the squares are summed; by default all. Periodic ones are unwound.
    errors, level, draws, seed
        The kind of interval, its level, and the number and seed of the bootstrap's draws.
    dt, periodic, top, features
        As for `load`.

    Returns
    -------
    Displacement
        With ``times``, ``msd``, ``slope``, ``intercept`` and ``diffusion``.
    """
    options = error_options(errors, level, draws, seed)
    runs = read_data(data, columns=columns, dt=dt, periodic=periodic, top=top, features=features)
    if lag is None:
        share = runs.frame_count // (1 if len(runs) >= _FEWEST_MEMBERS else _PIECES)
        span = max(min(int(runs.lengths.min()) - 1, share), 2)
    else:
        span = whole_number("For a line, lag", runs.clock.frames(lag), least=2)
    notes = [*runs.notes, *check_lag(runs.lengths, span, runs.clock)]
    pieces = (runs.lengths - 1) // span
    within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    starts = np.repeat(runs.offsets[:-1], pieces) + span * within
    frames = _spread(span)
    squares = _averages(
        runs, starts, frames, lambda x: ((x - x[:, :1]) ** 2).sum(axis=(0, 2)), options
    )
    exact = None
    if (motion := _motion(runs, frames)) is not None:
        left, shift, variance = motion
        origins = runs.take(starts)
        drift = ((left - 1) * origins.mean(axis=0) + shift) ** 2 + (left - 1) ** 2 * origins.var(
            axis=0
        )
        exact = (drift + variance).sum(axis=1)
    fields = frames * runs.dt, squares, exact, len(runs.names), runs.clock, runs.describe()
    settings = {"lag": span, "columns": runs.names, **options}
    if Displacement(*fields)._bends():
        notes.append(
            "The displacement bends away from a line, as under a force, so its slope is no "
            "diffusion coefficient. Use a shorter lag."
        )
    return Displacement(*fields, notes=tuple(notes), settings=settings)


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
    errors, level, draws, seed
        The kind of interval, its level, and the number and seed of the bootstrap's draws.
    dt, periodic, top, features
        As for `load`.

    Returns
    -------
    Moments
        With ``times``, ``mean`` and ``variance``. Exact values are known for flat and harmonic
        potentials.
    """
    options = error_options(errors, level, draws, seed)
    runs = read_data(data, columns=columns, dt=dt, periodic=periodic, top=top, features=features)
    if len(runs) < 2:
        raise InputError("An ensemble needs two or more trajectories. Simulate more particles.")
    if len(runs.names) > _MOST_FEATURES:
        raise InputError(f"Choose at most {_MOST_FEATURES} of the features, with columns.")
    notes = list(runs.notes)
    if np.ptp(runs.lengths):
        shortest = counted(int(runs.lengths.min()), "frame")
        notes.append(f"The trajectories differ in length, so each is cut to {shortest}.")
    starts, frames = runs.offsets[:-1], _spread(int(runs.lengths.min()) - 1)
    origins = runs.take(starts)
    origin = origins[0]

    def powers(paths: Array) -> Array:
        offsets = paths - origin
        for i, period in enumerate(runs.periods):
            if period:
                offsets[..., i] += wrapped(offsets[:, :1, i], period) - offsets[:, :1, i]
        return np.array([offsets.sum(axis=0), (offsets**2).sum(axis=0)])

    exact: tuple[Any, Any] = None, None
    if (motion := _motion(runs, frames)) is not None:
        left, shift, variance = motion
        spread = (origins - origin).var(axis=0, ddof=1)
        exact = left * origins.mean(axis=0) + shift, left**2 * spread + variance
    averages = _averages(runs, starts, frames, powers, options)
    fields = frames * runs.dt, runs.names, averages, origin, exact, runs.clock, runs.describe()
    return Moments(*fields, notes=tuple(notes), settings={"columns": runs.names, **options})


def _spread(last: int) -> Array:
    """Frames from 0 to `last`: all, or evenly chosen ones."""
    return np.unique(np.arange(_MOST_TIMES + 1) * last // _MOST_TIMES)


def _motion(runs: FrameStore, frames: Array) -> tuple[Array, ...] | None:
    """The closed form of `linear_motion` for the features of `runs`, where there is one."""
    system = runs.system
    if system is None or any(runs.periods) or not set(runs.names) <= set(system.names):
        return None
    motion = linear_motion(system, frames * runs.dt)
    axes = [system.names.index(name) for name in runs.names]
    return None if motion is None else tuple(part[:, axes] for part in motion)


def _averages(
    runs: FrameStore,
    starts: Array,
    frames: Array,
    total: Callable[[Array], Array],
    options: dict[str, Any],
) -> BlockAverages:
    """Sum ``total(paths × frames × features)`` over blocks of the paths that begin at `starts`."""
    # Unwinding needs every frame on the way.
    needed = np.arange(frames[-1] + 1) if any(runs.periods) else frames
    at_once = max(runs.chunk_frames // len(needed), 1)

    def paths(own: Array) -> Array:
        found = runs.take((own[:, None] + needed).ravel()).reshape(len(own), len(needed), -1)
        for i, period in enumerate(runs.periods):
            if period:
                found[..., i] = np.unwrap(found[..., i], period=period)
        return found[:, frames] if any(runs.periods) else found

    blocks = np.array_split(starts, min(len(starts), MOST_BLOCKS))
    sums = [
        sum(total(paths(block[i : i + at_once])) for i in range(0, len(block), at_once))
        for block in blocks
    ]
    return BlockAverages(np.array(sums), np.array([len(block) for block in blocks]), **options)
