"""Counting frames in bins, block by block, for histograms and free energies.

A bin's probability is p = Σ_b C_b / Σ_b n_b, where block b has n_b frames, of which C_b lie in the
bin. With weights, both are sums of weights. Frames outside the grid count towards n_b alone.

The bootstrap takes the blocks to be independent, so neighbours are merged for as long as their
histograms are correlated.
"""

from __future__ import annotations

import functools
from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import read_only, record
from nbkin.core._resampling import ErrorOptions
from nbkin.core._result import Result
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, block_edges, block_sums
from nbkin.data._columns import select_columns
from nbkin.data._energies import EnergyUnit
from nbkin.data._frames import FrameStore
from nbkin.data._trajectories import Trajectories
from nbkin.dynamics.potentials._potentials import checked_box, finite_array
from nbkin.dynamics.potentials._system import System
from nbkin.dynamics.reference._closed_forms import boltzmann_bins
from nbkin.io._input import Reading
from nbkin.methods.ensembles._means import EnsembleSums
from nbkin.methods.ensembles._weighted import HasWeights, weights_of
from nbkin.states._grid import Grid, covering_grid, extent, grid_shape

_MOST_BINS = 250_000
_DEFAULT_BINS = {1: 60, 2: 48}
#: Long trajectories are cut into about this many blocks in all: few, so that they are long.
_BLOCKS, _FEWEST_BLOCKS = 32, 8
#: Correlations between neighbouring blocks at which they are merged, and at which a note is due.
_SOME_MEMORY, _LONG_MEMORY = 0.1, 0.45


@record
class BinCounts:
    """The internal interface of a `Histogram` or a `FreeEnergy`."""

    names: tuple[str, ...]
    edges: tuple[Array, ...]
    #: C_b, shape ``(blocks, *bins)``, and n_b; or the probabilities that a result's weights gave.
    counts: EnsembleSums | Estimate
    system: System | None
    data_description: str
    #: The result that gave the weights, if one did.
    weights_description: str = ""
    unit: EnergyUnit = field(default_factory=EnergyUnit)

    @property
    def shares(self) -> Array:
        """The probability of each bin."""
        return self.counts.value if isinstance(self.counts, Estimate) else self.counts.mean

    @cached_property
    def boltzmann(self) -> Array | None:
        """The true probability of each bin, where it is known."""
        system = self.system
        if system is None or not set(self.names) <= set(system.names):
            return None
        try:
            return boltzmann_bins(system.potential, self.edges, columns=self.names, kT=system.kT)
        except InputError:
            return None


def count_in_bins(
    source: Any,
    reading: Reading,
    options: ErrorOptions,
    *,
    bins: Any,
    box: Any,
    start: Any,
    weights: Any,
) -> tuple[BinCounts, dict[str, Any]]:
    """Return the counts of the data `source`, and the result's `notes` and `settings` by name."""
    runs = reading.read(source)
    if start and _is_result(weights):
        raise InputError(
            "The weights of a result belong to all of its frames, and allow for how the runs were "
            "started. Leave out start."
        )
    notes = list(runs.notes)
    data = runs.cut(start) if start else runs
    if len(data.names) > 2:
        notes.append(
            f"Only the first two of {len(data.names)} features are binned. Choose others with "
            "columns=."
        )
        data = select_columns(data, [0, 1])
    grid = grid_for(data, bins, box)
    if _is_result(weights):
        found, doubts = weighted_bins(data, grid, weights_of(weights))
        doubts += [f"On the weights: {note}" for note in weights.notes if note not in notes]
    else:
        weights = None if weights is None else _checked_weights(weights, data.frame_count)
        found, doubts = _counted_bins(data, grid, weights, options)
    settings = {
        **reading.settings,
        "columns": runs.names,
        "bins": grid.shape,
        "box": np.column_stack([grid.low, grid.high]).tolist(),
        "start": start,
        "weights": weights,
        **vars(options),
    }
    return found, {"notes": (*notes, *doubts), "settings": settings}


def _is_result(weights: Any) -> bool:
    return isinstance(weights, Result) and not isinstance(weights, Trajectories)


def weighted_bins(data: FrameStore, grid: Grid, weights: HasWeights) -> tuple[BinCounts, list[str]]:
    """Return the probabilities under a result's weights, and the doubts about them."""

    def cells(frames: slice) -> Array:
        return grid.cells(data.numbers(frames.start, frames.stop).T)

    shares = weights.weighted_shares(data.lengths, cells, grid.size)
    if not shares.probability.value.any():
        raise InputError("No frame with any weight lies in the box. Widen it, or leave it out.")
    probability = shares.probability[np.arange(grid.size).reshape(grid.shape)]
    # Boltzmann's values apply only if the columns are the coordinates of a simulation.
    system = None if data.system is None else shares.system
    found = BinCounts(
        data.names, grid.edges, probability, system, data.describe(), shares.description
    )
    return found, list(shares.notes)


