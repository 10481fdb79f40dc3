"""Files for the Grace plotting program: GROMACS' .xvg and cpptraj's .agr.

A plot has graphs, and each graph has numbered sets of points, named by legends. The sets stand
side by side as columns, or in blocks one after another, each ended by & or begun by @target.
"""

from __future__ import annotations

import re
import string
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._text import counted
from nbkin.io._angles import DEGREES
from nbkin.io._dataframes import time_unit
from nbkin.io._disk import shown
from nbkin.io._non_features import ERROR_BAR
from nbkin.io._table import Table, counts_by_one, distinct
from nbkin.io.text._cells import Dialect
from nbkin.io.text._rows import COMMENT, Text, TextRows
from nbkin.io.text._text_file import as_text, read_bytes

COMMAND = re.compile(
    r"\s*@\s*(?:title|subtitle|[xy]axis|type|legend|view|with|target|s\d+)\b", re.I
)

_AXIS = re.compile(r'\s*@\s*([xy])axis\s+label\s+"(.*)"')
_LEGEND = re.compile(r'\s*@\s*(?:s(\d{1,9})\s+legend|legend\s+string\s+(\d{1,9}))\s+"(.*)"')
_TITLE = re.compile(r'\s*@\s*title\s+"(.*)"')
_GRAPH = re.compile(r"\s*@\s*(?:with|target)\s+g(\d{1,9})(?:\.s(\d{1,9}))?", re.I)
_TYPE = re.compile(r"\s*@\s*type\s+(?:xy|bar)((?:d[xy])*)\s*$", re.I)
_PULL = re.compile(r"pull (?:com|force|average)|position \((?:nm|deg)", re.I)
_PROJECTION = re.compile(r"projection on eigenvector|PC ?\d", re.I)
_OVER_LAGS = re.compile(r"autocorrelation|mean squared? displacement", re.I)
_SYMBOL_FONT = re.compile(r"\\(?:x|8|f\{Symbol\}|f\{12\})([A-Za-z]*)")
_ESCAPE = re.compile(r"\\(?:[A-Za-z]\{[^}]*\}|.)")
_UNIT = re.compile(r"\s*\([^()]*\)\s*$")
_DEGREES = re.compile(r"\(deg(?:rees?)?\)", re.I)
# In dhdl.xvg. A state that is listed twice has a number added to its name.
_LAMBDA = re.compile(r"Delta ?H lambda (?:to )?(.+?)(?:_\d+)?")
_TEMPERATURE = re.compile(r'\s*@\s*subtitle\s+"T = (\d+\.?\d*) \(K\)')
# The letter that each of a to z stands for in Grace's Symbol font.
_GREEK_NAMES = (
    "alpha beta chi delta epsilon phi gamma eta iota phi kappa lambda mu nu omicron pi theta rho "
    "sigma tau upsilon pi omega xi psi zeta"
)
_GREEK = dict(zip(string.ascii_lowercase, _GREEK_NAMES.split(), strict=True))


@dataclass
class _Block:
    """Rows between two offsets, which hold sets of one graph."""

    start: int
    stop: int
    width: int
    graph: int
    #: The number of its first set, if the file gives it.
    target: int | None
    #: The columns of error bars after each set's values.
    error_bars: int


@dataclass
class _Plot:
    title: str = ""
    x_label: str = ""
    #: By graph; and by graph and set.
    y_labels: dict[int, str] = field(default_factory=dict)
    legends: dict[tuple[int, int], str] = field(default_factory=dict)
    blocks: list[_Block] = field(default_factory=list)


def read_xvg(text: Text) -> list[Table]:
    """Return the time series in a file for Grace; one table for each file that cat has joined."""
    tables = [table for plot in _plots(text) if plot.blocks for table in _tables(text, plot)]
    for table in tables[1:]:
        table.same_file = True
    return tables


class LambdaStates(NamedTuple):
    """What the header of a dhdl.xvg file says."""

    #: The λ of each state to which the file has energy differences.
    states: tuple[str, ...]
    #: In kelvin.
    temperature: float | None
    #: Whether the run moves between the states, as in an expanded ensemble.
    state_changes: bool


def lambda_of(name: str) -> str | None:
    """Return the λ of the state to which the column `name` is the energy difference, if any."""
    match = _LAMBDA.fullmatch(name)
    return re.sub(r"(\.\d*[1-9])0+\b|\.0+\b", r"\1", match[1]) if match else None


