"""A line of output that changes while work goes on, and leaves nothing behind."""

from __future__ import annotations

from typing import Any

from IPython.display import display


class PassingLine:
    """A file for a progress bar or a message. Each write replaces the last, in one output.

    It is no widget, since a saved notebook would show a finished widget as an error.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        self._output: Any = None

    def write(self, text: str) -> None:
        """Show `text`, unless it is blank."""
        if not (line := text.strip()):
            return
        if self._output is None:
            self._output = display({"text/plain": line}, raw=True, display_id=True)
        else:
            self._output.update({"text/plain": line}, raw=True)

    def flush(self) -> None:
        """Do nothing: every write is sent at once."""

    def close(self) -> None:
        """Take the line down."""
        if self._output is not None:
            self._output.update({"text/plain": "", "text/html": "<span></span>"}, raw=True)
