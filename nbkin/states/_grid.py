"""The one regular grid, which serves for states, histograms and maps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, map_chunks
from nbkin.data._frames import FrameStore


@record
class Grid:
    """Equal bins from `low` to `high` along each axis. Cells are numbered in C order.

    A bin holds its lower edge, and the last one its upper edge too. Along an axis with a period,
    a point stands for all its images.
    """

    low: Array
    high: Array
    shape: tuple[int, ...]
    periods: tuple[float | None, ...]

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def edges(self) -> tuple[Array, ...]:
        """The edges of the bins along each axis."""
        axes = zip(self.low, self.high, self.shape, strict=True)
        return tuple(np.linspace(low, high, bins + 1) for low, high, bins in axes)

    @property
    def centers(self) -> tuple[Array, ...]:
        """The middles of the bins along each axis."""
        return tuple((edges[:-1] + edges[1:]) / 2 for edges in self.edges)

    @property
    def cell_volume(self) -> float:
        """The length, area or volume of one cell."""
        return float(np.prod((self.high - self.low) / self.shape))

    def cells(self, columns: Sequence[Array] | Array, *, nearest: bool = False) -> Array:
        """Return the cell of each point, given as one array of coordinates for each axis.

        A point outside the grid gets the number `size` or, if `nearest`, the nearest cell.
        """
        cells, outside = np.zeros(len(columns[0]), np.int64), np.zeros(len(columns[0]), bool)
        for axis, (bins, period) in enumerate(zip(self.shape, self.periods, strict=True)):
            offsets, span = columns[axis] - self.low[axis], self.high[axis] - self.low[axis]
            if period:
                # The turn is centred on the grid, so that a point outside is by the nearer end.
                margin = 0 if math.isclose(span, period) else (period - span) / 2
                offsets = offsets - period * np.floor((offsets + margin) / period)
            if not nearest and not (period and span >= period):
                outside |= (offsets < 0) | (offsets > span)
            cells = cells * bins + np.clip(offsets * (bins / span), 0, bins - 1).astype(np.int64)
        cells[outside] = self.size
        return cells

    def totals(self, cells: Array, weights: Array | None = None) -> Array:
        """Return the points in each cell, or the sum of their `weights`, shape ``(size,)``."""
        return np.bincount(cells, weights, self.size + 1)[:-1]


def grid_shape(bins: Any, axes: int, most: int, least: int = 1) -> tuple[int, ...]:
    """Return the bins along each axis, from a user's one number or one for each axis."""
    counts = np.ravel(np.array(bins, dtype=object))
    if len(counts) not in (1, axes):
        raise InputError(f"bins must be one whole number, or one for each of the {axes} axes.")
    shape = tuple(whole_number("bins", count, least) for count in np.broadcast_to(counts, axes))
    whole_number("The number of bins", math.prod(shape), most=most)
    return shape


def covering_grid(
    low: Array, high: Array, shape: tuple[int, ...], periods: Sequence[float | None]
) -> Grid:
    """Return the grid for values between `low` and `high`: a whole turn where there is a period."""
    low, high = np.array(low, dtype=float), np.array(high, dtype=float)
    for axis, period in enumerate(periods):
        if period:
            low[axis] = 0 if low[axis] >= 0 else -period / 2
            high[axis] = low[axis] + period
        elif low[axis] == high[axis]:
            half = max(1, abs(low[axis])) / 2
            low[axis], high[axis] = low[axis] - half, high[axis] + half
    return Grid(low, high, shape, tuple(periods))


def extent(data: FrameStore) -> tuple[Array, Array]:
    """Return the least and the greatest value of each feature."""
    ends = np.array(list(map_chunks(data, _chunk_extent)))
    return ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)


def _chunk_extent(chunk: Chunk) -> list[tuple[float, float]]:
    # Column by column, since NumPy is slow to reduce a narrow array along its rows.
    return [(column.min(), column.max()) for column in chunk.frames.T]
