"""Which frames each ensemble sampled, and the slow contrasts from which errors are estimated.

To first order, the error of any estimate is a sum ``Σ_n z_n`` over the frames. Lay the N frames of
one ensemble end to end. A *contrast* is a pattern φ_n over them with ``Σ φ = 0`` and ``Σ φ² = N``.
If φ varies slowly beside the correlation time of z, then ``Σ φ_n z_n`` has mean 0 and the same
variance as ``Σ z_n``, so each contrast is one independent sample of the error.

Differences between long blocks are such contrasts, but each sharp edge cuts through correlations
and loses some of the variance. Smooth patterns lose less. So the contrasts here are
``√2 cos(π j t)``, for t from 0 to 1, held constant on 64 short blocks.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbkin.core._records import record
from nbkin.core._types import Array

WAVES = 12
#: Sums have these patterns along one axis: 1 everywhere, the cosines, and last the contrast of the
#: first quarter of each run with the rest.
TOTAL, COSINES, EARLY = 0, slice(1, WAVES + 1), WAVES + 1
PATTERNS = WAVES + 2

_BLOCKS = 64
#: Typical times in which a run forgets its start, as shares of its length.
_TRANSIENTS = (0.015, 0.05, 0.15)
#: The reduced energies of one piece: few enough for the processor's cache.
_PIECE_VALUES = 2**18
_PIECE_FRAMES = (1024, 16_384)


@dataclass(frozen=True)
class Piece:
    """Consecutive frames of one ensemble, in segments on which every pattern is constant."""

    ensemble: int
    frames: slice
    #: Where each segment starts within the piece, and the patterns, shape ``(PATTERNS, segments)``.
    cuts: Array
    patterns: Array

    def sums(self, values: Array) -> Array:
        """Return ``Σ φ_n values[i, n]`` for each pattern, shape ``(PATTERNS, i)``."""
        return self.patterns @ np.add.reduceat(values, self.cuts, axis=1).T

    @property
    def segments(self) -> Array:
        """The segment of each frame."""
        sizes = np.diff(self.cuts, append=self.frames.stop - self.frames.start)
        return np.repeat(np.arange(len(self.cuts)), sizes)


@record
class Layout:
    """For each run, the frames that are used and the ensemble that they sample."""

    #: Counted across trajectories.
    starts: Array
    stops: Array
    ensembles: Array
    #: The number of ensembles, of which some may have no run.
    size: int

    @cached_property
    def counts(self) -> Array:
        """N_k, the frames of each ensemble."""
        return np.bincount(self.ensembles, self.stops - self.starts, self.size).astype(np.int64)

    @cached_property
    def sampled(self) -> Array:
        """The ensembles that have frames."""
        return np.flatnonzero(self.counts)

    @cached_property
    def pieces(self) -> list[Piece]:
        """All frames in use, ensemble by ensemble."""
        longest = int(np.clip(_PIECE_VALUES // self.size, *_PIECE_FRAMES))
        return [piece for k in self.sampled.tolist() for piece in self._pieces_of(k, longest)]

    def part(self, first: float, last: float) -> Layout:
        """The same runs between two fractions of their lengths."""
        lengths = self.stops - self.starts
        starts = self.starts + np.floor(first * lengths).astype(np.int64)
        stops = self.starts + np.ceil(last * lengths).astype(np.int64)
        return Layout(starts, stops, self.ensembles, self.size)

    def spaced(self, ensemble: int, most: int) -> Array:
        """Up to `most` frames of one ensemble, evenly spaced and in order."""
        count = self.counts[ensemble]
        taken = min(count, most)
        return self.frames_at(ensemble, np.arange(taken) * count // max(taken, 1))

    def frames_at(self, ensemble: int, positions: Array) -> Array:
        """The frames at `positions` among those of one ensemble."""
        own = self.ensembles == ensemble
        ends = np.cumsum((self.stops - self.starts)[own])
        run = np.searchsorted(ends, positions, side="right")
        return self.stops[own][run] - (ends[run] - positions)

    def _pieces_of(self, ensemble: int, longest: int) -> Iterator[Piece]:
        own, count = self.ensembles == ensemble, int(self.counts[ensemble])
        lengths = (self.stops - self.starts)[own]
        # These are all positions among the frames of this ensemble.
        run_starts = np.cumsum(lengths) - lengths
        early_ends = run_starts + lengths // 4
        blocks = np.arange(_BLOCKS) * count // _BLOCKS
        jumps = run_starts[1:][self.starts[own][1:] != self.stops[own][:-1]]
        piece_starts = np.union1d(np.arange(0, count, longest), jumps)
        cuts = np.unique(np.concatenate([run_starts, early_ends, blocks, piece_starts]))
        sizes = np.diff(cuts, append=count)

        middles = (np.searchsorted(blocks, cuts, side="right") - 0.5) / _BLOCKS
        is_early = cuts < early_ends[np.searchsorted(run_starts, cuts, side="right") - 1]
        contrasts = normalised(np.vstack([cosines(middles), is_early]), sizes)
        patterns = np.vstack([np.ones(len(cuts)), contrasts])

        frames = self.frames_at(ensemble, piece_starts)
        bounds = np.searchsorted(cuts, [*piece_starts, count])
        for frame, first, last in zip(frames.tolist(), bounds[:-1], bounds[1:], strict=True):
            span = slice(frame, frame + int(sizes[first:last].sum()))
            yield Piece(ensemble, span, cuts[first:last] - cuts[first], patterns[:, first:last])


def cosines(times: Array) -> Array:
    """Return ``cos(π j t)`` for j from 1, shape ``(WAVES, times)``."""
    return np.cos(np.pi * np.outer(np.arange(1, WAVES + 1), times))


def settled(contrasts: Array) -> Array:
    """Recombine cosine contrasts, along the last axis, into three fewer that ignore a transient.

    They are blind to a decay at the start of a run, and the slowest come first.
    """
    times = (np.arange(_BLOCKS) + 0.5) / _BLOCKS
    transients = cosines(times) @ np.exp(-times[:, None] / _TRANSIENTS)
    basis = np.linalg.qr(np.column_stack([transients, np.eye(WAVES)]))[0]
    return contrasts @ basis[:, len(_TRANSIENTS) :]


def normalised(patterns: Array, sizes: Array) -> Array:
    """Make contrasts of the rows of `patterns`, whose columns stand for `sizes` frames each."""
    shares = sizes / sizes.sum()
    centred = patterns - (patterns @ shares)[:, None]
    norms = np.sqrt(centred**2 @ shares)[:, None]
    return np.divide(centred, norms, out=np.zeros_like(centred), where=norms > 1e-9)
