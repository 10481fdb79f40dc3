"""Equilibrium averages from runs that were started anywhere, with no Markov assumption.

The windows are those of `nbkin.long_time._decay`: averages f, x and y of the slow functions, at 0,
2 and 6 widths. By the time of x the fast processes have relaxed, and the slow ones have relaxed too
if the slow functions no longer drift. So each window gets the weight ``u = 1 + β · f``, with β from

    Σ u (y - x) = 0.

The frames from x to the end of y, under these weights, are at equilibrium. This is the limit of an
observable operator model (Nüske and others, *Markov state models from short non-equilibrium
simulations*, 2017). On long runs nothing drifts, so β is about zero and every frame counts alike.

A quantity may have a slow variable of its own, such as the set that a run visited last. If that
variable has a motion of its own, it joins the slow functions, and is brought to rest as well.
"""

from __future__ import annotations

import dataclasses
import functools
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nbkin.core._jit import kernel
from nbkin.core._records import read_only, record
from nbkin.core._resampling import Bootstrap
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk
from nbkin.data._frames import CHUNK_VALUES, FrameStore
from nbkin.long_time._bins import SlowFunctions, TimeBins, bin_starts, first_share, time_bins
from nbkin.long_time._decay import NEAR, SPAN, window_averages
from nbkin.states._gaps import with_gaps_bridged
from nbkin.states._labels import UNASSIGNED
from nbkin.states._series import StateSeries

#: Where the data would make more bins than this, an even share of every block stands for them.
_MOST_BINS = 2**20
#: A variable has a motion of its own if the slow functions leave this share of its relaxation open.
_OWN_MOTION = 0.2


class _WeightedBins(NamedTuple):
    """The bins of frames, and their weights as linear functions of (1, β)."""

    starts: Array
    size: int
    blocks: Array
    #: The sum of (1, f) over the windows that cover each bin, shape ``(bins, functions + 1)``.
    terms: Array


class FrameWeights(NamedTuple):
    """A weight for each frame: for the estimate, and then for each draw."""

    bins: _WeightedBins
    #: Block weight × (1, β), shape ``(1 + draws, blocks, functions + 1)``.
    factors: Array

    def totals(self, keys: Array, size: int, amounts: Array | None = None) -> Array:
        """Add up the weight of the frames by their `keys`, times their `amounts` if given.

        Keys lie below `size`, and a negative one leaves its frame out. The answer has shape
        ``(1 + draws, size)``, and the scale of each row is arbitrary.
        """
        _, blocks, terms = self.factors.shape
        sums = np.zeros((blocks, size, terms))
        amounts = np.empty(0, np.float32) if amounts is None else amounts
        _add_by_key(read_only(keys), amounts, self.bins, sums)
        return np.tensordot(self.factors, sums, axes=([1, 2], [0, 2]))


