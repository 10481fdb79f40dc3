"""Correlations and relaxations: from pairs of frames at short times, and from the model beyond.

Pairs need no Markov assumption, but are noisy at long times and end with the runs. So they serve up
to the *reach*, which is about the slowest timescale, and a tail of `_tails` goes on from there.
Where the runs allow longer pairs, these test the tail, and take its place if it fails.
"""

from __future__ import annotations

import dataclasses
import itertools
import numbers
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError, true_or_false
from nbkin.core._estimate import Estimate
from nbkin.core._notes import FEW_BLOCKS
from nbkin.core._parallel import serial_blas
from nbkin.core._resampling import Intervals
from nbkin.core._types import Array
from nbkin.data._expressions import parse
from nbkin.data._frames import FrameStore
from nbkin.data._regions import RegionLike, describe, wrapped
from nbkin.data._units import Clock
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.observables._pairs import Pairs
from nbkin.methods.msm.observables._result import Curve
from nbkin.methods.msm.observables._series import features_of, measured
from nbkin.methods.msm.observables._tails import Tail, tail_of
from nbkin.states._selection import frames_within, is_geometric, states_in

_DEFAULT_TIMES, _DEFAULT_TIMESCALES = 40, 4
_MOST_TIMES = 10_000
#: The reach is at most these shares of the longest pairs, so that some are left for the test, and
#: of a block, so that the pairs of different blocks are nearly independent.
_SHARE_OF_LONGEST, _SHARE_OF_BLOCK = 2 / 3, 1 / 3
#: The tail is tested up to this many reaches; what it lacks shows soonest, and late pairs are few.
_TESTED_REACHES = 8
#: It fails if it is off by this many half-widths of an interval, and this share of the excess.
_HALF_WIDTHS, _NEGLIGIBLE = 1.6, 0.01

_FEW_STARTS = (
    "The data visit the starting region in only a few separate stretches, so the intervals are "
    "rough. Widen it, or simulate for longer."
)


class _Course(NamedTuple):
    """The components of a curve, which are e(t) and its plateau, at the times asked for."""

    found: Array
    #: Other curves, without draws, that the interval must hold.
    limits: list[Array]
    #: Pairs gave the values up to this many frames.
    reach: int
    notes: tuple[str, ...]


def correlation(
    model: FittedModel,
    observable: Any,
    times: Any,
    centered: bool,
    data: Any,
    notes: tuple[str, ...],
) -> Curve:
    """Return ⟨a(0) a(t)⟩, less ⟨a⟩² if `centered`. The `notes` are the model's."""
    model.need_frames("A correlation")
    frames, centered = _frames(model, times), true_or_false("centered", centered)
    found = measured(model.series, observable, features_of(model.series, data))
    pairs = Pairs(model.frame_weights, found, None)
    own = found.observable
    exact = model.truth.average("correlation", own, frames * model.clock.dt, centered=centered)
    bootstrap, shortfall = model.frame_weights.bootstrap, np.zeros(len(frames))
    if centered and bootstrap.draws:
        # About the data's own mean, a covariance falls short by the variance of that mean. The
        # shortfall fades with the tail.
        fading = np.exp(-np.maximum(frames / _slowest(model).value - 1, 0))
        shortfall = fading * pairs.mean[1:].var(axis=0).sum()

    def finish(components: Array) -> Estimate:
        values = components.sum(axis=2)
        estimate = bootstrap.estimate(values[0], values[1:], exact=exact)
        return dataclasses.replace(estimate, high=estimate.high + shortfall)

    quantity = f"{'centered ' * centered}{'circular ' * bool(own.period)}correlation of {own.name}"
    settings = {"observable": found.setting(observable), "centered": centered}
    plateau = np.zeros(pairs.mean.shape) if centered else pairs.mean**2
    return _curve(model, pairs, plateau, frames, finish, None, quantity, notes, settings)


def relaxation(
    model: FittedModel,
    observable: Any,
    start: RegionLike,
    times: Any,
    data: Any,
    notes: tuple[str, ...],
) -> Curve:
    """Return the mean of a(t), from equilibrium within `start`. The `notes` are the model's."""
    model.need_frames("A relaxation")
    frames, features = _frames(model, times), features_of(model.series, data)
    found = measured(model.series, observable, features)
    pairs = Pairs(model.frame_weights, found, _frames_in(model, start, features))
    exact = model.truth.relaxation(found.observable, start, frames * model.clock.dt)

    def finish(means: Array) -> Estimate:
        return found.mean(means, model.frame_weights.bootstrap, exact)

    quantity = f"mean of {found.observable.name}, starting from {describe(start)}"
    settings = {"observable": found.setting(observable), "start": start}
    period = found.observable.period
    return _curve(model, pairs, pairs.mean, frames, finish, period, quantity, notes, settings)


