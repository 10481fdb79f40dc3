"""From Galerkin sums to coefficients: which functions the data support, and the linear solve.

With the sums K and gain of `_stopped`, the coefficients v of a solution satisfy

    (K[1] - K[0]) v + gain[1] = 0.

The stationary weights w = φ·v solve the adjoint problem without stopping, (K[1] - K[0])ᵀ v = 0,
with Σ w equal to the number of windows. Both are in Weare's talk. `Equations` adds the memory terms
of Lorpaiboon et al. (doi 10.1063/5.0187145), which correct the projection error.

The equations are linear, so a block's shift of v solves them with that block's residual as gain.
"""

from __future__ import annotations

import functools
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from nbkin.bases._fitted import dense, row_width
from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.methods.dga._field import Space
from nbkin.methods.dga._rows import is_local
from nbkin.methods.dga._stopped import GalerkinSums

#: A function adds nothing if less than this share of its square lies outside the others' span.
_DEPENDENT = 1e-10
_SINGULAR = 1e-14
#: A local function needs this many windows; one window is enough for an indicator.
_FEWEST_WINDOWS = 0.5


@dataclass(frozen=True)
class Support:
    """The functions that an equation uses.

    Attributes
    ----------
    test, trial
        The equations are ``test @ matrix @ trial``, and the coefficients ``trial @ unknowns``.
    kept
        Which functions have an unknown of their own.
    stuck
        Which have data, but no way out of the domain or, for the adjoint, no way there and back.
    filled
        Which have a coefficient, of their own or from their neighbours.
    """

    test: Any
    trial: Any
    kept: Array
    stuck: Array
    filled: Array

    def unknown(self, space: Space) -> Array:
        """Which functions say nothing. A label, unlike a place, has no neighbours to go by."""
        by_label = space.holds_labels and is_local(space.basis) and row_width(space.basis) == 1
        return ~self.kept if by_label else self.stuck | ~self.filled


def support(sums: GalerkinSums, free: GalerkinSums, local: bool) -> Support:
    """Choose the functions for `sums`. `free` are those without stopping, which may be the same."""
    gram = dense(sums.matrices[0])
    if not local:
        return _whitened(gram)
    with np.errstate(invalid="ignore"):
        enough = gram.diagonal() ** 2 / sums.squares >= _FEWEST_WINDOWS
    moves = _only(functools.reduce(operator.add, sums.matrices), enough)
    if sums is free:
        components = csgraph.connected_components(moves, connection="strong")[1]
        kept = enough & (components == np.bincount(components, gram.sum(axis=1) * enough).argmax())
    else:
        kept = _leading_to(moves, enough & (sums.exits > 0))
    stuck = enough & ~kept
    if np.count_nonzero(gram) > np.count_nonzero(gram.diagonal()):
        kept[kept] = _independent(gram[np.ix_(kept, kept)], gram.diagonal()[kept])
    own = sparse.eye_array(len(gram), format="csr")[:, np.flatnonzero(kept)]
    trial, filled = _filled(own, kept, free)
    scale = sparse.diags_array(gram.diagonal()[kept] ** -0.5, shape=(kept.sum(),) * 2)
    return Support((own @ scale).T, trial @ scale, kept, stuck, filled)


def _only(moves: Any, chosen: Array) -> Any:
    links = sparse.csr_array(moves, copy=True)
    links.data = (links.data > 0) & chosen[links.indices] & chosen.repeat(np.diff(links.indptr))
    links.eliminate_zeros()
    return links


def _leading_to(moves: Any, targets: Array) -> Array:
    if not targets.any():
        return targets
    hops = csgraph.dijkstra(moves.T, indices=np.flatnonzero(targets), min_only=True)
    return np.isfinite(hops)


def _filled(trial: Any, kept: Array, free: GalerkinSums) -> tuple[Any, Array]:
    """Give each dropped function the mean coefficient of those that it exchanges windows with.

    A coefficient of zero would act as one more boundary, and drain rare events away.
    """
    filled = kept.copy()
    if filled.all():
        return trial, filled
    links = free.matrices[0] + free.matrices[-1] + free.matrices[-1].T
    while (fresh := ~filled & ((strength := links @ filled.astype(float)) > 0)).any():
        shares = sparse.diags_array(fresh / np.where(fresh, strength, 1))
        trial = trial + shares @ links @ trial
        filled |= fresh
    return trial, filled


