"""Weights for windows: the user's, or Koopman's for data out of equilibrium.

In equilibrium, no function changes on average over a window. Koopman's weights restore that for
the basis functions. With values x at a window's start and y at its end, they are

    w(x) = 1 + a · (x - mean of x),   such that   Σ w(x) (y - x) = 0,

which is a linear system for the slopes a:

    [Σ (y - x) (x - mean of x)ᵀ] a = -Σ (y - x).

The sum on the right is called the drift. Negative weights are set to zero.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from nbkin.bases._fitted import dense
from nbkin.core._errors import InputError, suggestion
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, add_sums
from nbkin.data._frames import FrameStore
from nbkin.io._input import is_files, read_data
from nbkin.methods.vac._spectrum import NO_WINDOWS, NoSolution, Spectrum, whitening
from nbkin.methods.vac._sums import Reader, VacWindows

KOOPMAN = "koopman"


@dataclass(frozen=True)
class GivenWeights:
    """The user's weights: a function of frames, a number for each frame, or one for each run."""

    source: Callable[[Array], Any] | FrameStore | Array
    offsets: Array | None = None

    def __call__(self, chunk: Chunk, rows: Array, values: Any) -> Array:
        return self.at(rows + chunk.start, lambda: chunk.frames[rows])

    def at(self, indices: Array, frames: Callable[[], Array]) -> Array:
        """Return the weights of the frames with sorted `indices`, which ``frames()`` gives."""
        if not len(indices):
            return np.empty(0)
        if isinstance(self.source, FrameStore):
            weights = self.source.take(indices)[:, 0]
        elif callable(self.source):
            weights = np.ravel(self.source(frames()))
        else:
            assert self.offsets is not None
            weights = self.source[np.searchsorted(self.offsets, indices, side="right") - 1]
        if len(weights) != len(indices) or weights.dtype.kind not in "fiub":
            raise InputError("weights must give one real number for each frame.")
        bad = ~((weights >= 0) & (weights < 1e100))
        if bad.any():
            raise InputError(
                f"weights must lie between 0 and 1e100, but one is {weights[bad][0]}. "
                "For log-weights, subtract the largest and take the exponential."
            )
        return weights.astype(float)


def given_weights(weights: Any, data: FrameStore) -> GivenWeights | None:
    """Check the keyword `weights`. There is nothing to return for None and for Koopman's."""
    if weights is None or wants_koopman(weights):
        return None
    if callable(weights):
        return GivenWeights(weights)
    if isinstance(weights, str) and weights.isalpha():
        raise InputError(f"weights cannot be {weights!r}. {suggestion(weights, [KOOPMAN])}")
    if not is_files(weights) and getattr(weights, "shape", None) == (len(data), data.lengths[0]):
        weights = np.asarray(weights)[:, :, None]
    table = read_data(weights)
    same_runs = len(table) == 1 or np.array_equal(table.lengths, data.lengths)
    if len(table.names) == 1 and table.frame_count == data.frame_count and same_runs:
        return GivenWeights(table.replace(names=("weights",)))
    if len(table.names) == 1 and table.frame_count == len(data):
        return GivenWeights(table.read(0, len(data))[:, 0], data.offsets)
    raise InputError(
        f"weights must hold one number for each of the {data.frame_count:,} frames, run by run, or "
        f"for each trajectory; got {table.frame_count:,} × {len(table.names)}."
    )


def wants_koopman(weights: Any) -> bool:
    """Whether the keyword `weights` asks for Koopman reweighting."""
    return isinstance(weights, str) and weights == KOOPMAN


@dataclass(frozen=True)
class KoopmanWeights:
    """The weights in the span of the basis under which no basis function drifts, cut at zero."""

    constant: float
    slopes: Array

    def __call__(self, chunk: Any, rows: Any, values: Any) -> Array:
        return np.maximum(self.constant + values @ self.slopes, 0)


@dataclass(frozen=True)
class KoopmanFit:
    """Koopman's weights, and how they would move if the summed drift were different."""

    weights: KoopmanWeights
    mean: Array
    #: From a change in the summed drift to that in the slopes.
    response: Array

    def sensitivity(
        self, reader: Reader, data: FrameStore, edges: Array, spectrum: Spectrum, client: Any
    ) -> Array:
        """Return how drift moves each eigenvalue through the weights, ``(size, components)``."""
        reduce = functools.partial(_residual_sums, spectrum)
        sums = functools.reduce(add_sums, reader.over_blocks(data, edges, reduce, client))
        return self.response.T @ (sums.times_basis - np.outer(self.mean, sums.alone))


class _StartSums(NamedTuple):
    """Unweighted sums over windows from x to y."""

    windows: int
    #: Of x.
    first: Array
    #: Of x xᵀ.
    same: Any
    #: Of y - x.
    drift: Array
    #: Of (y - x) xᵀ.
    cross: Any


class _ResidualSums(NamedTuple):
    """Sums of r, which is what one more unit of weight on a window adds to each eigenvalue."""

    #: Of x rᵀ, shape ``(size, components)``.
    times_basis: Array
    alone: Array


def fit_koopman(reader: Reader, data: FrameStore, edges: Array, client: Any) -> KoopmanFit:
    """Solve for the slopes of Koopman's weights."""
    sums = functools.reduce(add_sums, reader.over_blocks(data, edges, _start_sums, client))
    if not sums.windows:
        raise NoSolution(NO_WINDOWS)
    mean = sums.first / sums.windows
    white = whitening(dense(sums.same) / sums.windows, mean, reader.shift)
    matrix = white.T @ (dense(sums.cross) - np.outer(sums.drift, mean)) @ white
    # Where the data fall apart, the shares of the pieces stay as they were sampled.
    response = -white @ scipy.linalg.pinv(matrix, atol=1e-10 * sums.windows) @ white.T
    slopes = response @ sums.drift
    return KoopmanFit(KoopmanWeights(1 - slopes @ mean, slopes), mean, response)


def _start_sums(windows: VacWindows) -> _StartSums:
    start = windows.at_start(windows.values)
    steps, ones = windows.at_end(windows.values) - start, windows.weights
    return _StartSums(len(ones), ones @ start, start.T @ start, ones @ steps, steps.T @ start)


def _residual_sums(spectrum: Spectrum, windows: VacWindows) -> _ResidualSums:
    """For an eigenfunction f, r = f(x) f(y) - λ (f(x)² + f(y)²) / 2."""
    slow = windows.values @ spectrum.vectors - spectrum.mean @ spectrum.vectors
    start = windows.at_start(slow)
    squares = (start**2 + windows.at_end(slow**2)) / 2
    residuals = start * windows.at_end(slow) - spectrum.values * squares
    residuals[windows.weights == 0] = 0
    return _ResidualSums(windows.at_start(windows.values).T @ residuals, residuals.sum(axis=0))
