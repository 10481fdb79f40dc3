"""A widget's results: those that it has shown, and those that it is likely to be asked for."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nbkin.core._progress import no_progress
from nbkin.core._result import Result

Settings = Mapping[str, Any]

_KEPT = 24
#: Work ahead holds up whatever the user does next, so it is done only where it is this quick.
_QUICK_SECONDS = 1.0
_PAUSE_SECONDS = 0.25


class Results:
    """The results of ``compute(**settings)``, of which the most recent are kept."""

    def __init__(
        self, compute: Callable[..., Result] | None, settings: Settings, first: Result
    ) -> None:
        self.compute = compute
        self._kept = OrderedDict({repr(settings): first})
        self._seconds = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def __contains__(self, settings: Settings) -> bool:
        return repr(settings) in self._kept

    def __getitem__(self, settings: Settings) -> Result:
        key = repr(settings)
        if key not in self._kept:
            assert self.compute is not None
            started = time.monotonic()
            self._kept[key] = self.compute(**settings)
            self._seconds = time.monotonic() - started
        self._kept.move_to_end(key)
        if len(self._kept) > _KEPT:
            self._kept.popitem(last=False)
        return self._kept[key]

    def work_ahead(self, likely: Sequence[Settings]) -> None:
        """Compute the results for `likely`, one at a time, in the pauses of the kernel's loop.

        No thread is started, so this never runs beside the widget's other work.
        """
        self.stop()
        wanted = [settings for settings in likely if settings not in self]
        if wanted and self._seconds < _QUICK_SECONDS:
            # Outside a kernel there is no loop, and no one to wait for.
            with contextlib.suppress(RuntimeError):
                loop = asyncio.get_running_loop()
                self._timer = loop.call_later(_PAUSE_SECONDS, self._compute_first, wanted)

    def stop(self) -> None:
        """Give up the work ahead."""
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def clear(self) -> None:
        """Let go of all results."""
        self.stop()
        self._kept.clear()

    def _compute_first(self, wanted: Sequence[Settings]) -> None:
        # A setting that fails shows its error if the user does choose it.
        with contextlib.suppress(Exception), no_progress():
            self[wanted[0]]
        if self._timer is not None:
            self.work_ahead(wanted[1:])
