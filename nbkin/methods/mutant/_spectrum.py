"""Timescales and populations of a mutant's posterior.

An eigenvalue λ of the transition matrix has the timescale -lag / ln λ. Its left and right
eigenvectors l and r, with l · r = 1, give its response to one entry: ∂λ/∂pᵢⱼ = lᵢ rⱼ.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from nbkin.chains._chain import Chain, implied_timescales
from nbkin.chains._connectivity import largest_connected_set
from nbkin.chains._draws import each_draw
from nbkin.chains._pattern import Pattern
from nbkin.core._estimate import Estimate
from nbkin.core._resampling import SCALES, Intervals, Scale
from nbkin.core._types import Array
from nbkin.methods.mutant._posterior import Posterior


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


class Reliance(NamedTuple):
    """How the slowest eigenvalue depends on the wild type."""

    #: The share of it that comes from the wild type's counts.
    borrowed: float
    #: The standard errors by which the mutant's own counts would move it.
    conflict: float


class PosteriorChains:
    """The posterior mean and the draws of one system, as chains on its connected states.

    The prior's half counts speed up slow processes and fill rare states, by more than the
    posterior admits. So each quantity comes with its "bare" value, for pseudocounts shaped
    like the wild type.
    """

    def __init__(self, posterior: Posterior, draws: int, seed: list[int]) -> None:
        self._posterior, self._draws, self._seed = posterior, draws, seed
        self.states = connected_states(posterior.wild + posterior.counts)[0]
        self._block = np.ix_(self.states, self.states)
        self.chain = chain_of(posterior.mean()[self._block])
        self.bare_chain = chain_of(posterior.mean(shaped=True)[self._block])
        self._eigenvalues = np.empty((2 + draws, 0))

    @cached_property
    def drawn(self) -> Array:
        """Draws of the matrix on the posterior's support, shape ``(draws, entries)``."""
        return self._posterior.draw_entries(self._draws, np.random.default_rng(self._seed))

    @cached_property
    def reliance(self) -> Reliance:
        """The share of λ₂ that is borrowed, and the standard errors by which the mutant differs.

        A slight change in every row leaves each q high, and yet adds up along this one direction.
        """
        posterior = self._posterior
        mean, totals = posterior.mean(shaped=True), posterior.counts.sum(axis=1)
        left, right = slowest_vectors(mean, self.states)
        variance = np.maximum(mean @ np.abs(right) ** 2 - np.abs(mean @ right) ** 2, 0)
        importance, sampled = np.abs(left) * np.sqrt(variance), totals >= 1
        if not importance[sampled].any():
            return Reliance(0.0, 0.0)
        own = posterior.counts[sampled] / totals[sampled, None]
        shift = left[sampled] @ (own - mean[sampled]) @ right
        error = np.sqrt(np.sum(importance[sampled] ** 2 / totals[sampled]))
        borrowed = float(np.average(posterior.borrowed(), weights=importance))
        return Reliance(borrowed, abs(shift) / error)

    def timescales(self, count: int) -> Array:
        """The slowest `count` in lags, or NaN: rows for the mean, the bare mean and each draw."""
        known = min(count, len(self.states) - 1)
        if known > self._eigenvalues.shape[1]:
            # A few more cost nothing, and spare the next call.
            ahead, chains = max(known, min(10, len(self.states) - 1)), self._chains
            self._eigenvalues = each_draw(
                lambda index: chains[index].eigenvalues(ahead), len(chains), len(self.states)
            )
        times = np.full((2 + self._draws, count), np.nan)
        times[:, :known] = implied_timescales(self._eigenvalues[:, :known], negative=0)
        times[:2][times[:2] == 0] = np.nan
        return times

    def populations(self) -> Array:
        """The stationary probabilities in the same rows, with NaN off the connected states."""
        shares = np.full((2 + self._draws, len(self._posterior)), np.nan)
        shares[:, self.states] = [chain.stationary for chain in self._chains]
        return shares

    @cached_property
    def _chains(self) -> list[Chain]:
        support = self._posterior.support
        kept = np.isin(np.nonzero(support), self.states).all(axis=0)
        pattern = Pattern.of(sparse.csr_array(support[self._block]))
        draws = (Chain.from_rows(pattern, entries[kept]) for entries in self.drawn)
        return [self.chain, self.bare_chain, *draws]


def summarised(
    accounts: Sequence[Array], level: float, scale: Scale, exact: Any = None, unit: str = ""
) -> Estimate:
    """Return the estimate for the first of `accounts`, each as `PosteriorChains` gives rows.

    The interval spans equal tails of the draws of all, as they are and moved to the bare mean.
    """
    forward, back = SCALES[scale]
    rule, spanned = Intervals("posterior", level), []
    made = [rule.estimate(rows[0], rows[2:], exact=exact, unit=unit) for rows in accounts]
    for one, rows in zip(made, accounts, strict=True):
        ends = np.array([one.low, one.high])
        with np.errstate(all="ignore"):
            moved = back(forward(ends) + forward(rows[1]) - forward(rows[0]))
        spanned += [one.value, *ends, *moved]
    return dataclasses.replace(made[0], low=np.fmin.reduce(spanned), high=np.fmax.reduce(spanned))
