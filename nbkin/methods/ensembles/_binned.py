"""Counting frames in bins, block by block, for histograms and free energies."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from nbkin.core._errors import InputError, listing, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._result import Result
from nbkin.core._text import number, percent
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, block_edges, block_sums, map_chunks
from nbkin.data._columns import select_columns
from nbkin.data._frames import FrameStore
from nbkin.dynamics.potentials._domain import grid_points
from nbkin.dynamics.potentials._potentials import checked_box, finite_array
from nbkin.dynamics.potentials._system import System
from nbkin.dynamics.reference._closed_forms import boltzmann_bins
from nbkin.methods.ensembles._resampled import BlockAverages

if TYPE_CHECKING:
    import pandas as pd

_MOST_BINS = 250_000
_DEFAULT_BINS = {1: 60, 2: 48}
#: Long trajectories are cut into about this many blocks in all: few, so that they are long.
_BLOCKS, _FEWEST_BLOCKS = 32, 8
#: Correlations between neighbouring blocks at which they are merged, and at which a note is due.
_SOME_MEMORY, _LONG_MEMORY = 0.1, 0.45


@dataclass(frozen=True, eq=False, repr=False)
class Binned(Result):
    """What histograms and free energies share.

    Attributes
    ----------
    names
        The one or two features.
    edges
        The bin edges of each.
    """

    names: tuple[str, ...]
    edges: tuple[Array, ...]
    _counts: BlockAverages
    _system: System | None
    _data: str

    _plots = "_ensembles"
    #: The member that `to_frame` lists.
    _quantity: ClassVar[str]

    @property
    def centers(self) -> tuple[Array, ...]:
        """The middles of the bins of each feature."""
        return tuple((edges[:-1] + edges[1:]) / 2 for edges in self.edges)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each bin, indexed by its middle."""
        import pandas as pd

        estimate: Estimate = getattr(self, self._quantity)
        index = pd.MultiIndex.from_arrays(grid_points(self.centers).T, names=self.names)
        return estimate.to_frame().set_axis(index if index.nlevels > 1 else index.levels[0])

    @cached_property
    def _boltzmann(self) -> Array | None:
        if self._system is None or not set(self.names) <= set(self._system.names):
            return None
        try:
            potential, kT = self._system.potential, self._system.kT
            return boltzmann_bins(potential, self.edges, columns=self.names, kT=kT)
        except InputError:
            return None

    def _facts(self) -> dict[str, str]:
        spans = [
            f"{len(edges) - 1} in {name} from {number(edges[0])} to {number(edges[-1])}"
            for name, edges in zip(self.names, self.edges, strict=True)
        ]
        held = self._counts.sums.sum() / self._counts.sizes.sum()
        outside = f"; they hold {percent(held)} of the frames" if held < 1 - 1e-9 else ""
        return {"data": self._data, "bins": listing(spans) + outside}


def binned_fields(
    data: FrameStore, bins: Any, box: Any, start: Any, weights: Any, options: dict[str, Any]
) -> dict[str, Any]:
    """Count the frames, and return the fields of a `Binned`."""
    notes = list(data.notes)
    data = data.cut(start) if start else data
    if len(data.names) > 2:
        notes.append(f"Only the first two of {len(data.names)} features are binned; set columns.")
        data = select_columns(data, [0, 1])
    size = len(data.names)
    counts = np.ravel(np.array(_DEFAULT_BINS[size] if bins is None else bins, dtype=object))
    if len(counts) not in (1, size):
        raise InputError("bins must be one whole number, or one for each of the features.")
    shape = tuple(whole_number("bins", count) for count in np.broadcast_to(counts, size))
    whole_number("The number of bins", math.prod(shape), most=_MOST_BINS)
    box = _extent(data) if box is None else checked_box(box, size)
    weights = None if weights is None else _checked_weights(weights, data.frame_count)
    blocks = block_edges(data.lengths, 0, max(data.frame_count / _BLOCKS, 1))
    count = functools.partial(_count, box, shape, data.periods, weights)
    found = block_sums(data, blocks, count, label="Binning")
    sums, sizes = map(np.array, zip(*found, strict=True))
    if not sums.any():
        raise InputError("No frame lies in the box. Widen it, or leave it out.")
    sums, sizes = sums[sizes > 0], sizes[sizes > 0]
    slow = _memory(sums, sizes, len(data)) > _LONG_MEMORY
    while len(sizes) >= 2 * _FEWEST_BLOCKS and _memory(sums, sizes, len(data)) > _SOME_MEMORY:
        sums, sizes = (np.add.reduceat(part, np.arange(0, len(part), 2)) for part in (sums, sizes))
    if weights is None:
        notes += _drift_notes(data)
    if slow:
        notes.append(
            "The data change about as slowly as the run is long, so the intervals may be too "
            "narrow. Run longer."
        )
    return {
        "names": data.names,
        "edges": tuple(np.linspace(a, b, n + 1) for (a, b), n in zip(box, shape, strict=True)),
        "_counts": BlockAverages(sums, sizes, **options),
        "_system": data.system,
        "_data": data.describe(),
        "notes": tuple(notes),
        "settings": {
            "columns": data.names,
            "bins": shape,
            "box": box.tolist(),
            "start": start,
            **options,
        },
    }


