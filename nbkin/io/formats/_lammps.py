"""LAMMPS' log, and the blocks of rows that fix ave/time and fix ave/chunk write."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nbkin.core._errors import InputError, listing
from nbkin.core._text import counted
from nbkin.data._columns import default_names
from nbkin.data._units import STEPS, TIME_UNITS
from nbkin.io._dataframes import as_table
from nbkin.io._table import Table, distinct
from nbkin.io.text._rows import COMMENT, Text

_BLOCKS_HEADER = re.compile(r"\s*#\s*Time[sS]tep\s+Number-of-")
_BANNER = re.compile(rb"\s*LAMMPS \(\d")
_BEFORE_RUN = ("Per MPI rank memory", "Memory usage per processor")
_HEAD_BYTES = 2**16
_TITLE_LINES = 3
#: The unit of time in each of LAMMPS' styles of units. That of lj has no name.
_TIME_UNITS = {
    "real": "fs",
    "electron": "fs",
    "metal": "ps",
    "nano": "ns",
    "micro": "us",
    "si": "s",
    "cgs": "s",
}
_BIASING_FIX = re.compile(
    r"\s*fix\s+\S+\s+\S+\s+(plumed|colvars|smd|restrain|spring\S*|hyper\S*)\s"
)
# A frame of thermo_style multi is a line with the step, then lines of "name = value".
_MULTI_STEP = re.compile(r"-+ Step\s+(\d+) -+")
_MULTI_VALUE = re.compile(r"(\S+)\s+=\s+(\S+)")
_YAML_MARKS = re.compile(r"^keywords: \[|^\s*- \[|[',]|\]\s*$")


@dataclass(eq=False)
class _ThermoRun:
    """The thermo output of one run or minimize command."""

    unit: str
    bias: str
    names: list[str] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    is_minimization: bool = False

    @property
    def interval(self) -> float:
        """The steps between rows. The first and the last row may come sooner."""
        if "Step" not in self.names:
            return 0.0
        column = self.names.index("Step")
        return float(np.diff([row[column] for row in self.rows]).max(initial=0))


def is_log(text: Text) -> bool:
    """Whether `text` is a log; one that the log command began has no banner."""
    head = text.content[:_HEAD_BYTES]
    return bool(_BANNER.match(head)) or any(f"\n{mark}".encode() in head for mark in _BEFORE_RUN)


def read_log(text: Text) -> list[Table]:
    """Return the thermo output of the runs in a log, in any thermo_style."""
    *lines, unfinished = text.content.decode(errors="replace").split("\n")
    found = [run for run in _runs(lines) if run.rows]
    if not (runs := [run for run in found if not run.is_minimization]):
        error = next((line.strip() for line in lines if line.startswith("ERROR")), "")
        cause = f"LAMMPS stopped with {error!r:.150}" if error else "Its input needs a run command"
        raise InputError(
            f"{text.name} is a LAMMPS log without the thermo output of a run. {cause}."
        )
    notes = []
    if len(runs) < len(found):
        notes.append(f"{text.name}: left out {counted(len(found) - len(runs), 'minimization')}.")
    interval = max(runs, key=lambda run: len(run.rows)).interval
    # A run that is shorter than the interval has only its first and last row.
    others = [r for r in runs if r.interval > interval or (r.interval < interval and r.rows[3:])]
    if others:
        notes.append(
            f"{text.name}: read the runs with output every {interval:g} steps, and not those from "
            f"line {listing((run.lines[0] for run in others), 4)}. For those, split the file."
        )
    if _numbers(unfinished.split()):
        notes.append(f"{text.name}, line {len(lines) + 1}: left out the half-written last line.")
    kept = [run for run in runs if run not in others]
    by_steps = not all("Time" in run.names for run in kept)
    groups = itertools.groupby(kept, lambda run: run.names)
    tables = [_thermo_table(list(group), text.name, by_steps) for _, group in groups]
    for table in tables[1:]:
        table.same_file = True
    tables[0].notes += notes
    return tables


def _runs(lines: list[str]) -> Iterator[_ThermoRun]:
    unit = TIME_UNITS
    biases: dict[str, str] = {}
    run, is_open = _ThermoRun(unit, ""), False
    for number, line in enumerate(lines, 1):
        words = line.split()
        if line.startswith(_BEFORE_RUN) or (words[:1] == ["Step"] and not is_open):
            yield _without_cut_frame(run)
            run, is_open = _ThermoRun(unit, next(iter(biases.values()), "")), True
            run.names = words if words[0] == "Step" else []
        elif line.startswith(("Loop time of", "ERROR", "LAMMPS (")):
            is_open = False
        elif is_open:
            _add_line(run, line, number)
        elif line.startswith("Minimization stats"):
            run.is_minimization = True
        elif words[:1] == ["units"] and words[1:]:
            unit = _TIME_UNITS.get(words[1], TIME_UNITS)
        elif fix := _BIASING_FIX.match(line):
            biases[words[1]] = f"it uses fix {fix[1]}"
        elif words[:1] == ["unfix"] and words[1:]:
            biases.pop(words[1], None)
    yield _without_cut_frame(run)


def _add_line(run: _ThermoRun, line: str, number: int) -> None:
    """Take what is thermo output; warnings and the reports of fixes stand in between."""
    if step := _MULTI_STEP.match(line):
        run.names = run.names or ["Step"]
        run.rows.append([float(step[1])])
        run.lines.append(number)
    elif "=" in line:
        pairs = _MULTI_VALUE.findall(line)
        if run.rows and 3 * len(pairs) == len(line.split()):
            values = _numbers([value for _, value in pairs])
            if values and len(run.rows) == 1 and len(run.rows[0]) == len(run.names):
                run.names += [name for name, _ in pairs]
            if len(run.rows[-1]) < len(run.names):
                run.rows[-1] += values
    elif not line.startswith(("WARNING", "---")):
        words = (_YAML_MARKS.sub(" ", line) if "," in line else line).split()
        if not run.names:
            run.names = words
        elif len(words) == len(run.names) and (values := _numbers(words)):
            run.rows.append(values)
            run.lines.append(number)
        elif words[:1] == ["Step"] and not run.rows:
            run.names = words


def _without_cut_frame(run: _ThermoRun) -> _ThermoRun:
    whole = [i for i, row in enumerate(run.rows) if len(row) == len(run.names)]
    run.rows, run.lines = [run.rows[i] for i in whole], [run.lines[i] for i in whole]
    return run


def _thermo_table(runs: list[_ThermoRun], source: str, by_steps: bool) -> Table:
    frame = pd.DataFrame([row for run in runs for row in run.rows])
    lines, names = [line for run in runs for line in run.lines], runs[0].names
    finite = np.isfinite(frame.to_numpy())
    faults = {
        i: f"{source}, line {lines[finite[:, i].argmin()]}: column {name!r} is not finite, so the "
        "run blew up. Remove the lines from there on."
        for i, name in enumerate(names)
        if not finite[:, i].all()
    }
    table = as_table(frame, names, source, faults=faults, line=lines.__getitem__)
    table.format, table.bias = "LAMMPS log", next((run.bias for run in runs if run.bias), "")
    if by_steps and "Step" in names:
        table.times, table.unit = frame[names.index("Step")].to_numpy(), STEPS
    elif table.unit == TIME_UNITS:
        table.unit = runs[0].unit
    return table


def has_blocks(text: Text) -> bool:
    """Whether `text` has LAMMPS' header for blocks, or their layout under titles of the user's."""
    lines = (line for _, line in text.lines())
    comments = itertools.takewhile(COMMENT.match, (line for _, line in text.lines()))
    if any(map(_BLOCKS_HEADER.match, comments)):
        return True
    titles = list(itertools.islice(lines, _TITLE_LINES))
    if any(_numbers(title.split()) for title in titles):
        return False
    rows = (_numbers(line.split()) for line in lines)
    last_step = -1.0
    for _ in range(3):
        step, count, *_rest = [*next(rows, []), -1, -1]
        if not (step > last_step and 1 <= count < 1e6):
            return False
        if any(next(rows, [])[:1] != [number + 1] for number in range(int(count))):
            return False
        last_step = step
    return True


def read_blocks(text: Text) -> list[Table]:
    """Return a file in which a line with the step and a count comes before each frame's rows."""
    *lines, unfinished = text.content.decode(errors="replace").split("\n")
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    titles = list(itertools.takewhile(lambda entry: not _numbers(entry[1].split()), filled))
    # A restart that appends to the file repeats the titles.
    repeated = {line for _, line in titles}
    rows = [(n, line) for n, line in filled if line not in repeated and not COMMENT.match(line)]
    if len(rows) < 2 or not titles:
        return []
    heading_width, row_width = (len(line.split()) for _, line in rows[:2])
    quantities = titles[-1][1].lstrip("# ").split()[1:]
    if len(quantities) != row_width - 1:
        quantities = list(default_names(row_width - 1))

    def values(index: int, width: int) -> list[float]:
        number, line = rows[index]
        found = _numbers(line.split())
        if len(found) != width or not np.isfinite(found).all():
            raise InputError(
                f"{text.name}, line {number}: expected {counted(width, 'finite number')}, as in "
                f"the first frame, and found {line.strip()[:50]!r}. Repair that line."
            )
        return found

    size = max(int(values(0, max(heading_width, 2))[1]), 1)
    starts = range(0, len(rows) - size, size + 1)
    steps, frames = [], []
    for start in starts:
        step, count, *_ = values(start, heading_width)
        if count != size:
            raise InputError(
                f"{text.name}, line {rows[start][0]}: this frame has {count:g} rows and the first "
                f"has {size}, so they are not the same features. Have LAMMPS write a fixed number."
            )
        steps.append(step)
        frames.append([values(start + 1 + row, 1 + len(quantities))[1:] for row in range(size)])
    if not frames or not quantities:
        return []
    names = distinct(f"{quantity}_{row + 1}" for row in range(size) for quantity in quantities)
    table = Table(text.name, np.reshape(frames, (len(frames), -1)), names, "LAMMPS fix ave")
    table.times, table.unit = np.array(steps), STEPS
    table.line = [rows[start][0] for start in starts].__getitem__
    table.aside = {name: "the place of a bin" for name in names if name.startswith("Coord")}
    if len(rows) % (size + 1) or unfinished.strip():
        table.notes.append(f"{text.name}: the last frame is half written, and was left out.")
    return [table]


def _numbers(words: list[str]) -> list[float]:
    """The words as numbers, or nothing if any is not one."""
    try:
        return list(map(float, words))
    except ValueError:
        return []