def _counted_bins(
    data: FrameStore, grid: Grid, weights: Array | None, options: ErrorOptions
) -> tuple[BinCounts, list[str]]:
    notes = []
    if weights is None:
        counts, sizes = _block_counts(data, grid, None)
        notes += _drift_notes(data)
    else:
        # Only their ratios matter, and scaled weights cannot overflow in a sum.
        counts, sizes = _block_counts(data, grid, weights / weights.max())
    if _memory(counts, sizes, len(data)) > _LONG_MEMORY:
        notes.append(
            "The data change about as slowly as the run is long, so the intervals may be too "
            "narrow. Run longer."
        )
    counts, sizes = _merged(counts, sizes, len(data))
    sums = EnsembleSums(counts, sizes, options.bootstrap(len(sizes)))
    return BinCounts(data.names, grid.edges, sums, data.system, data.describe()), notes


def grid_for(data: FrameStore, bins: Any, box: Any) -> Grid:
    axes = len(data.names)
    shape = grid_shape(_DEFAULT_BINS[axes] if bins is None else bins, axes, _MOST_BINS)
    if box is None:
        return covering_grid(*extent(data), shape, data.periods)
    low, high = checked_box(box, axes).T
    return Grid(low, high, shape, data.periods)


def _checked_weights(weights: Any, frames: int) -> Array:
    """A copy of the weights of all trajectories, end to end."""
    several = isinstance(weights, list | tuple) and weights and np.iterable(weights[0])
    flat = np.concatenate(
        [finite_array("weights", w).ravel() for w in (weights if several else [weights])]
    )
    if len(flat) != frames or flat.min() < 0 or not flat.any():
        raise InputError(
            f"weights must be one number for each of the {frames:,} frames, none negative and "
            f"not all zero; got {len(flat):,}."
        )
    return read_only(flat)


def _block_counts(data: FrameStore, grid: Grid, weights: Array | None) -> tuple[Array, Array]:
    """C_b and n_b, for the blocks that have any weight."""
    blocks = block_edges(data.lengths, lag=0, memory=max(data.frame_count / _BLOCKS, 1))
    count = functools.partial(_chunk_counts, grid, weights)
    found = block_sums(data, blocks, count, label="Binning")
    counts, sizes = map(np.array, zip(*found, strict=True))
    if not counts.any():
        raise InputError("No frame lies in the box. Widen it, or leave it out.")
    return counts[sizes > 0], sizes[sizes > 0]


def _chunk_counts(grid: Grid, weights: Array | None, chunk: Chunk) -> tuple[Array, float]:
    cells = grid.cells(chunk.frames.T)
    own = None if weights is None else weights[chunk.start : chunk.start + len(cells)]
    return grid.totals(cells, own).reshape(grid.shape), len(cells) if own is None else own.sum()


def _merged(counts: Array, sizes: Array, runs: int) -> tuple[Array, Array]:
    """Join neighbouring blocks in pairs, until they are nearly independent or few."""
    while len(sizes) >= 2 * _FEWEST_BLOCKS and _memory(counts, sizes, runs) > _SOME_MEMORY:
        pairs = np.arange(0, len(sizes), 2)
        counts, sizes = np.add.reduceat(counts, pairs), np.add.reduceat(sizes, pairs)
    return counts, sizes


def _drift_notes(data: FrameStore) -> list[str]:
    """A note if an ensemble's mean or spread differs between its early and its last frames."""
    runs = np.flatnonzero(data.lengths >= 10)[:2000]
    if len(runs) < 16 or any(data.periods):
        return []
    early = data.take(data.offsets[runs] + data.lengths[runs] // 10)
    late = data.take(data.offsets[runs + 1] - 1)
    middle = late.mean(axis=0)
    changes = np.hstack([late - early, (late - middle) ** 2 - (early - middle) ** 2])
    standard_errors = changes.std(axis=0, ddof=1) / np.sqrt(len(runs))
    if np.all(np.abs(changes.mean(axis=0)) <= 5 * standard_errors):
        return []
    return [
        "The ensemble is still drifting, so this is not its equilibrium. Run longer, and leave "
        "out the beginning with start=."
    ]


def _memory(counts: Array, sizes: Array, runs: int) -> float:
    """The correlation of neighbouring blocks' histograms, if most lie in one trajectory."""
    if len(sizes) < max(2 * runs, _FEWEST_BLOCKS):
        return 0.0
    shares = counts.reshape(len(sizes), -1) / sizes[:, None]
    shares -= shares.mean(axis=0)
    return float(np.vdot(shares[1:], shares[:-1]) / (np.vdot(shares, shares) or 1.0))
