"""An interrupt of nbkin's work shows as one line, and not as a traceback."""

from __future__ import annotations

import traceback
from typing import Any


def shorten(interrupt: KeyboardInterrupt) -> None:
    """Make IPython show `interrupt` as one line. The cell still fails."""
    line = "KeyboardInterrupt: nbkin was interrupted."
    interrupt._render_traceback_ = lambda: [line]  # type: ignore[attr-defined]


def shorten_interrupts(shell: Any) -> None:
    """Shorten those of nbkin's functions too, unless the shell's one handler of errors is taken."""
    if not shell.custom_exceptions:
        shell.set_custom_exc((KeyboardInterrupt,), _show)


def _show(shell: Any, kind: Any, interrupt: Any, trace: Any, tb_offset: Any = None) -> None:
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(trace))
    if any(module.startswith("nbkin.") for module in modules):
        shorten(interrupt)
    shell.showtraceback((kind, interrupt, trace), tb_offset=tb_offset)
