"""From the times in files to one time step, and to trajectories without gaps or repeats."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._text import counted, percent
from nbkin.core._types import Array
from nbkin.data._parts import Part
from nbkin.data._units import FRAMES, SECONDS, Clock

if TYPE_CHECKING:
    from nbkin.io._tables import Table

#: The unit of a column that counts the integrator's steps.
STEPS = "steps"

#: Steps that differ by less than this share count as equal; above a tenth of it, with a note.
_JITTER = 0.05
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)
_RETIME = "If the frames are in fact evenly spaced, remove the time column and give dt."


@dataclass
class _Stretch:
    """Evenly spaced rows of one table."""

    table: int
    start: int
    stop: int


@dataclass
class _Spacing:
    """The usual step of one table, its uncertainty, and the rows that do not follow by it."""

    step: float
    error: float
    breaks: Array


class Timeline:
    """Decides which rows of which tables form each trajectory.

    Attributes
    ----------
    clock, lengths, notes
        The time step, the frames in each trajectory, and what had to be mended.
    """

    def __init__(self, tables: Sequence[Table], parts: Sequence[Part]) -> None:
        self._tables, self._parts = tables, parts
        self.notes: list[str] = []
        self._unit = _common_unit(tables)
        self._times = [_in_unit(table, self._unit) for table in tables]
        spacings = [self._spacing(index) for index in range(len(tables))]
        self._step = self._common_step(spacings)
        timed = self._unit != FRAMES and not math.isnan(self._step)
        self.clock = Clock(self._step, self._unit) if timed else Clock()
        if self._unit == FRAMES and self._step > 1:
            self.notes.append(
                f"The frame numbers go up by {self._step:g}. Lags and dt refer to the rows present."
            )
        self._runs: list[list[_Stretch]] = []
        for index, (table, spacing) in enumerate(zip(tables, spacings, strict=True)):
            marked = set(_starts(table).tolist())
            edges = sorted({0, *marked, *spacing.breaks.tolist(), table.values.shape[0]})
            for start, stop in itertools.pairwise(edges):
                stretch = _Stretch(index, start, stop)
                if start in marked or not self._continues(stretch):
                    self._runs.append([])
                self._runs[-1].append(stretch)
        self.lengths = np.array([sum(s.stop - s.start for s in run) for run in self._runs])

    def ranges(self) -> list[tuple[int, int, int]]:
        """Return the rows to keep, in order, as (table, start, stop)."""
        ranges: list[tuple[int, int, int]] = []
        for stretch in itertools.chain.from_iterable(self._runs):
            adjoins = ranges and ranges[-1][::2] == (stretch.table, stretch.start)
            start = ranges.pop()[1] if adjoins else stretch.start
            ranges.append((stretch.table, start, stretch.stop))
        return ranges

    def _spacing(self, index: int) -> _Spacing:
        table, times = self._tables[index], self._times[index]
        if times is None:
            return _Spacing(math.nan, 0, np.empty(0, int))
        steps = np.diff(times)
        steps[_starts(table)[1:] - 1] = math.nan
        if len(steps) and 0 < (least := steps.min()) > (1 - 1e-6) * steps.max():
            return _Spacing(float(steps.mean()), float(steps.max() - least), np.empty(0, int))
        forward = steps[steps > 0]
        usual = float(np.quantile(forward, 0.5, method="lower")) if len(forward) else math.nan
        rounding = 2 * _SINGLE_PRECISION * max(abs(times.min()), abs(times.max()))
        even = np.abs(steps - usual) <= min(max(_JITTER * usual, rounding), 0.45 * usual)
        breaks = np.flatnonzero(~even & ~np.isnan(steps))
        self._refuse_disorder(index, steps, breaks, usual)
        if math.isnan(usual):
            return _Spacing(usual, 0, breaks + 1)
        regular = steps[even] if len(breaks) or table.lengths is not None else steps
        scatter = float(np.ptp(regular))
        if scatter > max(0.1 * _JITTER * usual, 2 * rounding):
            self.notes.append(
                f"{table.source}: the time between frames is uneven by up to "
                f"{percent(scatter / usual)}. Its mean is used."
            )
        pieces = len(steps) - len(regular) + 1
        return _Spacing(float(regular.mean()), scatter * pieces / len(regular), breaks + 1)

    def _refuse_disorder(self, index: int, steps: Array, breaks: Array, usual: float) -> None:
        """Gaps and restarts can be mended; another step, or disorder throughout, cannot."""
        table, odd = self._tables[index], steps[breaks]
        lasting = (breaks[2:] - breaks[:-2] == 2) & np.isclose(odd[2:], odd[:-2], _JITTER, 0)
        lasting &= np.isclose(odd[1:-1], odd[:-2], _JITTER, 0)
        if lasting.any():
            row = int(breaks[lasting.argmax()])
            where = table.place(row + 1)
            if steps[row] <= 0:
                raise InputError(
                    f"{where}: time {'runs backwards' if steps[row] else 'stands still'}. Rows "
                    "must be successive frames; a column named 'trajectory' can tell runs apart."
                )
            raise InputError(
                f"{where}: the spacing is uneven; frames are {self._shown(steps[row])} apart here "
                f"and {self._shown(usual)} elsewhere. Thin them to one step, or split the file."
            )
        if len(stills := breaks[odd == 0]) > max(2, len(steps) // 5):
            raise InputError(
                f"{table.place(int(stills[0]) + 1)}: the time repeats, here and in "
                f"{counted(len(stills) - 1, 'more place')}. Each frame must be one row."
            )
        gaps = breaks[odd > 0]
        if len(gaps) > max(2, len(steps) // 5):
            raise InputError(
                f"{table.place(int(gaps[0]) + 1)}: the spacing is uneven, here and in "
                f"{counted(len(gaps) - 1, 'more place')}. {_RETIME}"
            )

    def _common_step(self, spacings: Sequence[_Spacing]) -> float:
        known = [(s, t) for s, t in zip(spacings, self._tables, strict=True) if s.step > 0]
        if not known:
            return math.nan
        best, longest = max(known, key=lambda pair: pair[1].values.shape[0])
        for spacing, table in known:
            if abs(spacing.step - best.step) > 1e-3 * best.step + spacing.error + best.error:
                other = longest.place(0) if longest.source == table.source else longest.source
                raise InputError(
                    f"The time steps differ: {self._shown(best.step)} in {other}, and "
                    f"{self._shown(spacing.step)} in {table.place(0)}. "
                    "Thin them to one step, or analyse them apart."
                )
        # The shortest decimal that the printed times allow, so that '2 ns' is a whole lag.
        slack = min(best.error, 1e-3 * best.step) + 1e-9 * best.step
        rounded = (float(f"{best.step:.{digits}g}") for digits in range(1, 18))
        return next(step for step in rounded if abs(step - best.step) <= slack)

    def _continues(self, new: _Stretch) -> bool:
        """Whether `new` belongs to the last trajectory, whose repeated frames are then dropped."""
        if not self._runs:
            return False
        run, table = self._runs[-1], self._tables[new.table]
        now, then = self._times[new.table], self._times[run[-1].table]
        if now is None or then is None or math.isnan(self._step):
            return False
        within = new.start > 0 or table.same_file
        if not within and self._tables[run[-1].table].lengths is not None:
            return False
        time, last = now[new.start], then[run[-1].stop - 1]
        repeats = 1 - (time - last) / self._step
        frames = sum(stretch.stop - stretch.start for stretch in run)
        if repeats < -0.45 or (abs(repeats - round(repeats)) > 0.45 and repeats < frames):
            if within:
                self._note(new, f"time jumps from {last:g} to {time:g}, so a new trajectory starts")
            return False
        repeats = round(min(repeats, frames))
        # A run that starts again may leave out its frame 0; one of a single frame is a false start.
        resets = repeats >= frames - 1 and repeats > 1 and not self._agree(run, new, repeats)
        if resets or (repeats == frames and not (within and frames == 1 and time == last)):
            if within:
                self._note(new, f"time is reset to {time:g}, so a new trajectory starts")
            return False
        if repeats > 1 and not within and not self._agree(run, new, repeats):
            self._note(new, "overlaps the file before in time but not in values, so it stays apart")
            return False
        if repeats or not within:
            dropped = f", without {counted(repeats, 'repeated frame')}" if repeats else ""
            self._note(new, f"joined as a restart to the frames before{dropped}")
        while repeats:
            cut = min(repeats, run[-1].stop - run[-1].start)
            run[-1].stop -= cut
            repeats -= cut
            if run[-1].stop == run[-1].start:
                run.pop()
        return True

    def _agree(self, run: list[_Stretch], new: _Stretch, repeats: int) -> bool:
        """Whether `new` begins with the frame that `run` has `repeats` from its end."""
        for old in reversed(run):
            if repeats <= old.stop - old.start:
                break
            repeats -= old.stop - old.start
        count = min(repeats, new.stop - new.start)
        before = self._parts[old.table][old.stop - repeats : old.stop - repeats + count]
        after = self._parts[new.table][new.start : new.start + count]
        if before.dtype.kind != "f":  # One equal label proves little.
            return np.array_equal(before, after)
        return np.allclose(before[0], after[0], rtol=1e-4, atol=1e-6)

    def _note(self, stretch: _Stretch, remark: str) -> None:
        table = self._tables[stretch.table]
        inside = stretch.start > 0 or table.same_file
        self.notes.append(f"{table.place(stretch.start) if inside else table.source}: {remark}.")

    def _shown(self, step: float) -> str:
        return f"{step:g} {self._unit}"


def rises_evenly(column: Array) -> bool:
    """Whether a column looks like time: nearly every step is the same step forward."""
    if column.dtype.kind not in "fiu" or len(column) < 3:
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(column[:2000].astype(float))
        usual = np.median(steps)
        return bool(usual > 0 and np.mean(np.abs(steps - usual) <= 1e-3 * usual) >= 0.9)


def _starts(table: Table) -> Array:
    """The rows at which the source itself starts a trajectory."""
    if table.lengths is None:
        return np.empty(0, int)
    return np.cumsum(table.lengths) - table.lengths


def _common_unit(tables: Sequence[Table]) -> str:
    first = tables[0]
    for table in tables:
        if table.unit != first.unit and not {table.unit, first.unit} <= SECONDS.keys():
            raise InputError(
                f"{first.source} is timed in {first.unit} and {table.source} in {table.unit}. "
                "Load each with its dt, such as dt='2 ps', and pass the results as a list."
            )
    return first.unit


def _in_unit(table: Table, unit: str) -> Array | None:
    if table.times is None:
        return None
    times = np.asarray(table.times, dtype=float)
    for row in np.flatnonzero(~(np.abs(times) < 1e100))[:1]:
        raise InputError(f"{table.place(int(row))}: the time is {times[row]}. Repair that row.")
    return times if table.unit == unit else times * (SECONDS[table.unit] / SECONDS[unit])
