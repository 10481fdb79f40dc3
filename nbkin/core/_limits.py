"""Sizes past which nbkin refuses at once, before it allocates."""

import contextlib
from pathlib import Path

import psutil

from nbkin.core._errors import InputError

MAX_STATES = 20_000
MAX_BASIS_SIZE = 5_000
MAX_DRAWS = 100_000
MAX_EXPRESSION_LENGTH = 4_000
MAX_EXPRESSION_DEPTH = 100

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Return the bytes that may still be allocated, also in a container such as Binder's."""
    available = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            left = int(Path(path).read_text()) - psutil.Process().memory_info().rss
            available = min(available, max(left, 0))
    return int(available)


def byte_size(size: float) -> str:
    """Format a number of bytes, such as ``1.6 GB``."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `InputError` unless `size` bytes fit in memory."""
    available = available_memory()
    if size > available:
        raise InputError(
            f"{what} needs {byte_size(size)}, and {byte_size(available)} is free. {remedy}"
        )
