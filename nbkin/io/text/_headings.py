"""Telling titles, column names and units from the first row of a text table."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from nbkin.core._errors import InputError, listing
from nbkin.core._text import counted
from nbkin.data._units import SECONDS
from nbkin.io._dataframes import flat_name, time_unit
from nbkin.io.text._cells import MISSING, Dialect, is_damaged_number, is_number
from nbkin.io.text._rows import COMMENT, Text

_PROLIF_LEVELS = ("ligand", "protein", "interaction")
_PROLIF_INTERACTION = re.compile(
    r"Hydrophobic|VdWContact|(?:Implicit)?[HX]B(?:Donor|Acceptor)|Metal(?:Donor|Acceptor)"
    r"|Anionic|Cationic|CationPi|PiCation|PiStacking|FaceToFace|EdgeToFace|WaterBridge"
)
#: Words that stand for a value, and never name a column.
_NO_VALUE = re.compile(r"missing|none|unknown|undefined|failed", re.I)
_LABEL_HEADINGS = re.compile(r"(?:micro|macro)?(?:states?|labels?|clusters?|dtraj|basin)", re.I)
_UNIT = re.compile(
    rf"|[(\[].*[)\]]|{'|'.join(SECONDS)}|µs|nm|Å|A|K|deg(?:rees)?|rad|°|(?![nN]/[aA])\w+/\S+|-"
)
_PROSE = re.compile(r"=|:\s|\b(?:by|of|the|from|with|for|is|was|and|on|at|run|data)\b", re.I)
_CPPTRAJ = re.compile(r"\s*#frame\b", re.I)
_FORMATS = {",": "CSV", ";": "CSV", "\t": "TSV"}


def first_row(lines: Sequence[list[str]]) -> tuple[int, int]:
    """Return which line is the first of the data, and the number of columns.

    A line that may be a broken row counts as one, so that it raises an error and is not skipped.
    """
    with_numbers = [cells for cells in lines if any(map(is_number, cells[:8]))]
    if not with_numbers:
        titled = len(lines[0]) > 1 or _LABEL_HEADINGS.fullmatch(lines[0][0])
        return int(bool(titled)), len(lines[-1])
    leading = [cells for cells in with_numbers if is_number(cells[0])] or with_numbers
    width = Counter(map(len, leading)).most_common(1)[0][0]
    typical = [cells for cells in leading if len(cells) == width][-2:][0]
    pattern = list(map(is_number, typical))
    if width == 1 and 2 * len(with_numbers) < len(lines) - 2:
        return int(bool(_LABEL_HEADINGS.fullmatch(lines[0][0]))), 1

    words = {cell for cells in leading for cell in cells if not is_number(cell)}

    def is_row(cells: list[str], headed: bool) -> bool:
        numbers = list(map(is_number, cells))
        if headed and all(map(_UNIT.fullmatch, cells)) and any(cells):
            return cells == ["-"] or any(map(is_damaged_number, cells))
        absent = [MISSING.fullmatch(cell) or _NO_VALUE.fullmatch(cell) for cell in cells]
        if all(ok or gone for ok, gone in zip(numbers, absent, strict=True)):
            return not _numbers_columns(cells, lines[1:])
        if len(cells) != width or time_unit(cells[0]):
            mostly_numbers = numbers[0] and 2 * sum(numbers) > len(cells)
            return mostly_numbers or (headed and any(numbers) and "." in "".join(cells))
        if cells[0].lower() in _PROLIF_LEVELS:
            return False
        if numbers[0] or numbers == pattern or (words - {""}).intersection(cells):
            return True
        # Names may be numbers, but not the same twice, and not right below other names.
        values = list(filter(is_number, cells))
        if len(set(values)) < len(values) or (headed and values and not any(map(time_unit, cells))):
            return True
        # Names may hold numbers, as in d_0.5, but not when names have gone before.
        worded = not headed and any(re.search(r"[^\W\d_eEdD]", cell) for cell in cells)
        doubtful = filter(is_number if worded else is_damaged_number, cells)
        return any(not cell.isdigit() for cell in doubtful) and not any(map(time_unit, cells))

    titles = _titles(lines, pattern)
    for i, cells in enumerate(lines):
        if i >= titles and is_row(
            cells, i > 0 and len(lines[i - 1]) == width and all(lines[i - 1][1:])
        ):
            return i, width
    return len(lines), width


def _titles(lines: Sequence[list[str]], pattern: list[bool]) -> int:
    """The number of lines above a plain header, which are titles even if they hold numbers."""
    for i, cells in enumerate(lines):
        numbers = list(map(is_number, cells))
        if numbers == pattern or all(numbers):
            break
        odd = (
            is_damaged_number(c) or MISSING.fullmatch(c) or _NO_VALUE.fullmatch(c) for c in cells
        )
        if len(cells) == len(pattern) and not any(numbers) and not any(odd):
            return i
    return 0


def _numbers_columns(cells: list[str], rows: Sequence[list[str]]) -> bool:
    """Whether `cells` are the header 0, 1, 2 … that pandas writes for unnamed columns."""
    labels = cells if cells[0] else cells[1:]
    if not labels or labels != list(map(str, range(len(labels)))):
        return False
    decimals = all(re.search("[.,e]", cell) for row in rows for cell in row)
    return not cells[0] or (decimals and len(cells) > 1 and len(rows) > 2)


def _named_levels(lines: Sequence[list[str]]) -> tuple[int, list[int]]:
    """The column that holds the names of ProLIF's levels, and the lines that it names."""
    found = [
        (column, i)
        for i, cells in enumerate(lines)
        for column, cell in enumerate(cells)
        if cell.lower() in _PROLIF_LEVELS
    ]
    index = found[0][0] if found else 0
    return index, [i for column, i in found if column == index]


