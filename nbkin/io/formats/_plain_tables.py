"""CSV, TSV and whitespace tables from any program, cpptraj and ProLIF among them."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from nbkin.core._errors import InputError
from nbkin.data._units import FRAMES, TIME_UNITS
from nbkin.io._non_features import evenly_rising
from nbkin.io._table import Table
from nbkin.io.text._cells import find_dialect, is_number
from nbkin.io.text._headings import Heading, first_row
from nbkin.io.text._rows import COMMENT, Text, TextRows

_SAMPLE_LINES = 120
# In a long file from Windows, each line ends in a space.
_TWO_BLANK_LINES = re.compile(rb"\n *\n *\n")


def read_plain(text: Text) -> list[Table]:
    """Return the table in `text`, or several if its header comes again."""
    comments, sample = _sample(text)
    if not sample:
        raise InputError(f"{text.name} has no rows of data.")
    lines = [line for _, line in sample]
    above = [line for offset, line in comments if offset < sample[0][0]]
    dialect = find_dialect(lines, above, f"{text.name}, line {text.line_at(sample[0][0])}")
    cells = [dialect.split(line) for line in lines]
    first, width = first_row(cells)
    if first == len(cells):
        raise InputError(f"{text.name} has no rows of data.")
    start = sample[first][0]
    heading = Heading(text, dialect, width)
    heading.read(sample[:first], [entry for entry in comments if entry[0] < start], cells[first:])
    tables: list[Table] = []
    for begin, end in heading.sections(start):
        rows = TextRows(text, begin, end, dialect, width, by_program=heading.format == "cpptraj")
        frame, names = _without_empty_columns(rows.read(), heading.names)
        if table := rows.table(names, frame):
            table.format, table.contacts = heading.format, heading.format == "ProLIF"
            table.notes += heading.notes
            table.same_file = bool(tables)
            if not names:
                _take_time_from_first_column(table)
            table.in_degrees = heading.format == "cpptraj"
            if tables and table.times is None:
                table.notes.append(f"{table.place(0)}: a new header, so a new trajectory starts.")
            if table.times is None and table.lengths is None and width > 1:
                table.notes += _block_notes(rows, len(frame))
            tables.append(table)
    return tables


def _block_notes(rows: TextRows, count: int) -> list[str]:
    """For gnuplot, two blank lines part sets of data. Without times, nothing else shows them."""
    if not (blank := rows.find_between_rows(_TWO_BLANK_LINES, count)):
        return []
    text, at = rows.text, blank.start()
    rows_after = (offset for offset, line in text.lines(at) if not COMMENT.match(line))
    if next(rows_after, rows.stop) >= rows.stop:
        return []
    return [
        f"{text.name}, line {text.line_at(at) + 1}: the rows after these blank lines were read as "
        "the same trajectory. If they are another run, split the file there."
    ]


def _sample(text: Text) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """The first comments, and the first other lines, each with its offset."""
    comments: list[tuple[int, str]] = []
    sample: list[tuple[int, str]] = []
    numeric = 0
    for offset, line in text.lines():
        if COMMENT.match(line):
            comments.append((offset, line))
            continue
        sample.append((offset, re.sub(r"\s#\s[^\"]*$", "", line)))
        numeric += bool(re.match(r'[\s"]*[-+.\d]', line))
        if len(sample) == _SAMPLE_LINES or numeric >= (30 if len(line) < 400 else 8):
            break
    # A lone "" is a missing value above a single number, and otherwise an empty row.
    below = [line for _, line in sample[1:]] + ["0"]
    pairs = zip(sample, below, strict=False)
    return comments, [
        entry for entry, after in pairs if entry[1].strip() != '""' or is_number(after)
    ]


def _without_empty_columns(frame: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Drop the columns without name or values that stray separators make."""
    kept = [
        i
        for i, dtype in enumerate(frame.dtypes.tolist())
        if dtype.kind in "fiub" or (names and names[i]) or any(str(c).strip() for c in frame[i])
    ]
    if len(kept) == frame.shape[1] or not kept:
        return frame, names
    return frame[kept].set_axis(range(len(kept)), axis=1), [names[i] for i in kept if names]


def _take_time_from_first_column(table: Table) -> None:
    """In a table without names, a first column that rises in even steps is time."""
    if 0 not in evenly_rising(table):
        return
    values = table.values[:]
    table.times, table.values = values[:, 0].astype(float), values[:, 1:]
    table.unit = FRAMES if np.median(np.diff(table.times[:2000])) == 1 else TIME_UNITS
    table.labels = {i - 1: column for i, column in table.labels.items()}
    table.faults = {i - 1: fault for i, fault in table.faults.items()}
    table.notes.append(
        f"{table.source}: the first column rises evenly, so it was read as time. "
        "To keep it as a feature, add a first line that names the columns."
    )
