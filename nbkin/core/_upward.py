"""The only place where a lower layer reaches a higher one, by a late import."""

import importlib
from typing import Any


def upward(module: str, name: str) -> Any:
    """Return `name` from ``nbkin.<module>``."""
    return getattr(importlib.import_module(f"nbkin.{module}"), name)
