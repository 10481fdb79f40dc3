"""How often the 95% intervals of `dga`, with its defaults, hold the exact value.

    python benchmarks/coverage_dga.py [CASE ...]

The case "hard" is the table of systems whose features hide a slow variable. All cases take about
15 minutes on one core.
"""

import functools
import sys
from collections import Counter

import numpy as np
import systems_with_memory as systems
from scipy import linalg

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


def many(seed):
    """`systems.many`, with the same cosines in every replicate, so that all have one true rate."""
    run, timescale = systems.four_wells(seed)
    generator = np.random.default_rng(0)
    waves = np.cos(run @ generator.normal(0, 0.4, (2, 30)) + generator.uniform(0, 6.3, 30))
    return systems.Sample(waves + systems.noise(seed, waves.shape, 5), timescale)


@functools.cache
def slowest_of_many():
    """The slowest TICA coordinate of a run that is no replicate, as a function of frames."""
    data = many(0).data
    mean = data.mean(axis=0)
    lagged = (data[:-50] - mean).T @ (data[50:] - mean)
    slowest = linalg.eigh(lagged + lagged.T, np.cov(data.T))[1][:, -1]
    slowest *= -np.sign(np.median((data - mean) @ slowest))
    return lambda frames: (frames - mean) @ slowest


#: For each system: the upper end of A and the lower end of B, and the replicates.
HARD = {
    systems.overlap: (-2, 2, 30),
    systems.smoothed: (-1, 1, 30),
    systems.scales: (0.75, 1.2, 20),
    many: (-1, 1, 12),
    systems.seeded: (-2, 2, 20),
    systems.hidden: (-0.8, 0.8, 30),
    systems.rough: (-0.8, 0.8, 30),
}
#: Far from the seeds on which the defaults were chosen.
FIRST_HARD_SEED = 10_000


def passages(values, low, high):
    """The passages from below `low` to above `high`, and the frames that were last below."""
    side = np.select([values < low, values > high], [1, 2])
    last = side[np.maximum.accumulate(np.arange(len(side)) * (side > 0))]
    return np.array([np.sum((last[:-1] == 1) & (last[1:] == 2)), np.sum(last[:-1] == 1)])


def hard_replicate(system, seed):
    """DGA's result, and the `passages` of a long run: the data's own, if they are one."""
    low, high, _ = HARD[system]
    data = system(seed).data
    data = data[:, None] if data.ndim == 1 else data
    along = slowest_of_many() if system is many else lambda frames: frames[:, 0]
    result = nbkin.dga(data, A=lambda x: along(x) < low, B=lambda x: along(x) > high)
    if system is systems.seeded:
        data = systems.long_run(systems.UNEQUAL, (1.5, 3), 0.01, 50, 100_000, seed)[0]
    return result.rate, bool(result.notes), passages(along(data), low, high)


def hard_study() -> None:
    print("\n| System | Replicates | Median rate / count | Covered | High / low | Noted |")
    for system, (*_, replicates) in HARD.items():
        found = (hard_replicate(system, FIRST_HARD_SEED + i) for i in range(replicates))
        rates, noted, counts = zip(*found, strict=True)
        arrivals, frames = np.transpose(counts)
        truth = arrivals.sum() / frames.sum()
        own = truth if system is systems.seeded else arrivals / frames
        value, low, high = np.array([(rate.value, rate.low, rate.high) for rate in rates]).T
        print(
            f"| `{system.__name__}` | {replicates} | {np.median(value / own):.2f} "
            f"| {np.mean((low <= truth) & (truth <= high)):.0%} | {np.median(high / low):.1f} "
            f"| {np.mean(noted):.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or [*CASES, "hard"]:
        if name == "hard":
            hard_study()
        else:
            study(name)
