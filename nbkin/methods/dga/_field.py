"""Solutions with their error bars, at any points.

A solution is u(x) = Σᵢ vᵢ φᵢ(x) in its domain, with basis functions φ and coefficients v.

The bootstrap is taken to first order. Let block b of the data have the weight ω_b, which is 1 for
the estimate. The *shifts* of a quantity f are the derivatives ∂f/∂ω_b, so a draw of the weights
gives f + Σ_b (ω_b - 1) ∂f/∂ω_b, and needs no new solve.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nbkin.bases._fitted import chunk_frames
from nbkin.bases._recipes import Basis
from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._limits import require_memory
from nbkin.core._records import record
from nbkin.core._resampling import Bootstrap, Scale
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, map_chunks
from nbkin.data._columns import as_points, matched
from nbkin.data._frames import FrameStore
from nbkin.data._regions import RegionLike, inside
from nbkin.data._trajectories import Trajectories
from nbkin.data._units import Clock
from nbkin.io._input import is_files, read_data
from nbkin.io._paths import listed
from nbkin.io.molecules._molecular import is_molecular
from nbkin.methods.dga._rows import BasisRows
from nbkin.states._labels import UNASSIGNED, holds_text, label_codes, with_codes

#: The most samples that an estimate at many points holds.
_MOST_SAMPLES = 20_000_000
FEWEST_DRAWS = 24
_MOLECULAR_KEYWORDS = ("columns", "top", "features")


@dataclass(frozen=True)
class Linearised:
    """A number with its shifts, shape ``(blocks,)``. Arithmetic follows the chain rule."""

    value: float
    shifts: Array

    def __sub__(self, other: Linearised) -> Linearised:
        return Linearised(self.value - other.value, self.shifts - other.shifts)

    def __mul__(self, factor: float) -> Linearised:
        return Linearised(self.value * factor, self.shifts * factor)

    def __truediv__(self, other: Linearised | float) -> Linearised:
        if not isinstance(other, Linearised):
            return Linearised(self.value / other, self.shifts / other)
        ratio = self.value / other.value
        return Linearised(ratio, (self.shifts - ratio * other.shifts) / other.value)

    @property
    def standard_error(self) -> float:
        """The standard deviation of the value, for independent blocks."""
        return float(np.sqrt(self.shifts.var() * len(self.shifts)))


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

    def region(self, region: RegionLike) -> RegionLike:
        """Return a region in terms of the numbers that stand for text labels."""
        if self.texts is None:
            return region
        if callable(region):
            return np.flatnonzero(inside(region, self.texts[:, None], self.names))
        labels = sorted(region) if isinstance(region, set | frozenset) else np.ravel(region)
        positions = label_codes(labels, self.texts)
        return positions[positions != UNASSIGNED]

    def trajectories(self, data: Any) -> FrameStore:
        """Return `data` with the features of this space."""
        data = read_data(data)
        if self.texts is not None and holds_text(data):
            data = with_codes(data, self.texts)
        return matched(data, self.names, self.periods)

    def points(self, points: Any) -> tuple[FrameStore, bool]:
        """Return points, or the frames of trajectories, and whether one point was given."""
        several = isinstance(points, list | tuple) and len(points) and np.ndim(points[0]) == 2
        stack = isinstance(points, np.ndarray) and points.ndim == 3
        files = self.texts is None and is_files(points)
        if isinstance(points, Trajectories | FrameStore) or several or stack or files:
            return self.trajectories(points), False
        if self.texts is not None:
            points = label_codes(points, self.texts)
        array, single = as_points(points, self.names)
        if len(array) <= self.basis.history:
            raise InputError(
                f"Give at least {self.basis.history + 1} consecutive frames, since this basis "
                "looks back in time."
                if self.basis.history
                else "Give at least one point."
            )
        return FrameStore((array,), np.array([len(array)]), self.names, self.periods), single


def source_data(
    own: FrameStore | None, given: Any, settings: Mapping[str, Any], keyword: str = "data"
) -> Any:
    """Return what the user gave, or else a result's own data.

    Molecules are turned into features as the result's `settings` say.
    """
    if given is None and own is None:
        raise InputError(f"A saved result does not hold its trajectories. Pass them as {keyword}.")
    if given is None:
        return own
    given = listed(given)
    first = given[0] if isinstance(given, list | tuple) and given else given
    if is_molecular(os.fspath(first) if isinstance(first, os.PathLike) else first):
        return read_data(given, **{key: settings.get(key) for key in _MOLECULAR_KEYWORDS})
    return given


class _ChunkEstimate(NamedTuple):
    value: Array
    low: Array
    high: Array
    samples: Array


def estimate_at(
    points: Any,
    space: Space,
    field: Field,
    bootstrap: Bootstrap,
    boundary: Callable[[Array], tuple[Array, Any]],
    *,
    scale: Scale = "linear",
    exact: Callable[[Array], Any] | None = None,
    unit: str = "",
) -> Estimate:
    """Return a solution at `points`. `boundary` gives which frames are inside, and g at the rest.

    On the logit scale, which suits no value near 0 or 1, the interval is linear and cut to [0, 1].
    """
    data, single = space.points(points)
    count, history = data.frame_count, space.basis.history
    require_memory(64 * count, f"An estimate at {count:,} points", "Pass a part of the frames.")
    draws = max(_MOST_SAMPLES // count, FEWEST_DRAWS)
    moves = ((bootstrap.weights - 1) @ field.shifts)[:draws]
    keep_samples = count * len(moves) <= _MOST_SAMPLES

    def at(chunk: Chunk) -> _ChunkEstimate:
        rows, own = BasisRows.of(space.basis, chunk.frames), chunk.own
        within, outer = boundary(chunk.frames)
        within = within | ~rows.assigned
        values = np.full(len(chunk.frames), np.nan)
        complete = chunk.window_starts(0, history)
        values[complete] = field.values(rows)[complete]
        values = np.where(within, values, outer)[own]
        changes = ((rows @ moves.T) * within[:, None])[own].T
        part = bootstrap.moved(values, changes, "linear" if scale == "logit" else scale)
        low, high = part.low, part.high
        if scale == "logit":
            low = np.maximum(low, np.minimum(values, 0))
            high = np.minimum(high, np.maximum(values, 1))
        samples = part.samples if keep_samples else np.empty((0, len(values)))
        return _ChunkEstimate(values, low, high, samples)

    size = min(chunk_frames(space.basis), 2**20 // max(len(moves), 1))
    parts = map_chunks(data, at, before=history, chunk_frames=size, label="Evaluating")
    value, low, high, samples = (np.concatenate(p, axis=-1) for p in zip(*parts, strict=True))
    truth = None if exact is None else lambda: exact(data.numbers(0, count))
    estimate = Estimate(value, low, high, samples, truth, bootstrap.level, unit)
    return estimate[0] if single else estimate