def lambda_states(path: str) -> LambdaStates | None:
    """Return the header of a file with energy differences between λ states; else None."""
    try:
        content = as_text(read_bytes(path), shown(path))[0]
    except InputError:
        return None
    commands = [command for command, _, _ in _commands(content)]
    legends = [_plain(match[3]) for match in map(_LEGEND.match, commands) if match]
    if not (states := tuple(dict.fromkeys(filter(None, map(lambda_of, legends))))):
        return None
    temperature = next((float(m[1]) for m in map(_TEMPERATURE.match, commands) if m), None)
    return LambdaStates(states, temperature, "Thermodynamic state" in legends)


def _plots(text: Text) -> list[_Plot]:
    plots, graph, target, error_bars = [_Plot()], 0, None, 0
    ended = True  # Whether the next rows begin a block.
    for command, start, stop in _commands(text.content):
        plot = plots[-1]
        if title := _TITLE.match(command):
            if any(block.graph == graph for block in plot.blocks):
                plots.append(plot := _Plot())
                ended = True
            plot.title = plot.title or title[1]
        elif axis := _AXIS.match(command):
            if axis[1] == "x":
                plot.x_label = _plain(axis[2]) or plot.x_label
            else:
                plot.y_labels[graph] = _plain(axis[2])
        elif legend := _LEGEND.match(command):
            plot.legends[graph, int(legend[1] or legend[2])] = _plain(legend[3])
        elif chosen := _GRAPH.match(command):
            ended |= chosen[2] is not None or int(chosen[1]) != graph
            graph, target = int(chosen[1]), None if chosen[2] is None else int(chosen[2])
        elif kind := _TYPE.match(command):
            error_bars = len(kind[1]) // 2
        ended |= command.startswith("&")
        for offset, line in text.lines(start):
            if offset >= stop:
                break
            # Words above the first command are a title.
            if COMMENT.match(line) or not (command or re.match(r"\s*[-+.\d]", line)):
                continue
            if not ended:
                plot.blocks[-1].stop = stop
            elif width := len(line.split("#")[0].split()):
                plot.blocks.append(_Block(offset, stop, width, graph, target, error_bars))
                ended, target = False, None
            break
    return plots


def _commands(content: bytes) -> Iterator[tuple[str, int, int]]:
    """Each line that starts with @ or &, and the offsets between which the lines after it lie."""
    found = []
    for sign in b"@&":
        at = content.find(sign)
        while at >= 0:
            start = content.rfind(b"\n", 0, at) + 1
            end = content.find(b"\n", at) + 1 or len(content)
            if not content[start:at].strip():
                found.append((start, end))
            at = content.find(sign, end)
    command, done = "", 0
    for start, end in sorted(found):
        yield command, done, start
        command, done = content[start:end].decode(errors="replace").strip(), end
    yield command, done, len(content)


def _tables(text: Text, plot: _Plot) -> list[Table]:
    rows = [TextRows(text, b.start, b.stop, Dialect(), b.width, True) for b in plot.blocks]
    x_label, y_label = plot.x_label or "time", plot.y_labels.get(plot.blocks[0].graph, "")
    if (x_label.lower(), y_label.lower(), rows[0].width) == ("phi", "psi", 3):
        return _ramachandran(rows[0])
    if _PROJECTION.match(x_label) and (len(rows), rows[0].width) == (1, 2):
        table = rows[0].table([_UNIT.sub("", x_label), _UNIT.sub("", y_label)])
    elif time_unit(x_label):
        table = _series(rows, plot, x_label)
    else:
        raise InputError(
            f"{text.name} is not a time series: its x axis is {x_label!r:.40}. "
            "Use the GROMACS output that has one row for each frame."
        )
    if not table:
        return []
    table.format, table.may_number_frames = "GROMACS xvg", counts_by_one(table.times)
    # cpptraj counts frames, and leaves the y axis without a label.
    table.in_degrees = x_label == "Frame"
    if _PULL.match(plot.title) or _PULL.match(y_label):
        table.bias = "it is the output of GROMACS' pull code"
    if _OVER_LAGS.search(plot.title):
        table.notes.append(
            f"{text.name}: by its title, {plot.title!r:.60}, the rows are lags and not frames. "
            "Use the GROMACS output that has one row for each frame."
        )
    return [table]


def _series(rows: list[TextRows], plot: _Plot, x_label: str) -> Table | None:
    """All sets of a plot as the columns of one table."""
    tables = []
    for block_rows, block, names in zip(rows, plot.blocks, _names(plot), strict=True):
        if table := block_rows.table([x_label, *names]):
            bars = [name for i, name in enumerate(names) if i % (1 + block.error_bars)]
            table.aside = dict.fromkeys(bars, ERROR_BAR)
            if _DEGREES.search(plot.y_labels.get(block.graph, "")):
                table.periods |= dict.fromkeys(table.names, DEGREES)
            tables.append(table)
    if len(tables) < 2:
        return tables[0] if tables else None
    joined = _side_by_side(tables)
    if not plot.legends and len(plot.y_labels) < 2:
        joined.notes.append(
            f"{joined.source}: its {len(tables)} unnamed sets were read as features of one run. "
            "If they are runs, pass list(nbkin.load(path)[0].T)."
        )
    return joined