class Heading:
    """The names of the columns, from the lines above the first row."""

    def __init__(self, text: Text, dialect: Dialect, width: int) -> None:
        self.text, self.dialect, self.width = text, dialect, width
        self.names: list[str] = []
        self.notes: list[str] = []
        self.format = _FORMATS.get(dialect.separator or "", "text")
        self._span = (0, 0)

    def read(
        self,
        lines: Sequence[tuple[int, str]],
        comments: Sequence[tuple[int, str]],
        rows: Sequence[list[str]],
    ) -> None:
        """Take the names from the `lines` above the data, or else from a comment."""
        cells = [self._cells(line) for _, line in lines]
        if not any(row[-1] for row in rows):  # The rows alone may end in a separator.
            cells = [[*row, ""] if len(row) == self.width - 1 else row for row in cells]
        # ProLIF names its levels in the column of frame numbers, wherever that was moved.
        index, levels = _named_levels(cells)
        if len(levels) > 1:
            self.format = "ProLIF"
            for i in levels:
                self._require_width(lines[i][0], cells[i])
            self._take(
                lines[levels[0]], map(flat_name, zip(*(cells[i] for i in levels), strict=True))
            )
            self.names[index] = "frame"
            self._span = (lines[levels[0]][0], self._end(lines[-1]))
            return
        if len(stacked := self._stacked_levels(cells)) > 1:
            top = lines[-len(stacked)]
            self._take(top, map(flat_name, zip(*stacked, strict=True)))
            self._span = (top[0], self._end(lines[-1]))
            return
        below = [entry for entry in comments if not lines or entry[0] > lines[-1][0]]
        found = self._from_comments(below, bool(lines)) or self._from_lines(lines, cells, rows)
        if not found and not (lines and self._from_comments(comments, False)):
            self._doubt(lines, cells, rows)

    def sections(self, start: int) -> list[tuple[int, int]]:
        """Return the offsets between which rows lie; files joined by cat repeat their header."""
        content = self.text.content
        header = content[self._span[0] : self._span[1]].rstrip(b"\n")
        edges = [start]
        several_columns = self.width > 1 or _LABEL_HEADINGS.fullmatch(header.decode())
        if header and (several_columns or COMMENT.match(header.decode())):
            # Searching for one byte that numbers lack is much faster than for the header.
            letter = re.search(rb"[^-+.,;\deE\s]", header)
            at = (
                content.find(header, start)
                if letter and content.find(letter[0], start) >= 0
                else -1
            )
            while at >= 0:
                edges += [at, at + len(header)]
                at = content.find(header, at + len(header))
        edges.append(len(content))
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _stacked_levels(self, cells: Sequence[list[str]]) -> list[list[str]]:
        """The rows of a header in several levels, as pandas writes it without the levels' names."""
        if not cells:
            return []
        # Each level names all that the last one does; a column such as Frame has only the first.
        named = list(map(bool, cells[-1]))
        full = itertools.takewhile(
            lambda row: len(row) == self.width and all(itertools.compress(row, named)),
            reversed(cells),
        )
        levels = list(full)[::-1]
        if len(levels) < 2 or not any(named) or all(map(_UNIT.fullmatch, levels[-1])):
            return []
        if all(map(_PROLIF_INTERACTION.fullmatch, filter(None, levels[-1]))):
            self.format = "ProLIF"
            return levels[-len(_PROLIF_LEVELS) :]
        repeats = any(len(set(itertools.compress(row, named))) < sum(named) for row in levels)
        is_stacked = repeats or not named[0]
        if self.dialect.separator and not (is_stacked or any(map(is_number, levels[-2]))):
            self.notes.append(
                f"{self.text.name}: {listing(levels[-2], 3)!r:.60} was taken for a title, and the "
                "line below it for the names of the columns. If not, correct these lines."
            )
        return levels if self.dialect.separator and is_stacked else []

    def _from_lines(
        self,
        lines: Sequence[tuple[int, str]],
        cells: Sequence[list[str]],
        rows: Sequence[list[str]],
    ) -> bool:
        # A spreadsheet pads a title with empty cells, where a header has a name for each column.
        filled = sum(map(bool, rows[0]))
        fitting = [
            i
            for i, row in enumerate(cells)
            if len(row) == self.width and (any(row[1:]) or filled < 2) and row[0][-1:] != ":"
        ]
        if not fitting:
            if lines and self.dialect.separator and sum(map(bool, cells[-1])) > 1:
                self._require_width(lines[-1][0], cells[-1])
            return False
        last = max(fitting, key=lambda i: (2 * sum(map(bool, cells[i])) > self.width, i))
        names = cells[last]
        if last - 1 in fitting and all(map(_UNIT.fullmatch, names)) and all(cells[last - 1][1:]):
            units = (f"({unit.strip('()[]')})" if unit.strip("-") else "" for unit in names)
            self._take(lines[last - 1], map(flat_name, zip(cells[last - 1], units, strict=True)))
            self._span = (self._span[0], self._end(lines[last]))
        elif _numbers_columns(names, [["."]] * 3) and names[0]:
            self.notes.append(f"{self._place(lines[last][0])}: took 0, 1, … for column numbers.")
        else:
            # Undo the guard that to_csv puts before text that a spreadsheet would run.
            self._take(lines[last], (re.sub(r"^'(?=[-=+@])", "", name) for name in names))
        return True

    def _from_comments(self, comments: Sequence[tuple[int, str]], needs_time: bool) -> bool:
        worded = [entry for entry in comments if re.search(r"\w", entry[1])]
        for distance, (offset, line) in enumerate(reversed(worded)):
            words = re.sub(
                r'^\s*("?)[#%/!]+\s*(?:(?:columns|fields):\s*)?', r"\1", line, flags=re.I
            )
            options = (
                self._cells(words),
                self._cells(words, Dialect()),
                self._cells(words, Dialect(",")),
            )
            for names in (names for names in options if len(names) == self.width):
                plain = distance == 0 and not _PROSE.search(words) and not is_number(names[-1])
                if time_unit(names[0]) or (plain and not needs_time):
                    self._take((offset, line), names)
                    self.format = "cpptraj" if _CPPTRAJ.match(line) else self.format
                    return True
            if options[0] and time_unit(options[0][0]) and _CPPTRAJ.match(line):
                self._require_width(offset, options[0])
        return False

    def _doubt(
        self,
        lines: Sequence[tuple[int, str]],
        cells: Sequence[list[str]],
        rows: Sequence[list[str]],
    ) -> None:
        if lines:
            self.notes.append(
                f"{self._place(lines[-1][0])}: taken for a title, since it does not name each of "
                f"the {counted(self.width, 'column')}."
            )
        elif self.width == 1 and len(rows) > 5 and rows[0] not in rows[1:]:
            all_decimals = all(re.search("[.,e]", row[0]) for row in rows[1:])
            if not is_number(rows[0][0]) or (rows[0] == ["0"] and all_decimals):
                self.notes.append(
                    f"{self.text.name}: the first value, {rows[0][0]!r:.40}, was read as data. "
                    "If it is a header, put # before it."
                )

    def _cells(self, line: str, dialect: Dialect | None = None) -> list[str]:
        dialect = dialect or self.dialect
        cells = dialect.split(line)
        if dialect.separator is None and len(cells) != self.width:
            # Names such as "Time (ps)" have spaces in them.
            with_units = re.findall(r"\S+(?:\s+[(\[][^()\[\]]*[)\]])?", line)
            spaced = re.split(r"\s{2,}|\t", line.strip())
            return next((c for c in (with_units, spaced) if len(c) == self.width), cells) or [""]
        if dialect.separator and len(cells) != self.width and not any(cells[self.width :]):
            # The header alone may end in a separator.
            cells = cells[: self.width]
        return cells

    def _require_width(self, offset: int, cells: list[str]) -> None:
        if len(cells) != self.width:
            raise InputError(
                f"{self._place(offset)}: {counted(len(cells), 'name')} for rows of "
                f"{counted(self.width, 'value')}. Give each column one name."
            )

    def _take(self, line: tuple[int, str], names: Iterable[str]) -> None:
        # A spreadsheet keeps the quotes of OpenMM's first name, #"Step", as part of it.
        self.names = [re.sub(r'^#?"(.*)"$', r"\1", name) for name in names]
        self._span = (line[0], self._end(line))

    def _end(self, line: tuple[int, str]) -> int:
        return line[0] + len(line[1].encode())

    def _place(self, offset: int) -> str:
        return f"{self.text.name}, line {self.text.line_at(offset)}"
