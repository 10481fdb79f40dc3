"""Drift: a slight change in every row, which adds up to a large change in a slow process.

McGibbon's model judges each row alone, so it cannot see that all crossings of a barrier have become
a little likelier. Here the wild type's counts c are first multiplied by common factors,

    cᵢⱼ → cᵢⱼ exp(Σₖ θₖ φₖᵢⱼ),  with each row scaled back to its sum,     θₖ ~ Normal(0, drift²),

and then serve as the prior of the rows, as do the pseudocounts. A slow process with the eigenvalue
λ and the eigenvector r has two directions φ:

    its barrier    φᵢⱼ ∝ wᵢ rᵢ (r̄ᵢ - rⱼ),    scaled so that θ adds to ln(1 - λ),
    its balance    φᵢⱼ ∝ wᵢ (rⱼ - r̄ᵢ),       scaled so that θ tilts the landscape by θ kT,

where r̄ᵢ = Σⱼ pᵢⱼ rⱼ. The weight wᵢ falls as πᵢ / nᵢ for a state with the population πᵢ and many
mutant transitions nᵢ. That makes φ the change which those transitions are least able to detect, so
an interval that allows for it also allows, to first order, for any other with the same effect.

The posterior of θ, with q summed out, is taken to be normal about its mode.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, special

from nbkin.core._types import Array
from nbkin.methods.mutant._posterior import Posterior, Tilt, tilted
from nbkin.methods.mutant._spectrum import chain_of, connected_states

#: The standard deviation of each θ: a mutation may well double or halve a slow rate.
DEFAULT_DRIFT = 0.7

_MOST_PROCESSES = 3
#: No φ is larger, so that a rare jump cannot take over a row.
_LARGEST_DIRECTION = 3.0
#: The spacing in logit q of the nodes over which q is summed out.
_SPACING = 0.6
_DIFFERENCE_STEP = 1e-4


class Drift(NamedTuple):
    """What the mutant's counts say about θ."""

    tilt: Tilt
    #: The prior's standard deviation of ln(1 - λ) for the slowest process. It is `drift`, or
    #: somewhat more where the directions of other processes act on the same barrier.
    expected: float
    #: The change of ln(1 - λ) that was found, to first order.
    found: float
    #: The share of the prior's variance of it that is left.
    unresolved: float


def fitted_drift(posterior: Posterior, drift: float) -> Drift | None:
    """Return the posterior of θ for a prior of the width `drift`; None if there is no process."""
    directions, effects = _slow_directions(posterior, drift)
    if not len(directions):
        return None
    # From here on θ is in units of `drift`, so its prior is the standard normal.
    directions = drift * directions
    cost = _MinusLogPosterior(posterior, directions)
    mode = optimize.minimize(cost, np.zeros(len(directions)), jac=True, method="BFGS").x
    gradients = np.array([cost(mode + step)[1] for step in _DIFFERENCE_STEP * np.eye(len(mode))])
    curvature = (gradients - cost(mode)[1]) / _DIFFERENCE_STEP
    precisions, axes = linalg.eigh((curvature + curvature.T) / 2)
    # The data cannot leave θ less certain than the prior does.
    root = axes / np.sqrt(np.maximum(precisions, 1))
    # The symmetric root of the covariance does not depend on the arbitrary signs of the axes.
    tilt = Tilt(mode @ directions, axes @ root.T @ directions)
    return Drift(
        tilt,
        expected=drift * float(np.linalg.norm(effects)),
        found=drift * effects @ mode,
        unresolved=np.sum((effects @ root) ** 2) / np.sum(effects**2),
    )


class _Process(NamedTuple):
    eigenvalue: float
    #: Of unit variance under the populations.
    eigenvector: Array


def _slow_directions(posterior: Posterior, drift: float) -> tuple[Array, Array]:
    """Return each φ on the posterior's support, and its effect on the slowest ln(1 - λ)."""
    states = connected_states(posterior.wild + posterior.counts)[0]
    block = np.ix_(states, states)
    chain = chain_of(posterior.mean(shaped=True)[block])
    matrix, populations = chain.pattern.dense(chain.probabilities), chain.stationary
    transitions = posterior.counts[states].sum(axis=1)
    processes = _slow_processes(matrix, populations)
    directions, effects = [], []
    for process in processes:
        for direction in _barrier_and_balance(process, matrix, populations, transitions, drift):
            direction = np.clip(direction, -_LARGEST_DIRECTION, _LARGEST_DIRECTION)
            effects.append(_effect(direction, processes[0], matrix, populations))
            full = np.zeros(posterior.wild.shape)
            full[block] = direction
            directions.append(full[posterior.support])
    return np.array(directions), np.array(effects)


