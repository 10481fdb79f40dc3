"""PLUMED's COLVAR and Colvars' .traj files, whose header comes again at each restart."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from nbkin.core._errors import InputError
from nbkin.data._units import TIME_UNITS
from nbkin.io._table import Table, counts_by_one
from nbkin.io.text._cells import Dialect, number
from nbkin.io.text._rows import COMMENT, Text, TextRows

PLUMED_HEADER = re.compile(rb"#![ \t]*FIELDS[ \t]+([^\n]*)\n?")
COLVARS_HEADER = re.compile(rb"#[ \t]+(step[ \t][^\n]*)\n?")

_PLUMED_LIMIT = re.compile(rb"#![ \t]*SET[ \t]+(min|max)_(\S+)[ \t]+(\S+)")
# What metadynamics writes in HILLS, and OPES in KERNELS, beside each kernel's centre.
_KERNEL = re.compile(r"sigma_.+|height|biasf|logweight|clock")
_COLVARS_BIAS = re.compile(r"(?:E|fa|W|x0)_.+")
_MULTIPLE_OF_PI = re.compile(r"([-+]?)(?:([\d.]+)\*?)?pi(?:/([\d.]+))?", re.I)


@dataclass
class _Section:
    names: list[str]
    start: int
    stop: int


def read_plumed(text: Text) -> list[Table]:
    """Return a table for each set of columns in a COLVAR file."""
    tables: list[Table] = []
    for section in _sections(text, PLUMED_HEADER):
        rows = TextRows(text, section.start, section.stop, Dialect(), len(section.names), True)
        if table := rows.table(section.names):
            # The file names no unit; this is PLUMED's own unless its input has a UNITS line.
            table.unit = "ps" if table.unit == TIME_UNITS else table.unit
            # As plumed driver does without --timestep.
            table.may_number_frames = counts_by_one(table.times)
            if "height" in table.names and any(name.startswith("sigma_") for name in table.names):
                table.bias = "it lists the kernels of a bias"
                kernel = filter(_KERNEL.fullmatch, table.names)
                table.aside = dict.fromkeys(kernel, "the shape of a kernel")
            table.periods |= _plumed_periods(text, section)
            tables.append(table)
    return _finished(tables, "PLUMED")


def read_colvars(text: Text) -> list[Table]:
    """Return a table for each set of columns in a Colvars trajectory."""
    tables: list[Table] = []
    for section in _sections(text, COLVARS_HEADER):
        names = _components(text, section)
        rows = TextRows(text, section.start, section.stop, Dialect(), len(names), True, b"(,)")
        if table := rows.table(names):
            table.in_degrees = True
            table.bias_columns = tuple(filter(_COLVARS_BIAS.fullmatch, table.names))
            tables.append(table)
    return _finished(tables, "Colvars")


def _sections(text: Text, header: re.Pattern[bytes]) -> list[_Section]:
    """Split at each header that differs from the last, or follows a half-written line."""
    sections: list[_Section] = []
    for match in _comments(text.content, header):
        names = match[1].decode().split()
        if sections:
            last = sections[-1]
            whole = text.content[match.start() - 1 : match.start()] == b"\n"
            if whole and names == last.names and names[:1] in (["time"], ["step"]):
                continue
            last.stop = match.start()
        sections.append(_Section(names, match.end(), len(text.content)))
    return [section for section in sections if section.names]


def _comments(content: bytes, pattern: re.Pattern[bytes]) -> Iterator[re.Match[bytes]]:
    """The matches of a pattern that starts with #, found faster than by the pattern itself."""
    at = content.find(b"#")
    while at >= 0:
        if match := pattern.match(content, at):
            yield match
        at = content.find(b"#", at + 1)


def _first_row(text: Text, section: _Section) -> tuple[int, str]:
    rows = (entry for entry in text.lines(section.start) if not COMMENT.match(entry[1]))
    return min(next(rows, (section.stop, "")), (section.stop, ""))


def _plumed_periods(text: Text, section: _Section) -> dict[str, float]:
    limits: dict[tuple[bytes, str], float] = {}
    for match in _PLUMED_LIMIT.finditer(text.content, section.start, _first_row(text, section)[0]):
        if (value := _plumed_number(match[3].decode())) is None:
            raise InputError(
                f"{text.name}, line {text.line_at(match.start())}: the limit "
                f"{match[3].decode()!r:.40} is neither a number nor a multiple of pi."
            )
        limits[match[1], match[2].decode()] = value
    spans = {
        name: limits.get((b"max", name), math.nan) - limits.get((b"min", name), math.nan)
        for name in section.names
    }
    return {name: span for name, span in spans.items() if 0 < span < math.inf}


def _plumed_number(word: str) -> float | None:
    if not (match := _MULTIPLE_OF_PI.fullmatch(word)):
        return number(word)
    factor, divisor = number(match[1] + (match[2] or "1")), number(match[3] or "1")
    return math.pi * factor / divisor if factor is not None and divisor else None


def _components(text: Text, section: _Section) -> list[str]:
    """The names, with one for each component of a value such as ( x , y , z )."""
    values = re.findall(r"\([^()]*\)|\S+", _first_row(text, section)[1])
    if len(values) != len(section.names):
        return section.names
    names = []
    for name, value in zip(section.names, values, strict=True):
        size = value.count(",") + 1
        suffixes = "xyz" if size == 3 else range(1, size + 1)
        names += [f"{name}_{suffix}" for suffix in suffixes] if size > 1 else [name]
    return names


def _finished(tables: list[Table], format: str) -> list[Table]:
    for table in tables:
        table.format, table.same_file = format, table is not tables[0]
    return tables
