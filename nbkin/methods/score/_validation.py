"""The VAMP-2 score of one candidate: on its training data, and on folds that were held out.

Training takes the singular value decomposition C₀₀^-½ C₀ₜ Cₜₜ^-½ = U′ S V′ᵀ, and keeps k columns
of U = C₀₀^-½ U′ and V = Cₜₜ^-½ V′ (Wu and Noé, *Variational approach for learning Markov processes
from time series data*, 2020). The components x U and y V then have, on any data, the score

    VAMP-2 = 1 + ‖(Uᵀ C₀₀ U)^-½ (Uᵀ C₀ₜ V) (Vᵀ Cₜₜ V)^-½‖²,

which is 1 + Σ S² on the training data. Cross-validation uses it in three steps.

1. Each fold gets the components that were trained on all other folds. They are scaled and turned
   within their own span, which changes no score, until they line up with those of all the data.
2. The folds' sums of these components are added up, and scored once. Scoring each fold alone would
   lose a slow process in every fold that holds no transition of it.
3. A square is positive even by chance, so a component counts only if it keeps half of its training
   correlation s. With the held-out correlation r, using it changes the mean square error of a
   forecast by s² - 2 s r, so that is where it starts to help.

The error comes from a jackknife, which repeats steps 1 and 2 without each fold in turn.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from nbkin.core._parallel import parallel_map
from nbkin.core._types import Array
from nbkin.methods.score._sums import WindowSums, total_of

#: Added to variances of about 1, for functions that vary in the held-out folds alone.
_RIDGE = 1e-9
#: Smaller problems are many brief calls, for which threads only contend.
_SIZE_FOR_THREADS = 150


class _Components(NamedTuple):
    """The coefficients of some functions of x and of y, as orthonormal columns."""

    left: Array
    right: Array


@dataclass(frozen=True)
class Validation:
    """What cross-validation says of one candidate. Arrays over components have at most k."""

    rank: int
    windows: int
    #: Each component's correlation across the lag: on the training data, and held out.
    trained: Array
    held_out: Array
    #: Which components count.
    confirmed: Array
    #: Each component's covariance across the lag within each fold, shape ``(folds, components)``.
    within_folds: Array
    score: float
    #: What each fold adds to the score, to first order; zeros where no errors were asked for.
    shifts: Array

    @property
    def training_score(self) -> float:
        return 1 + float(self.trained @ self.trained)

    @property
    def shortfall(self) -> float:
        """How much `score` loses because each training leaves out one of the n folds.

        Fitting noise adds some p to the training score, and takes as much from the score on new
        data. It takes p n / (n - 1) from `score`, so the gap between the two gives p / (n - 1).
        """
        gap = 1 + float(self.trained**2 @ self.confirmed) - self.score
        return max(gap, 0) / (2 * len(self.shifts) - 1)


def singular_values(folds: Sequence[WindowSums]) -> Array:
    """Return the training correlation of every component, for sums from `fold_sums`."""
    total = total_of(folds)
    return np.minimum(scipy.linalg.svdvals(total.xy / total.windows), 1)


def validate(folds: Sequence[WindowSums], k: int, with_errors: bool) -> Validation:
    """Cross-validate up to `k` components, on sums from `fold_sums`."""
    total, everything = total_of(folds), range(len(folds))
    left, values, right = scipy.linalg.svd(total.xy / total.windows, full_matrices=False)
    trained, overall = np.minimum(values[:k], 1), _Components(left[:, :k], right[:k].T)

    def train_without(omitted: frozenset[int]) -> _Components:
        training = functools.reduce(WindowSums.without, (folds[i] for i in omitted), total)
        return _lined_up(_trained(training, len(trained)), overall)

    omissions = [frozenset([i]) for i in everything]
    if with_errors:
        omissions += map(frozenset, itertools.combinations(everything, 2))
    threads = len(values) > _SIZE_FOR_THREADS
    found = parallel_map(train_without, omissions, label="Cross-validating", threads=threads)
    components = dict(zip(omissions, found, strict=True))

    tests = _held_out(folds, components, dropped=frozenset())
    start, end, across = total_of(tests).covariances()
    held_out = np.diag(across) / np.sqrt((np.diag(start) + _RIDGE) * (np.diag(end) + _RIDGE))
    confirmed = held_out > trained / 2
    shifts = np.zeros(len(folds))
    if with_errors:
        reduced = (_held_out(folds, components, frozenset([i])) for i in everything)
        scores = np.array([_vamp2(total_of(rest), confirmed) for rest in reduced])
        shifts = (scores.mean() - scores) * (len(folds) - 1) / len(folds)
    return Validation(
        rank=len(values),
        windows=total.windows,
        trained=trained,
        held_out=held_out,
        confirmed=confirmed,
        within_folds=np.array([np.diag(test.covariances().across) for test in tests]),
        score=_vamp2(total_of(tests), confirmed),
        shifts=shifts,
    )


def _held_out(
    folds: Sequence[WindowSums],
    components: Mapping[frozenset[int], _Components],
    dropped: frozenset[int],
) -> list[WindowSums]:
    """The sums of each fold that is not `dropped`, in components that saw neither."""
    kept = (i for i in range(len(folds)) if i not in dropped)
    return [folds[i].of_functions(*components[dropped | {i}]) for i in kept]


class _Whitened(NamedTuple):
    """With C₀₀ = L₀ L₀ᵀ and Cₜₜ = Lₜ Lₜᵀ: those two roots, and L₀⁻¹ C₀ₜ Lₜ⁻ᵀ."""

    start_root: Array
    end_root: Array
    correlations: Array


def _whitened(sums: WindowSums) -> _Whitened:
    """Triangular roots give the same singular values as symmetric ones, and cost far less."""
    start, end, across = sums.covariances()
    start_root, end_root = (_root(covariance) for covariance in (start, end))
    half = scipy.linalg.solve_triangular(start_root, across, lower=True)
    whole = scipy.linalg.solve_triangular(end_root, half.T, lower=True).T
    return _Whitened(start_root, end_root, whole)


def _root(covariance: Array) -> Array:
    identity = np.eye(len(covariance))
    try:
        return np.linalg.cholesky(covariance + _RIDGE * identity)
    except np.linalg.LinAlgError:
        # Among nearly dependent features, rounding can leave a variance below zero.
        rounding = abs(np.linalg.eigvalsh(covariance)[0])
        return np.linalg.cholesky(covariance + (_RIDGE + 2 * rounding) * identity)


def _trained(sums: WindowSums, count: int) -> _Components:
    start_root, end_root, correlations = _whitened(sums)
    size = len(correlations)
    # The leading eigenvectors of M Mᵀ are U′, and Mᵀ U′ = V′ S.
    square = correlations @ correlations.T
    left = scipy.linalg.eigh(square, subset_by_index=(size - count, size - 1))[1]
    right = _orthonormal(correlations.T @ left)
    return _Components(
        _orthonormal(scipy.linalg.solve_triangular(start_root.T, left)),
        _orthonormal(scipy.linalg.solve_triangular(end_root.T, right)),
    )


def _lined_up(components: _Components, overall: _Components) -> _Components:
    """Turn `components` as near to the `overall` ones as their span allows."""
    turn = _orthonormal(components.left.T @ overall.left + components.right.T @ overall.right)
    return _Components(components.left @ turn, components.right @ turn)


def _orthonormal(columns: Array) -> Array:
    """The nearest matrix with orthonormal columns."""
    return scipy.linalg.polar(columns)[0]


def _vamp2(sums: WindowSums, counted: Array) -> float:
    """The score of the components that are marked in `counted`."""
    if not counted.any():
        return 1.0
    chosen = np.eye(len(counted))[:, counted]
    return 1 + float(np.sum(_whitened(sums.of_functions(chosen, chosen)).correlations ** 2))
