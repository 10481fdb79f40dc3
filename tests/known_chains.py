"""Small Markov chains with known answers."""

import numpy as np


def walk(matrix, steps, seed, runs=1):
    """Trajectories from equilibrium, shape (runs, steps)."""
    generator = np.random.default_rng(seed)
    cumulative = np.cumsum(matrix, axis=1)[:, :-1]
    # The next state from every possible state, so that the loop below only looks things up.
    out = np.empty((runs, steps), int)
    for run in out:
        draws = generator.random(steps)
        moves = np.array([np.searchsorted(row, draws) for row in cumulative]).T.tolist()
        state = generator.choice(len(matrix), p=stationary(matrix))
        for t, move in enumerate(moves):
            run[t] = state
            state = move[state]
    return out


def stationary(matrix):
    values, vectors = np.linalg.eig(np.transpose(matrix))
    weights = np.abs(vectors[:, np.argmax(values.real)])
    return weights / weights.sum()


def ladder(energies, attempt=0.4):
    """Metropolis steps between neighbours."""
    energies = np.asarray(energies, float)
    matrix = np.diag(attempt * np.minimum(1, np.exp(-np.diff(energies))), 1)
    matrix += np.diag(attempt * np.minimum(1, np.exp(np.diff(energies))), -1)
    return matrix + np.diag(1 - matrix.sum(axis=1))


def within(estimate, truth, sigmas=4):
    """Whether `truth` is within `sigmas` of the estimate's own standard errors."""
    error = np.std(estimate.samples, axis=0)
    return np.all(np.abs(estimate.value - np.asarray(truth)) <= sigmas * error + 1e-12)


TWO_WELLS = ladder([0, 1, 3, 1, 0.5])
CYCLE = np.array(
    [
        [0.8, 0.15, 0.03, 0.02],
        [0.02, 0.8, 0.15, 0.03],
        [0.03, 0.02, 0.85, 0.1],
        [0.2, 0.03, 0.02, 0.75],
    ]
)
