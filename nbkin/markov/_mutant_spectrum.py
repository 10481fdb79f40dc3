"""Timescales and populations of a mutant's posterior."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from nbkin.core._types import Array
from nbkin.markov._chain import Chain
from nbkin.markov._connectivity import largest_connected_set
from nbkin.markov._draws import each_draw
from nbkin.markov._mutant_posterior import Posterior
from nbkin.markov._pattern import Pattern


def connected_states(counts: Array, labels: Array | None = None) -> tuple[Array, list[str]]:
    """Return the states that real counts join both ways, and a note on the others.

    The prior's half counts would join any states, with a timescale that no data support.
    """
    labels = np.arange(len(counts)) if labels is None else labels
    return largest_connected_set(sparse.csr_array(counts), labels)


def chain_of(matrix: Array) -> Chain:
    """Return the chain with the normalised rows of a connected `matrix`."""
    pattern = Pattern.of(sparse.csr_array(matrix))
    return Chain.from_rows(pattern, matrix[pattern.rows, pattern.columns])


def slowest_vectors(matrix: Array, states: Array) -> tuple[Array, Array]:
    """Return l and r of the slowest process among `states`, such that ∂λ/∂pᵢⱼ = lᵢ rⱼ."""
    vectors = np.zeros((2, len(matrix)), dtype=complex)
    if len(states) > 1:
        block = matrix[np.ix_(states, states)]
        values, left, right = linalg.eig(block / block.sum(axis=1)[:, None], left=True)
        index = np.argsort(-values.real)[1]
        left, right = left[:, index].conj(), right[:, index]
        vectors[:, states] = left / (left @ right), right
    left, right = vectors if vectors.imag.any() else vectors.real
    return left, right


class Spectrum:
    """The posterior mean and the draws of one system, as chains on its connected states."""

    def __init__(self, posterior: Posterior, draws: int, seed: list[int]) -> None:
        self._posterior, self._draws, self._seed = posterior, draws, seed
        self.states = connected_states(posterior.wild + posterior.counts)[0]
        self.chain = chain_of(posterior.mean()[np.ix_(self.states, self.states)])
        self._eigenvalues = np.empty((draws, 0))

    @cached_property
    def drawn(self) -> tuple[Array, Array]:
        """Draws of q, and of the entries on the posterior's support."""
        return self._posterior.draw(self._draws, np.random.default_rng(self._seed))

    def eigenvalues(self, count: int) -> tuple[Array, Array]:
        """The slowest `count` and their draws, with NaN where there are too few states."""
        known = min(count, len(self.states) - 1)
        if known > self._eigenvalues.shape[1]:
            # A few more cost nothing, and spare the next call.
            ahead = max(known, min(10, len(self.states) - 1))
            self._eigenvalues = each_draw(
                lambda draw: self._chains[draw].eigenvalues(ahead), self._draws, len(self.states)
            )
        both = np.full((1 + self._draws, count), np.nan)
        both[0, :known], both[1:, :known] = (
            self.chain.eigenvalues(known),
            self._eigenvalues[:, :known],
        )
        return both[0], both[1:]

    def populations(self) -> tuple[Array, Array]:
        """The stationary probabilities and their draws, with NaN off the connected states."""
        both = np.full((1 + self._draws, len(self._posterior)), np.nan)
        both[:, self.states] = [chain.stationary for chain in (self.chain, *self._chains)]
        return both[0], both[1:]

    @cached_property
    def _chains(self) -> list[Chain]:
        kept = np.isin(np.nonzero(self._posterior.support), self.states).all(axis=0)
        pattern = Pattern.of(
            sparse.csr_array(self._posterior.support[np.ix_(self.states, self.states)])
        )
        return [Chain.from_rows(pattern, entries[kept]) for entries in self.drawn[1]]
