"""How often VAC's 95% intervals hold the exact timescales: ``coverage_vac.py [REPLICATES]``."""

import sys

import numpy as np

import nbkin

BATCH = 50


def equilibrium_runs(name, time, stride, replicates, rng):
    """Single runs that start from the Boltzmann distribution."""
    points, weights = nbkin.exact(name).quadrature()
    for done in range(0, replicates, BATCH):
        starts = rng.choice(points, min(BATCH, replicates - done), p=weights)
        options = {"dt": 0.01, "stride": stride, "seed": int(rng.integers(2**31))}
        runs = nbkin.bd_simulate(name, steps=100 * time, x0=starts, **options)
        yield from (runs[i : i + 1] for i in range(len(runs)))


def fragments(name, time, stride, replicates, rng):
    """Sets of 5,000 short runs that start evenly between -8 and 8, far from equilibrium."""
    for _ in range(replicates):
        starts = rng.uniform(-8, 8, (5000, 1))
        options = {"dt": 0.01, "stride": stride, "seed": int(rng.integers(2**31))}
        yield nbkin.bd_simulate(name, steps=100 * time, x0=starts, **options)


#: The source of data, the system, the time in a run, the steps a frame, and the analyses of each.
STUDIES = [
    (equilibrium_runs, "harmonic", 200, 10, [{"lag": 5}, {"lag": 5, "basis": "polynomials(3)"}]),
    (
        equilibrium_runs,
        "four_wells",
        100_000,
        100,
        [{"lag": 10, "basis": "gaussians(100)"}, {"basis": "gaussians(100)"}],
    ),
    (
        equilibrium_runs,
        "four_wells",
        10_000,
        100,
        [
            {"lag": 10, "basis": "gaussians(100)"},
            {"basis": "gaussians(100)"},
            {"lag": 2, "max_lag": 20, "basis": "gaussians(100)"},
        ],
    ),
    (fragments, "three_wells", 4, 50, [{"lag": 4, "basis": "gaussians(30)", "weights": "koopman"}]),
]


def main(replicates):
    nbkin.config.progress = False
    print("| System | Time in a run | Options | Slowest | Second | Slowest / exact | Noted |")
    for number, (source, name, time, stride, analyses) in enumerate(STUDIES):
        found, noted = [[] for _ in analyses], np.zeros(len(analyses))
        for data in source(name, time, stride, replicates, np.random.default_rng(number)):
            for i, options in enumerate(analyses):
                result = nbkin.vac(data, **options)
                found[i].append(result.timescales(min(2, result.rank)))
                noted[i] += bool(result.notes) / replicates
        for estimates, options, share_noted in zip(found, analyses, noted, strict=True):
            shares = [f"{share:.0%}" for share in np.mean([e.covers() for e in estimates], axis=0)]
            ratio = np.median([e.value[0] / e.exact[0] for e in estimates])
            flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in options.items())
            cells = [name, f"{time:,}", f"`{flags}`", *[*shares, ""][:2], f"{ratio:.2f}"]
            print(f"| {' | '.join(cells)} | {share_noted:.0%} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
