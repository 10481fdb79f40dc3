"""A progress bar that appears only when work turns out to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from nbkin.core._config import config
from nbkin.core._upward import upward

_DELAY_SECONDS = 1.0
_one_bar = threading.Lock()


@contextmanager
def progress(total: float, label: str | None) -> Iterator[Callable[[float], None]]:
    """Yield ``advance(amount)``. Only the outermost labelled piece of work gets a bar."""
    wanted = config.progress and label and threading.current_thread() is threading.main_thread()
    if not (wanted and _one_bar.acquire(blocking=False)):
        yield lambda amount: None
        return
    started, done = time.monotonic(), 0.0
    bar: Any = None
    opened = ExitStack()

    def advance(amount: float) -> None:
        nonlocal bar, done
        done += amount
        if bar is not None:
            bar.update(amount)
        elif time.monotonic() - started > _DELAY_SECONDS:
            bar = _bar(opened, total=total, initial=done, desc=label)

    try:
        with opened:
            yield advance
    finally:
        _one_bar.release()


def _bar(opened: ExitStack, **work: Any) -> Any:
    """Open a bar in the notebook or the terminal. A log, which keeps every step, gets none."""
    from tqdm import tqdm

    place: dict[str, Any] = {"disable": None}
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        line = opened.enter_context(closing(upward("notebook._passing", "PassingLine")()))
        place = {"file": line, "ncols": 80, "mininterval": 0.25}
    layout = "{l_bar}{bar}| {remaining} left"
    return opened.enter_context(tqdm(leave=False, bar_format=layout, **work, **place))


@contextmanager
def no_progress() -> Iterator[None]:
    """Hide the bars of the work inside, for a caller that shows progress in its own way."""
    acquired = _one_bar.acquire(blocking=False)
    try:
        yield
    finally:
        if acquired:
            _one_bar.release()
