"""The rows of a text table, parsed and then checked, since pandas forgives too much."""

from __future__ import annotations

import functools
import io
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nbkin.core._errors import InputError
from nbkin.core._parallel import parallel_map
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.io._dataframes import as_table, time_unit
from nbkin.io._table import Table
from nbkin.io.text._cells import MISSING, Dialect, is_damaged_number, is_number, number
from nbkin.io.text._large_bytes import line_ends

# Before version 3.1, pandas finds the nearest float only when asked to.
_PANDAS_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_NEAREST_FLOAT: dict[str, Any] = (
    {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}
)

# A spreadsheet's #N/A or #DIV/0! is a cell, and a line that starts with one is no comment.
_NO_CELL = r"(?!N/A\b|[A-Z/0]+[!?])"
COMMENT = re.compile(rf'\s*(?:"?#{_NO_CELL}|[@%&!]|//|```|sep=.\s*$)')
_REMARK = re.compile(rf"#{_NO_CELL}".encode())
# A lone "" is how pandas writes a missing value in a single column.
_BLANK = re.compile(r'(?!"" *$)[\s,;|"]*')
_GAP = re.compile(rb"\n *\n\s*\S")
_FORTRAN_EXPONENT = re.compile(rb"[dD][-+]\d")
_HEAD_BYTES = 2**12
_FIXED_ROWS = 12
#: pandas spends time on each column of each piece, so a wide table has longer pieces.
_PIECE_BYTES, _PIECE_BYTES_PER_COLUMN = 2**20, 2**14
#: Each piece starts a parser, so a long table has longer pieces too, by up to this factor.
_MOST_STRETCH = 6


@dataclass
class Text:
    """A file's text as UTF-8, its name, and how to get the text again."""

    content: bytes
    name: str
    reread: Callable[[], bytes]

    def line_at(self, offset: int) -> int:
        return self.content.count(b"\n", 0, offset) + 1

    def lines(self, start: int = 0) -> Iterator[tuple[int, str]]:
        """Yield the offset and text of each line that is not blank."""
        while start < len(self.content):
            stop = self.content.find(b"\n", start) + 1 or len(self.content)
            line = self.content[start:stop].decode(errors="replace").rstrip("\n")
            if not _BLANK.fullmatch(line):
                yield start, line
            start = stop