def _curve(
    model: FittedModel,
    pairs: Pairs,
    plateau: Array,
    frames: Array,
    finish: Callable[[Array], Estimate],
    period: float | None,
    quantity: str,
    notes: tuple[str, ...],
    settings: dict[str, Any],
) -> Curve:
    """The curve is the excess plus its `plateau`, which has shape ``(1 + draws, components)``.

    `finish` turns the components of that sum into the curve's values, which may have a `period`.
    """
    with serial_blas():
        course = _course(model, pairs, plateau[:, None], frames)
    values = finish(course.found)
    low, high = values.low, values.high
    for limit in course.limits:
        other = finish(limit[None]).value
        if period:
            other = values.value + wrapped(other - values.value, period)
        low, high = np.minimum(low, other), np.maximum(high, other)
    return Curve(
        quantity,
        frames * model.clock.dt,
        dataclasses.replace(values, low=low, high=high),
        course.reach * model.clock.dt,
        model.clock.unit,
        notes=(*course.notes, *(f"On the model: {note}" for note in notes)),
        settings={**settings, "times": frames.tolist()},
    )


def _course(model: FittedModel, pairs: Pairs, plateau: Array, frames: Array) -> _Course:
    slowest, widening = _slowest(model), _widening(pairs)

    def with_interval(found: Array) -> Estimate:
        draws = found[0] + widening * (found[1:] - found[0])
        return pairs.weights.bootstrap.estimate(found[0], draws)

    reach = _reach(model, pairs, slowest.value)
    tail, delays = tail_of(model, pairs, reach), np.maximum(frames - reach, 0)
    failed_at = _failure(pairs, tail, reach, with_interval)
    counted = reach if failed_at is None else pairs.longest
    found, early = tail.after(delays), frames <= counted
    if early.any():
        found[:, early] = pairs.excess(frames[early])
    found = found + plateau

    # The excess alone would also carry the error of the plateau, which cancels in this sum.
    last = with_interval(pairs.excess(np.array([counted])) + plateau)
    if failed_at is None:
        tails = _extreme_tails(tail, delays, slowest, last.high - last.value)
        limits, notes = [plateau[0] + extreme for extreme in tails], []
    else:
        limits = [last.low, last.high, plateau[0]]
        notes = [_failure_note(model.clock, failed_at, counted)]
    if widening > 1 and pairs.starting_blocks < FEW_BLOCKS:
        notes.append(_FEW_STARTS)
    limits = [np.where(early[:, None], found[0], limit) for limit in limits]
    # The plateau rests on all blocks, so the widening fades as the start is forgotten.
    remembered = np.exp(-np.maximum(frames - counted, 0) / slowest.value)[:, None]
    widened = found + (widening - 1) * remembered * (found - found[0])
    return _Course(widened, limits, counted, tuple(notes))


def _extreme_tails(tail: Tail, delays: Array, slowest: Estimate, error: Array) -> list[Array]:
    """The tails that start an `error` away, and decay at either end of the `slowest` timescale.

    The draws alone fall short of these. An exponential's are lopsided, and its height and its
    timescale err together.
    """
    point, curves = Tail(tail.rates[:1], tail.amplitudes[:1]), []
    for timescale in (end for end in (slowest.low, slowest.high) if end > 0):
        middle = point.after(delays * (slowest.value / timescale))[0]
        margin = error * np.exp(-delays / timescale)[:, None]
        curves += [middle - margin, middle + margin]
    return curves


def _widening(pairs: Pairs) -> float:
    """How much wider the intervals must be because only some of the blocks hold starts."""
    bootstrap, blocks = pairs.weights.bootstrap, pairs.starting_blocks
    if not bootstrap.draws:
        return 1.0
    if blocks <= 1:
        raise InputError(
            "The data visit the starting region in a single stretch, so a relaxation from it has "
            "no error bar. Widen that region, or simulate for longer."
        )
    few = Intervals.bootstrap(bootstrap.level, max(round(blocks), 2), bootstrap.events)
    own, usual = (r.widening * r.multiple(bootstrap.draws) for r in (few, bootstrap.intervals))
    return own / usual


