"""A message, while numba compiles, that explains the wait."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

from nbkin.core._config import config
from nbkin.notebook._passing import PassingLine

_MESSAGE = "Compiling for this machine. This happens once, and takes a few seconds."


class _Notice(event.Listener):
    def __init__(self, shell: Any) -> None:
        self.shell, self.line = shell, PassingLine()
        self.shown = False

    def on_start(self, _: Any) -> None:
        if self.shown:
            return
        self.shown = True
        if hasattr(self.shell, "kernel"):
            self.line.write(_MESSAGE)
        else:
            print(_MESSAGE, file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def compile_notice(shell: Any) -> Iterator[None]:
    """Show the message if a kernel is compiled inside, and take it down afterwards."""
    if not config.progress:
        yield
        return
    notice = _Notice(shell)
    try:
        with event.install_listener("numba:compile", notice):
            yield
    finally:
        notice.line.close()
