"""What analyses of several named data sets share: whose error or note it is, and their clocks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from nbkin.core._errors import InputError, listing
from nbkin.data._units import SECONDS, Clock


@contextmanager
def blamed_on(subject: str) -> Iterator[None]:
    """Start the message of any `InputError` with the `subject` that caused it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def named_notes(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Return each distinct note once, after the names that have it, unless all of them do."""
    owners: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes) else f"{listing(names)}: {note}"
        for note, names in owners.items()
    ]


def step_ratio(first: Clock, second: Clock) -> float | None:
    """Return the `second` time step over the `first`, or None if their units do not convert."""
    if first.unit == second.unit:
        return second.dt / first.dt
    if first.unit in SECONDS and second.unit in SECONDS:
        return second.dt * SECONDS[second.unit] / (first.dt * SECONDS[first.unit])
    return None
