"""How often the intervals of `score` hold the truth, and how often noise wins.

    python benchmarks/coverage_score.py [REPLICATES]

Each system is a Markov chain whose features are functions of its state, plus noise, so that its
exact covariances are known. Cross-validation estimates what the components that were fitted to the
data would score on endless new data, and that is the truth here.
"""

import sys

import numpy as np
import scipy.linalg
from systems_with_memory import noise

import nbkin

LAG, K = 5, 2
NOISE_COLUMNS = 100


def metropolis(energies, drift=0.0):
    """Steps between neighbours on a ring. A `drift` breaks detailed balance."""
    size = len(energies)
    matrix = np.zeros((size, size))
    for step in (1, -1):
        ends = (np.arange(size) + step) % size
        accepted = np.minimum(1, np.exp(energies - energies[ends]))
        matrix[np.arange(size), ends] = 0.4 * (1 + step * drift) * accepted
    return matrix + np.diag(1 - matrix.sum(axis=1))


def walk(matrix, weights, frames, generator):
    cumulative, draws = np.cumsum(matrix, axis=1)[:, :-1], generator.random(frames)
    moves = np.array([np.searchsorted(row, draws) for row in cumulative]).T.tolist()
    states, state = np.empty(frames, int), generator.choice(len(matrix), p=weights)
    for t, move in enumerate(moves):
        states[t], state = state, move[state]
    return states


def score_on_new_data(values, same, lagged):
    """The score of the components of `values`, under the exact covariances."""
    x, y = (part - part.mean(axis=0) for part in (values[:-LAG], values[LAG:]))
    left, right = (np.linalg.inv(np.linalg.cholesky(part.T @ part)).T for part in (x, y))
    u, _, v = np.linalg.svd(left.T @ (x.T @ y) @ right)
    left, right = left @ u[:, :K], right @ v[:K].T
    across = left.T @ lagged @ right
    first, second = (
        np.linalg.solve(f.T @ same @ f, m) for f, m in ((left, across), (right, across.T))
    )
    return 1 + np.trace(first @ second)


def replicate(matrix, frames, noise_time, seed):
    """The result for four candidates, and the truth for each."""
    generator = np.random.default_rng([seed, 3])
    weights = scipy.linalg.null_space(matrix.T - np.eye(len(matrix)))[:, 0]
    weights /= weights.sum()
    angles = 2 * np.pi * np.arange(len(matrix)) / len(matrix)
    table = np.column_stack([wave(m * angles) for m in (1, 2) for wave in (np.cos, np.sin)])
    table = np.pad(table - weights @ table, ((0, 0), (0, NOISE_COLUMNS)))
    spreads = np.repeat([0.2, 1], [4, NOISE_COLUMNS])
    values = table[walk(matrix, weights, frames, generator)]
    values += spreads * noise(seed, (frames + 100, len(spreads)), noise_time)[100:]
    same = table.T * weights @ table + np.diag(spreads**2)
    lagged = table.T * weights @ np.linalg.matrix_power(matrix, LAG) @ table
    lagged += np.diag(spreads**2) * np.exp(-LAG / noise_time)
    columns = {"one": [0], "two": [0, 1], "four": [0, 1, 2, 3], "noisy": range(len(spreads))}
    result = nbkin.score({name: values[:, c] for name, c in columns.items()}, lag=LAG, k=K)
    truths = [
        score_on_new_data(values[:, c], same[np.ix_(c, c)], lagged[np.ix_(c, c)])
        for c in columns.values()
    ]
    return result, np.array(truths)


def study(name, matrix, frames, noise_time, replicates):
    rows = []
    for seed in range(replicates):
        result, truths = replicate(matrix, frames, noise_time, seed)
        held = result.differences.covers(truths[:, None] - truths)
        noise_wins = result.scores.value[3] > result.scores.value[2]
        covered = result.scores.covers(truths).mean(), held[1, 0], held[2, 1], held[2, 3]
        rows.append([*covered, noise_wins, bool(result.notes)])
    print(f"| {name} | " + " | ".join(f"{s:.1%}" for s in np.mean(rows, axis=0)) + " |", flush=True)


THREE_WELLS = np.array([0, 0.5, 3.5, 0.5, 0.3, 1, 4, 1.5, 0.6, 0.8, 3, 1])
RARE_WELL = np.array([0, 0, 1, 3, 1, 0, 0.5, 3, 5.5, 3, 3, 5.5])
FOUR_WELLS = np.array([0, 0.4, 3, 1, 1.2, 4, 2, 1.8, 4.2, 0.5, 0.2, 2.5, 1, 0.5])
ROUGH_RING = 1.5 * np.sin(np.arange(20) ** 2)
STUDIES = {
    "Three wells": (metropolis(THREE_WELLS), 20_000, 0.1),
    "The same, with noise that lasts 2 frames": (metropolis(THREE_WELLS), 20_000, 2),
    "The same, driven round the ring": (metropolis(THREE_WELLS, 0.5), 20_000, 0.1),
    "The same, with a tenth of the data": (metropolis(THREE_WELLS), 2_000, 0.1),
    "A well with 2% of the weight": (metropolis(RARE_WELL), 20_000, 0.1),
    # These two were first run after the method was fixed.
    "Four uneven wells, held out": (metropolis(FOUR_WELLS), 12_000, 1),
    "A rough ring, driven, held out": (metropolis(ROUGH_RING, 0.3), 6_000, 0.5),
}

if __name__ == "__main__":
    nbkin.config.progress = False
    print("| System | Scores | 2 − 1 features | 4 − 2 | 4 − 104 | Noise wins | Noted |")
    print("|---" * 7 + "|")
    for title, setup in STUDIES.items():
        study(title, *setup, int(sys.argv[1]) if len(sys.argv) > 1 else 200)
