"""What a result says about itself, as text, HTML and a table."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from nbkin.core._estimate import Estimate, in_fitting_units, text_cells

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 20
_TEXT_WIDTH = 96
_CELL = "padding:1px 12px 1px 0;background:none;vertical-align:top;text-align:"
_TABLE = '<table style="border-collapse:collapse;margin:4px 0;table-layout:auto">'
_NOTE = "border-left:3px solid #e69f00;padding-left:8px;margin:4px 0;max-width:60em"


def as_html(text: object) -> str:
    """Escape text, so that neither the browser nor MathJax interprets it."""
    return escape(str(text)).replace("$", "<span>$</span>")


@dataclass(frozen=True)
class Summary:
    """A title, lines of facts, and named single-number estimates."""

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    rows: Sequence[tuple[str, Estimate]] = ()

    def text(self, notes: Sequence[str]) -> str:
        """Return the plain text form."""
        lines = [self.title]
        width = max(map(len, self.facts), default=0)
        for name, fact in self.facts.items():
            lines.append(_wrapped(f"  {name:<{width}}  ", fact))
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for row in table:
            cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
            lines.append(("  " + "  ".join(cells)).rstrip())
        lines += [_wrapped("  note: ", note) for note in notes]
        return "\n".join(lines)

    def html(self, notes: Sequence[str]) -> str:
        """Return the HTML form, which takes its colours from the page."""
        facts = "".join(
            f'<tr><td style="{_CELL}left;opacity:.7;white-space:nowrap">{as_html(name)}</td>'
            f'<td style="{_CELL}left">{as_html(fact)}</td></tr>'
            for name, fact in self.facts.items()
        )
        rows = "".join(_html_row(row, "td" if i else "th") for i, row in enumerate(self._table()))
        tables = "".join(f"{_TABLE}{body}</table>" for body in (facts, rows) if body)
        doubts = "".join(f'<div style="{_NOTE}">{as_html(note)}</div>' for note in notes)
        return (
            '<div class="nbkin-summary tex2jax_ignore mathjax_ignore" style="line-height:1.45">'
            f"<b>{as_html(self.title)}</b>{tables}{doubts}</div>"
        )

    def frame(self) -> pd.DataFrame:
        """Return every row, with the columns value, low, high, exact and unit."""
        import pandas as pd

        return pd.DataFrame(
            [
                (e.value, e.low, e.high, np.nan if e.exact is None else e.exact, e.unit)
                for _, e in self.rows
            ],
            index=pd.Index([name for name, _ in self.rows], name="quantity"),
            columns=["value", "low", "high", "exact", "unit"],
        )

    def _table(self) -> list[list[str]]:
        if not self.rows:
            return []
        body = row_cells(self.rows[:_ROWS_SHOWN])
        header = ["", "estimate", f"{100 * self.rows[0][1].level:g}% interval", "exact", "unit"]
        if len(self.rows) > _ROWS_SHOWN:
            body.append([f"and {len(self.rows) - _ROWS_SHOWN:,} more", "", "", "", ""])
        used = [i for i in range(len(header)) if any(row[i] for row in body)]
        return [[row[i] for i in used] for row in (header, *body)]


def row_cells(rows: Sequence[tuple[str, Estimate]]) -> list[list[str]]:
    """Return each row's name, value, interval, exact value and unit, in units that fit."""
    shown = in_fitting_units([estimate for _, estimate in rows])
    return [[name, *text_cells(e), e.unit] for (name, _), e in zip(rows, shown, strict=True)]


def _wrapped(lead: str, text: str) -> str:
    indent = " " * len(lead)
    return textwrap.fill(
        text, _TEXT_WIDTH, initial_indent=lead, subsequent_indent=indent, break_long_words=False
    )


def _html_row(cells: Sequence[str], tag: str) -> str:
    return "<tr>{}</tr>".format(
        "".join(
            f'<{tag} style="{_CELL}{"right" if i else "left"}">{as_html(cell)}</{tag}>'
            for i, cell in enumerate(cells)
        )
    )
