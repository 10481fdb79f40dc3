"""Choosing the width at which the apparent timescale of one function has stopped changing.

Widths grow by about √2 from rung to rung. A rung has *moved* if some wider one decays clearly more
slowly, or faster, than it foretells. The estimate is taken some rungs past the last that moved,
where what is left of the bias is well below the noise.
"""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from nbkin.long_time._decay import Decay

#: Thresholds in standard errors. Many pairs of rungs are tested, hence the high ones.
_SIGNAL = 3.0
_SLOWER = 3.0
_FASTER = 4.0
#: A late rise of this size does not move the estimate, which would chase noise, but casts doubt.
_HINT = 2.0
#: A change below this share of the rate, or this many of its standard errors, does not matter.
_NEGLIGIBLE, _NEGLIGIBLE_ERRORS = 0.02, 0.5
_RUNGS_PAST = 3
#: The least width, in timescales, and the same where the timescale was still rising late.
_LEAST_WIDTH, _LEAST_WIDTH_IF_LATE = 0.08, 0.2
#: A rise at a width above this many timescales is late: if it is hinted at, and if it is clear.
_LATE, _CLEARLY_LATE = 0.04, 0.045
#: Relative errors past which a rung is not worth its lower bias, and gives only a bound.
_NOISY, _UNRESOLVED = 0.45, 0.6


class Verdict(enum.StrEnum):
    """How the apparent timescale behaves as the width grows."""

    SETTLED = "settled"
    #: It still rises, or seems to, at widths near the one to use: the slow timescales have no gap.
    LATE = "late"
    #: It rises as far as the data reach, so they give a lower bound alone.
    RISING = "rising"
    #: It falls as far as the data reach, as that of an oscillation does.
    FALLING = "falling"


@dataclass(frozen=True)
class Plateau:
    """The decays of one function at all widths, and the one to use."""

    rungs: Sequence[Decay]
    index: int
    verdict: Verdict
    #: The first rung that has not moved.
    first_steady: int = 0
    #: If the verdict is LATE, the longest apparent timescale from the chosen rung on, in frames.
    longest_seen: float = 0.0

    @property
    def chosen(self) -> Decay:
        return self.rungs[self.index]

    @property
    def was_free(self) -> bool:
        """Whether the data chose the width, which the length of the runs otherwise does."""
        return not _is_near_the_end(self.rungs, self.index)

    @property
    def for_averages(self) -> Decay:
        """The rung for equilibrium averages. A narrower one, if safe, wastes fewer frames."""
        if self.verdict is not Verdict.SETTLED:
            return self.chosen
        return self.rungs[min(max(self.index - 2, self.first_steady + 1), self.index)]

    def shows_at(self, width: int) -> bool:
        """Whether the function has a signal in windows of this `width`."""
        return any(decay.width == width and decay.signal > _SIGNAL for decay in self.rungs)

    @property
    def timescale(self) -> float:
        """In frames. Where the data show no decay at all, it is the least that they allow."""
        decay = self.chosen
        return 1 / decay.rate if decay.rate > 0 else lower_bound(decay)


def margin(relative_error: float) -> float:
    """Return the share by which a rate with this error may be off without harm."""
    return max(_NEGLIGIBLE, _NEGLIGIBLE_ERRORS * relative_error)


def lower_bound(decay: Decay, errors: float = 2) -> float:
    """Return the timescale whose rate lies `errors` standard errors above the measured one."""
    return 1 / max(max(decay.rate, 0) + errors * decay.rate_error, 1 / decay.frames)


def find_plateau(rungs: Sequence[Decay], least_amplitude: float = 0) -> Plateau | None:
    """Return the plateau among `rungs` of rising width, or None if no rung has a signal."""
    usable = _with_signal(rungs, least_amplitude)
    if not usable:
        return None
    moves = ((i, _move(rungs, i, usable[-1])) for i in reversed(usable))
    moved, trend = next(((i, move) for i, move in moves if move), (usable[0] - 1, 0))
    steady = [i for i in usable if i > moved]
    least_error = min((rungs[i].relative_error for i in steady), default=math.inf)
    precise = [i for i in steady if rungs[i].relative_error <= max(_NOISY, 1.3 * least_error)]

    # It takes two rungs to show a plateau. Where the runs end right after a move, the last rungs
    # are too noisy to show that it goes on, so it takes three.
    runs_end = usable[-1] == len(rungs) - 1
    needed = 1 + bool(trend) + runs_end
    if least_error > _UNRESOLVED or precise[-1] < moved + needed:
        if trend < 0:
            return Plateau(rungs, usable[-1], Verdict.FALLING)
        best = max((i for i in usable if i >= moved), key=lambda i: lower_bound(rungs[i]))
        return Plateau(rungs, best, Verdict.RISING)

    def first_as_wide_as(timescales: float) -> int:
        past = (i for i in precise if not trend or i >= moved + _RUNGS_PAST)
        return next((i for i in past if rungs[i].width * rungs[i].rate >= timescales), precise[-1])

    index = first_as_wide_as(_LEAST_WIDTH)
    if trend > 0 and rungs[moved].width * rungs[index].rate > _CLEARLY_LATE:
        return _rising_late(rungs, usable, first_as_wide_as(_LEAST_WIDTH_IF_LATE), moved + 1)
    late_rungs = [i for i in steady if i <= index and rungs[i].width * rungs[index].rate > _LATE]
    if any(_move(rungs, i, usable[-1], _HINT) > 0 for i in late_rungs):
        return _rising_late(rungs, usable, index, moved + 1)
    return Plateau(rungs, index, Verdict.SETTLED, moved + 1)


def _rising_late(rungs: Sequence[Decay], usable: list[int], index: int, steady: int) -> Plateau:
    """A late rise has no known end if the correlation lasts about as long as the runs can show."""
    least_rate = min(rungs[i].rate for i in usable if i >= index)
    if _is_near_the_end(rungs, usable[-1]) or least_rate <= 0:
        return Plateau(rungs, index, Verdict.RISING)
    return Plateau(rungs, index, Verdict.LATE, steady, 1 / least_rate)


def _is_near_the_end(rungs: Sequence[Decay], index: int) -> bool:
    return index >= len(rungs) - 2


def _with_signal(rungs: Sequence[Decay], least_amplitude: float) -> list[int]:
    """The first unbroken row of rungs with a signal. What returns after it has gone is noise."""

    def has_signal(i: int) -> bool:
        decay = rungs[i]
        return decay.signal > _SIGNAL and decay.amplitude > least_amplitude

    from_first = itertools.dropwhile(lambda i: not has_signal(i), range(len(rungs)))
    row = itertools.takewhile(has_signal, from_first)
    return [i for i in row if rungs[i].rate < math.inf]


def _move(rungs: Sequence[Decay], index: int, last: int, slower: float = _SLOWER) -> int:
    """1 if a wider rung up to `last` decays more slowly than this one, -1 if faster, or else 0."""
    here = rungs[index]
    if here.rate <= 0:
        return 0
    scores = [
        wider.slower_than(here.rate, here.rate_shifts, margin(here.relative_error))
        for wider in rungs[index + 1 : last + 1]
    ]
    if max(scores, default=0) > slower:
        return 1
    return -1 if min(scores, default=0) < -_FASTER else 0
