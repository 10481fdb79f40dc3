"""A few dozen combinations of many functions, among which the slow ones are.

They come from the means m of bins of b frames, in which fast noise averages out. They are the
leading solutions of A v = μ C(0) v, where A is

    Cov(m), for bins of b frames;
    Cov(m, the next m), symmetrised, for bins of 4 b and of 32 b frames.

In C(0) = Cov(m) + Cov(x - m), the second term is sampled from one frame x of each bin. With n
functions and N bins, that raises the variance of the fast noise in a combination by about the share
n / N. A bin may span the end of a run, which only weakens the contrast between slow and fast.

A few random combinations, the probes, stand for all the directions that are left out.

The combinations serve to choose a lag, and no more. They are fitted to the noise at long times too,
which a test at long times would take for a faint, slow process.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from nbkin.bases._fitted import chunk_frames
from nbkin.core._parallel import in_batches, parallel_map, thread_count
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, add_sums, block_sums
from nbkin.data._frames import FrameStore
from nbkin.data._lags import longest_lag
from nbkin.methods.vac._spectrum import whitening
from nbkin.methods.vac._sums import Reader
from nbkin.methods.vac._transform import Projection

_BIN_SIZES = (16, 8, 4, 2)
_BINS_PER_FUNCTION = 25
#: The longer bins, as multiples of the shortest.
_MULTIPLES = (4, 32)
_BINS_AT_ONCE, _MOST_PIECES_AT_ONCE = 2048, 4
_FROM_SHORTEST, _FROM_EACH_LONGER = 16, 8
_ABOVE_NOISE = 1.5
_PROBES = 16


class Screened(NamedTuple):
    """The combinations, which are orthonormal, and C(0) of all the functions."""

    combinations: Projection
    covariance: Array
    #: The number of directions that each combination stands for, which is 1 but for the probes.
    stands_for: Array


class _Pairs(NamedTuple):
    """Sums over pairs of rows x and y: of 1, of (x + y) / 2, and of x yᵀ."""

    number: int
    first: Array
    products: Array

    @classmethod
    def of(cls, x: Array, y: Array) -> _Pairs:
        return cls(len(x), (x.sum(axis=0) + y.sum(axis=0)) / 2, x.T @ y)

    @property
    def mean(self) -> Array:
        return self.first / max(self.number, 1)

    @property
    def second(self) -> Array:
        return (self.products + self.products.T) / (2 * max(self.number, 1))

    @property
    def covariance(self) -> Array:
        return self.second - np.outer(self.mean, self.mean)


def bin_size(data: FrameStore, functions: int) -> int | None:
    """Return the frames in a bin, or None if the frames are too few or their runs too short."""
    most = min(data.frame_count / (_BINS_PER_FUNCTION * functions), longest_lag(data.lengths) / 4)
    return next((size for size in _BIN_SIZES if size <= most), None)


def screen(data: FrameStore, reader: Reader, size: int, seed: int, client: Any) -> Screened:
    """Find the combinations of a dense basis without delays, from bins of `size` frames."""
    pieces = block_sums(
        data,
        np.append(np.arange(0, data.frame_count, size * _BINS_AT_ONCE), data.frame_count),
        functools.partial(_binned, reader, size),
        chunk_frames=chunk_frames(reader.basis) // size * size,
        client=client,
        label="VAC",
    )
    # The products outweigh the binning, so threads share them too.
    batches = in_batches(pieces, min(thread_count(), _MOST_PIECES_AT_ONCE))
    sums = (sums for batch in batches for sums in parallel_map(_sums_of_bins, batch))
    bins, within, *neighbours = functools.reduce(add_sums, sums)
    with np.errstate(over="ignore", invalid="ignore"):
        second = bins.second + within.second
    white = whitening(second, bins.mean, reader.shift)

    def eigenpairs(sums: _Pairs) -> tuple[Array, Array]:
        return scipy.linalg.eigh(white.T @ sums.covariance @ white, driver="evd")

    kept = [eigenpairs(bins)[1][:, -_FROM_SHORTEST:]]
    for values, vectors in map(eigenpairs, neighbours):
        # Noise spreads the eigenvalues evenly about zero, so the lowest shows how far it reaches.
        clear = values > _ABOVE_NOISE * abs(values[0])
        kept.append(vectors[:, clear][:, -_FROM_EACH_LONGER:])
    slow = scipy.linalg.orth(np.hstack(kept), rcond=1e-6)
    left_out = len(slow) - slow.shape[1]
    # Drawn for the functions, since the axes of `white` may turn or flip with rounding.
    covariance = second - np.outer(bins.mean, bins.mean)
    draws = np.random.default_rng(seed).normal(size=(len(white), min(_PROBES, left_out)))
    probes = np.sqrt(np.maximum(np.diag(covariance), 0))[:, None] * white
    probes = (probes / np.linalg.norm(probes, axis=0)).T @ draws
    vectors = np.linalg.qr(np.hstack([slow, probes]))[0]
    stands_for = np.ones(vectors.shape[1])
    stands_for[slow.shape[1] :] = left_out / max(probes.shape[1], 1)
    combinations = Projection(reader.basis, bins.mean + reader.shift, white @ vectors)
    return Screened(combinations, covariance, stands_for)


def _binned(reader: Reader, size: int, chunk: Chunk) -> list[tuple[Array, Array]]:
    """Each bin's mean, and how far one of its frames lies from that; in a list, so chunks add."""
    values = reader.shifted(reader.basis.evaluate(chunk.frames))
    means = _bin_means(values, size)
    # A fixed place in the bin could match the length of the runs.
    places = np.random.default_rng(chunk.start).integers(size, size=len(means))
    return [(means, values[size * np.arange(len(means)) + places] - means)]


def _sums_of_bins(chunks: list[tuple[Array, Array]]) -> tuple[_Pairs, ...]:
    """The sums of the bins' means, of the frames about them, and of longer bins with the next."""
    means, deviations = (np.concatenate(rows) for rows in zip(*chunks, strict=True))
    # An overflow is reported once, from the total.
    with np.errstate(over="ignore", invalid="ignore"):
        longer = (_bin_means(means, multiple) for multiple in _MULTIPLES)
        neighbours = [_Pairs.of(rows[:-1], rows[1:]) for rows in longer]
        return _Pairs.of(means, means), _Pairs.of(deviations, deviations), *neighbours


def _bin_means(rows: Array, size: int) -> Array:
    count = len(rows) // size
    return rows[: count * size].reshape(count, size, rows.shape[1]).mean(axis=1)
