"""DGA's memory, and its time against the number of frames and against the lag.

The data are four-well fragments of 100 frames, and the basis is 1,000 Gaussians.
"""

import resource
import time

import numpy as np
from _measure import in_turn

import nbkin

REGIONS = {"A": "hypot(x + 6, y + 6) < 1.5", "B": "hypot(x - 5, y - 1) < 1"}


def fragments(count: int) -> nbkin.Trajectories:
    starts = nbkin.even_starts("four_wells", count, below=9, seed=1)
    return nbkin.bd_simulate("four_wells", steps=198, dt=0.01, stride=2, x0=starts, seed=1)


def fit(data: nbkin.Trajectories, lag: int = 10) -> nbkin.Estimate:
    return nbkin.dga(data, **REGIONS, lag=lag, basis=nbkin.gaussians(1000)).rate


def row(name: str, found: str, target: str, met: bool) -> None:
    print(f"| {name} | {found} | {target} {'met' if met else 'MISSED'} |", flush=True)


def main() -> None:
    small, large = fragments(10_000), fragments(100_000)
    # As many frames again as long runs, in which a longer lag leaves about as many windows.
    starts = nbkin.even_starts("four_wells", 50, below=9, seed=1)
    long = nbkin.bd_simulate("four_wells", steps=39_998, dt=0.01, stride=2, x0=starts, seed=1)
    timings = in_turn(
        {
            "fragments": lambda: fit(small),
            "long runs": lambda: fit(long),
            "long lag": lambda: fit(long, 1000),
        },
        repeats=1,
        patience=60,
    )
    seconds = {name: timing.seconds for name, timing in timings.items()}
    started = time.perf_counter()
    rate = fit(large)
    taken = time.perf_counter() - started
    # The peak of the whole process, with Python, the libraries and the data. Linux gives kB.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    assert abs(np.log(rate.value / rate.exact)) < np.log(rate.high / rate.low), rate

    print(f"10⁵ fragments of 100 frames, 1,000 functions: {taken:.3g} s, rate {rate}")
    row("peak memory of the process", f"{peak:.2f} GB", "under 2 GB", peak < 2)
    for name, ratio, most in (
        ("10 times the frames", taken / seconds["fragments"], 12),
        ("100 times the lag", seconds["long lag"] / seconds["long runs"], 1.2),
        ("200 times the trajectories", seconds["fragments"] / seconds["long runs"], 1.2),
    ):
        row(name, f"{ratio:.2f}× the time", f"at most {most:g}×", ratio <= most)


if __name__ == "__main__":
    nbkin.config.progress = False
    main()
