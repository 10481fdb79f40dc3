"""One transition matrix, and the linear algebra on it. Times here are in lags.

``P[i, j]`` is the probability of going from state i to state j in one lag, and the stationary
distribution solves ``π P = π``. The chain is reversible if ``π[i] P[i, j] = π[j] P[j, i]``. An
eigenvalue λ of P implies the timescale ``-1 / log λ``. For two sets of states A and B:

- the first-passage time m is 0 in B, and ``m = 1 + P m`` elsewhere;
- the committor q⁺ is 0 in A, 1 in B, and ``q⁺ = P q⁺`` elsewhere;
- the backward committor q⁻ is the committor from B to A of the chain run backwards in time;
- the flux of reactive paths from i to j is ``π[i] q⁻[i] P[i, j] q⁺[j]``.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import linalg

from nbkin.chains._pattern import Pattern, solve_within
from nbkin.chains._reversible import reversible_flux
from nbkin.core._jit import kernel
from nbkin.core._parallel import serial_blas
from nbkin.core._records import read_only, record
from nbkin.core._types import Array

_MOST_DENSE_EIGEN = 400
#: A linear solver loses about as many digits as the probability of a needed link has zeros.
_WEAK_LINK = 1e-10
_MOST_ELIMINATED = 300
_TINY = float(np.finfo(float).tiny)


@record
class Chain:
    """A connected Markov chain."""

    pattern: Pattern
    probabilities: Array
    stationary: Array
    reversible: bool

    @classmethod
    def from_flux(cls, pattern: Pattern, flux: Array) -> Chain:
        """The reversible chain with a symmetric, unnormalised equilibrium flux."""
        weights = pattern.row_sums(flux)
        return cls(pattern, flux / pattern.spread(weights), weights / weights.sum(), True)

    @classmethod
    def from_rows(cls, pattern: Pattern, counts: Array) -> Chain:
        """The chain with each row of `counts` normalised."""
        visits = pattern.row_sums(counts)
        probabilities = counts / pattern.spread(visits)
        moves = np.where(pattern.rows == pattern.columns, 0, probabilities)
        if pattern.size <= _MOST_ELIMINATED and np.any((moves > 0) & (moves < _WEAK_LINK)):
            weights = _balance_by_elimination(pattern.dense(moves))
        else:
            weights = _balance(pattern, moves, int(np.argmax(visits)))
        weights = np.maximum(weights, _TINY)
        return cls(pattern, probabilities, weights / weights.sum(), False)

    def eigenvalues(self, count: int) -> Array:
        """The `count` slowest after the stationary one; see `spectrum`."""
        return self.spectrum(count, vectors=False)[0]

    def eigenvalues_within(self, basis: Array, count: int) -> Array:
        """The same for a reversible chain, by Rayleigh–Ritz in the span of `basis`.

        With the constant and the slow eigenvectors of a nearby chain as the columns, the error is
        of second order in the difference between the chains.
        """
        weighted = basis.T * self.stationary
        moved = self.pattern.times(self.probabilities, basis)
        values, _, failed = lapack.dsygv(weighted @ moved, weighted @ basis, jobz="N")
        return self.eigenvalues(count) if failed else np.clip(values[-2 : -2 - count : -1], -1, 1)

    def spectrum(self, count: int, vectors: bool = True) -> tuple[Array, Array]:
        """Eigenvalues in falling order, and right eigenvectors of unit variance as columns.

        A complex eigenvalue gives its modulus, with the sign of its real part; the two of a pair
        give the real and imaginary parts of their eigenvector.
        """
        if (count, vectors) not in self._spectra:
            values, columns = self._spectrum(count, vectors)
            self._spectra[count, vectors] = read_only(values), read_only(columns)
        return self._spectra[count, vectors]

    @cached_property
    def _spectra(self) -> dict[tuple[int, bool], tuple[Array, Array]]:
        return {}

    def _spectrum(self, count: int, vectors: bool) -> tuple[Array, Array]:
        pattern, root = self.pattern, np.sqrt(self.stationary)
        entries = self.probabilities
        if self.reversible:
            entries = np.sqrt(entries * entries[pattern.mirror])
        found: Any
        if pattern.size <= _MOST_DENSE_EIGEN or count > pattern.size // 8:
            full, only = (
                (np.linalg.eigh, np.linalg.eigvalsh)
                if self.reversible
                else (np.linalg.eig, np.linalg.eigvals)
            )
            found = (full if vectors else only)(pattern.dense(entries))
        else:
            found = self._few_eigenpairs(entries, count + 1, vectors)
        values, columns = found if vectors else (found, np.empty((0, len(found))))
        signed = np.where(values.real < 0, -np.abs(values), np.abs(values))
        # A cycle has other eigenvalues of modulus 1, so the stationary one is found by value.
        order = np.argsort(-signed, kind="stable")
        order = order[order != np.argmax(values.real)][:count]
        columns = np.where(values.imag < 0, columns.imag, columns.real)[:, order]
        if vectors:
            columns = columns / root[:, None] if self.reversible else columns
            columns /= np.sqrt(self.stationary @ columns**2)
            weightiest = np.argmax(np.round(self.stationary[:, None] * columns**2, 12), axis=0)
            columns *= np.sign(columns[weightiest, np.arange(len(order))])
        return np.clip(signed[order], -1, 1), columns

    def _few_eigenpairs(self, entries: Array, count: int, vectors: bool) -> Array:
        matrix, size = self.pattern.sparse(entries), self.pattern.size
        solver, which = (linalg.eigsh, "LA") if self.reversible else (linalg.eigs, "LR")
        # Very sparse matrices come from short lags, whose spectrum crowds near 1.
        search = {"sigma": 1 + 1e-7} if len(entries) < 25 * size else {"which": which}
        start = np.random.default_rng(0).random(size)
        with serial_blas():
            return solver(matrix, count, v0=start, tol=1e-12, return_eigenvectors=vectors, **search)

    def first_passage(self, target: Array) -> Array:
        """The mean number of steps from each state to the states marked in `target`."""
        return self._solve(~target, np.ones(self.pattern.size))

    def committor(self, source: Array, target: Array) -> Array:
        """The probability of reaching `target` before `source`, from each state."""
        arrivals = self.pattern.row_sums(self.probabilities * target[self.pattern.columns])
        return np.clip(target + self._solve(~(source | target), arrivals), 0, 1)

    def backward_committor(self, source: Array, target: Array) -> Array:
        """The probability of having come from `source` rather than `target`."""
        pattern = self.pattern
        flux = (pattern.spread(self.stationary) * self.probabilities)[pattern.mirror]
        reverse = flux / pattern.spread(self.stationary)
        return Chain(pattern, reverse, self.stationary, self.reversible).committor(target, source)

    def reactive_flux(self, source: Array, target: Array) -> tuple[Array, float]:
        """The flux of reactive paths on the pattern, and the share of time last in `source`."""
        came = self.stationary * self.backward_committor(source, target)
        goes = self.committor(source, target)[self.pattern.columns]
        return self.pattern.spread(came) * self.probabilities * goes, float(came.sum())

    def _solve(self, domain: Array, source: Array) -> Array:
        pattern = self.pattern
        # Summing the ways out keeps the digits that 1 - p[i, i] would lose.
        moves = np.where(pattern.rows == pattern.columns, 0, self.probabilities)
        return solve_within(
            domain, pattern.row_sums(moves), pattern.rows, pattern.columns, moves, source
        )


def _balance(pattern: Pattern, moves: Array, fixed: int) -> Array:
    """Stationary weights: that of the state `fixed` is 1, and the others balance against it."""
    anchor = np.arange(pattern.size) == fixed
    inflow = np.bincount(pattern.columns, moves * pattern.spread(anchor), pattern.size)
    leaving = pattern.row_sums(moves)
    return anchor + solve_within(~anchor, leaving, pattern.columns, pattern.rows, moves, inflow)


@kernel
def _balance_by_elimination(moves: Array) -> Array:
    """Stationary weights from a dense matrix, which is overwritten. Its diagonal is ignored.

    The last state is removed, and the ways through it are added to the direct ones, until one
    state is left. Nothing is subtracted, so even the weakest link keeps its digits.
    """
    size = len(moves)
    leaving, weights = np.ones(size), np.ones(size)
    # Plain loops, since numba takes seconds to compile the same with slices.
    for last in range(size - 1, 0, -1):
        total = 0.0
        for j in range(last):
            total += moves[last, j]
        leaving[last] = max(total, _TINY)
        for j in range(last):
            moves[last, j] /= leaving[last]
        for i in range(last):
            entering = moves[i, last]
            if entering > 0:
                for j in range(last):
                    moves[i, j] += entering * moves[last, j]
    for state in range(1, size):
        inflow = 0.0
        for i in range(state):
            inflow += weights[i] * moves[i, state]
        weights[state] = inflow / leaving[state]
        # Ratios of weights can multiply to beyond the range of floats, so their sum is kept at 1.
        total = 1 + weights[state]
        for i in range(state + 1):
            weights[i] /= total
    return weights


def most_likely(pattern: Pattern, counts: Array, reversible: bool) -> tuple[Chain, bool]:
    """Return the maximum-likelihood chain for connected counts, and whether it converged."""
    if not reversible:
        return Chain.from_rows(pattern, counts), True
    flux, _, converged = reversible_flux(pattern, counts)
    return Chain.from_flux(pattern, flux), converged


def implied_timescales(eigenvalues: Array, negative: float = np.nan) -> Array:
    """Return ``-1 / log λ`` in lags, and `negative` where λ is not above zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(eigenvalues <= 0, negative, 1 / np.abs(np.log(eigenvalues)))
