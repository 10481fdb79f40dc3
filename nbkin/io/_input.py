"""The one step from whatever a user passes as data to a `FrameStore`."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.core._result import Result, summary_of
from nbkin.data._columns import (
    Columns,
    Periodic,
    declared_periods,
    select_columns,
)
from nbkin.data._frames import FrameStore
from nbkin.data._trajectories import Trajectories
from nbkin.io._datasets import load_dataset
from nbkin.io._files import is_dataset, read_files
from nbkin.io._memory import from_memory


def read_data(
    data: Any,
    *,
    columns: Columns = None,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
) -> FrameStore:
    """Return `data` as a `FrameStore`; the keywords are those of `nbkin.load`."""
    if is_dataset(data):
        data = load_dataset(data)
    if is_files(data):
        data = read_files(data, columns=columns, top=top, features=features)
        columns = None
    elif top is not None or features is not None:
        raise InputError("top and features apply to molecular trajectory files, such as XTC.")
    if isinstance(data, Trajectories):
        data = internals(data)
    elif isinstance(data, Result):
        raise InputError(
            f"The data must be trajectories, but this is a result: {summary_of(data).title}."
        )
    if not isinstance(data, FrameStore):
        data = from_memory(data, columns)
    elif columns is not None:
        data = select_columns(data, columns)
    clock = data.clock.with_step(dt)
    if (clock.dt, clock.unit) != (data.dt, data.unit):
        # The exact answers are in the simulation's own time.
        data = data.replace(clock=clock, system=None)
    return data if periodic is None else data.replace(periods=declared_periods(data, periodic))


def is_files(data: Any) -> bool:
    """Whether `data` is a path or a glob, or a list of them. Other lists of text are labels."""
    if isinstance(data, str | os.PathLike):
        return True
    if not isinstance(data, list | tuple) or not data:
        return False
    if not all(isinstance(item, str | os.PathLike) for item in data):
        return False
    distinct = set(data)
    if any(isinstance(item, os.PathLike) for item in distinct):
        return True
    if all(_looks_like_path(item) and os.path.isfile(item) for item in distinct):
        return True
    # Labels repeat, and may happen to look like a path.
    mostly_distinct = len(distinct) > len(data) // 3
    return mostly_distinct and any(
        os.path.isfile(item) or _looks_like_path(item) for item in distinct
    )


def _looks_like_path(text: str) -> bool:
    return os.sep in text or "*" in text or os.path.splitext(text)[1][1:].isalpha()


@dataclass(frozen=True)
class Reading:
    """The keywords that say how to read data. Every analysis takes them; see `load`."""

    columns: Columns = None
    dt: float | str | None = None
    periodic: Periodic = None
    top: Any = None
    features: str | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """These keywords, for the `settings` of a result."""
        return dict(vars(self))

    def read(self, data: Any) -> FrameStore:
        """Return `data`, read with these keywords."""
        return read_data(data, **self.settings)
