"""How often the intervals of `compare`, with no options, hold the true change.

    python benchmarks/coverage_compare.py [REPLICATES [STUDY ...]]

Where both systems are the same, the true change is none, so a miss is a false difference. The
studies in `HELD_OUT` were first run after the method was fixed. Those in `REAL` split published
data in two, and need the folder that NBKIN_TEST_DATA names.
"""

import functools
import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import systems_with_memory as systems

import nbkin

FIRST_SEED = 20_000
OTHER_SEED = 10**6
LEVEL, TILTED = "3*(x**2 - 1)**2", "3*(x**2 - 1)**2 + 0.7*x"


@dataclass
class Pair:
    a: Any
    b: Any
    #: From a comparison to the true changes in the rows of its table; None if nothing changes.
    truth: Any = None
    keywords: dict = field(default_factory=dict)


def well_run(potential, frames, seed):
    """A bare array, so that the analysis cannot see the exact answer."""
    start = (1, 1) if "y" in potential else 1
    return systems.long_run(potential, start, 0.002, 50, frames, seed)[0]


def halves(seed, frames=10_000):
    """Two halves of one run, with about 120 transitions each."""
    return Pair(*np.split(well_run(TILTED, 2 * frames, seed)[: 2 * frames], 2))


def short_halves(seed):
    """The same, with about 12 transitions each."""
    return halves(seed, frames=1_000)


@functools.cache
def exact_wells(potential):
    """The slowest timescale, the odds of the right well, and the rates into it and out of it."""
    exact = nbkin.exact(potential)
    left, right = "x < -0.95", "x > 0.95"
    odds = 1 / exact.population("x < 0") - 1
    return np.array(
        [exact.timescales(1)[0], odds, exact.rate(left, right), exact.rate(right, left)]
    )


def tilt(result):
    time, odds, inward, outward = exact_wells(TILTED) / exact_wells(LEVEL)
    model, reference = result.models[0], result.sets[int(result.reference)]
    if model.centers[np.isin(model.labels, reference)].mean() < 0:
        return [time, -np.log(odds), inward, outward]
    return [time, np.log(odds), outward, inward]


def tilted(seed, frames=10_000):
    """Level wells against tilted ones."""
    runs = well_run(LEVEL, frames, seed), well_run(TILTED, frames, seed + OTHER_SEED)
    return Pair(*runs, tilt, {"sets": 2})


def short_tilted(seed):
    """The same, with about 12 transitions each."""
    return tilted(seed, frames=1_000)


def swapped(seed):
    """The barrier along x falls below that along y, which stays as it is."""
    high, low = "4*(x**2 - 1)**2", "2*(x**2 - 1)**2"
    potentials = [f"{along_x} + 3*(y**2 - 1)**2" for along_x in (high, low)]
    runs = well_run(potentials[0], 20_000, seed), well_run(potentials[1], 20_000, seed + OTHER_SEED)
    return Pair(*runs, lambda _: [systems.slowest(low) / systems.slowest(high), 1], {"k": 2})


def with_memory(seed):
    """Two runs of wells that overlap in the one feature."""
    return Pair(systems.overlap(seed).data, systems.overlap(seed + OTHER_SEED).data)


def memory_in_one(seed):
    """The same wells twice, but fast noise blurs the feature of one."""
    clear, blurred = (well_run(TILTED, 20_000, own) for own in (seed, seed + OTHER_SEED))
    blurred += 0.7 * systems.noise(seed, blurred.shape, 2)
    # The noise moves frames between the sets, so only the timescale is truly the same.
    return Pair(clear, blurred, lambda _: [1])


def poor_labels(seed):
    """Two sets of short runs from one well, with a label that spans the barrier."""
    return Pair(systems.mislabelled(seed).data, systems.mislabelled(seed + OTHER_SEED).data)


@functools.cache
def outside(path, key=None):
    path = Path(os.environ["NBKIN_TEST_DATA"]) / path
    return np.loadtxt(path, int) if key is None else np.load(path)[key]


def split(runs, seed, **keywords):
    """Half of the `runs`, chosen at random, against the others."""
    first, second = np.array_split(np.random.default_rng(seed).permutation(len(runs)), 2)
    return Pair([runs[i] for i in first], [runs[i] for i in second], keywords=keywords)


def pentapeptide(seed):
    """Twelve torsions in 25 runs."""
    return split(outside("pentapeptide/torsions.npz", "angles"), seed, periodic="radians")


def villin(seed):
    """Twelve labels along one run, cut into 16 pieces."""
    return split(np.array_split(outside("hp35/contacts_macro12.txt.gz"), 16), seed)


def labelled_wells(seed):
    """PyEMMA's double well as labels, cut into 16 pieces."""
    return split(np.array_split(outside("double_well/double_well_discrete.npz", "dtraj"), 16), seed)


#: Each study, with its share of the replicates.
TUNING = {halves: 1, short_halves: 1, tilted: 1, short_tilted: 1, swapped: 0.25}
HELD_OUT = {with_memory: 0.5, memory_in_one: 0.5, poor_labels: 0.25}
REAL = {pentapeptide: 0.1, villin: 0.1, labelled_wells: 0.25}
KINDS = ("timescale", "ΔΔG", "rate")


def replicate(study, seed):
    """The kind of each change that was measured, and whether its interval holds the truth."""
    pair = study(seed)
    result = nbkin.compare(pair.a, pair.b, **pair.keywords)
    table = result.to_frame()
    kinds = np.array([name.split()[0] for name in table.index])
    truth = np.array(pair.truth(result) if pair.truth else kinds != "ΔΔG", float)
    table, kinds = table[: len(truth)], kinds[: len(truth)]
    held, known = (table["low"] <= truth) & (truth <= table["high"]), table["low"].notna()
    return kinds[known], held[known], known.mean(), result.long_time


def report(study, replicates):
    found = [replicate(study, FIRST_SEED + i) for i in range(replicates)]
    kinds, held, known, corrected = (np.hstack(column) for column in zip(*found, strict=True))
    shares = [f"{held[kinds == kind].mean():.1%}" if kind in kinds else "" for kind in KINDS]
    cells = [
        f"`{study.__name__}`",
        replicates,
        *shares,
        f"{known.mean():.0%}",
        f"{corrected.mean():.0%}",
    ]
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    nbkin.config.progress = False
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    plan = TUNING | HELD_OUT | (REAL if "NBKIN_TEST_DATA" in os.environ else {})
    print("| Study | Replicates | Timescales | ΔΔG | Rates | Measured | Corrected |")
    print("|---" * 7 + "|")
    for study, share in plan.items():
        if study.__name__ in sys.argv[2:] or len(sys.argv) < 3:
            report(study, max(round(share * count), 1))
