"""Sizes past which nbkin refuses at once, before it allocates."""

import gc
import math
import sys
from typing import Protocol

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


class Cache(Protocol):
    """Memory that is held only to save time."""

    @property
    def size(self) -> int:
        """About how many bytes are held."""

    def release(self, size: float) -> None:
        """Let go of at least `size` bytes, or of all."""


#: The caches that give way to a job. Each adds itself, since it lives in a layer above this one.
caches: list[Cache] = []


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


def make_room(size: float) -> int:
    """Return `available_memory`, after the `caches` have given up what `size` bytes need.

    They keep their contents if that could not be enough.
    """
    available = available_memory()
    if not available < size <= available + sum(cache.size for cache in caches):
        return available
    asked = size - available
    for cache in caches:
        # Letting go of what is still in use frees nothing, so measure, and then ask for more.
        while cache.size:
            cache.release(asked)
            if size <= (available := available_memory()):
                return available
            asked *= 2
    gc.collect()  # What refers to itself is freed only by this.
    return available_memory()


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
    available = make_room(size)
    if size > available:
        raise InputError(
            f"{what} needs {byte_size(size)}, and {byte_size(available)} is free. {remedy}"
        )
