"""How often the intervals of metastable sets hold the exact value.

python benchmarks/coverage_sets.py [REPLICATES [STUDY ...]]
"""

import sys

import numpy as np

import nbkin

FIRST_SEED = 1000
# The distance x of a ligand from its site, in nm: a well, a barrier, and a spherical wall. The
# logarithm is the entropy of the shell at that distance.
LIGAND = (
    "-6*exp(-(x - 0.6)**2/0.03) + 3*exp(-(x - 1)**2/0.03) - 2*log(x) + (0.3/x)**4 + (x/2.5)**20"
)


def passage_times(system, count, seed, **run):
    model = nbkin.msm(nbkin.bd_simulate(system, seed=seed, **run), states=50, draws=100)
    times = model.pcca(count).mfpts
    # This leaves out the diagonal, and any set that is empty.
    return {"mfpts": times.covers()[times.value > 0]}


def three_wells(seed):
    return passage_times("three_wells", 3, seed, steps=10**6, dt=0.005, stride=10, x0=0)


def muller_brown(seed):
    run = {"steps": 2 * 10**6, "dt": 1e-4, "stride": 20, "kT": 20, "x0": (-0.55, 1.44)}
    return passage_times("muller_brown", 3, seed, **run)


def description(seed):
    """Two wells in x, and five columns that are slow too but have nothing to do with them."""
    run = {"steps": 10**6, "dt": 0.01, "stride": 50}
    wells = nbkin.bd_simulate(nbkin.wells([-3, 3], 1, [1, 3]), x0=3, seed=seed, **run)
    others = nbkin.bd_simulate("x**2/10", x0=[0] * 5, seed=seed + 10**6, **run)
    model = nbkin.msm(np.hstack([*wells, *others]), components=1, states=30, draws=100)
    found = model.pcca(2).describe()
    return {
        "mean of an unrelated feature": found.means.covers(0)[:, 1:],
        "its spread": found.spreads.covers(np.sqrt(5))[:, 1:],
        "its separation": found.separation.covers(0)[:, 1:],
    }


def binding(seed):
    run = nbkin.bd_simulate(LIGAND, steps=4 * 10**6, dt=2e-4, stride=50, x0=0.6, seed=seed)
    sets = nbkin.msm(run, states=40, draws=100).pcca(2)
    bound = int(np.argmin(sets.describe().means.value[:, 0]))
    found = sets.binding(bound, 1 - bound, volume=60)
    return {name: getattr(found, name).covers() for name in ("k_on", "k_off", "free_energy")}


STUDIES = {study.__name__: study for study in (three_wells, muller_brown, description, binding)}

if __name__ == "__main__":
    nbkin.config.progress = False
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    for name in sys.argv[2:] or STUDIES:
        covered = [STUDIES[name](FIRST_SEED + i) for i in range(replicates)]
        for quantity in covered[0]:
            share = np.concatenate([np.ravel(replicate[quantity]) for replicate in covered]).mean()
            print(f"| {name} | {quantity} | {share:.1%} |", flush=True)
