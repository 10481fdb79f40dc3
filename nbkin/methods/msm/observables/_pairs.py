"""Averages over pairs of frames, of which the first is at equilibrium.

Both curves are made of the *excess* of an observable a over its mean m, a time t after a start
that is weighed by g:

    e(t) = ⟨g(0) (a(t) - m)⟩.

For a correlation g is a - m. For a relaxation it is the indicator of the starting region, over its
probability. Either way e(t) decays to zero. Arrays of it have the shape
``(1 + draws, times, components)``, and times are in frames.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.methods.msm._frame_weights import Frames, FrameWeights, one_in_each_row
from nbkin.methods.msm.observables._series import Measured

#: Of more frames than this, an even sample starts the pairs. Neighbours say much the same.
_MOST_STARTS = 2**19
#: A state allows times up to this multiple of the mean time that its runs go on for. On runs of
#: equal length, that is three quarters of them.
_SHARE_OF_ROOM = 1.5
#: States with up to this share of the weight do not limit the times.
_NEGLIGIBLE = 0.002
#: No time is over this share of all frames, so that it rests on several independent pairs.
_SHARE_OF_DATA = 1 / 16


class Pairs:
    """The pairs of one curve. `start` marks the frames in a relaxation's region, if any."""

    def __init__(self, weights: FrameWeights, measured: Measured, start: Array | None) -> None:
        self.weights, self._measured, self._is_relaxation = weights, measured, start is not None
        #: m, shape ``(1 + draws, components)``.
        self.mean = weights.over_all(lambda frames: measured.components(frames.indices))
        self._frames = _starts(weights)
        if start is None:
            self._factors = self._centred(self._frames.indices)
        else:
            self._factors = np.repeat(start[self._frames.indices, None], self.mean.shape[1], axis=1)
            self._factors = self._factors.astype(float)
            if not self._factors.any():
                raise InputError(
                    "No frame that the model can weigh lies in the region given as start. Widen "
                    "or move it."
                )
        self._found: dict[int, Array] = {}

    @cached_property
    def longest(self) -> int:
        """The longest time for which every state that matters has enough pairs."""
        frames, populations = self._frames, self.weights.populations[0]
        size = len(populations)
        counts, most = np.maximum(np.bincount(frames.states, minlength=size), 1), np.zeros(size)
        np.maximum.at(most, frames.states, frames.room)
        allowed = np.minimum(
            _SHARE_OF_ROOM * np.bincount(frames.states, frames.room, size) / counts, most
        )
        limits = [np.quantile(allowed, _NEGLIGIBLE, weights=populations, method="inverted_cdf")]
        if self._is_relaxation:
            room = frames.room[self._factors[:, 0] > 0]
            limits.append(min(_SHARE_OF_ROOM * room.mean(), room.max()))
        total = self.weights.model.series.codes.frame_count
        return int(min(*limits, max(_SHARE_OF_DATA * total, 1)))

    @cached_property
    def starting_blocks(self) -> float:
        """How many equal blocks would hold the starts as evenly as the data's blocks do."""
        edges = self.weights.edges
        if not self._is_relaxation:
            return len(edges) - 1
        starts = np.diff(np.searchsorted(self._frames.indices[self._factors[:, 0] > 0], edges))
        return float(starts.sum() ** 2 / (starts @ starts))

    def excess(self, times: Array) -> Array:
        """Return e(t), for times up to `longest`."""
        for time in set(times.tolist()) - self._found.keys():
            self._found[time] = self._excess_at(time)
        return np.stack([self._found[time] for time in times.tolist()], axis=1)

    def spread_over_states(self, time: int) -> Array:
        """Return ``⟨g(0) [in state j at time]⟩``, shape ``(1 + draws, states, components)``."""
        _, states, kept = self._ends(time)
        found = self._by_state(states, self._factors, kept)
        return found / found.sum(axis=1, keepdims=True) if self._is_relaxation else found

    def outlook_of_states(self, time: int) -> Array:
        """Return ``⟨[in state i at 0] (a(time) - m)⟩``, in the same shape."""
        ends, _, kept = self._ends(time)
        return self._by_state(self._frames.states, self._centred(ends), kept)

    def _excess_at(self, time: int) -> Array:
        ends, _, kept = self._ends(time)
        factors = self._factors * kept[:, None]
        sums = self._frames.sums(np.hstack([factors * self._centred(ends), factors]), kept)
        products, alone = np.split(self.weights.averages(sums), 2, axis=1)
        # The observable was centred with the estimate's mean, and each draw has its own.
        found = products - alone * (self.mean - self.mean[0])
        with np.errstate(divide="ignore", invalid="ignore"):
            return found / alone if self._is_relaxation else found

    def _ends(self, time: int) -> tuple[Array, Array, Array]:
        """The second frame of each pair, its state, and whether the pair counts."""
        fits = self._frames.room >= time
        ends = self._frames.indices + time * fits
        states = self.weights.states_at(ends)
        return ends, states, fits & (states >= 0)

    def _centred(self, indices: Array) -> Array:
        return self._measured.components(indices) - self.mean[0]

    def _by_state(self, states: Array, amounts: Array, kept: Array) -> Array:
        size = self.weights.populations.shape[1]
        columns = (one_in_each_row(states, column * kept, size) for column in amounts.T)
        return np.stack([self.weights.averages(self._frames.sums(c, kept)) for c in columns], -1)


def _starts(weights: FrameWeights) -> Frames:
    codes = weights.model.series.codes
    return weights.frames(codes.sample(_MOST_STARTS)[0])
