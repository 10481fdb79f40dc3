"""The traffic between several sets at once, against a plain loop over the windows."""

import itertools

import numpy as np
import pytest

import nbkin
from nbkin.core._records import internals

SETS = np.array([0, -1, -1, 1, -1, 2, 2])


def plain_fluxes(runs, lag, stationary):
    size, count = len(SETS), SETS.max() + 1
    windows, untouched = np.zeros(size), np.zeros((size, size))
    first_in, last_in = np.zeros((size, count)), np.zeros((size, size, count))
    crossings = np.zeros((size, count, count))
    for run in runs:
        for t in range(len(run) - lag):
            start, end = run[t], run[t + lag]
            if start < 0 or end < 0:
                continue
            windows[start] += 1
            visits = [SETS[s] for s in run[t : t + lag + 1] if s >= 0 and SETS[s] >= 0]
            if not visits:
                untouched[start, end] += 1
                continue
            first_in[start, visits[0]] += 1
            last_in[start, end, visits[-1]] += 1
            for pair in itertools.pairwise(visits):
                crossings[start, *pair] += 1
    each, free = stationary / windows, SETS < 0
    system = (np.diag(windows) - untouched.T)[np.ix_(free, free)]
    carried = np.linalg.solve(system, np.tensordot(each, last_in, 1)[free])
    return (
        (carried.T @ first_in[free] + np.tensordot(each, crossings, 1)) / lag * (1 - np.eye(count))
    )


@pytest.mark.parametrize("lag", [1, 4, 30])
def test_the_flux_between_all_pairs_of_sets(lag):
    generator = np.random.default_rng(0)
    runs = [generator.integers(-1, 7, n).repeat(generator.integers(1, 4, n)) for n in (400, 9, 200)]
    model = internals(nbkin.msm(runs, lag=lag, errors="none"))
    solve = model.windows.arrivals(SETS[:, None] == np.arange(3), as_rates=False)
    found = solve(np.ones(model.block_draws.bootstrap.blocks), model.chain.stationary)
    np.testing.assert_allclose(found, plain_fluxes(runs, lag, model.chain.stationary), rtol=1e-10)
