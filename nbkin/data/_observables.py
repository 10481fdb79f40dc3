"""Observables: one number for each frame.

A user gives a feature's name, a formula or condition in the features, a function of an array of
frames, or the values themselves, laid out like the data.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._records import internals, record
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._expressions import parse
from nbkin.data._frames import FrameStore
from nbkin.data._regions import describe, evaluate
from nbkin.data._trajectories import Trajectories

_GIVEN = "the given values"


@record
class Observable:
    """The values of an observable along some data, computed when they are read."""

    name: str
    #: The period, if the observable is an angle.
    period: float | None
    #: The frames that `function` takes or, where that is None, the values themselves.
    source: FrameStore
    #: From points, shape ``(n, features)``, to their n values.
    function: Callable[[Array], Array] | None

    def read(self, start: int, stop: int) -> Array:
        """Return the finite values of frames `start` to `stop`, counted across trajectories."""
        size, stop = self.source.chunk_frames, min(stop, self.source.frame_count)
        values = np.empty(stop - start)
        for low in range(start, stop, size):
            frames = self.source.numbers(low, min(low + size, stop))
            own = frames[:, 0] if self.function is None else self.function(frames)
            values[low - start : low - start + len(frames)] = own
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            run, frame = self.source.locate(start + row)
            raise InputError(
                f"The observable ({self.name}) is {values[row]} in trajectory {run}, frame {frame}."
            )
        return values


def needs_features(observable: Any) -> bool:
    """Whether `observable` is computed from the frames, and not given as values."""
    return isinstance(observable, str) or callable(observable)


def function_of(
    observable: Any, names: Sequence[str], periods: Sequence[float | None] = ()
) -> Callable[[Array], Array]:
    """Return a name, formula or function as a map from points ``(n, features)`` to n values."""
    if callable(observable):
        return functools.partial(_called, observable)
    if not isinstance(observable, str):
        raise InputError("The observable must be a feature's name, a formula or a function.")
    text = f"`{observable}`" if observable in names else observable
    return functools.partial(_evaluated, text, names, periods)


def observable_of(observable: Any, data: FrameStore) -> Observable:
    """Check a user's `observable`. Of `data`, given values need only the lengths of the runs."""
    if needs_features(observable):
        function = function_of(observable, data.names, data.periods)
        if callable(observable):
            return Observable(describe(observable), None, data, function)
        used = {observable} if observable in data.names else parse(observable).names
        period = _period_of(function, used, data.names, data.periods)
        return Observable(observable, period, data, function)
    if isinstance(observable, Trajectories):
        given = internals(observable)
        if len(given.names) != 1:
            raise InputError(
                f"An observable is one feature, but these trajectories have {listing(given.names)}."
                " Choose one with columns."
            )
        require_same_runs(given.lengths, data.lengths, "The observable")
        return Observable(given.names[0], given.periods[0], given, None)
    values = _laid_out(observable, data.lengths)[:, None]
    return Observable(_GIVEN, None, FrameStore((values,), data.lengths, (_GIVEN,), (None,)), None)


def require_same_runs(given: Array, lengths: Array, what: str) -> None:
    """Refuse `what` unless it has runs of the `lengths` of a result's data, or all end to end."""
    if np.array_equal(given, lengths) or np.array_equal(given, [lengths.sum()]):
        return

    def spelled(runs: Array) -> str:
        return f"{counted(len(runs), 'trajectory', 'trajectories')} of {listing(runs, 4)} frames"

    raise InputError(
        f"{what} must be laid out like the data that the result was made from, frame for frame: "
        f"{spelled(lengths)}. Got {spelled(given)}."
    )


def _laid_out(values: Any, lengths: Array) -> Array:
    """A user's numbers, end to end: one array, one for each run, or a runs × frames array."""
    several = isinstance(values, list | tuple) and len(values) and np.ndim(values[0])
    try:
        runs = [np.asarray(run) for run in (values if several else [values])]
    except ValueError:
        runs = []
    if not runs or any(run.dtype.kind not in "fiub" or not run.ndim for run in runs):
        raise InputError(
            "An observable is a feature's name, a formula, a function of frames, or one real "
            "number for each frame."
        )
    if not several and runs[0].ndim > 1 and len(runs[0]) == len(lengths) < lengths.sum():
        runs = list(runs[0])
    if any(run.size != len(run) for run in runs):
        raise InputError(
            f"An observable has one number for each frame; got the shape {runs[0].shape}."
        )
    require_same_runs(np.array([len(run) for run in runs]), lengths, "The observable")
    return np.concatenate([run.ravel() for run in runs]) if len(runs) > 1 else runs[0].ravel()


def _evaluated(
    text: str, names: Sequence[str], periods: Sequence[float | None], points: Array
) -> Array:
    return evaluate(text, points, names, periods).astype(float, copy=False)


def _called(function: Callable[[Array], Any], points: Array) -> Array:
    values = np.asarray(function(points))
    if values.dtype.kind not in "fiub" or values.shape not in ((len(points),), (len(points), 1)):
        raise InputError(
            "The observable must return one real number for each row of its (points, features) "
            f"argument; it returned {values.dtype} of shape {values.shape}."
        )
    return values.reshape(-1).astype(float, copy=False)


def _period_of(
    formula: Callable[[Array], Array],
    used: Collection[str],
    names: Sequence[str],
    periods: Sequence[float | None],
) -> float | None:
    """The period of a formula such as ``phi``, ``phi - psi`` or ``phi * 180 / pi``.

    It has one if a whole turn of any of its angles always changes it by that same amount.
    """
    points = np.random.default_rng(0).uniform(-1, 1, (64, len(names)))
    points *= [period or 1 for period in periods]
    before, steps = formula(points), []
    for axis, period in enumerate(periods):
        if period and names[axis] in used:
            turned = points + period * (np.arange(len(names)) == axis)
            with np.errstate(invalid="ignore"):
                steps.append(np.abs(formula(turned) - before))
    if not steps or not np.isfinite(steps).all():
        return None
    step = float(np.median(steps))
    is_angle = step > 1e-9 * np.abs(before).max() and np.allclose(steps, step, rtol=1e-9, atol=0)
    return float(f"{step:.13g}") if is_angle else None
