"""Rates and times between regions whose borders run through the states of slow components.

Such a region also bounds a fast feature, so no choice of whole states stands for it. Each state is
therefore split into its frames in A, those in B and the rest, and a model of these finer states
answers, at the same lag.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._parallel import serial_blas
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._regions import RegionLike, describe
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._building import build_model
from nbkin.methods.msm._lag_choice import LagChoice
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.observables._series import features_of
from nbkin.states._labels import UNASSIGNED
from nbkin.states._selection import cuts_through_states, frames_within, shares_in
from nbkin.states._series import StateSeries, code_type, from_labels, room_for

#: The number of parts of a state, and those in A and in B. Part 0 is the rest.
_PARTS, _IN_A, _IN_B = 3, 1, 2

#: Each quantity, and the method of the exact reference that answers the same question.
_QUANTITIES: dict[str, tuple[Callable[..., Estimate], str]] = {
    "mfpt": (_kinetics.mfpt, "equilibrium_passage"),
    "flux": (_kinetics.flux, "flux"),
    "rate": (_kinetics.rate, "rate"),
}


def between_regions(
    model: FittedModel, quantity: str, A: RegionLike, B: RegionLike, stopped: bool | None
) -> Estimate:
    """Return the mfpt, flux or rate from A to B, from split states where that is needed."""
    (solve, exact_name), series = _QUANTITIES[quantity], model.series
    # The chain's own answers, and a given equilibrium, belong to the states as they are.
    may_split = stopped in (None, True) and model.options.equilibrium is None
    if not (may_split and cuts_through_states(series, A, B)):
        return solve(model, A, B, stopped)
    if (features := features_of(series, None)) is None:
        return _without_frames(model, solve, A, B)
    options = model.options
    if options.errors == "bayes":
        # Windows that stop on arrival take their draws from blocks in any case.
        options = dataclasses.replace(options, errors="bootstrap")
    split = _split_states(series, features, A, B)
    with serial_blas():
        finer = build_model(split, LagChoice(model.lag), options, model.correction is not None)[0]
    source, target = _labels_of(finer, _IN_A, "A", A), _labels_of(finer, _IN_B, "B", B)
    exact = model.truth.between(exact_name, (A, np.empty(0, int)), (B, np.empty(0, int)))
    return dataclasses.replace(solve(finer, source, target, True), _exact=exact)


def _without_frames(
    model: FittedModel, solve: Callable[..., Estimate], A: RegionLike, B: RegionLike
) -> Estimate:
    """Answer for the states whose centres lie in A and B, since a saved model cannot be split.

    Which states those are is partly chance. That matters little if the regions are soon found
    within their basins, so the interval also holds the answer for the whole basins.
    """
    found = solve(model, A, B, True)
    in_a, in_b = (shares_in(model.series, model.active, region) for region in (A, B))
    source = in_a > np.maximum(in_a.max() / 2, in_b)
    target = in_b > np.maximum(in_b.max() / 2, in_a)
    if not (source.any() and target.any()):
        return found
    basins = solve(model, model.labels[source], model.labels[target], True)
    low, high = np.minimum(found.low, basins.low), np.maximum(found.high, basins.high)
    return dataclasses.replace(found, low=low, high=high)


def _split_states(
    series: StateSeries, features: FrameStore, A: RegionLike, B: RegionLike
) -> StateSeries:
    """The states that occur, with the label ``_PARTS × state + part``."""
    in_a, in_b = frames_within(features, A, "A"), frames_within(features, B, "B")
    if np.any(in_a & in_b):
        raise InputError("A and B overlap: some frames lie in both. Move them apart.")
    states, size = series.flat, series.codes.chunk_frames
    labels = room_for(len(states), code_type(_PARTS * len(series.labels)))
    for first in range(0, len(states), size):
        rows = slice(first, first + size)
        own = _PARTS * states[rows].astype(int) + _IN_A * in_a[rows] + _IN_B * in_b[rows]
        labels[rows] = np.where(states[rows] == UNASSIGNED, UNASSIGNED, own)
    return from_labels(series.codes.replace(parts=(labels[:, None],)))


def _labels_of(finer: FittedModel, part: int, name: str, region: RegionLike) -> Array:
    labels = finer.labels[finer.labels % _PARTS == part]
    if not len(labels):
        raise InputError(
            f"{name} ({describe(region)}) holds no frame that is connected both ways with the "
            "model's states. Widen it."
        )
    return labels
