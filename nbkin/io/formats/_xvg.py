"""GROMACS .xvg files: a table under commands for the Grace plotting program."""

from __future__ import annotations

import itertools
import re
import string

import numpy as np
import pandas as pd

from nbkin.core._errors import InputError
from nbkin.core._text import counted
from nbkin.io._dataframes import time_unit
from nbkin.io._tables import Table, distinct
from nbkin.io.text._cells import Dialect
from nbkin.io.text._rows import COMMENT, Text, TextRows

COMMAND = re.compile(r"\s*@\s*(?:title|subtitle|[xy]axis|type|legend|view|with|s\d+)\b", re.I)

_AXIS = re.compile(r'\s*@\s*([xy])axis\s+label\s+"(.*)"')
_LEGEND = re.compile(r'\s*@\s*(?:s(\d{1,9})\s+legend|legend\s+string\s+(\d{1,9}))\s+"(.*)"')
_SYMBOL_FONT = re.compile(r"\\(?:x|8|f\{Symbol\}|f\{12\})([A-Za-z]*)")
_ESCAPE = re.compile(r"\\(?:[A-Za-z]\{[^}]*\}|.)")
_UNIT = re.compile(r"\s*\([^()]*\)\s*$")
_DEGREES = re.compile(r"\(deg(?:rees?)?\)", re.I)
# The letter that each of a to z stands for in Grace's Symbol font.
_GREEK_NAMES = (
    "alpha beta chi delta epsilon phi gamma eta iota phi kappa lambda mu nu omicron pi theta rho "
    "sigma tau upsilon pi omega xi psi zeta"
)
_GREEK = dict(zip(string.ascii_lowercase, _GREEK_NAMES.split(), strict=True))


def read_xvg(text: Text) -> list[Table]:
    """Return the time series in an .xvg file."""
    axes, legends, first = {}, {}, None
    for offset, line in text.lines():
        if axis := _AXIS.match(line):
            axes[axis[1]] = _plain(axis[2])
        elif legend := _LEGEND.match(line):
            legends[int(legend[1] or legend[2])] = _plain(legend[3])
        elif (axes or legends or re.match(r"\s*[-+.\d]", line)) and not COMMENT.match(line):
            first = offset, len(line.split("#")[0].split())
            break
    if first is None or not first[1]:
        return []
    start, width = first
    rows = TextRows(text, start, len(text.content), Dialect(), width, by_program=True)
    x_label, y_label = axes.get("x") or "time", axes.get("y", "")
    if (x_label.lower(), y_label.lower(), width) == ("phi", "psi", 3):
        return _ramachandran(rows)
    if not time_unit(x_label):
        raise InputError(
            f"{text.name} is not a time series: its x axis is {x_label!r:.40}. "
            "Use the GROMACS output that has one row for each frame."
        )
    frame = _sets_side_by_side(rows)
    stem, count = _UNIT.sub("", y_label) or "y", frame.shape[1] - 1
    names = [legends.get(i) or (f"{stem}_{i + 1}" if count > 1 else stem) for i in range(count)]
    if not (table := rows.table([x_label, *names], frame)):
        return []
    table.format = "GROMACS xvg"
    if _DEGREES.search(y_label):
        table.periods |= dict.fromkeys(table.names, 360.0)
    return [table]


def _plain(label: str) -> str:
    """A label without Grace's escapes, and with Greek letters spelt out so they can be typed."""

    def spelt(match: re.Match[str]) -> str:
        return "".join(_GREEK[c] if c.islower() else _GREEK[c.lower()].title() for c in match[1])

    return _ESCAPE.sub("", _SYMBOL_FONT.sub(spelt, label)).replace("(mus)", "(us)").strip()


def _sets_side_by_side(rows: TextRows) -> pd.DataFrame:
    """Some tools write one quantity after another, each with the times and ended by &."""
    content, frame = rows.text.content, rows.read()
    if content.find(b"&", rows.start) < 0:
        return frame
    pieces = re.split(rb"(?m)^[ \t]*&.*", content[rows.start :])
    sets = sum(bool(re.search(rb"(?m)^[ \t]*[-+.\d]", piece)) for piece in pieces)
    if sets < 2:
        return frame
    edges = np.arange(sets + 1) * len(frame) // sets
    blocks = [frame[a:b].reset_index(drop=True) for a, b in itertools.pairwise(edges)]
    if not all(block[0].equals(blocks[0][0]) for block in blocks):
        raise InputError(
            f"{rows.text.name} holds {sets} data sets, separated by &, with different times. "
            "Write each to a file of its own."
        )
    joined = pd.concat([blocks[0][0], *(block.iloc[:, 1:] for block in blocks)], axis=1)
    return joined.set_axis(range(joined.shape[1]), axis=1)


def _ramachandran(rows: TextRows) -> list[Table]:
    """gmx rama writes a row for each residue in each frame, and no time."""
    if not (long := rows.table(["phi", "psi", "residue"])):
        return []
    for fault in long.faults.values():
        raise InputError(fault)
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
        notes.append(f"{long.place(frames * size)}: the last frame is half written; left out.")
    periodic = dict.fromkeys(names, 360.0)
    return [Table(long.source, values, names, "GROMACS rama", periodic, notes=notes)]
