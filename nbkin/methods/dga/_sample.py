"""A sample of the windows' first frames, which a result keeps for averages and maps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.bases._fitted import row_width
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.methods.dga._field import Space
from nbkin.methods.dga._rows import BasisRows
from nbkin.methods.dga._windows import DgaWindows

_MOST_FRAMES = 50_000
_FEWEST_FRAMES = 5_000
_MOST_VALUES = 2**21


@record
class Sample:
    """Frames that stand for all windows. They are all of them for small data, and for labels.

    Attributes
    ----------
    points, blocks, counts
        The features, the block, and the number of windows that each frame stands for.
    kept_rows
        The basis at these frames, where it depends on their past and so cannot be recomputed.
    frames
        The index of each across all trajectories; for labels, of one frame with that label.
    """

    points: Array
    blocks: Array
    counts: Array
    kept_rows: Any = None
    frames: Array | None = None

    def rows(self, space: Space) -> BasisRows:
        """Return the basis at the frames."""
        return (
            BasisRows.of(space.basis, self.points)
            if self.kept_rows is None
            else BasisRows(self.kept_rows)
        )


def sample_of(windows: DgaWindows, space: Space, seed: int) -> list[Sample]:
    """Return one chunk's part, in a list so that the parts add up."""
    starts, blocks, history = windows.starts, windows.blocks, space.basis.history
    if space.holds_labels and not history:
        frames = starts + windows.chunk.start
        return [
            _distinct(Sample(windows.frames[starts], blocks, np.ones(len(starts)), None, frames))
        ]
    width = max(len(space.names), row_width(space.basis) if history else 0)
    wanted = np.clip(_MOST_VALUES // width, _FEWEST_FRAMES, _MOST_FRAMES)
    count = min(len(starts), math.ceil(len(starts) * wanted / windows.layout.windows))
    # One from each stretch, at random, since a fixed stride could match the fragments' length.
    edges = np.arange(count + 1) * len(starts) // max(count, 1)
    chosen = np.random.default_rng([seed, windows.chunk.start]).integers(edges[:-1], edges[1:])
    rows = windows.rows.values[starts[chosen]] if history else None
    frames = starts[chosen] + windows.chunk.start
    return [Sample(windows.frames[starts[chosen]], blocks[chosen], np.diff(edges), rows, frames)]


def merged(parts: Sequence[Sample], space: Space) -> Sample:
    """Join the chunks' parts."""
    rows = [part.kept_rows for part in parts]
    stack = sparse.vstack if space.basis.sparse else np.vstack
    sample = Sample(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.blocks for part in parts]).astype(np.int16),
        np.concatenate([part.counts for part in parts]).astype(float),
        stack(rows) if space.basis.history else None,
        np.concatenate([part.frames for part in parts if part.frames is not None]),
    )
    return _distinct(sample) if space.holds_labels and not space.basis.history else sample


def _distinct(sample: Sample) -> Sample:
    """Keep each label once for each block."""
    labels, states = np.unique(sample.points[:, 0], return_inverse=True)
    keys = sample.blocks.astype(np.int64) * len(labels) + states
    counts = np.bincount(keys, sample.counts)
    examples = np.zeros(len(counts), np.int64)
    assert sample.frames is not None
    examples[keys] = sample.frames
    seen = np.flatnonzero(counts)
    blocks, states = np.divmod(seen, max(len(labels), 1))
    return Sample(labels[states, None], blocks.astype(np.int16), counts[seen], None, examples[seen])
