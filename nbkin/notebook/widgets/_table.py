"""The column beside a widget's picture: the status, the numbers, the notes and the details."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import ipywidgets as w

from nbkin.core._summary import Summary, as_html
from nbkin.core._text import counted

#: These say that the numbers are corrected for memory, or that some are missing from the table.
_FACTS_IN_VIEW = ("long time", "timescales", "not shown")


class Table(w.VBox):
    """A result's summary. Where room is short the numbers scroll, and the notes stay in view."""

    def __init__(self) -> None:
        self.status = w.HTML().add_class("nbkin-status")
        self.numbers = w.HTML().add_class("nbkin-numbers")
        self.notes = w.HTML().add_class("nbkin-notes")
        self._facts = w.HTML()
        self._details = w.Accordion([self._facts], titles=["Details"]).add_class("nbkin-details")
        super().__init__([self.numbers, self.notes, self._details, self.status])
        self.add_class("nbkin-table")

    def show(self, summary: Summary) -> None:
        """Show the numbers and the facts of `summary`. With no numbers, all facts are in view."""
        facts = summary.facts.items()
        folded = {name: fact for name, fact in facts if summary.rows and name not in _FACTS_IN_VIEW}
        in_view = {name: fact for name, fact in facts if name not in folded}
        self.numbers.value = dataclasses.replace(summary, facts=in_view).html(())
        self._facts.value = Summary("", folded).html(())
        self._details.layout.display = None if folded else "none"

    def show_notes(self, notes: Sequence[str]) -> None:
        """Show `notes`, under their count where some may have to be scrolled to."""
        title = counted(len(notes), "note") if len(notes) > 1 else ""
        self.notes.value = Summary(title).html(notes) if notes else ""

    def show_status(self, text: str, is_error: bool = False) -> None:
        """Say what is under way, or what went wrong."""
        tag = 'div role="alert"' if is_error else "div"
        self.status.value = text and f"<{tag}>{as_html(text)}</div>"
