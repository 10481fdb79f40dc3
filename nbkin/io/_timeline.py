"""From the times in files to one time step, and to trajectories without gaps or repeats."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._origins import Origins, links_between
from nbkin.data._parts import Part
from nbkin.data._units import FRAMES, SECONDS, Clock
from nbkin.io._spacing import GIVE_DT, JITTER, UNLESS_DT, Spacing, find_spacing
from nbkin.io._table import Table


@dataclass
class _Stretch:
    """Evenly spaced rows of one table."""

    table: int
    start: int
    stop: int


class Timeline:
    """Decides which rows of which tables form each trajectory.

    With `has_dt`, the user knows the time step, so times that make no sense are ignored.

    Attributes
    ----------
    clock, lengths, notes
        The time step, the frames in each trajectory, and what had to be mended.
    """

    def __init__(self, tables: Sequence[Table], parts: Sequence[Part], has_dt: bool) -> None:
        self._tables, self._parts, self._has_dt = tables, parts, has_dt
        self.notes: list[str] = []
        # Each table's times are converted to the first table's unit, where that can be done.
        first = tables[0].unit
        self._units = [first if {first, t.unit} <= SECONDS.keys() else t.unit for t in tables]
        self._spacings = [self._spacing(index) for index in range(len(tables))]
        self.clock = self._common_clock()
        self._runs: list[list[_Stretch]] = []
        for index, (table, spacing) in enumerate(zip(tables, self._spacings, strict=True)):
            marked = set(table.starts.tolist())
            edges = sorted({0, *marked, *spacing.breaks.tolist(), table.values.shape[0]})
            for start, stop in itertools.pairwise(edges):
                stretch = _Stretch(index, start, stop)
                if start not in marked and self._is_between_frames(stretch):
                    self._note(stretch, "left out a row that falls between the regular frames")
                    continue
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

    def origins(self) -> Origins | None:
        """Return where the frames lie in time and in molecular trajectories, if that is known."""
        times = self._stated_times()
        origins = Origins.as_read(self.lengths, times)
        sources = {i: table.atoms for i, table in enumerate(self._tables) if table.atoms}
        if not sources:
            return None if times is None else origins
        positions = {index: position for position, index in enumerate(sources)}
        links, done = [origins.links], 0
        for index, start, stop in self.ranges():
            if (there := self._tables[index].atom_frames) is not None:
                frames = np.arange(done, done + stop - start)
                links.append(links_between(frames, positions[index], there[start:stop]))
            done += stop - start
        return origins.replace(links=np.concatenate(links), sources=tuple(sources.values()))

    def _stated_times(self) -> Array | None:
        """The rows of `Origins.read_times`. A restart gets its own, since it may be out of step."""
        if self.clock.unit not in SECONDS:
            return None
        rows, done = [], 0
        to_ps = SECONDS[self.clock.unit] / SECONDS["ps"]
        for stretch in itertools.chain.from_iterable(self._runs):
            table, stated = self._tables[stretch.table], self._spacings[stretch.table].times
            # The times that MDTraj makes up are integers.
            made_up = table.atoms and table.times is not None and table.times.dtype.kind != "f"
            if stated is None or made_up:
                rows.append((done, math.nan, math.nan))
            else:
                rows.append((done, stated[stretch.start] * to_ps, self.clock.dt * to_ps))
            done += stretch.stop - stretch.start
        return np.array(rows)

    def _spacing(self, index: int) -> Spacing:
        try:
            spacing = find_spacing(self._tables[index], self._parts[index], self._units[index])
        except InputError as fault:
            self._overrule(fault, "its times were ignored, and each row is the next frame")
            return Spacing()
        self.notes += spacing.notes
        return spacing

    def _overrule(self, fault: InputError, outcome: str) -> None:
        """Raise `fault`, unless the user gave dt; then its first sentence becomes a note."""
        if not self._has_dt:
            raise fault
        self.notes.append(f"{str(fault).split('. ')[0]}. Since dt was given, {outcome}.")

    def _common_clock(self) -> Clock:
        """The clock of all tables, whose step then replaces that of each."""
        try:
            unit, step = self._common_unit(), self._common_step()
        except InputError as fault:
            self._overrule(fault, "it is used for all of them")
            return Clock()
        for table, spacing in zip(self._tables, self._spacings, strict=True):
            spacing.step = step
            if table.unit == "ps" and table.may_number_frames:
                self.notes.append(
                    f"{table.source}: its times may be mere frame numbers, which programs write "
                    f"as ps when they do not know the time. {UNLESS_DT}"
                )
        if unit == FRAMES and step > 1:
            self.notes.append(
                f"The frame numbers go up by {step:g}. Lags and dt refer to the rows present."
            )
        return Clock() if unit == FRAMES or math.isnan(step) else Clock(step, unit)

    def _common_unit(self) -> str:
        first = self._tables[0]
        for table, unit in zip(self._tables, self._units, strict=True):
            if unit != first.unit:
                raise InputError(
                    f"{first.source} is timed in {first.unit} and {table.source} in {table.unit}. "
                    "Load each with its dt, such as dt='2 ps', and pass the results as a list."
                )
        return first.unit

    def _common_step(self) -> float:
        known = [(s, t) for s, t in zip(self._spacings, self._tables, strict=True) if s.step > 0]
        if not known:
            return math.nan
        best, longest = max(known, key=lambda pair: pair[1].values.shape[0])
        for spacing, table in known:
            if abs(spacing.step - best.step) > 1e-3 * best.step + spacing.error + best.error:
                other = longest.place(0) if longest.source == table.source else longest.source
                raise InputError(
                    f"The time steps differ: {best.step:g} {self._units[0]} in {other}, and "
                    f"{spacing.step:g} {self._units[0]} in {table.place(0)}. "
                    f"Thin them to one step, or analyse them apart. {GIVE_DT}"
                )
        # The shortest decimal that the printed times allow, so that '2 ns' is a whole lag.
        slack = min(best.error, 1e-3 * best.step) + 1e-9 * best.step
        rounded = (float(f"{best.step:.{digits}g}") for digits in range(1, 18))
        return next(step for step in rounded if abs(step - best.step) <= slack)

    def _times_at_joint(self, new: _Stretch) -> tuple[float, float] | None:
        """The last time so far and the first of `new`, if the same clock measures both."""
        if not self._runs:
            return None
        old = self._runs[-1][-1]
        before, after = self._spacings[old.table], self._spacings[new.table]
        if before.times is None or after.times is None or before.step != after.step:
            return None
        if self._units[old.table] != self._units[new.table]:
            return None
        return before.times[old.stop - 1], after.times[new.start]

    def _is_between_frames(self, new: _Stretch) -> bool:
        """Whether `new` is one row written early, as GROMACS and LAMMPS do when a run ends."""
        spacing = self._spacings[new.table]
        if new.stop - new.start > 1 or spacing.times is None:
            return False
        if new.start == 0 and len(spacing.times) > 2:  # The next run starts with that row again.
            interval = spacing.times[1] - spacing.times[0]
        elif joint := self._times_at_joint(new):
            interval = joint[1] - joint[0]
        else:
            return False
        return bool(0 < interval < (1 - JITTER) * spacing.step)

    def _continues(self, new: _Stretch) -> bool:
        """Whether `new` belongs to the last trajectory, whose repeated frames are then dropped."""
        if not (joint := self._times_at_joint(new)):
            return False
        run, table, (last, time) = self._runs[-1], self._tables[new.table], joint
        within = run[-1].table == new.table or table.same_file
        if not within and self._tables[run[-1].table].lengths is not None:
            return False
        repeats = 1 - (time - last) / self._spacings[new.table].step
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
            self._note(
                new,
                "overlaps the file before in time but not in values, so it is kept as a separate "
                "trajectory",
            )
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
