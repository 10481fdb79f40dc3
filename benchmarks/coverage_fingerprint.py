"""How often the 95% intervals of `fingerprint` hold the truth, beside the binomial error bar."""

import numpy as np
from scipy import special

import nbkin

CONTACTS = 1000


def chains(forming, breaking, frames, rng):
    """Stationary two-state chains, frames × contacts; the rates may differ by contact."""
    out = np.empty((frames, CONTACTS), dtype=bool)
    state = rng.random(CONTACTS) < forming / (forming + breaking)
    for t in range(frames):
        out[t] = state = state ^ (rng.random(CONTACTS) < np.where(state, breaking, forming))
    return out


def row(name, data, truth, lifetime=None, **options):
    result = nbkin.fingerprint(data, **options)
    one_frame = nbkin.fingerprint(data, lag=1, widen=False, **options)
    intervals = (result.probability, one_frame.probability, result.binomial)
    shares = [f"{estimate.covers(truth).mean():.1%}" for estimate in intervals]
    shares.append("" if lifetime is None else f"{result.lifetime.covers(lifetime).mean():.1%}")
    shares.append(f"{result.disagree.mean():.1%}" if result.replicas.shape[1] > 1 else "")
    cells = [name, f"{np.median(result.events):.0f}", f"{np.median(result.lags):.0f}", *shares]
    print(f"| {' | '.join(cells)} |", flush=True)


def two_state_rows(rng):
    for forming, breaking, frames, replicas in [
        (0.01, 0.01, 3_000, 1),
        (0.002, 0.02, 10_000, 1),
        (0.002, 0.5, 10_000, 1),
        (0.05, 0.02, 10_000, 1),
        (0.4, 0.5, 1_000, 1),
        (0.01, 0.02, 1_000, 4),
        (0.01, 0.02, 100, 40),
    ]:
        data = [chains(forming, breaking, frames, rng) for _ in range(replicas)]
        name = f"chain {forming:g}, {breaking:g}; {replicas} × {frames:,}"
        row(name, data, forming / (forming + breaking), 1 / breaking)


def brownian_rows():
    for seed, (name, potential, cutoff, frames, replicas) in enumerate(
        [
            ("double well, cut at the barrier", "4*(x**2 - 1)**2", 0.0, 10_000, 1),
            ("double well, cut at the barrier", "4*(x**2 - 1)**2", 0.0, 4_000, 1),
            ("double well, cut in a well", "4*(x**2 - 1)**2", 0.9, 10_000, 1),
            ("double well, cut in a well", "4*(x**2 - 1)**2", -1.0, 2_500, 4),
            ("harmonic well, cut in the tail", "x**2 / 2", -1.5, 4_000, 1),
        ]
    ):
        x = np.linspace(-6, 6, 12_001)
        energy = x**2 / 2 if "harmonic" in name else 4 * (x**2 - 1) ** 2
        weights = special.softmax(-energy)
        starts = np.random.default_rng(seed).choice(x, (replicas * CONTACTS, 1), p=weights)
        runs = nbkin.bd_simulate(
            potential, steps=50 * (frames - 1), dt=0.001, stride=50, x0=starts, seed=seed
        )
        # Each particle stands for one contact.
        formed = (np.asarray(runs) < cutoff).reshape(replicas, CONTACTS, frames)
        truth = np.interp(cutoff, x, np.cumsum(weights) - weights / 2)
        row(f"{name}; {replicas} × {frames:,}", [part.T for part in formed], truth)


def hard_rows(rng):
    gated = chains(0.02, 0.02, 20_000, rng) & chains(0.002, 0.0005, 20_000, rng)
    row("fast chain with about 8 long absences; 1 × 20,000", gated, 0.4)
    for replicas in (3, 6):
        odds = np.exp(rng.normal(0, 0.7, (replicas, CONTACTS)))
        data = [chains(0.1 * k / (1 + k), 0.1 / (1 + k), 5_000, rng) for k in odds]
        row(f"chains whose replicas differ; {replicas} × 5,000", data, 0.5)


if __name__ == "__main__":
    print(
        "| Series; replicas × frames | Events | Lag | Default | Plain lag 1 | Binomial "
        "| Lifetime | Disagree |\n|---|---|---|---|---|---|---|---|"
    )
    two_state_rows(np.random.default_rng(0))
    brownian_rows()
    hard_rows(np.random.default_rng(1))
