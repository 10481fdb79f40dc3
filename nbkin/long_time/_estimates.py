"""Long-time timescales with their intervals, and the rule for when a result reports them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, true_or_false
from nbkin.core._estimate import Estimate, in_fitting_units, stacked, text_cells
from nbkin.core._resampling import Bootstrap, ErrorOptions
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.long_time._decay import SPAN, Decay
from nbkin.long_time._plateau import Plateau, Verdict, lower_bound
from nbkin.long_time._processes import SlowProcess

#: The width of the windows is chosen from the data, which adds an error that no draw repeats.
_WIDENING = 1.1
#: A timescale that levelled off late is still somewhat short, so its upper end is raised.
_ROOM_FOR_BIAS = 1.25

#: For a plain value that is too short, where the data give no long-time value to put beside it.
STILL_RISING = (
    "The slowest timescale still rises with the lag, and its interval does not include that bias. "
    "Use a longer lag, longer runs, or features that show more of the slow motion."
)


def checked_flag(long_time: Any) -> bool | None:
    """Return the keyword `long_time`, where None leaves the choice to the data."""
    return None if long_time is None else true_or_false("long_time", long_time)


def is_measured(processes: Sequence[SlowProcess]) -> bool:
    """Whether the slowest of `processes` has a long-time timescale, or a bound on it."""
    return bool(processes) and processes[0].plateau.verdict is not Verdict.FALLING


def require_measured(processes: Sequence[SlowProcess]) -> None:
    """Refuse a wish for long-time values that the data cannot give."""
    if not is_measured(processes):
        raise InputError(
            "These data have no long-time timescale: no correlation outlasts a few frames (or the "
            "delays of the basis), the runs are too short to follow one, or it oscillates. "
            "Leave out long_time."
        )


def bootstrap_for(slowest: Decay, options: ErrorOptions) -> Bootstrap:
    """Return draws with one weight for each of the `slowest` decay's groups of blocks."""
    return options.bootstrap(len(slowest.groups), slowest.events)


def long_time_timescales(
    processes: Sequence[SlowProcess], options: ErrorOptions, clock: Clock
) -> Estimate:
    """Return the timescales of `processes` in the data's time unit, shape ``(processes,)``."""
    slowest = processes[0].plateau.chosen
    draws = bootstrap_for(slowest, options)
    noise = np.random.default_rng(options.seed).standard_normal((len(processes), draws.draws))
    return stacked(
        [
            _timescale(process.plateau, draws, slowest.groups, spare, clock)
            for process, spare in zip(processes, noise, strict=True)
        ]
    )


def completed(long_time: Estimate, plain: Estimate) -> Estimate:
    """Return as many timescales as `plain` has: the long-time ones first, and then its own.

    A plain timescale that is slower than the last long-time one contradicts it, and becomes NaN.
    """
    rows = list(long_time[: len(plain)])
    unknown = Estimate(np.nan, np.nan, np.nan, level=plain.level, unit=plain.unit)
    fastest = rows[-1].value
    rows += [time if time.value <= fastest else unknown for time in plain[len(rows) :]]
    joined = stacked(rows)
    samples = joined.samples[: len(long_time.samples)]
    return Estimate(
        joined.value, joined.low, joined.high, samples, lambda: plain.exact, plain.level, plain.unit
    )


def correction_text(slowest: Decay, clock: Clock) -> str:
    """Say, for a summary, where long-time values come from."""
    return (
        "corrected for memory, from how correlations decay between "
        f"{clock.time(slowest.width)} and {clock.time(SPAN * slowest.width)}"
    )


def plateau_notes(plateau: Plateau) -> list[str]:
    """Return the doubts about the long-time value of the slowest timescale."""
    if plateau.verdict is Verdict.RISING:
        return [
            "The data give only a lower bound on the slowest timescale: as far as they can follow "
            "it, its correlation has not settled into one exponential decay. The interval "
            "therefore has no upper end. Populations and rates may be biased beyond their "
            "intervals. Use longer runs, or features that show more of the slow motion."
        ]
    if plateau.verdict is Verdict.LATE:
        return [
            "The slowest timescale seems to keep growing out to long times, so the features may "
            "hide a still slower process. The upper end of the interval is raised to allow for "
            "that. Add features that show more of the slow motion, or simulate for longer."
        ]
    return []


def disagreement_note(plateau: Plateau, long_time: Estimate, plain: float, number: int) -> str:
    """Return the note for a `plain` value of timescale `number` that the data contradict."""
    name = "The slowest timescale" if number == 1 else f"Timescale {number}"
    if plateau.verdict is Verdict.FALLING:
        return (
            f"{name} describes no relaxation: its correlation falls faster than an exponential, "
            "as it does in an oscillation, in heavily smoothed data, or where separate runs were "
            "joined into one. Check the data for these."
        )
    shown = in_fitting_units([long_time])[0]
    value, interval, _ = text_cells(shown)
    bound = "at least about" if plateau.verdict is Verdict.RISING else ""
    amount = " ".join(filter(None, [bound, value, interval, shown.unit]))
    trend = "falls" if long_time.high < plain or long_time.value < plain / 1.2 else "rises"
    return (
        f"{name} still {trend} with the lag, and its interval does not include that bias. Its "
        f"long-time value is {amount}. Set long_time=True (--long-time) to get long-time values."
    )


def _timescale(
    plateau: Plateau, draws: Bootstrap, groups: Array, noise: Array, clock: Clock
) -> Estimate:
    """One timescale. `noise` holds a standard normal number for each draw."""
    decay, value = plateau.chosen, plateau.timescale * clock.dt
    if not draws.draws:
        return draws.estimate(value, [], unit=clock.unit)
    # A draw moves the logarithm of the timescale by minus the relative change of the rate.
    rate = 1 / plateau.timescale
    shifts = np.add.reduceat(decay.rate_shifts, groups)
    # Where few events hide their own scatter, the rest of the error is added as noise.
    hidden = math.sqrt(max(decay.rate_error**2 - decay.error(decay.rate_shifts) ** 2, 0))
    widening = _WIDENING if plateau.verdict is Verdict.SETTLED and plateau.was_free else 1
    moves = -widening * ((draws.weights - 1) @ shifts + hidden * noise) / rate
    rule = Bootstrap(draws.weights, draws.level, decay.events)
    estimate = rule.moved(value, value * moves, "log", unit=clock.unit)
    low, high, errors = estimate.low, estimate.high, rule.intervals.multiple(draws.draws)
    if plateau.verdict is Verdict.RISING:
        low, high = min(clock.dt * lower_bound(decay, errors), value), math.inf
        low = min(low, estimate.low) if decay.relative_error < 1 / errors else low
    elif plateau.verdict is Verdict.LATE:
        high = np.maximum(_ROOM_FOR_BIAS * high, plateau.longest_seen * clock.dt)
    return Estimate(value, low, high, estimate.samples, None, draws.level, clock.unit)
