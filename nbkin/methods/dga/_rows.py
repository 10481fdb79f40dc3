"""A basis at many frames, and the two kinds of sum that DGA takes over it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nbkin.bases._recipes import Basis
from nbkin.core._jit import kernel
from nbkin.core._types import Array


def is_local(basis: Basis) -> bool:
    """Whether the functions are bumps that add up to 1. Any other basis is given a constant."""
    return basis.sparse and basis.spans_constant and not basis.history


class CsrParts(NamedTuple):
    """A CSR array for a kernel: row t has the entries from ``starts[t]`` to ``starts[t + 1]``."""

    starts: Array
    columns: Array
    values: Array


class BasisRows:
    """The values of the functions, dense or CSR, with one row for each frame."""

    def __init__(self, values: Any) -> None:
        self.values = values
        self.size: int = values.shape[1]
        self.sparse = sparse.issparse(values)

    @classmethod
    def of(cls, basis: Basis, frames: Array) -> BasisRows:
        """Evaluate `basis`, with the constant as a last function unless the basis is local."""
        values = basis.evaluate(frames)
        if is_local(basis):
            return cls(values)
        ones = np.ones((len(frames), 1))
        if basis.sparse:
            return cls(sparse.hstack([values, sparse.csr_array(ones)], format="csr"))
        return cls(np.hstack([values, ones]))

    @property
    def assigned(self) -> Array:
        """Which frames have any function at all; the label -1 has none."""
        if self.sparse:
            return np.diff(self.values.indptr) > 0
        return np.ones(len(self.values), bool)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self._csr) if self.sparse else self.values.nbytes

    @property
    def _csr(self) -> CsrParts:
        return CsrParts(self.values.indptr, self.values.indices, self.values.data)

    def __matmul__(self, coefficients: Array) -> Array:
        return self.values @ coefficients

    def total(self, frames: Array, weights: Array, squared: bool = False) -> Array:
        """Return Σ weight · φ(frame), or the same with φ², shape ``(size,)``."""
        if not self.sparse:
            values = self.values**2 if squared else self.values
            return np.bincount(frames, weights, len(values)) @ values
        csr = self._csr._replace(values=self.values.data**2) if squared else self._csr
        out, groups = np.zeros((1, self.size)), np.zeros(len(frames), np.int64)
        _add_totals(csr, frames, weights, groups, out)
        return out[0]

    def totals(self, frames: Array, weights: Array, groups: Array, count: int) -> Array:
        """Return `total` for each of `count` groups, shape ``(count, size)``."""
        if not self.sparse:
            shape = count, len(self.values)
            return sparse.csr_array((weights, (groups, frames)), shape=shape) @ self.values
        out = np.zeros((count, self.size))
        _add_totals(self._csr, frames, weights, groups.astype(np.int64, copy=False), out)
        return out

    def pairs(self, left: Array, right: Array, weights: Array) -> Any:
        """Return Σ weight · φ(left) φ(right)ᵀ, shape ``(size, size)``; sparse if the basis is."""
        if not self.sparse:
            return (self.values[left] * weights[:, None]).T @ self.values[right]
        if not len(left):
            return sparse.csr_array((self.size, self.size))
        out = np.zeros((self.size, self.size))
        _add_pairs(self._csr, left, right, weights, out)
        filled = np.flatnonzero(out != 0)
        return sparse.csr_array((out.ravel()[filled], np.divmod(filled, self.size)), out.shape)

    def masked_pairs(
        self, left: Array, right: Array, weights: Array, masks: Sequence[Array]
    ) -> list[Any]:
        """Return `pairs` over each mask, at about the cost of one: shared pairs are summed once."""
        # Bit k of a pair's pattern says whether mask k holds it.
        pattern = np.zeros(len(left), np.uint8)
        for bit, mask in enumerate(masks):
            pattern |= mask.view(np.uint8) << bit
        sums = [self.pairs(left[:0], right[:0], weights[:0])] * len(masks)
        for code in np.flatnonzero(np.bincount(pattern)[1:]) + 1:
            chosen = pattern == code
            part = self.pairs(left[chosen], right[chosen], weights[chosen])
            sums = [total + part if code >> bit & 1 else total for bit, total in enumerate(sums)]
        return sums


@kernel
def _add_totals(csr: CsrParts, frames: Array, weights: Array, groups: Array, out: Array) -> None:
    starts, columns, values = csr
    for i in range(len(frames)):
        row, weight = out[groups[i]], weights[i]
        if weight != 0:
            for a in range(np.uint64(starts[frames[i]]), np.uint64(starts[frames[i] + 1])):
                row[np.uint32(columns[a])] += weight * values[a]


@kernel
def _add_pairs(csr: CsrParts, left: Array, right: Array, weights: Array, out: Array) -> None:
    starts, columns, values = csr
    # Unsigned indices spare the inner loop numba's test for negative ones.
    for i in range(len(left)):
        first, last = np.uint64(starts[right[i]]), np.uint64(starts[right[i] + 1])
        for a in range(starts[left[i]], starts[left[i] + 1]):
            row, factor = out[columns[a]], weights[i] * values[a]
            for b in range(first, last):
                row[np.uint32(columns[b])] += factor * values[b]
