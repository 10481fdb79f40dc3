"""The distance between spans of functions, and VAC's errors where the exact answer is known.

The projection distance from a span U to a span W is ‖proj[W⊥] proj[U]‖_F. Let ε be that from the k
slowest exact eigenfunctions to the basis Φ. Let T be the transition operator over the lag, μⱼ its
eigenvalues, and λⱼ those of VAC with endless data. The distance d from the exact eigenfunctions to
those of VAC is at least ε, and has two bounds, each valid while its denominator is positive:

    d² ≤ ε² [1 + (‖proj[Φ⊥] T proj[Φ]‖₂ / (μₖ - λₖ₊₁))²]   (Rayleigh–Ritz)
    d² ≤ ε² [1 + ¼ (μₖ₊₁ / (λₖ - μₖ₊₁))²]                  (the sharper bound)

The theory is that of J. Weare, "Characterizing long timescale phenomena with trajectory data".
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from nbkin.bases._fitted import dense
from nbkin.core._errors import InputError
from nbkin.core._parallel import serial_blas
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.dynamics.reference._exact import Reference
from nbkin.dynamics.reference._refinement import ladder_for
from nbkin.io._input import read_data
from nbkin.methods.vac._spectrum import whitening
from nbkin.methods.vac._sums import Reader

#: By dimension: the exact eigenfunctions that stand for the transition operator, and their grid.
_MODES = {1: 120, 2: 48, 3: 36}
_RUNG = {1: 3, 2: 2, 3: 1}
#: A lag is too short to judge while the last of them has not decayed to this.
_UNRESOLVED = 0.2


def projection_distance(first: Any, second: Any, weights: Any = None) -> float:
    """Return how far the span of some functions lies outside the span of others.

    For the spans U of `first` and W of `second`, this is ``‖proj[W⊥] proj[U]‖_F``. Only the spans
    matter, and not the order, sign or scale of the functions.

    Parameters
    ----------
    first, second
        Values of functions at the same points, shapes ``(points, k)`` and ``(points, m)``, or
        `Trajectories` such as ``transform`` gives.
    weights
        The weight of each point, shape ``(points,)``. By default all are equal.

    Returns
    -------
    float
        0 if the second span holds the first, and √k if the k first functions are orthogonal to it.

    References
    ----------
    J. Weare, *Characterizing long timescale phenomena with trajectory data* (2020).

    Examples
    --------
    >>> import numpy as np
    >>> import nbkin
    >>> x = np.linspace(-1, 1, 101)
    >>> round(nbkin.projection_distance(x, 3 * x), 3)
    0.0
    >>> round(nbkin.projection_distance(x, x**2), 3)
    1.0
    """
    left, right = _table(first), _table(second)
    roots = np.ones((len(left), 1)) if weights is None else _table(weights)
    if len(left) != len(right) or roots.shape != (len(left), 1):
        raise InputError(
            "The functions and weights need one row for each of the same points; got shapes "
            f"{left.shape} and {right.shape}" + ("." if weights is None else f", {roots.shape}.")
        )
    if roots.min() < 0 or not roots.any():
        raise InputError("weights cannot be negative, or all zero.")
    return _distance(left * np.sqrt(roots), right * np.sqrt(roots))


def _table(values: Any) -> Array:
    if isinstance(values, list | tuple) and values and isinstance(values[0], list | tuple):
        values = np.array(values, dtype=object)
    data = read_data(values)
    return data.numbers(0, data.frame_count)


def _distance(left: Array, right: Array) -> float:
    inner, outer = _orthonormal(left), _orthonormal(right)
    return float(np.linalg.norm(inner - outer @ (outer.T @ inner)))


def _orthonormal(columns: Array) -> Array:
    sizes = np.abs(columns).max(axis=0)
    return scipy.linalg.orth(columns / np.where(sizes > 0, sizes, 1))


class ExactErrors(NamedTuple):
    """Distances from the span of k components at one lag. A bound is NaN where it says nothing."""

    projection_error: float
    approximation_error: float = math.nan
    rayleigh_ritz_bound: float = math.nan
    sharp_bound: float = math.nan
    actual_estimation_error: float = math.nan
    total_error: float = math.nan


class _ExactModes(NamedTuple):
    """The slowest exact eigenfunctions on a grid."""

    points: Array
    #: The square root of each point's Boltzmann weight.
    roots: Array
    rates: Array
    #: The eigenfunctions times `roots`, shape ``(points, modes)``.
    functions: Array


@functools.lru_cache(maxsize=2)
def _modes(reference: Reference) -> _ExactModes:
    """All come from one grid, since the distances are small differences between them."""
    ladder = ladder_for(internals(reference).terrain)
    mesh = ladder.mesh(_RUNG[ladder.dimensions])
    with serial_blas():
        rates, _, functions = mesh.spectrum(_MODES[ladder.dimensions])
    visited = mesh.weights > 1e-20
    roots = np.sqrt(mesh.weights[visited])
    weighted = functions[visited] * roots[:, None]
    return _ExactModes(mesh.points[visited], roots, reference.D * rates, weighted)


class ExactProblem:
    """VAC with endless data: a basis, and the exact transition operator as its slowest modes."""

    def __init__(self, reader: Reader, reference: Reference) -> None:
        points, roots, self._rates, functions = _modes(reference)
        values = reader.basis.evaluate(points.copy())
        values = sparse.diags_array(roots) @ (
            values if reader.basis.sparse else reader.shifted(values)
        )
        mean, second = roots @ values, dense(values.T @ values)
        white = whitening(second, mean, reader.shift)
        #: From coefficients of the basis functions to those of an orthonormal basis.
        self._coordinates = white.T @ (second - np.outer(mean, mean))
        #: Of that orthonormal basis with the exact eigenfunctions, shape ``(rank, modes)``.
        self._overlaps = white.T @ (values.T @ functions)

    def errors(self, time: float, estimated: Array) -> ExactErrors:
        """Judge the eigenvectors `estimated`, shape ``(basis size, k)``, at the lag `time`."""
        k, overlaps, decay = estimated.shape[1], self._overlaps, np.exp(-self._rates * time)

        def from_exact(span: Array) -> float:
            return math.sqrt(max(k - np.sum((span.T @ overlaps[:, :k]) ** 2), 0))

        found = _orthonormal(self._coordinates @ estimated)
        least = math.sqrt(max(k - np.sum(overlaps[:, :k] ** 2), 0))
        if decay[-1] > _UNRESOLVED or k > len(overlaps):
            return ExactErrors(least, total_error=from_exact(found))
        # The singular vectors of this root are C(τ)'s eigenvectors, even where λ is tiny.
        vectors, roots, _ = np.linalg.svd(overlaps * np.sqrt(decay), full_matrices=False)
        values = np.append(roots**2, 0)
        moved = (vectors.T @ overlaps) * decay
        # ‖proj[Φ⊥] T proj[Φ]‖₂² is the largest eigenvalue of C(2τ) - C(τ)².
        leak = max(np.linalg.eigvalsh(moved @ moved.T - np.diag(roots**4))[-1], 0)
        classic_gap, sharp_gap = decay[k - 1] - values[k], values[k - 1] - decay[k]
        classic = math.hypot(1, math.sqrt(leak) / classic_gap) if classic_gap > 0 else math.nan
        sharp = math.hypot(1, decay[k] / sharp_gap / 2) if sharp_gap > 0 else math.nan
        return ExactErrors(
            projection_error=least,
            approximation_error=from_exact(vectors[:, :k]),
            rayleigh_ritz_bound=least * classic,
            sharp_bound=least * sharp,
            actual_estimation_error=_distance(found, vectors[:, :k]),
            total_error=from_exact(found),
        )