def _names(plot: _Plot) -> list[list[str]]:
    """The names of each block's columns after the first: legends, or else the y axis."""
    sets: list[range] = []
    next_set: dict[int, int] = {}
    for block in plot.blocks:
        first = next_set.get(block.graph, 0) if block.target is None else block.target
        sets.append(range(first, first + len(range(1, block.width, 1 + block.error_bars))))
        next_set[block.graph] = sets[-1].stop
    names = []
    for block, numbers in zip(plot.blocks, sets, strict=True):
        stem, columns = _UNIT.sub("", plot.y_labels.get(block.graph, "")) or "y", []
        for number in numbers:
            unnamed = f"{stem}_{number + 1}" if next_set[block.graph] > 1 else stem
            name = plot.legends.get((block.graph, number)) or unnamed
            columns += [name, *[f"{name}_error"] * block.error_bars]
        names.append(list(distinct(columns[: block.width - 1])))
    return names


def _side_by_side(tables: list[Table]) -> Table:
    first = tables[0]
    time_fault = next((table.time_fault for table in tables if table.time_fault), "")
    for table in tables:
        agree = time_fault or np.array_equal(np.asarray(table.times), np.asarray(first.times))
        if not agree or table.values.shape[0] != first.values.shape[0]:
            raise InputError(
                f"{first.source} holds {len(tables)} data sets with different times. "
                "Write each to a file of its own."
            )
    names = distinct(name for table in tables for name in table.names)
    values = np.hstack([table.values[:] for table in tables])
    joined = Table(first.source, values, names, times=first.times, unit=first.unit, line=first.line)
    joined.time_fault, offset = time_fault, 0
    for table in tables:
        renamed = dict(zip(table.names, names[offset:], strict=False))
        joined.periods |= {renamed[name]: period for name, period in table.periods.items()}
        joined.aside |= {renamed[name]: what for name, what in table.aside.items()}
        joined.faults |= {offset + i: fault for i, fault in table.faults.items()}
        joined.labels |= {offset + i: column for i, column in table.labels.items()}
        joined.notes += table.notes
        offset += len(table.names)
    return joined


def _plain(label: str) -> str:
    """A label without Grace's escapes, and with Greek letters spelt out so they can be typed."""

    def spelt(match: re.Match[str]) -> str:
        return "".join(_GREEK[c] if c.islower() else _GREEK[c.lower()].title() for c in match[1])

    return _ESCAPE.sub("", _SYMBOL_FONT.sub(spelt, label)).replace("(mus)", "(us)").strip()


def _ramachandran(rows: TextRows) -> list[Table]:
    """gmx rama writes a row for each residue in each frame, and no time."""
    if not (long := rows.table(["phi", "psi", "residue"])):
        return []
    if long.faults:
        raise InputError(next(iter(long.faults.values())))
    if list(long.labels) != [2]:
        raise InputError(f"{long.place(0)}: expected phi, psi and the name of a residue.")
    residues = long.labels[2]
    repeats = np.flatnonzero(residues == residues[0])[1:].tolist()
    # The shortest period; one frame may list a residue several times, once for each chain.
    periods = (n for n in repeats[:1000] if np.array_equal(residues[n:], residues[:-n]))
    size = next(periods, len(residues))
    if repeats and len(residues) < 2 * size and len(repeats) > 100:
        raise InputError(f"{long.source} does not list the same residues in each frame.")
    frames = len(residues) // size
    chains = distinct(str(residue).replace("-", "") for residue in residues[:size])
    names = tuple(f"{angle}_{residue}" for residue in chains for angle in ("phi", "psi"))
    values = long.values[: frames * size][:, :2].astype(float).reshape(frames, 2 * size)
    notes = [
        *long.notes,
        f"{long.source}: the residue names repeat every {counted(size, 'row')}, which were read as "
        "one frame. Identical chains would pass for frames; write a file for each.",
    ]
    if len(residues) % size:
        notes.append(
            f"{long.place(frames * size)}: the last frame is half written, and was left out."
        )
    periodic = dict.fromkeys(names, DEGREES)
    return [Table(long.source, values, names, "GROMACS rama", periodic, notes=notes)]