def _extent(data: FrameStore) -> Array:
    """The range of each feature; one turn for a periodic one."""
    found = np.array(list(map_chunks(data, lambda c: [(x.min(), x.max()) for x in c.frames.T])))
    box = np.column_stack([found[..., 0].min(axis=0), found[..., 1].max(axis=0)])
    for ends, period in zip(box, data.periods, strict=True):
        if period:
            ends[:] = (0, period) if ends[0] >= 0 else (-period / 2, period / 2)
        elif ends[0] == ends[1]:
            ends += np.array([-0.5, 0.5]) * max(1, abs(ends[0]))
    return box


def _checked_weights(weights: Any, frames: int) -> Array:
    several = isinstance(weights, list | tuple) and weights and np.iterable(weights[0])
    flat = np.concatenate(
        [finite_array("weights", w).ravel() for w in (weights if several else [weights])]
    )
    if len(flat) != frames or flat.min() < 0 or not flat.any():
        raise InputError(
            f"weights must be one number for each of the {frames:,} frames, none negative and "
            f"not all zero; got {len(flat):,}."
        )
    return flat / flat.max()


def _count(
    box: Array,
    shape: tuple[int, ...],
    periods: tuple[float | None, ...],
    weights: Array | None,
    chunk: Chunk,
) -> tuple[Array, float]:
    cells, held = np.zeros(len(chunk.frames), np.intp), np.ones(len(chunk.frames), bool)
    for values, (low, high), bins, period in zip(chunk.frames.T, box, shape, periods, strict=True):
        offsets = (values - low) % period if period else values - low
        held &= (offsets >= 0) & (offsets <= high - low)
        cells = cells * bins + np.clip(offsets * (bins / (high - low)), 0, bins - 1).astype(np.intp)
    own = None if weights is None else weights[chunk.start : chunk.start + len(cells)]
    counts = np.bincount(cells[held], None if own is None else own[held], math.prod(shape))
    return counts.reshape(shape), len(cells) if own is None else own.sum()


def _drift_notes(data: FrameStore) -> list[str]:
    """A note if an ensemble's mean or spread differs between its early and its last frames."""
    runs = np.flatnonzero(data.lengths >= 10)[:2000]
    if len(runs) < 16 or any(data.periods):
        return []
    early = data.take(data.offsets[runs] + data.lengths[runs] // 10)
    late = data.take(data.offsets[runs + 1] - 1)
    middle = late.mean(axis=0)
    changes = np.hstack([late - early, (late - middle) ** 2 - (early - middle) ** 2])
    if np.all(np.abs(changes.mean(axis=0)) <= 5 * changes.std(axis=0, ddof=1) / len(runs) ** 0.5):
        return []
    return [
        "The ensemble is still drifting, so this is not its equilibrium. Run longer, and leave "
        "out the beginning with start."
    ]


def _memory(sums: Array, sizes: Array, runs: int) -> float:
    """The correlation of neighbouring blocks' histograms, if most lie in one trajectory."""
    if len(sizes) < max(2 * runs, _FEWEST_BLOCKS):
        return 0.0
    shares = sums.reshape(len(sizes), -1) / sizes[:, None]
    shares -= shares.mean(axis=0)
    return float(np.vdot(shares[1:], shares[:-1]) / (np.vdot(shares, shares) or 1.0))
