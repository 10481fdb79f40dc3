"""Single cells of a text table: how a line splits into them, and which are numbers."""

from __future__ import annotations

import csv
import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from nbkin.core._errors import InputError

#: What people and programs write for a value that they do not have.
MISSING = re.compile(r"|[-+]?(?:nan|inf|infinity)|n/?a|null|\*+|-+|\?|#[a-z/0]+[!?]?", re.I)

_TRUTHS = {"true": 1, "yes": 1, "wahr": 1, "vrai": 1, "false": 0, "no": 0, "falsch": 0, "faux": 0}
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
# Digits in groups count only where they cannot be a decimal: 1,234.5 and 1,234,567, but not 1,234.
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}(?:(?:[ '’][0-9]{3})+(?:\.[0-9]*)?|(?:,[0-9]{3})+(?:,[0-9]{3}|\.[0-9]*))"
)
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_SWAP_MARKS = str.maketrans(".,", ",.")
_DAMAGED = re.compile(r"\W*\d[\W\d]*|.*\d[.,]\d.*|\d+,.*")
_LONGEST_NUMBER = 400


def number(cell: str, decimal: str = ".") -> int | float | None:
    """Return the number in a cell, or None if it holds none."""
    cell = cell.strip()
    if len(cell) > _LONGEST_NUMBER:
        return None
    if _INTEGER.fullmatch(cell):
        return int(cell)
    if decimal == ",":
        cell = cell.translate(_SWAP_MARKS)
    if _NUMBER.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))
    if _GROUPED.fullmatch(cell):
        return float(re.sub(r"[ '’,]", "", cell))
    return _TRUTHS.get(cell.lower().strip("."))


@functools.lru_cache(maxsize=1024)
def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return number(cell) is not None or number(cell, ",") is not None


def is_damaged_number(cell: str) -> bool:
    """Whether a cell such as ``(1.5)`` or ``about 2.0`` was meant as a number, not as a word."""
    return bool(_DAMAGED.fullmatch(cell[:_LONGEST_NUMBER]))


@dataclass(frozen=True)
class Dialect:
    """What separates cells (None for any white space), and the decimal mark."""

    separator: str | None = None
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        """Return the cells of a line, without quotes and stray spaces."""
        if '"' not in line:
            cells = line.split(self.separator) if self.separator else re.findall(r"[^ \t]+", line)
        elif self.separator is None:
            cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
        else:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        return [cell.strip() for cell in cells]


def find_dialect(lines: Sequence[str], comments: Sequence[str], place: str) -> Dialect:
    """Return the dialect of a table from its first `lines`, which may include title and header."""
    rows = [line for line in lines if _starts_with_number(line)] or lines
    rows = rows[-40:]
    separator = next((mark for mark in ";,\t|" if _separates(mark, rows)), None)
    headings = [*comments[-1:], *(line for line in lines[:20] if not _starts_with_number(line))]
    if separator == "," and _may_be_decimal_commas(rows):
        separator = _commas_or_decimals(rows, headings, place)
    cells = [cell for row in rows for cell in Dialect(separator).split(row)]
    commas = [cell for cell in cells if number(cell) is None and number(cell, ",") is not None]
    points = [cell for cell in cells if number(cell, ",") is None and number(cell) is not None]
    if separator != ";" and commas and not points and all(map(_THOUSANDS.fullmatch, commas)):
        raise InputError(
            f"{place}: {commas[0]!r} may have a decimal comma or a thousands separator. "
            "Save the file with decimal points, and without thousands separators."
        )
    decimals = [cell for cell in commas if not _THOUSANDS.fullmatch(cell) or separator == ";"]
    # A semicolon table of whole numbers so far most likely goes on with decimal commas.
    with_commas = len(decimals) > len(points) or (separator == ";" and not points)
    return Dialect(separator, "," if with_commas else ".")


def _starts_with_number(line: str) -> bool:
    cells = re.findall(r'[^\s,;|"]+', line[:200])
    return bool(cells) and is_number(cells[0])


def _separates(mark: str, rows: Sequence[str]) -> bool:
    tables = [Dialect(mark).split(row) for row in rows]
    if 2 * sum(len(cells) > 1 for cells in tables) < len(rows):
        return False
    if mark == ";":
        return True
    for cell in (cell for cells in tables[-5:] for cell in cells[:50]):
        words = cell.split()
        if len(words) > 1 and all(map(is_number, words)) and not is_number(cell):
            return False
    # Tabs that only line up the columns are white space.
    ragged = len({len(cells) for cells in tables}) > 1
    return not (mark == "\t" and ragged and len({len(row.split()) for row in rows}) == 1)


def _may_be_decimal_commas(rows: Sequence[str]) -> bool:
    """Whether the lines still read as numbers if every comma is a decimal mark."""
    words = (word for row in rows for word in row.split())
    return all('"' not in w and not w.endswith(",") and number(w, ",") is not None for w in words)


def _commas_or_decimals(rows: Sequence[str], headings: Sequence[str], place: str) -> str | None:
    """Decide whether lines such as ``1,5`` are two whole numbers or one decimal."""
    if any(len(row.split()) > 1 for row in rows):
        return "\t" if _separates("\t", rows) else None
    pairs = [row.strip().split(",") for row in rows]
    if any(len(pair) > 2 or "." in pair[0] for pair in pairs):
        return ","
    if any(re.fullmatch(r"-0,.*|.*,(?:0\d.*|.*[eEdD].*)", row.strip()) for row in rows):
        return None
    if headings:
        width = len(Dialect(",").split(headings[-1]))
        if width == 2 or len(headings[-1].lstrip("#").split()) == 1:
            return "," if width > 1 else None
    firsts = [int(pair[0]) for pair in pairs if _INTEGER.fullmatch(pair[0])]
    counts_up = len(firsts) > 2 and firsts == list(range(firsts[0], firsts[0] + len(firsts)))
    if counts_up or all(set(pair) <= {"0", "1"} for pair in pairs):
        return ","
    example = next(row.strip() for row in rows if "," in row)
    raise InputError(
        f"{place}: {example!r} may be two whole numbers or one with a decimal comma. "
        "Add a first line that names the columns, such as 'a,b' or 'a'."
    )
