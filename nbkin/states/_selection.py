"""From a user's regions and labels to the connected states of a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._types import Array
from nbkin.data._regions import describe, inside
from nbkin.states._series import StateSeries

#: States stand for a region if they misplace fewer frames than this share of its own, or of the
#: frames outside it. States that are blind to the region misplace all.
_MOST_MISPLACED = 2 / 3


def is_geometric(series: StateSeries, region: Any) -> bool:
    """Whether `region` is a condition on features, and not a list of labels."""
    return bool(series.names) and (callable(region) or _is_condition(series, region))


def states_in(series: StateSeries, active: Array, region: Any, name: str) -> Array:
    """Mark the connected states in `region`. A state is in a region if its centre is.

    A state of slow components has no centre in the features, so most of its frames must be.
    """
    if is_geometric(series, region) and series.reduction is not None:
        chosen = _mostly_in(series, region, name)
        remedy = "Widen it, or use more states."
    elif is_geometric(series, region):
        assert series.centers is not None
        chosen = inside(region, series.centers, series.names, series.periods, name)
        remedy = "Widen it, or use more states."
    elif callable(region) or _is_condition(series, region):
        columns = np.repeat(series.labels[:, None], 1 if callable(region) else 2, axis=1)
        if isinstance(region, str) and not _are_numbers(series.labels):
            raise InputError(
                f"{name} is the condition {region!r}, but the labels are text. "
                f"List some of {listing(series.labels)}."
            )
        chosen = inside(region, columns, [series.codes.names[0], "state"], (), name)
        remedy = f"The labels are {listing(series.labels)}."
    else:
        chosen, remedy = _listed(series.labels, region, name), "List at least one label."
    if not chosen.any():
        raise InputError(f"{name} ({describe(region)}) holds no state. {remedy}")
    if not chosen[active].any():
        raise InputError(
            f"{name} ({describe(region)}) holds only states that are not connected both ways with "
            "the model's, so no finite time or rate applies. See the model's notes."
        )
    return chosen[active]


def end_states(series: StateSeries, active: Array, A: Any, B: Any) -> tuple[Array, Array]:
    """Mark the states of A and of B, which must not overlap."""
    source, target = states_in(series, active, A, "A"), states_in(series, active, B, "B")
    if np.any(source & target):
        shared = listing(series.labels[active][source & target])
        raise InputError(f"A and B overlap in the states {shared}. Move them apart.")
    if series.sample is not None and is_geometric(series, A) and is_geometric(series, B):
        in_a, in_b = (inside(end, series.sample, series.names, series.periods) for end in (A, B))
        if np.any(in_a & in_b):
            raise InputError("A and B overlap: some frames lie in both. Move them apart.")
    return source, target


def shares_in(series: StateSeries, active: Array, region: Any) -> Array:
    """Return the share of each connected state's frames that lie in `region`."""
    if not is_geometric(series, region):
        return states_in(series, active, region, "The region").astype(float)
    return _sampled_shares(series, region, "The region")[0][active]


def sampled_frames_in(series: StateSeries, region: Any) -> Array:
    """Return those of the sampled frames whose features lie in `region`."""
    assert series.sample is not None
    assert series.sample_frames is not None
    return series.sample_frames[inside(region, series.sample, series.names, series.periods)]


def _sampled_shares(series: StateSeries, region: Any, name: str) -> tuple[Array, Array]:
    """For every state: the share of its sampled frames in `region`, and how many it has."""
    assert series.sample is not None
    assert series.centers is not None
    within, central = (
        inside(region, x, series.names, series.periods, name)
        for x in (series.sample, series.centers)
    )
    slots = series.flat[series.sample_frames].astype(int) + 1
    hits, frames = (np.bincount(slots, w, len(series.labels) + 1)[1:] for w in (within, None))
    return np.where(frames > 0, hits / np.maximum(frames, 1), central), frames


def _mostly_in(series: StateSeries, region: Any, name: str) -> Array:
    """Mark the states with most of their frames in `region`, if together they stand for it."""
    shares, frames = _sampled_shares(series, region, name)
    chosen, hits = shares > 0.5, shares * frames
    misplaced = np.minimum(hits, frames - hits).sum()
    if misplaced > _MOST_MISPLACED * min(hits.sum(), (frames - hits).sum()):
        raise InputError(
            f"{name} ({describe(region)}) is not resolved by the states: they divide the slow "
            "components, and its border runs through many of them. Choose a region that holds "
            "whole basins, or add components or states. population, expectation and relaxation "
            "take any region."
        )
    return chosen


def _is_condition(series: StateSeries, region: Any) -> bool:
    if not isinstance(region, str) or region in series.labels.tolist():
        return False
    return series.labels.dtype.kind != "U" or any(sign in region for sign in "<>=")


def _are_numbers(labels: Array) -> bool:
    try:
        labels.astype(float)
    except ValueError:
        return False
    return True


def _listed(labels: Array, region: Any, name: str) -> Array:
    wanted = np.ravel(list(region) if isinstance(region, set | frozenset) else region)
    if wanted.dtype == bool and len(wanted) > 1:
        raise InputError(f"{name} must list labels, not booleans: use model.labels[mask].")
    position = {label: i for i, label in enumerate(labels.tolist())}
    chosen = np.zeros(len(labels), bool)
    for label in wanted.tolist():
        if label not in position:
            raise InputError(
                f"{name} has the label {label!r}, but the labels are {listing(labels)}."
            )
        chosen[position[label]] = True
    return chosen