@record
class Equilibrium:
    """Weights that bring the frames to equilibrium: for the estimate, and then for each draw."""

    series: StateSeries
    #: The slow functions in each state, shape ``(labels, functions)``; NaN where not connected.
    functions: Array
    #: The width of a window's averages, that of a bin, and the slowest timescale, in frames.
    width: int
    bin_size: int
    timescale: float
    block_edges: Array
    bootstrap: Bootstrap

    @property
    def runs(self) -> FrameStore:
        """The states of the frames that `totals` weighs."""
        return self._sample[0]

    @property
    def codes(self) -> Array:
        """Those states end to end."""
        return read_only(self.runs.read(0, self.runs.frame_count)[:, 0])

    @cached_property
    def stretches(self) -> Array:
        """The edges in `codes` of the runs, which also break at each long gap without states."""
        missing = self._bridged.read(0, self.runs.frame_count)[:, 0] == UNASSIGNED
        return np.union1d(self.runs.offsets, np.flatnonzero(np.diff(missing)) + 1)

    @property
    def lengths(self) -> Array:
        """The lengths of those `stretches` that have states."""
        return np.diff(self.stretches)[self.codes[self.stretches[:-1]] != UNASSIGNED]

    @cached_property
    def state_weights(self) -> Array:
        """The `totals` of the states, shape ``(1 + draws, labels)``."""
        return self.totals(self.codes, len(self.functions))

    @property
    def share_left_out(self) -> float:
        """The share of the frames that lie in stretches too short for a window."""
        lengths = self.lengths
        return float(lengths[lengths < SPAN * self.width].sum() / lengths.sum())

    def totals(self, keys: Array, size: int, amounts: Array | None = None) -> Array:
        """`FrameWeights.totals` under the weights that bring the slow functions to rest."""
        return self._weights.totals(keys, size, amounts)

    def also_at_rest(self, values: Array) -> FrameWeights:
        """Weights under which `values`, one for each of `codes`, do not drift either.

        Values that merely follow the slow functions are at rest with them. An equation of their
        own would divide noise by noise.
        """
        starts = bin_starts(self.runs, self.bin_size)[0]
        means = _bin_means(values, starts, self.bin_size)
        bins = dataclasses.replace(self._bins, means=np.column_stack([self._bins.means, means]))
        _, first, near, far = window_averages(bins, bins.means, self.width // self.bin_size)
        relaxed = (first - first.mean(axis=0)).T @ (near - far)
        followed = relaxed[-1, :-1] @ np.linalg.pinv(relaxed[:-1, :-1]) @ relaxed[:-1, -1]
        has_own_motion = relaxed[-1, -1] - followed > _OWN_MOTION * abs(relaxed[-1, -1])
        return self._without_drift(bins) if has_own_motion else self._weights

    @cached_property
    def _sample(self) -> tuple[FrameStore, Array]:
        codes = self.series.codes
        return first_share(codes, self.block_edges, _MOST_BINS * self.bin_size / codes.frame_count)

    @cached_property
    def _bridged(self) -> FrameStore:
        return with_gaps_bridged(self.runs, self.timescale)

    @cached_property
    def _bins(self) -> TimeBins:
        functions = functions_of_states(self._bridged, self.functions)
        return time_bins(functions, self._sample[1], self.bin_size)

    @cached_property
    def _weights(self) -> FrameWeights:
        return self._without_drift(self._bins)

    def _without_drift(self, bins: TimeBins) -> FrameWeights:
        per_width = self.width // self.bin_size
        starts, first, near, far = window_averages(bins, bins.means, per_width)
        terms = np.column_stack([np.ones(len(starts)), first - first.mean(axis=0)])

        # A window counts for the block of its middle, so that its drift and its frames go together.
        drifts = np.zeros((self.bootstrap.blocks, terms.shape[1], first.shape[1]))
        owners = bins.blocks[starts + (NEAR + SPAN) * per_width // 2]
        for i, j in np.ndindex(drifts.shape[1:]):
            drifts[:, i, j] = np.bincount(owners, terms[:, i] * (far - near)[:, j], len(drifts))
        block_weights = np.vstack([np.ones(len(drifts)), self.bootstrap.weights])
        drift = np.tensordot(block_weights, drifts, 1)
        slopes = -drift[:, :1] @ np.linalg.pinv(drift[:, 1:])
        coefficients = np.concatenate([np.ones((len(drift), 1, 1)), slopes], axis=2)

        steps = np.zeros((len(bins.means) + 1, terms.shape[1]))
        steps[starts + NEAR * per_width] += terms
        steps[starts + SPAN * per_width] -= terms
        covering = np.cumsum(steps[:-1], axis=0)
        # The first column counts windows exactly, so it tells where the others are rounding alone.
        covering[covering[:, 0] == 0] = 0
        frames = bin_starts(self.runs, self.bin_size)[0]
        weighted = _WeightedBins(frames, self.bin_size, bins.blocks, covering)
        return FrameWeights(weighted, block_weights[:, :, None] * coefficients)


def functions_of_states(codes: FrameStore, table: Array) -> SlowFunctions:
    """Return the columns of `table`, with one row for each state, as functions along `codes`."""
    known = ~np.isnan(table[:, :1])
    rows = np.hstack([np.where(known, table, 0), known])
    return SlowFunctions(codes, functools.partial(_sums_in_chunk, rows), raw=True)


def _sums_in_chunk(rows: Array, chunk: Chunk, cuts: Array) -> Array:
    codes = chunk.frames[cuts[0] : cuts[-1], 0].astype(np.int32)
    # Row i of this matrix has a 1 for the state of each frame between cuts i and i + 1.
    entries = (codes >= 0).astype(float), np.maximum(codes, 0), (cuts - cuts[0]).astype(np.int32)
    return sparse.csr_array(entries, shape=(len(cuts) - 1, len(rows))) @ rows


def _bin_means(values: Array, starts: Array, size: int) -> Array:
    """The values may be on disk, so a bounded number is gathered at a time."""
    stretches = np.lib.stride_tricks.sliding_window_view(values, size)
    groups = np.array_split(starts, len(starts) * size // CHUNK_VALUES + 1)
    return np.concatenate([stretches[group].mean(axis=1, dtype=float) for group in groups])


@kernel
def _add_by_key(keys: Array, amounts: Array, bins: _WeightedBins, sums: Array) -> None:
    for i in range(len(bins.starts)):
        for t in range(bins.starts[i], bins.starts[i] + bins.size):
            if keys[t] >= 0:
                amount = amounts[t] if len(amounts) else 1.0
                for term in range(bins.terms.shape[1]):
                    sums[bins.blocks[i], keys[t], term] += amount * bins.terms[i, term]
