"""The classes that are still saved as a dump of their fields, until each has a `Schema`."""

from typing import Any

from nbkin.core._upward import upward

DUMPED: dict[str, str] = {}


def dumped_class(kind: str) -> Any:
    return upward(*DUMPED[kind].split(":"))


def dumped_kind(value: Any) -> str | None:
    name = f"{type(value).__module__.removeprefix('nbkin.')}:{type(value).__name__}"
    return next((kind for kind, place in DUMPED.items() if place == name), None)
