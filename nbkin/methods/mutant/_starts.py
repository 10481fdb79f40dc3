"""Frames from which to restart simulations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

from nbkin.core._types import Array


class Start(tuple[int | None, int | None]):
    """The pair ``(trajectory, frame)`` to restart from; both are None where no frame is known.

    Attributes
    ----------
    state
        The label of the frame's state.
    source
        Whose trajectories the pair refers to: ``"mutant"`` or ``"wild"``.
    """

    state: Any
    source: str | None

    def __new__(cls, pair: Any, state: Any = None, source: str | None = None) -> Start:
        start = super().__new__(cls, pair)
        start.state, start.source = state, source
        return start

    def __repr__(self) -> str:
        place = (
            f"{self.source} trajectory {self[0]}, frame {self[1]}" if self.source else "no frame"
        )
        return f"<state {self.state!r}: {place}>"


class StartPicker:
    """Hands out the frames of each state in turn, from the first source that has any."""

    def __init__(self, frames: Mapping[str, Array]) -> None:
        self.places: dict[int, tuple[str, list[list[int]]]] = {}
        self._used: Counter[int] = Counter()
        for source, rows in frames.items():
            for state, *pair in rows.tolist():
                owner, pairs = self.places.setdefault(state, (source, []))
                if owner == source:
                    pairs.append(pair)

    def next(self, state: int, label: Any) -> Start:
        """Return the next frame of the state at position `state`."""
        if state not in self.places:
            return Start((None, None), label)
        source, pairs = self.places[state]
        self._used[state] += 1
        return Start(pairs[(self._used[state] - 1) % len(pairs)], label, source)
