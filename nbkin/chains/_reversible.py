"""The reversible maximum-likelihood estimate, by Newton's method.

With one multiplier v for each state, the estimate has the equilibrium flux
``x[i, j] = (c[i, j] + c[j, i]) / (v[i] + v[j])``, where u = log v minimises the convex function
``Σ_{i<j} (c[i, j] + c[j, i]) log(v[i] + v[j]) - Σ_{i≠j} c[i, j] u[i]``. Its Hessian is a graph
Laplacian, so a few steps of Newton's method with conjugate gradients replace the thousands of
sweeps that the usual fixed-point iteration needs on metastable counts.
"""

from __future__ import annotations

import math

import numpy as np

from nbkin.chains._pattern import Pattern
from nbkin.core._jit import kernel
from nbkin.core._types import Array

MOST_STEPS = 500
_FAST = {"reassoc", "contract", "nsz", "arcp"}


def reversible_flux(
    pattern: Pattern, counts: Array, start: Array | None = None, tolerance: float = 1e-8
) -> tuple[Array, Array, bool]:
    """Return the unnormalised flux on `pattern`, the multipliers, and whether they converged.

    The counts must be connected. Newton stops after a step under `tolerance` in log v, which
    leaves an error far below it.
    """
    multipliers = np.ones(pattern.size) if start is None else start.copy()
    incoming = counts.take(pattern.mirror)
    gradient, diagonal, step = np.empty((3, pattern.size))
    weights = np.empty(len(counts))
    layout = pattern.starts, pattern.columns
    converged = pattern.size == 1
    for _ in range(MOST_STEPS):
        if converged:
            break
        _derivatives(*layout, counts, incoming, multipliers, gradient, diagonal, weights)
        _solve_laplacian(*layout, weights, diagonal, gradient, step)
        converged = _advance(*layout, step, multipliers) < tolerance
    return flux_for(pattern, counts + incoming, multipliers), multipliers, converged


def flux_for(pattern: Pattern, both_ways: Array, multipliers: Array) -> Array:
    """Return the flux x, given ``c[i, j] + c[j, i]`` and the multipliers v."""
    pairs = pattern.at_columns(multipliers)
    pairs += pattern.spread(multipliers)
    return np.divide(both_ways, pairs, out=pairs)


@kernel(fastmath=_FAST)
def _derivatives(
    starts: Array,
    columns: Array,
    outgoing: Array,
    incoming: Array,
    v: Array,
    gradient: Array,
    diagonal: Array,
    weights: Array,
) -> None:
    """Fill in the objective's gradient in u, and its Hessian ``diag(diagonal) - weights``.

    With ``s[i, j] = v[i] / (v[i] + v[j])``, which is `mine` below, and with i ≠ j:

        gradient[i] = Σ_j c[j, i] s[i, j] - c[i, j] s[j, i],
        weights[i, j] = (c[i, j] + c[j, i]) s[i, j] s[j, i].
    """
    for i in range(len(v)):
        slope, curvature = 0.0, 0.0
        for k in range(starts[i], starts[i + 1]):
            other = v[columns[k]]
            # Zero on the diagonal, without a branch that would stop vectorisation.
            scale = (columns[k] != i) / (v[i] + other)
            mine, theirs = v[i] * scale, other * scale
            slope += incoming[k] * mine - outgoing[k] * theirs
            weight = (incoming[k] + outgoing[k]) * mine * theirs
            weights[k] = weight
            curvature += weight
        gradient[i], diagonal[i] = slope, curvature


@kernel(fastmath=_FAST)
def _solve_laplacian(
    starts: Array,
    columns: Array,
    weights: Array,
    diagonal: Array,
    source: Array,
    solution: Array,
) -> None:
    """Solve ``(diag(diagonal) - weights) @ solution = source`` to three digits.

    The method is conjugate gradients, with Jacobi scaling.
    """
    size = len(source)
    residual, direction, image = np.empty(size), np.empty(size), np.empty(size)
    # Rounding leaves a trace along the constant, which the Laplacian cannot produce.
    total, volume = 0.0, 0.0
    for i in range(size):
        total, volume = total + source[i], volume + diagonal[i]
    norm = 0.0
    for i in range(size):
        solution[i], residual[i] = 0.0, source[i] - total * diagonal[i] / volume
        direction[i] = residual[i] / diagonal[i]
        norm += residual[i] * direction[i]
    goal = 1e-6 * norm
    for _ in range(4 * size):
        curvature = 0.0
        for i in range(size):
            pull = 0.0
            for k in range(starts[i], starts[i + 1]):
                pull += weights[k] * direction[columns[k]]
            image[i] = diagonal[i] * direction[i] - pull
            curvature += image[i] * direction[i]
        if norm <= goal or curvature <= 0:
            return
        length, previous, norm = norm / curvature, norm, 0.0
        for i in range(size):
            solution[i] += length * direction[i]
            residual[i] -= length * image[i]
            norm += residual[i] ** 2 / diagonal[i]
        for i in range(size):
            direction[i] = residual[i] / diagonal[i] + norm / previous * direction[i]


@kernel(fastmath=_FAST)
def _advance(starts: Array, columns: Array, step: Array, v: Array) -> float:
    """Take the Newton step, and return its largest change across a transition."""
    largest, mean = 0.0, 0.0
    for i in range(len(v)):
        lowest = step[i]
        for k in range(starts[i], starts[i + 1]):
            lowest = min(lowest, step[columns[k]])
        largest, mean = max(largest, step[i] - lowest), mean + step[i] / len(v)
    # Curvature grows at most by exp(largest) along the step, so this damping always descends.
    damping = math.log1p(largest) / largest if largest > 0 else 1.0
    for i in range(len(v)):
        v[i] *= math.exp(damping * (mean - step[i]))
    return largest
