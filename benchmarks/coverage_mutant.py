"""How often the 95% interval of `mutant` on the slowest timescale holds the truth."""

import numpy as np

import nbkin

REPEATS = 60


def three_basins(bridge):
    """Nine states in three basins; `bridge` weighs every jump between neighbouring basins."""
    links = np.kron(np.eye(3), np.ones((3, 3))) + 3 * np.eye(9)
    links += bridge * np.kron(np.eye(3, k=1) + np.eye(3, k=-1), np.ones((3, 3)))
    return links / links.sum(axis=1, keepdims=True)


def row(name, base, truth, **options):
    outcomes = []
    for seed in range(REPEATS):
        wild = np.random.default_rng(seed).multinomial(555, base)
        result = nbkin.mutant(wild, simulate=truth, steps=600, batch=30, seed=seed, **options)
        time = result.timescales()[0]
        outcomes.append((time.covers(), time.value / time.exact))
    covered, ratio = np.mean(outcomes, axis=0)
    flags = ", ".join(f"{key} {value}" for key, value in options.items()) or "defaults"
    print(f"| {name} | {flags} | {covered:.0%} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    base = three_basins(0.05)
    local = base.copy()
    local[2:4] = [[0.05, 0.05, 0.3, 0.6, 0, 0, 0, 0, 0], [0, 0, 0.05, 0.15, 0.1, 0.7, 0, 0, 0]]
    print("| Mutation | Settings | Covered | Estimate / exact |\n|---|---|---|---|")
    for name, truth in [
        ("none", base),
        ("two rows, strongly", local),
        ("every crossing 1.5 times as likely", three_basins(0.075)),
    ]:
        row(name, base, truth)
        row(name, base, truth, support="seen", policy="eigenvalue")