@dataclass
class TextRows:
    """The lines between two offsets of a text, as `width` columns."""

    text: Text
    start: int
    stop: int
    dialect: Dialect
    width: int
    #: Whether a program wrote the file, which then ends every line.
    by_program: bool = False
    #: Characters that count as spaces.
    spaces: bytes = b""
    notes: list[str] = field(default_factory=list)

    def table(self, names: Sequence[str], frame: pd.DataFrame | None = None) -> Table | None:
        """Return the rows as a table, or None if there are none. `frame` is `read`'s answer."""
        frame = self.read() if frame is None else frame
        if not len(frame):
            return None
        line = _Lines(self.text.reread, self.start, self.stop)
        faults = {}
        for i, dtype in enumerate(frame.dtypes.tolist()):
            if dtype.kind in "iub" or (
                dtype.kind == "f" and np.isfinite(frame[i].to_numpy()).all()
            ):
                continue
            values, bad = _converted(frame[i], self.dialect.decimal)
            if bad is not None:
                name = (names or default_names(frame.shape[1]))[i]
                other_way = "" if time_unit(name) else ", or leave the column out with columns"
                faults[i] = (
                    f"{self.text.name}, line {line(bad)} (frame {bad}): column {name!r} "
                    f"{self._fault(str(frame[i].iloc[bad]).strip())}. Repair that line{other_way}."
                )
            frame[i] = values
        table = as_table(frame, names, self.text.name, faults=faults, line=line)
        table.notes += self.notes
        return table

    def read(self) -> pd.DataFrame:
        """Return the cells, as numbers in the columns that hold nothing else."""
        frame = self._cells(self._stop_before_cut_line())
        if self.width == 1:
            self._note_blank_lines(len(frame))
        return frame

    def find_between_rows(self, blank: re.Pattern[bytes], rows: int) -> re.Match[bytes] | None:
        """Search for a pattern of `blank` lines, unless the `rows` that were read take every line.

        Counting the lines is several times faster than searching.
        """
        lines = line_ends(memoryview(self.text.content)[self.start : self.stop])
        return blank.search(self.text.content, self.start, self.stop) if rows < lines else None

    def _cells(self, stop: int) -> pd.DataFrame:
        # This also restores the filters of warnings, which pandas' calls on threads can upset.
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            if (frame := self._numbers_in_pieces(stop)) is not None:
                return frame
            body = self._body(self.start, stop)
            frame = _parsed(body, self.dialect)
        if frame is not None and frame.shape[1] == self.width and not _has_empty_cell(frame):
            return frame
        rows = []
        for offset, line in enumerate(body.decode().split("\n")):
            if not _is_row(line):
                continue
            cells = self.dialect.split(line)
            if len(cells) < self.width or any(cells[self.width :]):
                raise InputError(
                    f"{self.text.name}, line {self.text.line_at(self.start) + offset}: "
                    f"{counted(len(cells), 'value')} for {counted(self.width, 'column')}, in "
                    f"{line.strip()[:50]!r}. Repair or remove that line."
                )
            rows.append(cells[: self.width])
        return pd.DataFrame(rows, columns=range(self.width), dtype=object)

    def _numbers_in_pieces(self, stop: int) -> pd.DataFrame | None:
        """The cells of a long table, if it holds numbers alone and every row is in order.

        Threads can share the pieces, and pandas needs working memory for only a few at a time.
        """
        content, size = self.text.content, max(_PIECE_BYTES, _PIECE_BYTES_PER_COLUMN * self.width)
        if stop - self.start < 2 * size:
            return None
        # Two or four threads finish together if the pieces are equal, and come in fours.
        count = 4 * math.ceil((stop - self.start) / (4 * _MOST_STRETCH * size))
        marks = range(self.start + _HEAD_BYTES, stop, (stop - self.start) // count)
        cuts = {content.find(b"\n", mark, stop) + 1 or stop for mark in marks}
        head, *spans = itertools.pairwise(sorted({self.start, *cuts, stop}))

        def parsed(span: tuple[int, int]) -> pd.DataFrame | None:
            return _parsed(self._body(*span), self.dialect, is_piece=True)

        # The short first piece turns a table with words away before the threads start. An older
        # pandas takes the GIL for every float, so threads would only wait for each other.
        rest = parallel_map(parsed, spans, threads=not _NEAREST_FLOAT)
        pieces = []
        for piece in itertools.chain([parsed(head)], rest):
            if piece is None or piece.shape[1] != self.width or not _all_of_kinds(piece, "fib"):
                return None
            pieces.append(piece)
        frame = pd.concat(pieces, ignore_index=True)
        return frame if _all_of_kinds(frame, "fib") else None

    def _body(self, start: int, stop: int) -> bytes:
        """The text between two offsets, without comments and with plain spaces."""
        body = uncommented(self.text.content[start:stop])
        table = bytes.maketrans(self.spaces, b" " * len(self.spaces))
        return body.translate(table) if self.spaces else body

    def _note_blank_lines(self, rows: int) -> None:
        """In a single column, a blank line may be a missing value."""
        if gap := self.find_between_rows(_GAP, rows):
            self.notes.append(
                f"{self.text.name}, line {self.text.line_at(gap.start()) + 1}: skipped a blank "
                "line. If it stands for a missing value or parts two runs, split the file there."
            )

    def _stop_before_cut_line(self) -> int:
        """Where the rows end, without a last line that its program did not finish writing."""
        content, begin = self.text.content, self.stop
        whole = max(content.rfind(b"\n", self.start, self.stop) + 1, self.start)
        for _ in range(_FIXED_ROWS):
            begin = max(content.rfind(b"\n", self.start, begin), self.start)
        tail = self._body(begin, self.stop)
        *earlier, last = tail.decode().split("\n")
        if not _is_row(last):
            return self.stop
        cells = self.dialect.split(last)
        ends = [self.dialect.split(line)[: self.width][-1] for line in earlier if _is_row(line)]
        enough = len(ends) >= (1 if self.by_program else _FIXED_ROWS // 2)
        cut = len(cells) < self.width and (self.by_program or bool(ends))
        doubtful = False
        if len(cells) == self.width and ends and all(map(is_number, ends)):
            tails = {_tail(end) for end in ends}
            short = _tail(cells[-1]) < min(tails)
            cut = not is_number(cells[-1]) and bool(re.fullmatch(r"[-+.,\deEdD]*", cells[-1]))
            cut |= enough and short and len(tails) == 1
            doubtful = enough and short
        if cut or doubtful:
            place = f"{self.text.name}, line {self.text.line_at(self.stop)}"
            self.notes.append(
                f"{place}: the last line is half written, and was left out."
                if cut
                else f"{place}: the last line has no line end, so {cells[-1]} may be cut short."
            )
        return whole if cut else self.stop

    def _fault(self, cell: str) -> str:
        if not cell:
            return "is empty"
        if is_number(cell) and number(cell, self.dialect.decimal) is None:
            return f"holds {cell!r}, but the decimal mark here is {self.dialect.decimal!r}"
        return f"holds {cell!r:.40}, which is not a finite number"


@dataclass
class _Lines:
    """The line number of each row. Few files ever need one, so the text is read again for it."""

    reread: Callable[[], bytes]
    start: int
    stop: int

    def __call__(self, row: int) -> int:
        if row == 0 or not len(self._numbers):
            return self._first
        return int(self._numbers[min(row, len(self._numbers) - 1)])

    @functools.cached_property
    def _first(self) -> int:
        text = Text(self.reread(), "", self.reread)
        rows = (offset for offset, line in text.lines(self.start) if _is_row(line))
        return text.line_at(next(rows, self.start))

    @functools.cached_property
    def _numbers(self) -> Array:
        content = self.reread()
        body = np.frombuffer(content, np.uint8)[self.start : self.stop]
        starts = np.append(0, np.flatnonzero(body[:-1] == ord("\n")) + 1)
        stops = np.append(starts[1:], len(body))
        # A line with a digit and no comment sign is a row; only the others need a closer look.
        is_row = np.logical_or.reduceat((body >= ord("0")) & (body <= ord("9")), starts)
        for sign in b"#@%&!/`=":
            is_row[np.searchsorted(starts, np.flatnonzero(body == sign), "right") - 1] = False
        for i in np.flatnonzero(~is_row):
            is_row[i] = _is_row(body[starts[i] : stops[i]].tobytes().decode(errors="replace"))
        return content.count(b"\n", 0, self.start) + 1 + np.flatnonzero(is_row)


def _is_row(line: str) -> bool:
    return not (_BLANK.fullmatch(line) or COMMENT.match(line))


def _tail(cell: str) -> int:
    """The length of a printed number from its decimal mark on."""
    return len(re.sub(r"^[-+]?\d*", "", cell))


def uncommented(body: bytes) -> bytes:
    """Empty the comment lines, and cut remarks from the ends of the others."""
    cuts = []
    for sign in (b"#", b"@", b"%", b"&", b"!", b"/", b"`"):
        at = body.find(sign)
        while at >= 0:
            start, stop = body.rfind(b"\n", 0, at) + 1, body.find(b"\n", at) % (len(body) + 1)
            if COMMENT.match(body[start:stop].decode()):
                cuts.append((start, stop))
            elif (
                body[at - 1 : at].isspace()
                and _REMARK.match(body, at)
                and b'"' not in body[start:at]
            ):
                cuts.append((at - 1, stop))
            at = body.find(sign, stop)
    kept, done = [], 0
    for start, stop in sorted(cuts):
        kept.append(body[done : max(start, done)])
        done = stop
    return b"".join([*kept, body[done:]]) if cuts else body


def _parsed(body: bytes, dialect: Dialect, is_piece: bool = False) -> pd.DataFrame | None:
    """The cells of rows that are in order. A piece is short, and only its numbers are of use."""
    if b'"' in body and any(line.count(b'"') % 2 for line in body.split(b"\n")):
        return None  # pandas would take the lines after an open quote for one cell.

    def read(text: bytes) -> pd.DataFrame | None:
        try:
            return pd.read_csv(
                io.BytesIO(text),
                sep=dialect.separator or r"\s+",
                decimal=dialect.decimal,
                header=None,
                na_filter=False,
                # This takes a third longer, and numbers may begin with spaces anyway.
                skipinitialspace=dialect.separator is not None and not is_piece,
                low_memory=not is_piece,
                **_NEAREST_FLOAT,
            )
        except (ValueError, OverflowError):
            return None

    # pandas takes Fortran's 1.5D+00 for text. The letters may change only if all cells are numbers.
    if _FORTRAN_EXPONENT.search(body, 0, _HEAD_BYTES):
        frame = read(body.translate(bytes.maketrans(b"dD", b"eE")))
        if frame is not None and _all_of_kinds(frame, "fi"):
            return frame
    return read(body)


def _all_of_kinds(frame: pd.DataFrame, kinds: str) -> bool:
    return all(dtype.kind in kinds for dtype in frame.dtypes)


def _has_empty_cell(frame: pd.DataFrame) -> bool:
    """Whether a row may be short or blank; pandas pads both with empty cells."""
    last = frame.iloc[:, -1]
    return last.dtype.kind not in "fiub" and any(not str(cell).strip() for cell in last.unique())


def _converted(column: pd.Series, decimal: str) -> tuple[Array, int | None]:
    """Return a column as numbers or labels, and the first row that is neither."""
    if column.dtype.kind == "f":
        finite = np.isfinite(column.to_numpy())
        return np.where(finite, column, 0), int(finite.argmin())
    codes, cells = pd.factorize(column.to_numpy(object), use_na_sentinel=False)
    # pandas reads in pieces, and those without an odd cell are numbers already.
    numbers = [number(cell, decimal) if isinstance(cell, str) else cell for cell in cells]
    missing = np.array([bool(MISSING.fullmatch(str(cell).strip())) for cell in cells])
    numeric = np.array([is_number(str(cell)) or is_damaged_number(str(cell)) for cell in cells])
    if 2 * numeric[codes].sum() < (~missing)[codes].sum():
        values, good = np.array([str(cell).strip() for cell in cells], object), ~missing
    else:
        good = np.array([value is not None and abs(value) < 1e308 for value in numbers])
        values = np.array([value if ok else 0 for value, ok in zip(numbers, good, strict=True)])
        values = values.astype(float) if values.dtype == object else values
    return values[codes], None if good.all() else int(good[codes].argmin())
