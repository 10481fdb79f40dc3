"""The time step of one table, and the rows that do not follow by it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._text import counted, percent
from nbkin.core._types import Array
from nbkin.data._parts import Part
from nbkin.data._units import SECONDS
from nbkin.io._rounded_times import without_rounding
from nbkin.io._table import Table

#: Steps that differ by less than this share count as equal; above a tenth of it, with a note.
JITTER = 0.05
#: The way out of every refusal of a file's times.
GIVE_DT = "If the rows are in fact evenly spaced frames, give dt."
#: How a note ends that a given dt settles.
UNLESS_DT = "If so, give the true time between frames as dt."
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)


@dataclass
class Spacing:
    """The times of one table, with their usual step and its uncertainty. NaN is no step."""

    times: Array | None = None
    step: float = math.nan
    error: float = 0.0
    #: The rows that do not follow the row before by the step.
    breaks: Array = field(default_factory=lambda: np.empty(0, int))
    notes: list[str] = field(default_factory=list)


def find_spacing(table: Table, values: Part, unit: str) -> Spacing:
    """Return the spacing of `table` in `unit`, or raise `InputError` if its times have none."""
    if table.time_fault:
        raise InputError(table.time_fault)
    if table.times is None:
        return Spacing()
    times, notes = np.asarray(table.times, dtype=float), []
    if not (finite := np.abs(times) < 1e100).all():
        row = int(finite.argmin())
        raise InputError(f"{table.place(row)}: the time is {times[row]}. Repair that row.")
    scale = 1.0 if table.unit == unit else SECONDS[table.unit] / SECONDS[unit]
    steps = _steps(table, times, scale)
    if len(steps) and 0 < (least := steps.min()) > (1 - 1e-6) * steps.max():
        return Spacing(times * scale, float(steps.mean()), float(steps.max() - least))
    if exact := without_rounding(times):
        times, steps = exact.times, _steps(table, exact.times, scale)
        if exact.too_few_decimals:
            notes.append(
                f"{table.source}: successive rows show the same time, which was put down to "
                "rounding. Each row was read as a frame."
            )
        if exact.uncertainty > JITTER:
            notes.append(
                f"{table.source}: its times are rounded so coarsely that their step may be off by "
                f"{percent(exact.uncertainty)}. {UNLESS_DT}"
            )
    times = times * scale
    forward = steps[steps > 0]
    usual = float(np.quantile(forward, 0.5, method="lower")) if len(forward) else math.nan
    rounding = 2 * _SINGLE_PRECISION * max(abs(times.min()), abs(times.max()))
    even = np.abs(steps - usual) <= min(max(JITTER * usual, rounding), 0.45 * usual)
    breaks = np.flatnonzero(~even & ~np.isnan(steps))
    _refuse_disorder(table, steps, _without_repeated_frames(values, steps, breaks), usual, unit)
    if math.isnan(usual):
        return Spacing(times, breaks=breaks + 1)
    regular = steps[even] if len(breaks) or table.lengths is not None else steps
    scatter = float(np.ptp(regular))
    if scatter > max(0.1 * JITTER * usual, 2 * rounding):
        notes.append(
            f"{table.source}: the time between frames is uneven by up to "
            f"{percent(scatter / usual)}. Its mean is used."
        )
    pieces = len(steps) - len(regular) + 1
    error = scatter * pieces / len(regular)
    return Spacing(times, float(regular.mean()), error, breaks + 1, notes)


def rises_evenly(column: Array) -> bool:
    """Whether a column looks like time: nearly every step is the same step forward."""
    if column.dtype.kind not in "fiu" or len(column) < 3:
        return False
    with np.errstate(all="ignore"):
        times = column[:2000].astype(float)
        steps = np.diff(times)
        usual = np.median(steps)
        if usual > 0 and np.mean(np.abs(steps - usual) <= 1e-3 * usual) >= 0.9:
            return True
        may_be_rounded = len(times) >= 20 and (steps >= 0).all() and np.abs(times).max() < 1e100
        return bool(may_be_rounded and without_rounding(times))


def _steps(table: Table, times: Array, scale: float) -> Array:
    """The time from each row to the next; NaN where the source itself starts a trajectory."""
    steps = np.diff(times) * scale
    steps[table.starts[1:] - 1] = math.nan
    return steps


def _without_repeated_frames(values: Part, steps: Array, breaks: Array) -> Array:
    """The `breaks` other than those at which a program wrote a frame again.

    LAMMPS and Colvars do so at the start of each ``run``, however short the runs are. Some columns,
    such as forces, may differ then. A table with several rows for each time also repeats its first.
    """
    stills = breaks[steps[breaks] == 0]
    if not len(stills) or stills[0] == 0:
        return breaks
    pairs = (values[row : row + 2] for row in stills[:100].tolist())
    repeated = all(np.mean(before == after) >= 0.5 for before, after in pairs)
    return np.setdiff1d(breaks, stills) if repeated else breaks


def _refuse_disorder(table: Table, steps: Array, breaks: Array, usual: float, unit: str) -> None:
    """Gaps and restarts can be mended; another step, or disorder throughout, cannot."""
    odd = steps[breaks]
    lasting = (breaks[2:] - breaks[:-2] == 2) & np.isclose(odd[2:], odd[:-2], JITTER, 0)
    lasting &= np.isclose(odd[1:-1], odd[:-2], JITTER, 0)
    if lasting.any():
        row = int(breaks[lasting.argmax()])
        where = table.place(row + 1)
        if steps[row] <= 0:
            raise InputError(
                f"{where}: time {'runs backwards' if steps[row] else 'stands still'}. A column "
                f"named 'trajectory' can tell runs apart. {GIVE_DT}"
            )
        raise InputError(
            f"{where}: the spacing is uneven; frames are {steps[row]:g} {unit} apart here and "
            f"{usual:g} {unit} elsewhere. Thin them to one step, or split the file. {GIVE_DT}"
        )
    most = max(2, len(steps) // 5)
    if len(stills := breaks[odd == 0]) > most:
        raise InputError(
            f"{table.place(int(stills[0]) + 1)}: the time repeats, here and in "
            f"{counted(len(stills) - 1, 'more place')}. Each frame must be one row. {GIVE_DT}"
        )
    if len(gaps := breaks[odd > 0]) > most:
        raise InputError(
            f"{table.place(int(gaps[0]) + 1)}: the spacing is uneven, here and in "
            f"{counted(len(gaps) - 1, 'more place')}. {GIVE_DT}"
        )
