"""The one rule that finds periodic angles, and the check of a period against the values.

A column *wraps* at a period P if it stays within [-P/2, P/2] or [0, P] and jumps from one end to
the other between successive frames, more often than it jumps across the middle.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._types import Array
from nbkin.data._columns import select_columns
from nbkin.data._frames import FrameStore
from nbkin.io._glimpse import Glimpse, glimpse, whole_view

DEGREES = 360.0
RADIANS = 2 * math.pi
_UNITS = {DEGREES: "degrees", RADIANS: "radians"}

_RESIDUE = r"(?:[a-z]{1,4}[-:]?\d+[ _:.-])?"
_TORSION_WORD = r"(?:phi|psi|omega|chi[pn]?|[φϕψωχ])(?![a-z])"
_TORSION = re.compile(_RESIDUE + _TORSION_WORD, re.I)
#: These name torsions in cpptraj and Colvars. Elsewhere they may name energies and much else.
_MAYBE_TORSION_WORD = r"(?:alpha|beta|gamma|delta|epsilon|zeta|nu\d|dih(?:edral)?|torsion)(?![a-z])"
_MAYBE_TORSION = re.compile(_MAYBE_TORSION_WORD, re.I)
_ANY_ANGLE = re.compile(
    rf"(?<![a-z])(?:{_TORSION_WORD}|{_MAYBE_TORSION_WORD}|tors?(?![a-z]))"
    r"|angle|theta|torsion|dihed|pucker|azimuth|[αβγδεζθ]",
    re.I,
)
_DERIVED = re.compile(r"(?<![a-z])(?:sin|cos|bias|force|energy|work|sq)", re.I)
#: Above this, values are not radians, even if they were never wrapped.
_SURELY_DEGREES = 30.0


def named_periods(data: FrameStore, in_degrees: bool) -> tuple[float | None, ...]:
    """Return the periods of `data`, with those of the angles that their names and values show.

    A column named like a torsion is periodic, in the unit that the torsions' values show. One
    named like any other angle is periodic if it wraps. `in_degrees` says that the format writes
    its angles in degrees, and gives Greek names to torsions.
    """
    torsions, others = [], []
    for i, name in enumerate(data.names):
        if not data.periods[i] and not _DERIVED.search(name):
            if _TORSION.match(name) or (in_degrees and _MAYBE_TORSION.match(name)):
                torsions.append(i)
            elif _ANY_ANGLE.search(name):
                others.append(i)
    if not (torsions or others) or not (seen := glimpse(data)):
        return data.periods
    periods = list(data.periods)
    unit = _torsion_period(seen.frames[:, torsions], in_degrees)
    for i in torsions:
        periods[i] = unit if unit and np.abs(seen.frames[:, i]).max() <= 1.001 * unit else None
    wrapping = _wrapping_periods(seen)
    for i in torsions + others:
        if not (periods[i] or wrapping[i]):  # A rare wrap may lie between the frames seen.
            wrapping[i] = _wrapping_periods(whole_view(select_columns(data, [i])))[0]
        if wrapping[i] == DEGREES or (wrapping[i] and not in_degrees):
            periods[i] = float(wrapping[i])
    return tuple(periods)


def refuse_contradicted_periods(data: FrameStore, seen: Glimpse) -> None:
    """Raise `InputError` if a column's values cannot be those of an angle with its period."""
    if not any(data.periods) or not len(seen.steps):
        return
    wrapping = _wrapping_periods(seen)
    reach, leap = np.abs(seen.frames).max(axis=0), np.abs(seen.steps).max(axis=0)
    for i, (name, period) in enumerate(zip(data.names, data.periods, strict=True)):
        if not period:
            continue
        # An angle that was never wrapped may go far: by less than a turn at a time, or else in
        # many steps from a start within the first turn.
        wanders = leap[i] <= period or (abs(seen.frames[0, i]) <= period and leap[i] < reach[i] / 2)
        if reach[i] > 5 * period and not wanders:
            evidence = f"its values reach {reach[i]:.4g}"
            likely = "degrees" if reach[i] <= DEGREES and period < DEGREES else None
        elif period == DEGREES and wrapping[i] == RADIANS and _all_small(data, reach):
            evidence, likely = "its values wrap around at 2π", "radians"
        else:
            continue
        raise InputError(
            f"{name!r} has the period {period:g}, but {evidence}. "
            f"Give periodic={{{name!r}: {likely!r}}}, or its true period."
        )


def radian_notes(data: FrameStore, seen: Glimpse) -> list[str]:
    """Return a note on the columns said to be in radians whose values also fit degrees."""
    if RADIANS not in data.periods:
        return []
    reach = np.abs(seen.frames).max(axis=0)
    in_range = np.flatnonzero((reach > _SURELY_DEGREES) & (reach <= DEGREES))
    if not (names := [data.names[i] for i in in_range if data.periods[i] == RADIANS]):
        return []
    return [
        f"The values of {listing(map(repr, names), 4)} reach many turns, and were taken as radians "
        f"that were never wrapped. If they are degrees, give periodic={{{names[0]!r}: 'degrees'}}."
    ]


def period_notes(data: FrameStore, seen: Glimpse, declared: Collection[str]) -> list[str]:
    """Return a note on the columns that wrap, but have no period and are not `declared`."""
    wrapping, notes = _wrapping_periods(seen), []
    for period, unit in _UNITS.items():
        found = (i for i in np.flatnonzero(wrapping == period) if not data.periods[i])
        if names := [data.names[i] for i in found if data.names[i] not in declared]:
            notes.append(
                f"The values of {listing(map(repr, names), 4)} wrap around like an angle in "
                f"{unit}, but have no period, so each wrap counts as a transition. For an angle, "
                f"give periodic={{{names[0]!r}: {unit!r}}}."
            )
    return notes


def _all_small(data: FrameStore, reach: Array) -> bool:
    """Whether no column that is said to be in degrees goes beyond 2π."""
    return bool(reach[[period == DEGREES for period in data.periods]].max() <= 1.001 * RADIANS)


def _torsion_period(frames: Array, in_degrees: bool) -> float | None:
    """The period that a set of torsions share, if their values show the unit."""
    if not frames.size:
        return None
    reach = np.abs(frames).max()
    if in_degrees or reach > _SURELY_DEGREES:
        return DEGREES if reach > RADIANS else None
    are_labels = (frames == np.rint(frames)).all()
    # Over less than half a turn, it may be no angle, and the period would matter little.
    return RADIANS if np.ptp(frames) > math.pi and reach <= 6.29 and not are_labels else None


def _wrapping_periods(seen: Glimpse) -> Array:
    """The period at which each column wraps, or 0."""
    low, high, sizes = seen.frames.min(axis=0), seen.frames.max(axis=0), np.abs(seen.steps)
    periods = np.zeros(len(low))
    for period in _UNITS:
        edge = 1.001 * period
        within = ((low >= -edge / 2) & (high <= edge / 2)) | ((low >= 0) & (high <= edge))
        for i in np.flatnonzero(within & (high - low > 0.97 * period)):
            around = np.count_nonzero(sizes[:, i] > 0.9 * period)
            across = np.count_nonzero(np.abs(sizes[:, i] - 0.5 * period) < 0.05 * period)
            periods[i] = period if around > across else 0
    return periods
