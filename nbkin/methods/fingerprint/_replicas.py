"""Whether replicas disagree by more than their errors allow, and what that costs.

Over n lags, a two-state chain with the probability p and the correlation ρ after one lag has an
occupancy of variance

    v = p (1 - p) / n · [(1 + ρ) / (1 - ρ) - 2 ρ (1 - ρⁿ) / (n (1 - ρ)²)].

For R replicas, the excess Σ (occupancy - p)² / v / (R - 1) is near 1 if they agree. It is referred
to an F distribution, since ρ is itself estimated.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from nbkin.core._types import Array
from nbkin.methods.fingerprint._lag import correlation
from nbkin.methods.fingerprint._posterior import beta_parameters

#: The p-value below which replicas are said to disagree.
SIGNIFICANCE = 0.01


def disagreement(
    occupancy: Array, lengths: Array, counts: Array, lags: Array
) -> tuple[Array, Array]:
    """Test the replicas' occupancies against the pooled model.

    `occupancy` is ``(contacts, replicas)`` and `counts` are the scaled counts,
    ``(contacts, replicas, 2, 2)``. Returns the p-values, and the variance between replicas as a
    multiple of the expected one, shape ``(3, contacts)``: for the occupancy, θ₀₁ and θ₁₀.
    """
    freedom = len(lengths) - 1
    if not freedom:
        return np.full(len(lags), np.nan), np.ones((3, len(lags)))
    pooled = beta_parameters(counts.sum(axis=1))
    rho = np.clip(correlation(pooled), 0, 1 - 1e-7)[:, None]
    steps = np.maximum(lengths / lags[:, None], 1)
    # The variance of a mean over a finite stretch of a two-state chain, in units of p(1 - p).
    variance = ((1 + rho) / (1 - rho) - 2 * rho * (1 - rho**steps) / steps / (1 - rho) ** 2) / steps
    mean = np.average(occupancy, axis=1, weights=1 / variance)[:, None]
    squares = (occupancy - mean) ** 2 / variance / np.maximum(mean * (1 - mean), 1e-300)
    excess = squares.sum(axis=1) / freedom
    events = pooled[:, 0, 1] + pooled[:, 1, 0]
    p_value = special.fdtrc(freedom, np.maximum(2 * events, 30), excess)
    return p_value, np.stack([excess, *(_rate_excess(counts, state) for state in (0, 1))])


def widening(excess: Array, replicas: int, level: float) -> Array:
    """Return the factor that makes an interval Student's, with each replica as one sample."""
    tail = (1 + level) / 2
    student = special.stdtrit(max(replicas - 1, 1), tail) / special.ndtri(tail)
    return np.maximum(np.sqrt(excess) * student, 1)


def _rate_excess(counts: Array, state: int) -> Array:
    left, present = counts[:, :, state, 1 - state], counts[:, :, state].sum(axis=2)
    theta = (left.sum(axis=1) / np.maximum(present.sum(axis=1), 1e-300))[:, None]
    squares = (left - theta * present) ** 2 / np.maximum(present * theta * (1 - theta), 1e-9)
    return squares.sum(axis=1) / (counts.shape[1] - 1)
