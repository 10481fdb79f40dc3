"""How often the Chapman–Kolmogorov test fails Markov chains, and chains with memory.

python benchmarks/coverage_chapman.py [REPLICATES [STUDY ...]]

Each seed draws a chain of its own, except in the studies of HP35, which need NBKIN_TEST_DATA.
None of these systems guided the method.
"""

import functools
import os
import sys

import numpy as np
from coverage_compare import outside
from random_systems import log_uniform
from systems_with_memory import walks

import nbkin

FIRST_SEED = 70_000
WELLS, STATES_IN_WELL = 5, 3
WELL_OF = np.repeat(np.arange(WELLS), STATES_IN_WELL)


def random_chain(generator, highest_well, slowest_link=0.003):
    """A reversible matrix and its equilibrium, for wells that are linked in a random tree."""
    energies = np.linspace(0, highest_well, WELLS)[WELL_OF] + generator.random(len(WELL_OF))
    links = 0.15 * generator.uniform(0.3, 1, (len(WELL_OF),) * 2) * (WELL_OF[:, None] == WELL_OF)
    for well in range(1, WELLS):
        lower, upper = (
            generator.choice(np.flatnonzero(end == WELL_OF))
            for end in (generator.integers(well), well)
        )
        links[lower, upper] = slowest_link if well == 1 else log_uniform(generator, 0.03, 0.2)
    links = np.triu(links, 1)
    matrix = (links + links.T) * np.minimum(1, np.exp(energies[:, None] - energies))
    matrix /= max(1, matrix.sum(axis=1).max())
    weights = np.exp(-energies)
    return matrix + np.diag(1 - matrix.sum(axis=1)), weights / weights.sum()


def runs_of(matrix, weights, runs, frames, generator):
    return walks(matrix, generator.choice(len(matrix), runs, p=weights), frames, generator)


def wells(generator, runs, frames, highest_well, slowest_link=0.03, lumped=False):
    """The chain's states are Markov. With `lumped`, the labels are its wells, which are not."""
    states = runs_of(*random_chain(generator, highest_well, slowest_link), runs, frames, generator)
    labels = WELL_OF[states] if lumped else states
    model = nbkin.msm(list(labels), lag=int(generator.integers(1, 5)))
    owners = model.labels if lumped else WELL_OF[model.labels]
    return model, [model.labels[owners == well] for well in np.unique(owners)]


def hidden(generator, frames):
    """One state of the second well bears the label of a state in the first."""
    states = runs_of(*random_chain(generator, 2, 0.03), 1, frames, generator)
    return nbkin.msm(list(np.where(states == STATES_IN_WELL, 0, states)), lag=2), 3


@functools.cache
def hp35_macrostates():
    labels = outside("hp35/contacts_macro12.txt.gz")
    model = nbkin.msm(labels, lag=10, errors="none")
    return labels, model.transition_matrix, model.populations.value


def hp35_matrix(generator, frames):
    """A Markov chain with the matrix of the 12 macrostates at 2 ns. Each state is a set."""
    model = nbkin.msm(list(runs_of(*hp35_macrostates()[1:], 1, frames, generator)), lag=5)
    return model, model.labels[:, None]


def hp35_itself(generator, frames):
    """A stretch of the real run, whose macrostates have memory at 2 ns. Stretches overlap."""
    labels = hp35_macrostates()[0]
    start = generator.integers(len(labels) - frames)
    model = nbkin.msm(labels[start : start + frames], lag=10)
    return model, model.labels[:, None]


STUDIES = {
    "long_run": lambda generator: wells(generator, 1, 50_000, 2),
    "rare_sets": lambda generator: wells(generator, 10, 2000, 7),
    "few_events": lambda generator: wells(generator, 1, 10_000, 2, slowest_link=0.003),
    "short_runs": lambda generator: wells(generator, 500, 30, 4),
    "hp35_matrix": lambda generator: hp35_matrix(generator, 30_000),
    "lumped": lambda generator: wells(generator, 1, 50_000, 2, lumped=True),
    "lumped_few_events": lambda generator: wells(generator, 1, 20_000, 2, 0.001, lumped=True),
    "hidden": lambda generator: hidden(generator, 5000),
    "hp35_itself": lambda generator: hp35_itself(generator, 300_000),
}

if __name__ == "__main__":
    nbkin.config.progress = False
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for name in sys.argv[2:] or STUDIES:
        if name.startswith("hp35") and "NBKIN_TEST_DATA" not in os.environ:
            continue
        cases = (STUDIES[name](np.random.default_rng(FIRST_SEED + i)) for i in range(replicates))
        share = np.mean([model.chapman_kolmogorov(sets).passed is False for model, sets in cases])
        error = np.sqrt(share * (1 - share) / replicates)
        print(f"| {name} | {share:.1%} ± {error:.1%} |", flush=True)
