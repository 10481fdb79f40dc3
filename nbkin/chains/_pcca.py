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
    rows = np.ascontiguousarray(vectors.T)

    def fuzziness(inner: Array) -> float:
        mixing = _feasible(inner.reshape(start.shape), rows)
        return -float(((mixing**2).sum(axis=0) / np.maximum(mixing[0], 1e-300)).sum())

    best = minimize(
        fuzziness, start.ravel(), method="Nelder-Mead", options={"maxfev": _MOST_EVALUATIONS}
    )
    shares = np.clip(basis @ _feasible(best.x.reshape(start.shape), rows), 0, None)
    return shares / shares.sum(axis=1, keepdims=True)


def _corners(basis: Array) -> list[int]:
    """The states that span the largest simplex, found greedily."""
    corners, rest = [], basis.copy()
    for _ in range(basis.shape[1]):
        corners.append(int(np.argmax(np.linalg.norm(rest, axis=1))))
        direction = rest[corners[-1]] / np.linalg.norm(rest[corners[-1]])
        rest = rest - np.outer(rest @ direction, direction)
    return corners


def _feasible(inner: Array, rows: Array) -> Array:
    """Complete a mixing matrix, so that memberships sum to 1 and each just reaches 0.

    `rows` are the eigenvectors. The search calls this thousands of times, so it makes few arrays.
    """
    mixing = np.empty((len(inner) + 1,) * 2)
    mixing[1:, 0], mixing[1:, 1:] = -inner.sum(axis=1), inner
    mixing[0] = -(mixing[1:].T @ rows).min(axis=1)
    return mixing / mixing[0].sum()
