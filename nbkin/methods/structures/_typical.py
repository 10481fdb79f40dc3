"""Choosing a few frames that stand for many."""

from __future__ import annotations

import numpy as np

from nbkin.core._errors import whole_number
from nbkin.core._types import Array
from nbkin.methods.structures._reader import StructureReader
from nbkin.states._series import StateSeries

#: Of more frames than this, a random share is enough to choose from.
_MOST_CANDIDATES = 1_000_000


def typical_frames(
    reader: StructureReader,
    series: StateSeries,
    weights: Array,
    n: int,
    seed: int = 0,
    among: Array | None = None,
) -> Array:
    """Return up to `n` frames that `reader` can read, from states with the given `weights`.

    `weights` has one number for each of ``series.labels``: its population within the set, and 0
    outside. Each state gets its share of the frames, and those of the heaviest come first. Frames
    that enter or leave the set are passed over, if there are enough others. `among` limits the
    choice to some frames, such as those known to lie in a region.
    """
    n, generator = whole_number("n", n), np.random.default_rng(whole_number("seed", seed, least=0))
    # Last in the table is the weight of the frames without a state.
    table, codes = np.append(weights, 0), series.flat
    inside = (table > 0)[codes]
    frames = np.flatnonzero(inside) if among is None else among[inside[among]]
    if len(frames) > _MOST_CANDIDATES:
        frames = np.sort(generator.choice(frames, _MOST_CANDIDATES, replace=False))
    # A frame stands for an equal part of its state, whether or not the others can be chosen.
    counted = codes[frames] if among is None else codes[inside]
    shares = table / np.maximum(np.bincount(counted, minlength=len(table)), 1)
    frames = frames[reader.has_atoms(frames)]
    stays = inside[np.maximum(frames - 1, 0)] & inside[np.minimum(frames + 1, len(codes) - 1)]
    if stays.sum() >= n:
        frames = frames[stays]
    frames = generator.permutation(frames)
    frames = frames[np.lexsort((codes[frames], -table[codes[frames]]))]
    return frames[evenly_by_weight(shares[codes[frames]], n)]


def evenly_by_weight(weights: Array, n: int) -> Array:
    """Return up to `n` distinct positions, in order, at equal steps of the summed `weights`.

    Unlike independent draws, these leave no large part of the weight without a position.
    """
    n = min(n, len(weights))
    steps, summed = np.arange(n), np.cumsum(weights)
    positions = np.searchsorted(summed, (steps + 0.5) / max(n, 1) * weights.sum())
    # A position that is heavy enough to be hit twice passes the second hit on to the next.
    return np.minimum(np.maximum.accumulate(positions - steps), len(weights) - n) + steps
