"""The features of a model's frames, and an observable along them."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import read_only, record
from nbkin.core._resampling import Bootstrap
from nbkin.core._types import Array
from nbkin.data._columns import default_names, matched
from nbkin.data._frames import FrameStore
from nbkin.data._observables import Observable, needs_features, observable_of, require_same_runs
from nbkin.data._regions import wrapped
from nbkin.data._trajectories import Trajectories
from nbkin.io._input import read_data
from nbkin.states._series import StateSeries, room_for


@record
class Measured:
    """An observable at every frame of a model."""

    observable: Observable
    values: Array

    @classmethod
    def of(cls, observable: Observable) -> Measured:
        """Compute all values. Many go to a temporary file."""
        source = observable.source
        values = room_for(source.frame_count, np.float64)
        for start in range(0, len(values), source.chunk_frames):
            stop = start + source.chunk_frames
            values[start:stop] = observable.read(start, stop)
        return cls(observable, values)

    def setting(self, given: Any) -> Any:
        """Return what the user gave, in a form that can be saved and cannot be changed."""
        return (
            given
            if needs_features(given) or isinstance(given, Trajectories)
            else read_only(self.values)
        )

    def components(self, rows: Array) -> Array:
        """What is averaged, shape ``(rows, 1)``; for an angle, its cosine and sine."""
        values, period = self.values[rows], self.observable.period
        if not period:
            return values[:, None]
        angles = 2 * np.pi / period * values
        return np.column_stack([np.cos(angles), np.sin(angles)])

    def mean(self, averages: Array, bootstrap: Bootstrap, exact: Any = None) -> Estimate:
        """Return the mean, from averages of `components`, shape ``(1 + draws, …, components)``."""
        if period := self.observable.period:
            start = 0 if self.values.min() >= 0 else -period / 2
            return _circular_mean(averages, bootstrap, period, start)
        return bounded(averages[..., 0], bootstrap, self.values.min(), self.values.max(), exact)


def features_of(series: StateSeries, data: Any) -> FrameStore | None:
    """Return the features of all frames: a user's `data`, or the model's own if it has them."""
    if data is not None:
        given = read_data(data)
        require_same_runs(given.lengths, series.codes.lengths, "data")
        if given.names == default_names(len(series.names)) and not set(given.names) & set(
            series.names
        ):
            return matched(given, series.names, series.periods)
        periods = dict(zip(series.names, series.periods, strict=True))
        own = zip(given.names, given.periods, strict=True)
        return given.replace(periods=tuple(period or periods.get(name) for name, period in own))
    if series.features is None and series.sample is not None:
        is_whole = len(series.sample) == series.codes.frame_count
        return sampled_features(series).replace(lengths=series.codes.lengths) if is_whole else None
    return series.features


def sampled_features(series: StateSeries) -> FrameStore:
    """Return the features of the frames `sample_frames`, which a saved model keeps."""
    assert series.sample is not None
    return FrameStore(
        (series.sample,),
        np.array([len(series.sample)]),
        series.names,
        series.periods,
        series.codes.clock,
        series.codes.system,
    )


def measured(series: StateSeries, observable: Any, features: FrameStore | None) -> Measured:
    """Return a user's `observable` at every frame, given what `features_of` found."""
    if not needs_features(observable):
        return Measured.of(observable_of(observable, series.codes))
    if features is None:
        reason = (
            "A model that was opened from a file does not hold the features of all its frames."
            if series.names
            else "This model was made from state labels, and has no features."
        )
        raise InputError(
            f"{reason} Pass the trajectories as data, or give the observable as one value for each "
            "frame."
        )
    return Measured.of(observable_of(observable, features))


def bounded(found: Array, bootstrap: Bootstrap, low: float, high: float, exact: Any) -> Estimate:
    """Return the estimate ``found[0]``, with the draws ``found[1:]``, between `low` and `high`.

    The interval is made on the logit scale of that range. So it is lopsided near an end, as where
    an average comes from a rare state, and plain in the middle.
    """
    span = high - low or 1.0
    shares = (found - low) / span
    value = np.clip(shares[0], 0, 1)
    moves = shares[1:] - shares[0]
    on_logit, on_line = (bootstrap.moved(value, moves, scale) for scale in ("logit", "linear"))
    # Within a fraction of its error from an end, the logit's interval would span everything.
    is_lost = ~(np.minimum(value, 1 - value) > (on_line.high - on_line.low) / 8)
    lower = np.where(is_lost, np.maximum(2 * on_line.low - value, 0), on_logit.low)
    upper = np.where(is_lost, np.minimum(2 * on_line.high - value, 1), on_logit.high)
    value, lower, upper = (low + span * share for share in (value, lower, upper))
    return Estimate(value, lower, upper, found[1:], exact, bootstrap.level)


def _circular_mean(averages: Array, bootstrap: Bootstrap, period: float, start: float) -> Estimate:
    """The direction of the mean of exp(iθ), in the turn that begins at `start`."""
    vectors = averages[..., 0] + 1j * averages[..., 1]
    angles = np.angle(vectors) * period / (2 * np.pi)
    value = start + (angles[0] - start) % period
    turned, length = vectors * np.exp(-1j * np.angle(vectors[0])), np.abs(vectors[0])
    along = bootstrap.estimate(length, turned[1:].real)
    across = bootstrap.estimate(np.zeros(length.shape), turned[1:].imag).high
    # If the mean vector may be zero, it may point anywhere.
    anywhere = (along.low <= 0) | (across >= length)
    with np.errstate(divide="ignore", invalid="ignore"):
        half = np.where(anywhere, np.pi, np.arcsin(across / length)) * period / (2 * np.pi)
    samples = value + wrapped(angles[1:] - value, period)
    return Estimate(value, value - half, value + half, samples, None, bootstrap.level)
