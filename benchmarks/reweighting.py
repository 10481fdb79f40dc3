"""100 umbrella windows against pymbar, and the memory that 10⁷ frames need.

A number on the command line sets the frames in each window of the comparison. By default they are
as many as pymbar can hold in the memory that is free.
"""

import logging
import subprocess
import sys

import numpy as np
import psutil
from _measure import in_turn, report

import nbkin

CENTERS, SPRING = np.linspace(-1.5, 1.5, 100), 1000
#: Measured: pymbar's peak is this many bytes for each entry of its matrix of energies.
PYMBAR_BYTES = 70


def windows(frames):
    return nbkin.bd_simulate(
        "4*(x**2 - 1)**2",
        steps=10 * (frames - 1),
        dt=2e-5,
        stride=10,
        centers=CENTERS,
        springs=SPRING,
        seed=1,
    )


def peak_of_process():
    """Simulate, solve and make a profile with its band; print the most memory ever resident."""
    import resource

    nbkin.reweight(windows(100_000)).free_energy().energy  # noqa: B018
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)


def main(frames):
    # First, since a child inherits the peak of its parent.
    peak = int(subprocess.check_output([sys.executable, __file__, "memory"]))
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    import pymbar

    runs = windows(frames)
    energies = SPRING / 2 * (np.ravel(runs) - CENTERS[:, None]) ** 2

    def peer(method, **options):
        protocol = ({"method": method, "options": options},)
        return lambda: pymbar.MBAR(energies, runs.lengths, solver_protocol=protocol).f_k

    # pymbar's default, its "robust" protocol, Newton-CG and L-BFGS-B are all slower than these.
    timings = in_turn(
        {
            "nbkin": lambda: nbkin.reweight(runs).free_energies.value,
            "pymbar adaptive": peer("adaptive", min_sc_iter=0),
            "dogleg": peer("dogleg"),
        }
    )
    apart = max(np.abs(t.answer - timings["nbkin"].answer).max() for t in timings.values())
    verdict = "met" if peak < 1e9 else "MISSED"
    memory = f"{peak / 1e6:.0f} MB for the whole process on 100 × 10⁵ frames (1 GB {verdict})"
    row = f"MBAR, 100 windows × {frames:,} frames, with intervals"
    report(row, timings, 5, f"{memory}; agrees to {apart:.0e} kT")


if __name__ == "__main__":
    nbkin.config.progress = False
    if sys.argv[1:] == ["memory"]:
        peak_of_process()
    else:
        room = 0.8 * psutil.virtual_memory().available / (PYMBAR_BYTES * len(CENTERS) ** 2)
        main(int(sys.argv[1]) if sys.argv[1:] else int(room // 1000 * 1000))
