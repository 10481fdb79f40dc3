"""Small Markov chains with known answers."""

from bisect import bisect_left

import numpy as np


def walk(matrix, steps, seed, runs=1):
    """Trajectories from equilibrium, shape (runs, steps)."""
    generator = np.random.default_rng(seed)
    cumulative, weights = np.cumsum(matrix, axis=1)[:, :-1].tolist(), stationary(matrix)
    out = np.empty((runs, steps), int)
    for run in out:
        draws = generator.random(steps)[:-1].tolist()
        run[0] = state = generator.choice(len(matrix), p=weights)
        run[1:] = [state := bisect_left(cumulative[state], draw) for draw in draws]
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


def within(estimate, truth, error, sigmas=4):
    """Whether the estimate is near `truth`, and its own standard error near `error`.

    `error` is a standard error that owes nothing to the estimate's draws: a closed form, or the
    `spread` over replicates. Either one, and the estimate's own, is known to about 15%, so a
    factor of two between them is more than three of their joint standard errors.
    """
    own, error, rounding = np.std(estimate.samples, axis=0), np.asarray(error), 1e-12
    near = np.abs(estimate.value - np.asarray(truth)) <= sigmas * error + rounding
    return np.all(near & (own <= 2 * error + rounding) & (error <= 2 * own + rounding))


def spread(measure, matrix, steps, replicates=24):
    """The standard error of ``measure(labels)`` on a walk of `steps`, from independent walks.

    To save time, longer walks than 4,000 steps are scaled from that length by the square root.
    """
    shorter = min(steps, 4000)
    values = [measure(labels) for labels in walk(matrix, shorter, seed=1000, runs=replicates)]
    return np.std(values, axis=0, ddof=1) * np.sqrt(shorter / steps)


def two_well_error(timescale, duration):
    """The standard error of the timescale of two equal wells, from its Poisson count of jumps."""
    jumps = duration / (2 * timescale)
    return timescale / np.sqrt(jumps)


TWO_WELLS = ladder([0, 1, 3, 1, 0.5])
CYCLE = np.array(
    [
        [0.8, 0.15, 0.03, 0.02],
        [0.02, 0.8, 0.15, 0.03],
        [0.03, 0.02, 0.85, 0.1],
        [0.2, 0.03, 0.02, 0.75],
    ]
)

#: Two wells of three states each. The middle label holds parts of both, so the labels have memory.
HIDDEN_WELLS = ladder([0, 0, 1, 4, 1, 0.7, 0.7])
HIDDEN_LABELS = np.array([0, 1, 1, 1, 1, 1, 2])


def walks_from(matrix, start, steps, runs, seed):
    """Trajectories that begin in the state `start`, or a column of them, shape (runs, steps)."""
    generator = np.random.default_rng(seed)
    cumulative = np.cumsum(matrix, axis=1)[:, :-1]
    out = np.zeros((runs, steps), int) + start
    for t in range(1, steps):
        out[:, t] = (generator.random((runs, 1)) > cumulative[out[:, t - 1]]).sum(axis=1)
    return out


def slowest_timescale(matrix):
    return -1 / np.log(np.sort(np.linalg.eigvals(matrix).real)[-2])


def end_to_end(matrix):
    """The flux, rate and first-passage time from the first state to the last, if reversible."""
    weights, leaving = stationary(matrix), np.eye(len(matrix)) - matrix
    committor = np.r_[0, np.linalg.solve(leaving[1:-1, 1:-1], matrix[1:-1, -1]), 1]
    flux = weights[0] * matrix[0] @ committor
    passage = np.linalg.solve(leaving[:-1, :-1], np.ones(len(matrix) - 1))[0]
    return flux, flux / (weights @ (1 - committor)), passage
