"""Solutions with their error bars, at any points.

The bootstrap is taken to first order. A quantity's *shifts* are its derivatives with respect to
the weight of each block, so that a draw is a weighted sum of shifts and needs no new solve.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from nbkin.bases._recipes import Basis
from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._limits import require_memory
from nbkin.core._records import record
from nbkin.core._resampling import Intervals, Scale, block_weights
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, map_chunks
from nbkin.data._columns import as_points, select_columns
from nbkin.data._frames import FrameStore
from nbkin.data._regions import RegionLike, inside
from nbkin.data._trajectories import Trajectories
from nbkin.data._units import Clock
from nbkin.io._input import is_files, read_data
from nbkin.methods.dga._rows import BasisRows

#: The most samples that an estimate at many points holds.
_MOST_SAMPLES = 20_000_000
FEWEST_DRAWS = 24
_LARGEST_EXPONENT = 300


@record
class Bootstrap:
    """The draws of one result. `draws` is 0 where no intervals were asked for."""

    blocks: int
    draws: int
    seed: int
    level: float
    events: float = math.inf

    @cached_property
    def changes(self) -> Array:
        """Each draw's weight of each block, less 1, shape ``(draws, blocks)``."""
        return block_weights(self.blocks, self.draws if self.blocks > 1 else 0, self.seed) - 1

    @property
    def intervals(self) -> Intervals:
        return Intervals.bootstrap(self.level, self.blocks, self.events)

    def estimate(self, value: Any, shifts: Array, scale: Scale = "linear", **rest: Any) -> Estimate:
        """Return `value` with the interval that follows from `shifts`, shape ``(blocks, ...)``."""
        return self.from_draws(value, np.tensordot(self.changes, shifts, 1), scale, **rest)

    def from_draws(self, value: Any, moves: Array, scale: Scale, **rest: Any) -> Estimate:
        """The same from each draw's change of the value, which is applied on `scale`."""
        value = np.asarray(value, dtype=float)
        samples = value + moves
        if scale != "linear":
            fits = (value > 0) & ((value < 1) | (scale == "log"))
            safe = np.where(fits, value, 0.5)
            steps = moves / (safe if scale == "log" else safe * (1 - safe))
            steps = np.clip(steps, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
            if scale == "log":
                moved = safe * np.exp(steps)
            else:
                moved = special.expit(special.logit(safe) + steps)
            samples = np.where(fits, moved, samples)
        return self.intervals.estimate(value, samples, scale, **rest)


@record
class Field:
    """A sum of basis functions.

    Attributes
    ----------
    coefficients, shifts
        Shapes ``(functions,)`` and ``(blocks, functions)``.
    unknown
        The functions that the data say nothing about; the field is NaN where they prevail.
    """

    coefficients: Array
    shifts: Array
    unknown: Array

    def values(self, rows: BasisRows) -> Array:
        """Return the field at each row."""
        known = rows.assigned
        if self.unknown.any():
            known = known & (rows @ self.unknown.astype(float) < 0.5)
        return np.where(known, rows @ self.coefficients, np.nan)


@record
class Space:
    """What the points of a result are: its features, and the basis over them.

    `texts` are the labels of data that hold text, which stand in the data as their positions.
    """

    basis: Basis
    periods: tuple[float | None, ...]
    clock: Clock
    holds_labels: bool
    texts: Array | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.basis.features

    def encoded(self, labels: Any) -> Array:
        """Return the positions of text labels, and -1 for any that the data lack."""
        assert self.texts is not None
        labels = np.asarray(labels).astype(str)
        positions = np.searchsorted(self.texts[:-1], labels)
        return np.where(self.texts[positions] == labels, positions, -1)

    def region(self, region: RegionLike) -> RegionLike:
        """Return a region in terms of the numbers that stand for text labels."""
        if self.texts is None:
            return region
        if callable(region):
            return np.flatnonzero(inside(region, self.texts[:, None], self.names))
        labels = sorted(region) if isinstance(region, set | frozenset) else np.ravel(region)
        positions = self.encoded(labels)
        return positions[positions >= 0]

    def trajectories(self, data: Any) -> FrameStore:
        """Return `data` with the features of this space."""
        data = read_data(data)
        if self.texts is not None and data.parts[0].dtype.kind == "U":
            data = data.replace(parts=tuple(self.encoded(part[:]) for part in data.parts))
        if data.names != self.names and set(self.names) <= set(data.names):
            data = select_columns(data, self.names)
        if len(data.names) != len(self.names):
            raise InputError(f"These data need the features {', '.join(self.names)}.")
        return data.replace(names=self.names, periods=self.periods)

    def points(self, points: Any) -> tuple[FrameStore, bool]:
        """Return points, or the frames of trajectories, and whether one point was given."""
        several = isinstance(points, list | tuple) and len(points) and np.ndim(points[0]) == 2
        stack = isinstance(points, np.ndarray) and points.ndim == 3
        files = self.texts is None and is_files(points)
        if isinstance(points, Trajectories | FrameStore) or several or stack or files:
            return self.trajectories(points), False
        if self.texts is not None:
            points = self.encoded(points)
        array, single = as_points(points, self.names)
        if len(array) <= self.basis.history:
            raise InputError(
                f"Give at least {self.basis.history + 1} consecutive frames, since this basis "
                "looks back in time."
                if self.basis.history
                else "Give at least one point."
            )
        return FrameStore((array,), np.array([len(array)]), self.names, self.periods), single


def source_data(own: FrameStore | None, given: Any, keyword: str = "data") -> Any:
    """Return what the user gave, or else a result's own data."""
    if given is None and own is None:
        raise InputError(f"A saved result does not hold its trajectories. Pass them as {keyword}.")
    return own if given is None else given


def estimate_at(
    points: Any,
    space: Space,
    field: Field,
    bootstrap: Bootstrap,
    boundary: Callable[[Array], tuple[Array, Any]],
    scale: Scale,
    exact: Callable[[Array], Any] | None = None,
    unit: str = "",
) -> Estimate:
    """Return a solution at `points`. `boundary` gives which frames are inside, and g at the rest.

    On the logit scale, which suits no value near 0 or 1, the interval is linear and cut to [0, 1].
    """
    data, single = space.points(points)
    count, history = data.frame_count, space.basis.history
    require_memory(64 * count, f"An estimate at {count:,} points", "Pass a part of the frames.")
    moves = (bootstrap.changes @ field.shifts)[: max(_MOST_SAMPLES // count, FEWEST_DRAWS)]
    keep_samples = count * len(moves) <= _MOST_SAMPLES

    def at(chunk: Chunk) -> tuple[Array, ...]:
        rows, own = BasisRows.of(space.basis, chunk.frames), chunk.own
        within, outer = boundary(chunk.frames)
        within = within | ~rows.assigned
        values = np.full(len(chunk.frames), np.nan)
        complete = chunk.window_starts(0, history)
        values[complete] = field.values(rows)[complete]
        values = np.where(within, values, outer)[own]
        changes = ((rows @ moves.T) * within[:, None])[own].T
        part = bootstrap.from_draws(values, changes, "linear" if scale == "logit" else scale)
        low, high = part.low, part.high
        if scale == "logit":
            low = np.maximum(low, np.minimum(values, 0))
            high = np.minimum(high, np.maximum(values, 1))
        return values, low, high, part.samples if keep_samples else np.empty((0, len(values)))

    size = min(space.basis._chunk_frames, 2**20 // max(len(moves), 1))
    parts = map_chunks(data, at, before=history, chunk_frames=size, label="Evaluating")
    value, low, high, samples = (np.concatenate(p, axis=-1) for p in zip(*parts, strict=True))
    truth = None if exact is None else lambda: exact(data.numbers(0, count))
    estimate = Estimate(value, low, high, samples, truth, bootstrap.level, unit)
    return estimate[0] if single else estimate
