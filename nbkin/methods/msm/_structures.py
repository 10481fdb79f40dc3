"""Typical frames of a region, under a Markov model's populations."""

from __future__ import annotations

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.data._regions import RegionLike, describe
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.structures._reader import StructureReader
from nbkin.methods.structures._typical import typical_frames
from nbkin.states._selection import frames_to_choose_from, is_geometric, states_in


def region_frames(
    model: FittedModel, reader: StructureReader, region: RegionLike, n: int, seed: int
) -> Array:
    """Return up to `n` frames that `reader` can read, each of which lies in `region`."""
    series, among = model.series, None
    weights = np.zeros(len(series.labels))
    weights[model.active] = model.populations.value
    if is_geometric(series, region):
        among = frames_to_choose_from(series, region, n)
    else:
        weights[model.active] *= states_in(series, model.active, region, "The region")
    if not len(frames := typical_frames(reader, series, weights, n, seed, among)):
        raise InputError(
            f"No frame with coordinates lies in {describe(region)!r}. Widen or move the region."
        )
    return frames
