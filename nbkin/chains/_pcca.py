"""PCCA+ memberships (Röblitz and Weber, Fuzzy spectral clustering by PCCA+, 2013).

The memberships are ``χ = X A``, where the columns of X are the constant and the slow right
eigenvectors. The mixing matrix A maximises the crispness ``Σ_ij A[i, j]² / A[0, j]``, under the
conditions that no membership is negative and that those of each state sum to 1.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from nbkin.core._types import Array

_MOST_EVALUATIONS = 3000


def memberships(vectors: Array) -> Array:
    """Return the crispest memberships, shape ``(states, sets)``, in the span of `vectors`.

    `vectors` are the slowest right eigenvectors, orthonormal at equilibrium, without the constant.
    """
    basis = np.column_stack([np.ones(len(vectors)), vectors])
    start = np.linalg.inv(basis[_corners(basis)])[1:, 1:]

    def fuzziness(inner: Array) -> float:
        mixing = _feasible(inner.reshape(start.shape), vectors)
        return -float(np.sum((mixing**2).sum(axis=0) / np.maximum(mixing[0], 1e-300)))

    best = minimize(
        fuzziness, start.ravel(), method="Nelder-Mead", options={"maxfev": _MOST_EVALUATIONS}
    )
    shares = np.clip(basis @ _feasible(best.x.reshape(start.shape), vectors), 0, None)
    return shares / shares.sum(axis=1, keepdims=True)


def _corners(basis: Array) -> list[int]:
    """The states that span the largest simplex, found greedily."""
    corners, rest = [], basis.copy()
    for _ in range(basis.shape[1]):
        corners.append(int(np.argmax(np.linalg.norm(rest, axis=1))))
        direction = rest[corners[-1]] / np.linalg.norm(rest[corners[-1]])
        rest = rest - np.outer(rest @ direction, direction)
    return corners


def _feasible(inner: Array, vectors: Array) -> Array:
    """Complete a mixing matrix, so that memberships sum to 1 and each just reaches 0."""
    lower = np.column_stack([-inner.sum(axis=1), inner])
    first = -(vectors @ lower).min(axis=0)
    return np.vstack([first, lower]) / first.sum()
