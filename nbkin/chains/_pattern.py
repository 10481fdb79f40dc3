"""Sparse matrices as vectors on one shared pattern, so that a draw costs no indexing."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import spsolve

from nbkin.core._records import record
from nbkin.core._types import Array


@record
class Pattern:
    """The entries (i, j) where i → j or j → i was seen, and the diagonal, in row order."""

    size: int
    rows: Array
    columns: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Pattern:
        """The pattern of a square matrix with no negative entry."""
        size = matrix.shape[0]
        both = sparse.csr_array(matrix + matrix.T + sparse.eye_array(size))
        both.sort_indices()
        return cls.stored_in(both)

    @classmethod
    def stored_in(cls, matrix: sparse.csr_array) -> Pattern:
        """The entries that `matrix` stores, zero or not, which must already be a pattern."""
        size = matrix.shape[0]
        rows = np.repeat(np.arange(size, dtype=np.uint32), np.diff(matrix.indptr))
        return cls(size, rows, matrix.indices.astype(np.uint32))

    @cached_property
    def starts(self) -> Array:
        """Where each row starts, and where the last one ends."""
        return np.searchsorted(self.rows, np.arange(self.size + 1)).astype(np.uint32)

    @cached_property
    def keys(self) -> Array:
        """Each entry's position in the flattened dense matrix."""
        return self.rows.astype(np.int64) * self.size + self.columns

    @cached_property
    def mirror(self) -> Array:
        """The position of (j, i) for each (i, j)."""
        return self.find(self.columns, self.rows)

    @cached_property
    def _wide_columns(self) -> Array:
        return self.columns.astype(np.intp)

    @cached_property
    def _row_lengths(self) -> Array:
        return np.diff(self.starts).astype(np.intp)

    @cached_property
    def _template(self) -> sparse.csr_array:
        layout = (
            np.zeros(len(self.rows)),
            self.columns.astype(np.int32),
            self.starts.astype(np.int32),
        )
        return sparse.csr_array(layout, shape=(self.size, self.size))

    def find(self, rows: Array, columns: Array) -> Array:
        """The positions of entries that are in the pattern."""
        return np.searchsorted(self.keys, rows.astype(np.int64) * self.size + columns)

    def values(self, matrix: sparse.csr_array) -> Array:
        """The entries of `matrix`, which lie within the pattern."""
        pairs = matrix.tocoo()
        return np.bincount(self.find(pairs.row, pairs.col), pairs.data, minlength=len(self.rows))

    def row_sums(self, values: Array) -> Array:
        """The sum of each row."""
        return np.add.reduceat(values, self.starts[:-1])

    def spread(self, by_row: Array) -> Array:
        """Each entry's row's value."""
        return by_row.repeat(self._row_lengths)

    def at_columns(self, by_row: Array) -> Array:
        """Each entry's column's value."""
        return by_row.take(self._wide_columns)

    def sparse(self, values: Array) -> sparse.csr_array:
        """The matrix with these entries."""
        # A shallow copy skips the checks of the indices, which cost more than a product.
        matrix = copy.copy(self._template)
        matrix.data = values
        return matrix

    def dense(self, values: Array) -> Array:
        """The same as an array."""
        matrix = np.zeros(self.size**2)
        matrix[self.keys] = values
        return matrix.reshape(self.size, self.size)

    def times(self, values: Array, columns: Array) -> Array:
        """The matrix with these entries, times several `columns`."""
        is_full = self.size <= 300 and 10 * len(values) > self.size**2
        return (self.dense(values) if is_full else self.sparse(values)) @ columns


def prefers_dense(size: int, entries: int) -> bool:
    """Whether a dense factorisation is likely to beat a sparse one, given the fill-in."""
    return size <= 500 or (size <= 3000 and entries > 40 * size)


def solve_within(
    domain: Array, diagonal: Array, rows: Array, columns: Array, values: Array, source: Array
) -> Array:
    """Solve ``diagonal[i] u[i] - Σ values[i, j] u[j] = source[i]`` in `domain`; u is 0 outside.

    `source` may have a column for each of several problems.
    """
    size = int(domain.sum())
    position = np.cumsum(domain) - 1
    within = domain[rows] & domain[columns]
    rows, columns, values = position[rows[within]], position[columns[within]], values[within]
    solution = np.zeros(source.shape)
    if not size:
        return solution
    if prefers_dense(size, len(values)):
        # Column by column, as LAPACK takes it. Without entries, bincount gives integers.
        flat = np.bincount(columns * size + rows, -values, size**2).astype(float, copy=False)
        flat[:: size + 1] += diagonal[domain]
        # Factorising in place is up to three times as fast as np.linalg.solve.
        factors, pivots, singular = lapack.dgetrf(flat.reshape(size, size).T, overwrite_a=True)
        # A posterior draw can close a state to within rounding.
        solution[domain] = np.nan if singular else lapack.dgetrs(factors, pivots, source[domain])[0]
    else:
        coupling = sparse.csc_array((values, (rows, columns)), shape=(size, size))
        matrix = (sparse.diags_array(diagonal[domain]) - coupling).tocsc()
        solution[domain] = spsolve(matrix, source[domain]).reshape(size, *source.shape[1:])
    return solution
