"""From frames to the covariances of VAMP, a fold at a time.

A window has the basis values x at its start and y at its end, one lag later. With means over all
windows, C₀₀ is the covariance of x, Cₜₜ that of y, and C₀ₜ that of x with y. VAC's reader finds the
windows. Unlike VAC, VAMP keeps their two ends apart, so the dynamics need not be reversible.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from nbkin.bases._fitted import dense
from nbkin.core._errors import InputError
from nbkin.core._limits import require_memory
from nbkin.core._types import Array
from nbkin.data._blocks import add_sums
from nbkin.methods.vac._problem import VacProblem
from nbkin.methods.vac._spectrum import whitening
from nbkin.methods.vac._sums import VacWindows


class Covariances(NamedTuple):
    start: Array
    end: Array
    across: Array


class WindowSums(NamedTuple):
    """The number of some windows, and their sums of x, y, x xᵀ, y yᵀ and x yᵀ."""

    windows: int
    x: Array
    y: Array
    xx: Any
    yy: Any
    xy: Any

    def of_functions(self, left: Array, right: Array) -> WindowSums:
        """Return the sums for ``x @ left`` and ``y @ right``."""
        return WindowSums(
            self.windows,
            self.x @ left,
            self.y @ right,
            left.T @ self.xx @ left,
            right.T @ self.yy @ right,
            left.T @ self.xy @ right,
        )

    def about(self, x_mean: Array, y_mean: Array) -> WindowSums:
        """Return the sums for ``x - x_mean`` and ``y - y_mean``."""
        x, y = self.x - self.windows * x_mean, self.y - self.windows * y_mean
        # Σ (a - α)(b - β) = Σ a b - [Σ (a - α)] β - α Σ b
        return WindowSums(
            self.windows,
            x,
            y,
            dense(self.xx) - np.outer(x, x_mean) - np.outer(x_mean, self.x),
            dense(self.yy) - np.outer(y, y_mean) - np.outer(y_mean, self.y),
            dense(self.xy) - np.outer(x, y_mean) - np.outer(x_mean, self.y),
        )

    def without(self, other: WindowSums) -> WindowSums:
        """Return the sums over these windows, less the `other` ones among them."""
        return WindowSums(*map(operator.sub, self, other))

    def covariances(self) -> Covariances:
        """Return C₀₀, Cₜₜ and C₀ₜ."""
        count = max(self.windows, 1)
        centred = self.about(self.x / count, self.y / count)
        return Covariances(centred.xx / count, centred.yy / count, centred.xy / count)


def total_of(sums: Iterable[WindowSums]) -> WindowSums:
    """Add up `sums`."""
    return functools.reduce(add_sums, sums)


def fold_sums(problem: VacProblem, lag: int, edges: Array) -> list[WindowSums]:
    """Return the sums of each fold, for functions that are orthonormal over all the data.

    These have mean 0, and span what the basis spans.
    """
    reader, size = problem.reader.at(lag), problem.reader.basis.size
    require_memory(
        24 * (len(edges) + 8) * size**2,
        f"Scoring {size:,} functions",
        "Use fewer features or fewer folds.",
    )
    folds = list(reader.over_blocks(problem.data, edges, _window_sums, problem.workers))
    if sum(fold.windows > 0 for fold in folds) < 3:
        raise InputError("Fewer than three folds hold a window with a label at both ends.")
    total = total_of(folds)
    x_mean, y_mean = total.x / total.windows, total.y / total.windows
    left = whitening(dense(total.xx) / total.windows, x_mean, reader.shift)
    right = whitening(dense(total.yy) / total.windows, y_mean, reader.shift)
    # One at a time, so that only one set of large matrices is held.
    for i, fold in enumerate(folds):
        folds[i] = fold.about(x_mean, y_mean).of_functions(left, right)
    return folds


def _window_sums(windows: VacWindows) -> WindowSums:
    x, y = windows.at_start(windows.values), windows.at_end(windows.values)
    return WindowSums(len(windows.starts), x.sum(axis=0), y.sum(axis=0), x.T @ x, y.T @ y, x.T @ y)
