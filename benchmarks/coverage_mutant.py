"""How often the 95% intervals of `mutant` hold the truth, how wide they are, and what is gained.

The first table has the system on which the default drift was chosen. The second has others.
Give "tuned" or "others" as an argument for one table alone.
"""

import sys

import numpy as np

import nbkin

SETTINGS = {
    "defaults": {},
    "support seen, policy eigenvalue": {"support": "seen", "policy": "eigenvalue"},
    "McGibbon's prior": {"support": "all"},
    "from scratch": {"prior": 0, "policy": "even", "support": "shaped"},
}
#: How the notes begin that say that an interval may miss.
WARNINGS = ("The mutant's own counts say little", "The slowest process has", "The wild type pulls")


def normalised(links):
    return links / links.sum(axis=1, keepdims=True)


def basins(bridge, count=3, size=3):
    """`count` basins of `size` states; `bridge` weighs every jump between neighbouring basins."""
    within = np.ones((size, size))
    links = np.kron(np.eye(count), within) + size * np.eye(count * size)
    return normalised(links + bridge * np.kron(np.eye(count, k=1) + np.eye(count, k=-1), within))


def ladder(bump=0.0, slope=0.0, mobility=1.0):
    """Hops between 15 neighbours in a double well; `bump` raises the three barrier states."""
    x = np.linspace(-1.3, 1.3, 15)
    energy = 2 * (x**2 - 1) ** 2 + slope * x + bump * (np.abs(x) < 0.2)
    neighbours = np.eye(15, k=1) + np.eye(15, k=-1)
    hops = 0.5 * mobility * neighbours / (1 + np.exp(energy - energy[:, None]))
    return hops + np.diag(1 - hops.sum(axis=1))


def ring(forward):
    """Four basins of two states, in a cycle that is driven one way."""
    between = (
        np.eye(4) + forward * np.roll(np.eye(4), 1, axis=1) + 0.01 * np.roll(np.eye(4), -1, axis=1)
    )
    return normalised(np.kron(between, np.ones((2, 2))))


def counted(base, transitions=555):
    """Return a function from a seed to the wild type's counts, with so many in each row."""
    return lambda seed: np.random.default_rng(seed).multinomial(transitions, base)


def brownian(seed):
    starts = np.resize([-1.0, 1.0], 8)
    runs = nbkin.bd_simulate(
        "3*(x**2-1)**2", steps=125_000, dt=0.002, stride=25, x0=starts, seed=seed
    )
    return nbkin.msm(runs, states=nbkin.grid(12, (-1.5, 1.5)), lag=5, errors="none")


def show(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*names):
    show(*names)
    print("|---" * len(names) + "|")


def tuned_table(repeats=200):
    base = basins(0.05)
    local = base.copy()
    local[2:4] = [[0.05, 0.05, 0.3, 0.6, 0, 0, 0, 0, 0], [0, 0, 0.05, 0.15, 0.1, 0.7, 0, 0, 0]]
    mutants = {
        "none": base,
        "two rows, strongly": local,
        "every crossing 1.5 times as likely": basins(0.075),
    }
    heading(
        "Mutation",
        "Settings",
        "Covered",
        "Median / exact",
        "Mean / exact",
        "High / low",
        "Error after 300",
    )
    for name, truth in mutants.items():
        for flags, options in SETTINGS.items():
            outcomes = []
            for seed in range(repeats):
                wild = counted(base)(seed)
                run = nbkin.mutant(wild, simulate=truth, steps=600, batch=30, seed=seed, **options)
                time = run.timescales()[0]
                outcomes.append(
                    (
                        time.covers(),
                        time.value / time.exact,
                        time.high / time.low,
                        run.after(300).error,
                    )
                )
            covered, ratio, width, error = np.transpose(outcomes)
            figures = np.median(ratio), ratio.mean(), np.median(width), np.median(error)
            show(name, flags, f"{covered.mean():.0%}", *(f"{figure:.2f}" for figure in figures))


def others_table(repeats=80):
    small, large = counted(basins(0.03, 2, 2), 2000), counted(basins(0.04, 3, 10), 400)
    nine, sparse = counted(basins(0.05)), counted(ladder(), 2000)
    cases = [
        ("4 states", "none", small, basins(0.03, 2, 2), 1000),
        ("4 states", "crossings × 0.5", small, basins(0.015, 2, 2), 1000),
        ("30 states", "none", large, basins(0.04, 3, 10), 1500),
        ("30 states", "crossings × 2", large, basins(0.08, 3, 10), 1500),
        ("ladder", "none", sparse, ladder(), 1500),
        ("ladder", "barrier states + 1 kT", sparse, ladder(bump=1), 1500),
        ("ladder", "wells 1 kT apart", sparse, ladder(slope=0.5), 1500),
        ("ladder", "all hops × 0.7", sparse, ladder(mobility=0.7), 1500),
        ("driven ring", "drive × 1.5", counted(ring(0.04), 1000), ring(0.06), 800),
        ("Brownian", "barrier + 0.5 kT", brownian, "3.5*(x**2-1)**2", 2000),
        ("Brownian", "one well + 1 kT", brownian, "3*(x**2-1)**2 + exp(-4*(x-1)**2)", 1000),
        ("12 states", "crossings × 0.6", counted(basins(0.1, 6, 2)), basins(0.06, 6, 2), 1000),
        ("9 states", "crossings × 5", nine, basins(0.25), 300),
        ("9 states", "crossings × 0.1", nine, basins(0.005), 300),
    ]
    heading(
        "System",
        "Mutation",
        "Transitions",
        "Covered",
        "Missed, no note",
        "Median / exact",
        "High / low",
        "Populations covered",
        "Covered, drift 0",
        "High / low, from scratch",
    )
    for system, name, wild_type, truth, steps in cases:
        outcomes = []
        for seed in range(repeats):
            wild = wild_type(seed)
            run = nbkin.mutant(wild, simulate=truth, steps=steps, batch=steps // 10, seed=seed)
            time = run.timescales()[0]
            warned = any(note.startswith(WARNINGS) for note in run.notes)
            # The same transitions, under two other priors.
            rigid, alone = (
                nbkin.mutant(
                    run.wild_counts, run.counts, support=run.settings["support"], **prior
                ).timescales()[0]
                for prior in ({"drift": 0}, {"prior": 0})
            )
            lag_time = 1 if isinstance(wild, np.ndarray) else 0.25
            outcomes.append(
                (
                    time.covers(),
                    not (time.covers() or warned),
                    time.value / time.exact,
                    time.high / time.low,
                    run.populations.covers().mean(),
                    rigid.covers(time.exact / lag_time),
                    alone.high / alone.low,
                )
            )
        covered, silent, ratio, width, populations, rigid_covered, own_width = np.transpose(
            outcomes
        )
        show(
            system,
            name,
            f"{steps:,}",
            f"{covered.mean():.0%}",
            f"{silent.mean():.0%}",
            f"{np.median(ratio):.2f}",
            f"{np.median(width):.1f}",
            f"{populations.mean():.0%}",
            f"{rigid_covered.mean():.0%}",
            f"{np.median(own_width):,.1f}",
        )


if __name__ == "__main__":
    for table in sys.argv[1:] or ["tuned", "others"]:
        {"tuned": tuned_table, "others": others_table}[table]()
        print()
