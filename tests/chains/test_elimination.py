"""Systems on a shared sparse pattern, against a dense solver."""

import numpy as np

from nbkin.chains._elimination import _sparse_order, repeated_solver

SIZE = 300
rng = np.random.default_rng(0)
# Links to near neighbours on a ring, some repeated and some to the state itself, then shuffled.
_near = np.arange(SIZE).repeat(8)
ROWS, COLUMNS = rng.permutation(SIZE)[[_near, (_near + rng.integers(-6, 7, len(_near))) % SIZE]]
DOMAIN = np.arange(SIZE) >= 20
VALUES, SOURCE = rng.lognormal(0, 2, len(ROWS)), rng.random((SIZE, 3))


def test_the_sparse_order_gives_the_dense_solution():
    within = DOMAIN[ROWS] & DOMAIN[COLUMNS]
    assert _sparse_order(DOMAIN, ROWS[within], COLUMNS[within]) is not None
    diagonal = np.bincount(COLUMNS, VALUES, SIZE) + 0.01
    matrix, expected = np.diag(diagonal), np.zeros(SOURCE.shape)
    np.subtract.at(matrix, (ROWS, COLUMNS), VALUES)
    expected[DOMAIN] = np.linalg.solve(matrix[DOMAIN][:, DOMAIN], SOURCE[DOMAIN])
    found = repeated_solver(DOMAIN, ROWS, COLUMNS)(diagonal, VALUES, SOURCE)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_a_state_without_counts_leaves_no_solution():
    values = VALUES * (COLUMNS != 100)
    found = repeated_solver(DOMAIN, ROWS, COLUMNS)(np.bincount(COLUMNS, values), values, SOURCE)
    assert np.isnan(found[DOMAIN]).all()
    assert not found[~DOMAIN].any()
