"""The memory and processor time that Linux grants this process's control group.

Slurm puts each job in a group of its own, and so do containers. The limit of every group above
it holds too. Versions 1 and 2 of control groups keep the same facts in files with other names.
"""

import math
from collections.abc import Iterator
from pathlib import Path

MEMBERSHIP = Path("/proc/self/cgroup")
MOUNT = Path("/sys/fs/cgroup")


def memory_left(own_use: int) -> float:
    """Return the bytes that the groups still allow. `own_use` stands in if they report no use."""
    left = math.inf
    for group in _groups("memory"):
        limit = _words(group / "memory.max") or _words(group / "memory.limit_in_bytes")
        if limit and limit[0].isdecimal():
            words = _words(group / "memory.stat")
            use = dict(zip(words[::2], words[1::2], strict=False))
            # Cached files count against the limit too, but give way when memory is needed.
            left = min(left, int(limit[0]) - int(use.get("anon", use.get("total_rss", own_use))))
    return left


def cpu_quota() -> float:
    """Return how many cores' worth of time the groups allow."""
    cores = math.inf
    for group in _groups("cpu"):
        quota_and_period = _words(group / "cpu.max") or (
            _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        )
        if len(quota_and_period) == 2 and all(map(str.isdecimal, quota_and_period)):
            cores = min(cores, int(quota_and_period[0]) / int(quota_and_period[1]))
    return cores


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it."""
    paths = {MOUNT: "", MOUNT / controller: ""}
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths[MOUNT / controller if controllers else MOUNT] = path.strip("/")
    for root, path in paths.items():
        yield from (root / level for level in (Path(path), *Path(path).parents))


def _words(path: Path) -> list[str]:
    return _text(path).split()


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
