"""Doubts about cross-validated scores."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from nbkin.core._errors import listing
from nbkin.core._text import percent, time_text
from nbkin.data._units import Clock
from nbkin.methods.score._validation import Validation
from nbkin.methods.vac._spectrum import timescales_of

#: A component with this correlation across the lag is a slow process.
_SLOW = 0.4
#: A fold that holds under this share of a component's slow variance has hardly left one state.
_QUIET = 0.2
#: Timescales that differ by this factor belong to different processes.
_SLOWER = 2
_LAGS_PER_FOLD = 5
_FEWER_WINDOWS = 0.95


def doubts(found: Mapping[str, Validation], lag: int, clock: Clock) -> Iterator[str]:
    """Yield each doubt about the scores, with its cause and remedy."""
    folds = len(next(iter(found.values())).shifts)
    windows = max(one.windows for one in found.values())
    frames = windows // folds
    span = f"Each of the {folds} folds lasts about {clock.time(max(frames, 1))}"
    if frames < _LAGS_PER_FOLD * lag:
        yield (
            f"{span}, which is only a few lags, so the folds share frames and the scores may be "
            "too high. Use a shorter lag, fewer folds or more data."
        )
    too_slow = [name for name, one in found.items() if _timescale(one.trained[0], lag) > frames]
    if too_slow:
        yield (
            f"{span}, which is too short for the slowest motion in {listing(too_slow)}. A drift, "
            "or a difference between runs, then scores like a slow process, and the intervals are "
            "too narrow. Simulate for longer, or drop features that only drift."
        )
    quiet = {name: _quiet_folds(one) for name, one in found.items() if name not in too_slow}
    if counts := [f"{count} for {name}" for name, count in quiet.items() if count]:
        yield (
            f"Some of the {folds} folds hold no transition of a slow component, or hardly any: "
            f"{listing(counts)}. Such a score rests on the few transitions in the other folds, "
            "and its interval is rough. Simulate for longer."
        )
    overfitted = [
        name for name, one in found.items() if np.any((one.trained > _SLOW) & ~one.confirmed)
    ]
    if overfitted:
        yield (
            f"In {listing(overfitted)}, a component that is slow on the training data is not slow "
            "on the held-out folds, so it does not count. It fits noise, or an event that "
            "happened once. Use fewer features or more data."
        )
    for name, one in found.items():
        if one.windows < _FEWER_WINDOWS * windows:
            yield (
                f"{name} is scored on only {percent(one.windows / windows)} of the windows, since "
                "it leaves frames without a label, or its delays use up the start of each run. "
                "Leaving out crossings makes a score too high."
            )
    yield from _about_the_best(found, lag, clock)


def _about_the_best(found: Mapping[str, Validation], lag: int, clock: Clock) -> Iterator[str]:
    slowest = {name: one.held_out[one.confirmed].max(initial=0) for name, one in found.items()}
    best, rival = (
        max(found, key=lambda name: found[name].score),
        max(slowest, key=slowest.__getitem__),
    )
    own, longest = (_timescale(slowest[name], lag) * clock.dt for name in (best, rival))
    if found[best].score < 1.01:
        yield (
            "No candidate keeps a correlation over this lag, so the scores cannot rank them. Use "
            "a shorter lag."
        )
    elif longest > _SLOWER * own and slowest[rival] > _SLOW:
        yield (
            f"{best} has the highest score, but {rival} shows the slower motion at this lag "
            f"({time_text(longest, clock.unit, 2)} against {time_text(own, clock.unit, 2)}). To "
            "favour the slowest process, use a longer lag or a smaller k; or join the two sets of "
            "features."
        )


def _timescale(correlation: float, lag: int) -> float:
    return float(timescales_of(np.asarray(correlation), lag, lag))


def _quiet_folds(one: Validation) -> int:
    """The most folds in which one of the slow components stays in one state."""
    slow = one.confirmed & (one.held_out > _SLOW)
    quiet = one.within_folds[:, slow] < _QUIET * one.held_out[slow]
    return int(quiet.sum(axis=0).max(initial=0))
