"""How often the 95% intervals of `dga`, with its defaults, hold the exact value.

    python benchmarks/coverage_dga.py [CASE ...]

All cases take about 12 minutes on one core.
"""

import sys
from collections import Counter

import numpy as np

import nbkin

FOUR_WELLS = {"A": "hypot(x + 6, y + 6) < 1.5", "B": "hypot(x - 5, y - 1) < 1"}
DOUBLE_WELL = {"A": "x < -0.9", "B": "x > 0.9"}


def fragments(seed: int) -> nbkin.Trajectories:
    """Four wells: 10⁵ fragments of 2 time units, started evenly where U < 9."""
    starts = nbkin.even_starts("four_wells", 100_000, below=9, seed=seed)
    return nbkin.bd_simulate("four_wells", steps=200, dt=0.01, stride=10, x0=starts, seed=seed)


def one_run(duration: float, seed: int) -> nbkin.Trajectories:
    """A double well, crossed from A to B about once in 34 time units."""
    steps = round(duration / 0.002)
    return nbkin.bd_simulate("4*(x**2 - 1)**2", steps=steps, dt=0.002, stride=5, x0=-1, seed=seed)


CASES = {
    "long": (lambda seed: one_run(1000, seed), DOUBLE_WELL, (0,), 200),
    "short": (lambda seed: one_run(150, seed), DOUBLE_WELL, (0,), 200),
    "fragments": (fragments, FOUR_WELLS, (-2.5, -2.5), 60),
}


def study(name: str) -> None:
    simulate, regions, point, replicates = CASES[name]
    found: dict[str, list[tuple[float, float, bool]]] = {}
    lags, committor_errors, barrier_coverage, noted = Counter(), [], [], 0
    for seed in range(100, 100 + replicates):
        data = simulate(seed)
        try:
            result = nbkin.dga(data, **regions)
        except nbkin.InputError:
            lags["refused"] += 1
            continue
        lags[result.lag] += 1
        points, weights = nbkin.exact(data.potential).quadrature()
        committor = result.committor(points)
        committor_errors.append(np.sqrt(weights @ (committor.value - committor.exact) ** 2))
        on_barrier = weights * (abs(committor.exact - 0.5) < 0.4)
        barrier_coverage.append(on_barrier @ committor.covers() / on_barrier.sum())
        noted += bool(result.notes)
        for quantity, e in {
            "rate": result.rate,
            "flux": result.flux,
            "first passage": result.first_passage,
            "committor on the barrier": result.committor([point])[0],
            "population of A": result.population(regions["A"]),
        }.items():
            row = e.value / e.exact, (e.high - e.low) / 2 / e.exact, e.covers()
            found.setdefault(quantity, []).append(row)
    print(f"\n{name}: {replicates} replicates; lags {dict(lags)}; {noted} with a note")
    print(f"committor, wherever it is between 0.1 and 0.9: {np.mean(barrier_coverage):.0%} covered")
    print(f"committor, stationary RMS error: at most {np.max(committor_errors):.4f}")
    print("| quantity | covered | median / exact | half-width | within 10% |")
    for quantity, rows in found.items():
        ratios, widths, covered = np.array(rows).T
        print(
            f"| {quantity} | {covered.mean():.0%} | {np.nanmedian(ratios):.3f} "
            f"| {np.nanmedian(widths):.0%} | {np.mean(abs(ratios - 1) < 0.1):.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        study(name)
