"""Linear systems that share one sparse pattern, and are solved once for each draw.

With a few hundred states, a dense factorisation spends most of its time on zeros, and a sparse one
on finding them anew. So the states are ordered once, by minimum degree, which keeps the factors
sparse. Each system is then factorised as a dense array, skipping the zeros.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from nbkin.chains._pattern import solve_within
from nbkin.core._jit import kernel
from nbkin.core._types import Array

#: For other sizes, or if more than this share of the factors fills in, `solve_within` is as fast.
_SIZES, _MOST_FILLED = range(200, 501), 1 / 3


def repeated_solver(
    domain: Array, rows: Array, columns: Array
) -> Callable[[Array, Array, Array], Array]:
    """Return `solve_within` as a function of `diagonal`, `values` and `source` alone.

    Each entry of `diagonal` must be at least the sum of the `values` in its row, or else each that
    in its column, as with counts of transitions. Elimination is then stable without pivoting.
    """

    def in_given_order(diagonal: Array, values: Array, source: Array) -> Array:
        return solve_within(domain, diagonal, rows, columns, values, source)

    within = np.flatnonzero(domain[rows] & domain[columns])
    order = _sparse_order(domain, rows[within], columns[within])
    if order is None:
        return in_given_order
    size, position = len(order), np.zeros(len(domain), np.int64)
    position[order] = np.arange(size)
    # Column by column, as LAPACK takes it: first the values, and then the diagonal.
    places = np.append(
        position[columns[within]] * size + position[rows[within]], np.arange(size) * (size + 1)
    )
    no_pivots = np.arange(size, dtype=np.int32)

    def in_sparse_order(diagonal: Array, values: Array, source: Array) -> Array:
        factors = np.bincount(places, np.append(-values[within], diagonal[order])).reshape(size, -1)
        _factorise(factors)
        solution = np.zeros(source.shape)
        if factors.diagonal().all():
            # SciPy's wrapper shifts the pivots in place, so threads must not share them.
            solution[order] = lapack.dgetrs(factors.T, no_pivots.copy(), source[order])[0]
        else:
            solution[order] = np.nan
        return solution

    return in_sparse_order


def _sparse_order(domain: Array, rows: Array, columns: Array) -> Array | None:
    """The states of `domain` by minimum degree; None where nothing is gained by that."""
    states, position = np.flatnonzero(domain), np.cumsum(domain) - 1
    size = len(states)
    if size not in _SIZES or len(rows) > _MOST_FILLED * size**2:
        return None
    # The order depends on the pattern alone, so any values with a dominant diagonal will do.
    links = np.ones(len(rows)), (position[rows], position[columns])
    matrix = sparse.csc_array(links, shape=(size, size)) + size * sparse.eye_array(size)
    trial = splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    filled = (trial.L.nnz + trial.U.nnz) / size**2
    return states[np.argsort(trial.perm_c)] if filled < _MOST_FILLED else None


@kernel(fastmath={"contract"})
def _factorise(columns: Array) -> None:
    """Overwrite a matrix, given by its columns, with its LU factors in LAPACK's form."""
    # Unsigned indices skip numba's test for negative ones, so the inner loops become vector code.
    size, one = np.uint64(len(columns)), np.uint64(1)
    for j in range(size):
        for k in range(j):
            above = columns[j, k]
            if above != 0:
                for i in range(k + one, size):
                    columns[j, i] -= above * columns[k, i]
        scale = 1 / columns[j, j]
        for i in range(j + one, size):
            columns[j, i] *= scale
