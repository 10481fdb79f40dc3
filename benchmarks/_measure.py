"""Timing two programs in turn, and printing the ratio."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass
class Timing:
    """The median seconds of a piece of work, and its last answer."""

    seconds: float
    answer: Any


def in_turn(
    work: Mapping[str, Callable[[], Any]], repeats: int = 3, patience: float = 5.0
) -> dict[str, Timing]:
    """Time each piece of work in turn, so that a change in the machine's load hits all alike.

    A first run warms up compilers and caches. It counts only if it takes over `patience` seconds,
    and such work is then not repeated, so warm up slow compilers beforehand.
    """
    times: dict[str, list[float]] = {name: [] for name in work}
    answers = {}
    for _ in range(repeats + 1):
        for name, run in work.items():
            if name != "nbkin" and times[name] and times[name][0] > patience:
                continue
            started = time.perf_counter()
            answers[name] = run()
            times[name].append(time.perf_counter() - started)
    return {n: Timing(statistics.median(times[n][1:] or times[n]), answers[n]) for n in work}


def peak_megabytes(run: Callable[[], Any]) -> float:
    """The most memory that `run` holds at once in Python and NumPy, beyond its input."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def report(row: str, timings: Mapping[str, Timing], target: float, extra: str = "") -> None:
    """Print how many times faster the entry "nbkin" is than the fastest of the others."""
    ours = timings["nbkin"].seconds
    peers = {name: timing.seconds for name, timing in timings.items() if name != "nbkin"}
    ratio = min(peers.values()) / ours
    others = ", ".join(f"{name} {seconds:.3g} s" for name, seconds in peers.items())
    verdict = "met" if ratio >= target else "MISSED"
    print(
        f"| {row} | {ours:.3g} s | {others} | {ratio:.1f}× | {target:.3g}× {verdict} | {extra} |",
        flush=True,
    )