def _slowest(model: FittedModel) -> Estimate:
    """The slowest timescale in frames; the lag if the model has none."""
    if len(model.active) > 1:
        time, dt = _kinetics.timescales(model, 1)[0], model.clock.dt
        if 0 < time.value < np.inf:
            return Estimate(time.value / dt, time.low / dt, time.high / dt)
    return Estimate(model.lag, np.nan, np.nan)


def _reach(model: FittedModel, pairs: Pairs, timescale: float) -> int:
    edges, codes = pairs.weights.edges, model.series.codes
    reach = min(timescale, _SHARE_OF_LONGEST * pairs.longest)
    if not np.isin(edges, codes.offsets).all():
        reach = min(reach, _SHARE_OF_BLOCK * float(np.median(np.diff(edges))))
    if model.options.equilibrium is not None:
        # Such runs never climb the barrier, and only the chain knows how often they would.
        reach = 0
    least = 2 * model.lag if model.correction is None else pairs.weights.history
    return int(min(max(reach, least), pairs.longest))


def _failure(
    pairs: Pairs, tail: Tail, reach: int, with_interval: Callable[[Array], Estimate]
) -> int | None:
    """The first time at which longer pairs contradict the tail, if there is one."""
    if not 0 < reach < pairs.longest:
        return None
    last = min(pairs.longest, _TESTED_REACHES * reach)
    count = max(int(2 * np.log2(last / reach)), 1)
    times = np.unique(np.geomspace(reach, last, count + 1)[1:].round().astype(int))
    ends = with_interval(pairs.excess(times) - tail.after(times - reach))
    size = np.abs(pairs.excess(np.array([0, reach]))[0]).max()
    least = np.maximum(_HALF_WIDTHS * (ends.high - ends.value), _NEGLIGIBLE * size)
    fails = (np.abs(ends.value) > least).any(axis=1)
    return int(times[np.argmax(fails)]) if fails.any() else None


def _failure_note(clock: Clock, failed_at: int, longest: int) -> str:
    return (
        f"The data contradict the model's decay of this observable at {clock.time(failed_at)}. So "
        f"the curve is a direct average up to {clock.time(longest)}, and beyond that its interval "
        "spans everything from no further decay to equilibrium. Use a longer lag or "
        "long_time=True, or add the observable to the model's features."
    )


def _frames(model: FittedModel, times: Any) -> Array:
    """A user's `times` in frames. By default they crowd towards zero, where curves change most."""
    if times is None:
        last = max(_DEFAULT_TIMESCALES * _slowest(model).value, 2 * model.lag)
        return np.unique(np.rint(last * np.linspace(0, 1, _DEFAULT_TIMES) ** 2).astype(np.int64))
    several = np.iterable(times) and not isinstance(times, str)
    each = list(itertools.islice(times, _MOST_TIMES + 1)) if several else [times]
    if not 0 < len(each) <= _MOST_TIMES:
        raise InputError(f"times must hold from 1 to {_MOST_TIMES:,} times.")
    return np.array([0 if _is_zero(time) else model.clock.frames(time, "time") for time in each])


def _is_zero(time: Any) -> bool:
    if isinstance(time, str):
        return re.fullmatch(r"\s*(0+\.?0*|\.0+)\s*([^\W\d][^\d]*)?", time) is not None
    return isinstance(time, numbers.Real) and time == 0


def _frames_in(model: FittedModel, region: RegionLike, features: FrameStore | None) -> Array:
    """Mark every frame that lies in `region`: by its features or, for labels, by its state."""
    series = model.series
    if features is not None and is_geometric(series, region) and isinstance(region, str):
        # Data that hold only the observable leave the start to the model's own features.
        if not parse(region).names <= set(features.names):
            features = features_of(series, None) or features
        by_features = True
    elif features is not None and not series.names and isinstance(region, str):
        by_features = region not in series.labels.tolist() and parse(region).names <= set(
            features.names
        )
    else:
        by_features = is_geometric(series, region)
    if not by_features:
        table = np.zeros(len(series.labels) + 1, bool)
        table[model.active] = states_in(series, model.active, region, "start")
        return table[series.flat]
    if features is None:
        raise InputError(
            "A model that was opened from a file does not hold the features of all its frames. "
            "Pass the trajectories as data, or give start as a list of labels."
        )
    return frames_within(features, region, "start")
