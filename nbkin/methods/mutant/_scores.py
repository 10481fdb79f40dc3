"""What one more transition from each state is worth, and how to spread a batch of them.

A row has the Dirichlet parameters α, with the sum A and the mean p̄ = α / A. With ψ the digamma
function, H the entropy, and E the mean over q, the scores are

    information    E [ψ(A) - ln A + Σⱼ p̄ⱼ (ln αⱼ - ψ(αⱼ))],
    joint          H(E p̄) - E [ψ(A + 1) - Σⱼ p̄ⱼ ψ(αⱼ + 1)],
    eigenvalue     the expected fall in the variance of λ₂,
    even           1 / (1 + the row's transitions).

Reference: R. T. McGibbon, *Notes on Simulating Mutants*, section III, which has the first.
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from scipy import special

from nbkin.core._types import Array
from nbkin.methods.mutant._posterior import Posterior
from nbkin.methods.mutant._spectrum import connected_states, slowest_vectors

Policy = Literal["joint", "information", "eigenvalue", "even"]

SCORE_NAMES = {
    "joint": "expected gain (nats)",
    "information": "expected gain (nats)",
    "eigenvalue": "fall in variance of λ₂",
    "even": "1 / (1 + transitions)",
}


def dirichlet_gain(parameters: Array) -> Array:
    """Return McGibbon's expected divergence from one more count, along the last axis."""
    total = parameters.sum(axis=-1)
    terms = parameters * (np.log(parameters) - special.digamma(parameters))
    return special.digamma(total) - np.log(total) + terms.sum(axis=-1) / total


class Scorer:
    """The scores of one policy, which follow `posterior` as it changes."""

    def __init__(self, posterior: Posterior, policy: str) -> None:
        self._posterior, self._policy = posterior, policy
        if policy == "eigenvalue":
            self._connected = connected_states(posterior.wild + posterior.counts)[0]
        self.scores = np.zeros(len(posterior))
        self.refresh(np.arange(len(posterior)))

    def refresh(self, changed: Any) -> None:
        """Bring `scores` up to date after the rows `changed` have gained counts."""
        posterior = self._posterior
        if self._policy == "eigenvalue":
            self._vectors = slowest_vectors(posterior.mean(), self._connected)
        coupled = posterior.shared or self._policy == "eigenvalue"
        rows = np.arange(len(posterior)) if coupled else np.asarray(changed, dtype=int)
        self.scores[rows] = self._score(rows, 0)

    def batch(self, size: int, allowed: Array | None = None) -> list[int]:
        """Choose `size` states in turn. Each pick lowers its state's score, as its data would."""
        scores = self.scores.copy() if allowed is None else np.where(allowed, self.scores, -np.inf)
        pending = np.zeros(len(scores))
        chosen: list[int] = []
        for _ in range(size):
            if chosen:
                last = chosen[-1]
                pending[last] += 1
                scores[last] = self._score(np.array([last]), pending[last])[0]
            # Near ties go to the first state, so that round-off cannot decide.
            chosen.append(int(np.argmax(scores >= scores.max() - 1e-9 * abs(scores.max()))))
        return chosen

    def _score(self, rows: Array, pending: float) -> Array:
        posterior = self._posterior
        if self._policy == "even":
            return 1 / (1 + posterior.counts[rows].sum(axis=1) + pending)
        offsets = posterior.offsets(rows)
        if pending:
            offsets = offsets + pending * posterior.mean(rows)
        if self._policy == "eigenvalue":
            return self._variance_removed(rows, offsets)
        return np.array([self._gain(*pair) for pair in zip(rows, offsets, strict=True)])

    def _gain(self, row: int, offsets: Array) -> float:
        posterior = self._posterior
        possible, weights = posterior.support[row], posterior.weights[row]
        parameters = posterior.q[:, None] * posterior.wild[row, possible] + offsets[possible]
        if self._policy == "information":
            return weights @ dirichlet_gain(parameters)
        # The mutual information: the entropy of the next transition, less what knowing p leaves.
        total = parameters.sum(axis=1)
        means = parameters / total[:, None]
        left = special.digamma(total + 1) - (means * special.digamma(parameters + 1)).sum(axis=1)
        return special.entr(weights @ means).sum() - weights @ left

    def _variance_removed(self, rows: Array, offsets: Array) -> Array:
        """The expected fall in the variance of λ₂, in which row i enters as lᵢ (pᵢ · r).

        It is lᵢ² Σⱼ cov(pᵢⱼ, pᵢ · r)² / E pᵢⱼ, with the moments taken over q as well.
        """
        left, right = self._vectors
        wild, q, weights = (
            self._posterior.wild[rows],
            self._posterior.q,
            self._posterior.weights[rows],
        )
        total = wild.sum(axis=1)[:, None] * q + offsets.sum(axis=1)[:, None]

        def entries_times(factor: Any) -> Array:
            shares = weights * factor / total
            return (shares @ q)[:, None] * wild + shares.sum(axis=1)[:, None] * offsets

        given_q = ((wild @ right)[:, None] * q + (offsets @ right)[:, None]) / total
        between = given_q - (weights * given_q).sum(axis=1)[:, None]
        covariance = entries_times(1 / (total + 1)) * right
        covariance = covariance + entries_times(between - given_q / (total + 1))
        removed = np.abs(covariance) ** 2 / np.maximum(entries_times(1), 1e-300)
        return np.abs(left[rows]) ** 2 * removed.sum(axis=1)
