"""The only place where a lower layer reaches a higher one, by a late import."""

import importlib
from typing import Any


def upward(module: str, name: str) -> Any:
    """Return `name` from ``nbkin.<module>``."""
    return getattr(importlib.import_module(f"nbkin.{module}"), name)


def import_subjects() -> None:
    """Import every public analysis, so that all kinds of record are registered."""
    package = importlib.import_module("nbkin")
    for name in set(package.__all__) - {"load_ipython_extension", "designer"}:
        getattr(package, name)