def _independent(gram: Array, squares: Array) -> Array:
    """Pick independent functions by a pivoted Cholesky factorisation."""
    chosen = np.zeros(len(gram), bool)
    scale = np.where(squares > 0, squares, np.inf) ** -0.5
    scaled = gram * scale * scale[:, None]
    if len(gram) and scaled.diagonal().max() > _DEPENDENT:
        _, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=_DEPENDENT)
        chosen[pivots[:rank] - 1] = True
    return chosen


def _whitened(gram: Array) -> Support:
    """Make the functions orthonormal. The last is the constant, which always stays."""
    kept = np.zeros(len(gram), bool)
    if gram[-1, -1] > 0:
        centred = gram[:-1, :-1] - np.outer(gram[-1, :-1], gram[-1, :-1]) / gram[-1, -1]
        kept = np.append(_independent(centred, gram.diagonal()[:-1]), True)
    scale = gram.diagonal()[kept] ** -0.5
    values, vectors = linalg.eigh(gram[np.ix_(kept, kept)] * scale * scale[:, None])
    solid = values > _SINGULAR * values.max(initial=0)
    trial = np.zeros((len(gram), solid.sum()))
    trial[kept] = scale[:, None] * vectors[:, solid] / np.sqrt(values[solid])
    nothing = np.zeros(len(gram), bool)
    return Support(trial.T, trial, kept, nothing, ~nothing)


class Equations:
    """The equations of one problem, factorised, so that any right-hand side is cheap.

    After step m, with K the matrices, v the coefficients and δ the memory corrections,
    ``(K[m] - K[0]) v - Σ_{j ≤ m} K[m - j] δ[j] + gain[m] = 0``, and the last δ is zero.
    Where `sums` are `free`, this is the adjoint problem, with Σ φ·v over the windows given.
    """

    def __init__(self, sums: GalerkinSums, free: GalerkinSums, local: bool, what: str) -> None:
        self.support = support(sums, free, local)
        self._test, self._trial = self.support.test, self.support.trial
        self._matrices = [self._test @ dense(m) @ self._trial for m in sums.matrices]
        self._adjoint = sums is free
        if self._adjoint and not self.support.kept.any():
            raise InputError(
                "No basis function has enough windows. Use a shorter lag, or a smaller basis."
            )
        if self._adjoint:
            self._test, self._trial = self._trial.T, self._test.T
            self._matrices = [matrix.T for matrix in self._matrices]
        gram = self._matrices[0]
        self._gram = _Factors(gram, what) if len(self._matrices) > 2 else None
        *self._slopes, system = self._eliminated([matrix - gram for matrix in self._matrices[1:]])
        if self._adjoint:
            first = sums.matrices[0]
            mass = np.ravel(first.sum(axis=1)) if local else dense(first)[-1]
            column, row = self._test @ mass, mass @ self._trial
            self._unit = 1 / np.abs(row).max()
            system = np.block(
                [[system, column[:, None] / np.abs(column).max()], [row * self._unit, 0]]
            )
        self._factors = _Factors(system, what)

    def solve(self, gains: Array, totals: Any = None) -> Array:
        """Return the unknowns for `gains`; both have shape ``(steps, [cases,] functions)``."""
        *offsets, right = self._eliminated([self._test @ gain.T for gain in gains])
        if self._adjoint:
            solution = self._factors.solve(np.concatenate([-right, [totals * self._unit]]))[:-1]
        else:
            solution = self._factors.solve(-right)
        corrections = [s @ solution + o for s, o in zip(self._slopes, offsets, strict=True)]
        return np.array([(self._trial @ part).T for part in (solution, *corrections)])

    def _eliminated(self, terms: list[Array]) -> list[Array]:
        """Each step's part of δ in turn, and lastly what is left of the final step's term."""
        parts: list[Array] = []
        for m, term in enumerate(terms, 1):
            left = term - sum(self._matrices[m - j] @ part for j, part in enumerate(parts, 1))
            parts.append(self._gram.solve(left) if self._gram and m < len(terms) else left)
        return parts


class _Factors:
    def __init__(self, matrix: Array, what: str) -> None:
        self._lu = None
        if len(matrix):
            lu, pivots, _ = linalg.lapack.dgetrf(matrix)
            # The functions are scaled to unit size, so a matrix of round-off is singular too.
            norm = max(np.abs(matrix).sum(axis=0).max(), 1.0)
            if not linalg.lapack.dgecon(lu, norm)[0] > _SINGULAR:
                raise InputError(
                    f"These data do not determine {what}: no trajectory leads out of the places "
                    "that some basis functions cover. Use a longer lag, a smaller basis, or "
                    "indicators, which drop such parts."
                )
            self._lu = lu, pivots

    def solve(self, right: Array) -> Array:
        return right if self._lu is None else linalg.lu_solve(self._lu, right, check_finite=False)
