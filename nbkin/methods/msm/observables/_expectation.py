"""Equilibrium averages: of an observable, and of the indicators of regions."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.core._estimate import Estimate
from nbkin.core._types import Array
from nbkin.data._observables import needs_features, observable_of
from nbkin.data._regions import RegionLike, inside
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._frame_weights import StatesWithoutFrames
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.observables._series import (
    Measured,
    bounded,
    features_of,
    measured,
    sampled_features,
)
from nbkin.states._selection import frames_within, is_geometric


def expectation(model: FittedModel, observable: Any, data: Any) -> Estimate:
    """Return the equilibrium mean of an observable; the circular mean if it is an angle."""
    model.need_frames("An expectation")
    series, weights = model.series, model.frame_weights
    features = features_of(series, data)
    if features is None and series.names and needs_features(observable):
        found = Measured.of(observable_of(observable, sampled_features(series)))
        averages = _over_sample(model, found.components(np.arange(len(found.values))))
    else:
        found = measured(series, observable, features)
        averages = weights.over_all(lambda frames: found.components(frames.indices))
    exact = model.truth.average("expectation", found.observable)
    return found.mean(averages, weights.bootstrap, exact)


def population(model: FittedModel, region: RegionLike) -> Estimate:
    """Return the equilibrium probability of a region, or of a list of labels.

    A region in the features can cut through every state of slow components. Its error then comes
    from within the states, so it is averaged like an observable.
    """
    series = model.series
    if series.reduction is None or not is_geometric(series, region):
        return _kinetics.population(model, region)
    if series.features is not None:
        within = frames_within(series.features, region)
        shares = model.frame_weights.over_all(lambda frames: 1.0 * within[frames.indices, None])
    else:
        assert series.sample is not None
        within = inside(region, series.sample, series.names, series.periods)
        try:
            shares = _over_sample(model, 1.0 * within[:, None])
        except StatesWithoutFrames:
            # A file keeps few frames of many features. Centres then stand in for those it lacks.
            return _kinetics.population(model, region)
    exact = model.truth.population(region, np.empty(0))
    return bounded(shares[:, 0], model.frame_weights.bootstrap, 0, 1, exact)


def _over_sample(model: FittedModel, values: Array) -> Array:
    """The averages of `values`, which have a row for each of the model's sampled frames."""
    indices = model.series.sample_frames
    assert indices is not None
    frames = model.frame_weights.frames(indices)
    return model.frame_weights.averages(
        frames.sums(values[np.searchsorted(indices, frames.indices)])
    )
