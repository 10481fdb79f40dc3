"""Process-wide options. None of them changes a number."""

import math
import os
from dataclasses import dataclass, field

from nbkin.core._cgroups import cpu_quota


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(math.ceil(min(cores or 1, cpu_quota())), 1)


def _default_threads() -> int:
    asked = os.environ.get("NBKIN_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) > 0 else _usable_cores()


@dataclass(slots=True)
class Config:
    """Options, set as attributes of ``nbkin.config`` or with ``%config NbkinMagics``.

    Attributes
    ----------
    threads
        Worker threads. The default is ``NBKIN_THREADS``, or else the process's own cores.
    progress
        Whether long work shows a progress bar. ``NBKIN_PROGRESS=0`` turns it off.
    static
        Whether results show as a table and a picture, with no widget.
        ``NBKIN_STATIC=1`` turns it on.
    """

    threads: int = field(default_factory=_default_threads)
    progress: bool = field(default_factory=lambda: os.environ.get("NBKIN_PROGRESS") != "0")
    static: bool = field(default_factory=lambda: os.environ.get("NBKIN_STATIC") == "1")


config = Config()
