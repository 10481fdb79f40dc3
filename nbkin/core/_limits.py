"""Sizes past which nbkin refuses at once, before it allocates."""

import math
import sys

import psutil

from nbkin.core._cgroups import memory_left
from nbkin.core._errors import InputError

MAX_STATES = 20_000
MAX_BASIS_SIZE = 5_000
MAX_DRAWS = 100_000
MAX_EXPRESSION_LENGTH = 4_000
MAX_EXPRESSION_DEPTH = 100
#: Bytes that are granted unchecked, since asking the system takes longer than filling them.
_ALWAYS_FITS = 2**20


def available_memory() -> int:
    """Return the bytes that this process may still allocate.

    That is the least of what the machine, the process's control group and ``ulimit`` allow.
    """
    use = psutil.Process().memory_info()
    left = min(psutil.virtual_memory().available, memory_left(use.rss))
    if sys.platform == "linux":  # Other systems do not enforce these limits.
        import resource

        for kind, used in ((resource.RLIMIT_AS, use.vms), (resource.RLIMIT_DATA, use.data)):
            limit = resource.getrlimit(kind)[0]
            left = min(left, math.inf if limit == resource.RLIM_INFINITY else limit - used)
    return int(max(left, 0))


def byte_size(size: float) -> str:
    """Format a number of bytes, such as ``1.6 GB``."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `InputError` unless `size` bytes fit in memory."""
    if size <= _ALWAYS_FITS:
        return
    available = available_memory()
    if size > available:
        raise InputError(
            f"{what} needs {byte_size(size)}, and {byte_size(available)} is free. {remedy}"
        )