def _barrier_and_balance(
    process: _Process, matrix: Array, populations: Array, transitions: Array, drift: float
) -> tuple[Array, Array]:
    """The two φ of `process`, for a mutant with so many `transitions` from each state."""
    eigenvalue, vector = process
    steps = vector - (matrix @ vector)[:, None]
    # So many transitions would measure 1 - λ as well as the prior knows it.
    worth_of_prior = (1 + eigenvalue) / (1 - eigenvalue) / max(drift**2, 1e-12)
    # Only a row with far more than its share loses much weight. Adaptive sampling makes the
    # number of a row's transitions depend on their outcomes, so finer weights would bias θ.
    plenty = populations * (worth_of_prior + 2 * transitions.sum())
    weights = plenty / (plenty + transitions)
    barrier = -(weights * vector)[:, None] * steps
    barrier /= _effect(barrier, process, matrix, populations)
    # Each row's part in the mean square step along the process.
    parts = populations * (matrix * steps**2).sum(axis=1)
    balance = weights[:, None] * steps / (2 * np.ptp(vector) * np.average(weights, weights=parts))
    return barrier, balance


def _effect(direction: Array, process: _Process, matrix: Array, populations: Array) -> float:
    """Return ∂ ln(1 - λ) / ∂θ = Σᵢⱼ πᵢ rᵢ pᵢⱼ φᵢⱼ (r̄ᵢ - rⱼ) / (1 - λ)."""
    eigenvalue, vector = process
    by_row = (matrix * direction * ((matrix @ vector)[:, None] - vector)).sum(axis=1)
    return (populations * vector) @ by_row / (1 - eigenvalue)


def _slow_processes(matrix: Array, populations: Array) -> list[_Process]:
    """The slowest process, and the next few if they outlast a lag.

    They are those of the chain averaged with its reverse, which are real.
    """
    size, root = len(matrix), np.sqrt(populations)
    scaled = root[:, None] * matrix / root
    wanted = [max(size - 1 - _MOST_PROCESSES, 0), size - 1]
    values, vectors = linalg.eigh((scaled + scaled.T) / 2, subset_by_index=wanted)
    # The last is the stationary one. Signs are fixed, so that a seed keeps its draws.
    values, vectors = np.minimum(values[:-1], 1 - 1e-12), vectors[:, :-1]
    vectors = vectors * np.where(vectors[0] < 0, -1, 1) / root[:, None]
    found = [_Process(*pair) for pair in zip(values[::-1], vectors.T[::-1], strict=True)]
    return found[:1] + [process for process in found[1:] if process.eigenvalue > np.exp(-1)]


class _MinusLogPosterior:
    """The function that gives -ln P(θ | K), up to a constant, and its gradient."""

    def __init__(self, posterior: Posterior, directions: Array) -> None:
        self._directions, self._shared = directions, posterior.shared
        self._q, self._log_prior = posterior.coarse_nodes(_SPACING)
        support = posterior.support
        self._rows = np.nonzero(support)[0]
        self._wild, self._pseudocounts = posterior.wild[support], posterior.pseudocounts[support]
        # Only the transitions that the mutant made depend on θ, since the rows keep their sums.
        self._made = np.flatnonzero(posterior.counts[support])
        self._counts = posterior.counts[support][self._made, None]
        self._row_sums = sparse.csr_array(
            (np.ones(len(self._made)), (self._rows[self._made], np.arange(len(self._made)))),
            shape=(len(posterior), len(self._made)),
        )
        totals = np.outer(posterior.wild.sum(axis=1), self._q)
        totals += posterior.pseudocounts.sum(axis=1)[:, None]
        transitions = posterior.counts.sum(axis=1)[:, None]
        self._of_totals = special.gammaln(totals) - special.gammaln(totals + transitions)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        rows, made, logs = self._rows, self._made, theta @ self._directions
        wild, pseudocounts = tilted(self._wild, logs, rows), tilted(self._pseudocounts, logs, rows)
        before = np.outer(wild[made], self._q) + pseudocounts[made, None]
        after = before + self._counts
        evidence = self._row_sums @ (special.gammaln(after) - special.gammaln(before))
        evidence += self._of_totals
        joint = self._log_prior + (
            evidence.sum(axis=0, keepdims=True) if self._shared else evidence
        )
        weights = np.broadcast_to(special.softmax(joint, axis=1), evidence.shape)
        # The derivative with respect to each Dirichlet parameter, at each node.
        slopes = weights[rows[made]] * (special.digamma(after) - special.digamma(before))
        pulls = self._pulls(wild, slopes @ self._q) + self._pulls(pseudocounts, slopes.sum(axis=1))
        cost = theta @ theta / 2 - special.logsumexp(joint, axis=1).sum()
        return cost, theta - self._directions @ pulls

    def _pulls(self, values: Array, slopes: Array) -> Array:
        """Turn derivatives by the `values` that the mutant made into ones by every log factor."""
        direct = np.zeros(len(values))
        direct[self._made] = slopes * values[self._made]
        # What one entry gains, its row loses in proportion.
        totals = np.maximum(np.bincount(self._rows, values), np.finfo(float).tiny)
        return direct - values * (np.bincount(self._rows, direct) / totals)[self._rows]
