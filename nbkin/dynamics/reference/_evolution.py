"""Averages over the dynamics on one grid: ⟨g(X₀) f(X_t)⟩ = ⟨g exp(t L) f⟩, for D = 1.

The exponential is taken within a small space of functions, which grows by applying
``(shift - L)⁻¹`` to f again and again. Each shift suits the times near its inverse, so a few of
them cover all times, however stiff the generator is.
"""

from __future__ import annotations

import math

import numpy as np

from nbkin.core._types import Array
from nbkin.dynamics.reference._mesh import Mesh

_SHIFT_RATIO, _MOST_SHIFTS = 50, 4
_VECTORS_PER_SHIFT = 10


def lagged_covariance(mesh: Mesh, first: Array, later: Array, times: Array) -> Array:
    """Return the covariance of `first` at time 0 and `later` at `times`; both are on the nodes."""
    roots = np.sqrt(mesh.weights)
    basis = _extended(roots[:, None], roots * later)
    if basis.shape[1] == 1:
        return np.zeros(len(times))
    for shift in _shifts(mesh, times):
        solve, vector = mesh.resolvent(shift), basis[:, 1]
        for _ in range(_VECTORS_PER_SHIFT):
            basis = _extended(basis, solve(vector))
            vector = basis[:, -1]
    rates, functions = mesh.processes_within(basis[:, 1:] / roots[:, None])
    amplitudes = ((mesh.weights * first) @ functions) * ((mesh.weights * later) @ functions)
    return np.exp(-np.outer(times, rates)) @ amplitudes


def _shifts(mesh: Mesh, times: Array) -> Array:
    """From the rate of diffusion across the whole grid up to that of the shortest time."""
    lowest = mesh.crossing_rate
    highest = max(1 / times[times > 0].min(initial=np.inf), lowest)
    count = min(math.ceil(math.log(highest / lowest, _SHIFT_RATIO)) + 1, _MOST_SHIFTS)
    return np.geomspace(lowest, highest, count)


def _extended(basis: Array, vector: Array) -> Array:
    """Orthonormal columns with `vector` added, unless they span it already."""
    size = np.linalg.norm(vector)
    # Twice, since once leaves rounding errors that grow.
    for _ in range(2):
        vector = vector - basis @ (basis.T @ vector)
    left = np.linalg.norm(vector)
    return np.column_stack([basis, vector / left]) if left > 1e-11 * size else basis
