"""A progress bar that appears only when work turns out to be long."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nbkin.core._config import config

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

    def advance(amount: float) -> None:
        nonlocal bar, done
        done += amount
        if bar is not None:
            bar.update(amount)
        elif time.monotonic() - started > _DELAY_SECONDS:
            from tqdm.auto import tqdm

            layout = "{l_bar}{bar}| {remaining} left"
            bar = tqdm(total=total, initial=done, desc=label, leave=False, bar_format=layout)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
        _one_bar.release()


@contextmanager
def no_progress() -> Iterator[None]:
    """Hide the bars of the work inside, for a caller that shows progress in its own way."""
    acquired = _one_bar.acquire(blocking=False)
    try:
        yield
    finally:
        if acquired:
            _one_bar.release()
