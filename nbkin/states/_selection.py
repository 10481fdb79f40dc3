"""From a user's regions and labels to the connected states of a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing, whole_number
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._regions import describe, inside
from nbkin.states._series import StateSeries, room_for

#: States stand for a region if they misplace fewer frames than this share of its own, or of the
#: frames outside it. States that are blind to the region misplace all.
_MOST_MISPLACED = 2 / 3
#: Up to the first of these shares they match it well, and the second is a clear difference.
_FEW_MISPLACED, _CLEARLY_FEWER = 0.2, 0.1
#: A state is clear of a region if the region is this much rarer there than in all the data. The
#: states are blind to a region unless those that are clear of it hold this share of the frames.
_CLEAR, _FEWEST_CLEAR = 0.1, 0.02
#: This many frames for each one that is wanted leave room for a choice by weight.
_AMPLE = 20

_UNRESOLVED = (
    "The states were made in the slow components, and this border cuts through many of them. "
    "Choose regions that hold whole basins, or add components or states. population takes any "
    "region, and so do rate, flux and mfpt while the model holds its data."
)


def is_geometric(series: StateSeries, region: Any) -> bool:
    """Whether `region` is a condition on features, and not a list of labels."""
    return bool(series.names) and (callable(region) or _is_condition(series, region))


def states_in(series: StateSeries, active: Array, region: Any, name: str) -> Array:
    """Mark the connected states in `region`. As a rule, a state is in it if its centre is."""
    if is_geometric(series, region) and series.reduction is not None:
        chosen = _reduced_states_in(series, region, name)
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
        if series.reduction is not None:
            _require_told_apart(series, A, B)
    return source, target


def cuts_through_states(series: StateSeries, A: Any, B: Any) -> bool:
    """Whether A and B are regions, of which one is ill matched by states of slow components."""
    if series.reduction is None or not (is_geometric(series, A) and is_geometric(series, B)):
        return False
    for name, region in ("A", A), ("B", B):
        shares, frames = _sampled_shares(series, region, name)
        if not (shares > 0.5).any() or _misplaced(shares > 0.5, shares, frames) > _FEW_MISPLACED:
            return True
    return False


def shares_in(series: StateSeries, active: Array, region: Any) -> Array:
    """Return the share of each connected state's frames that lie in `region`."""
    if not is_geometric(series, region):
        return states_in(series, active, region, "The region").astype(float)
    return _sampled_shares(series, region, "The region")[0][active]


def frames_within(features: FrameStore, region: Any, name: str = "The region") -> Array:
    """Mark every frame whose `features` lie in `region`."""
    within, size = room_for(features.frame_count, np.bool_), features.chunk_frames
    for first in range(0, len(within), size):
        points = features.numbers(first, first + size)
        within[first : first + size] = inside(
            region, points, features.names, features.periods, name
        )
    return within


def frames_to_choose_from(series: StateSeries, region: Any, count: int) -> Array:
    """Return frames that lie in `region`: the sampled ones, unless `count` calls for more."""
    assert series.sample is not None
    assert series.sample_frames is not None
    sampled = series.sample_frames[inside(region, series.sample, series.names, series.periods)]
    if series.features is None or len(sampled) >= _AMPLE * whole_number("n", count):
        return sampled
    return np.flatnonzero(frames_within(series.features, region))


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


def _reduced_states_in(series: StateSeries, region: Any, name: str) -> Array:
    """Mark the states of slow components that stand for a region in the original features.

    The centre of such a state is one of its frames, whose fast features are a matter of chance. So
    the majority of each state's frames decides instead, where the centres do clearly worse.
    """
    assert series.centers is not None
    by_centre = inside(region, series.centers, series.names, series.periods, name)
    shares, frames = _sampled_shares(series, region, name)
    by_majority = shares > 0.5
    if (fewest := _misplaced(by_majority, shares, frames)) <= _MOST_MISPLACED:
        is_better = fewest < _misplaced(by_centre, shares, frames) - _CLEARLY_FEWER
        return by_majority if is_better and by_majority.any() else by_centre
    # A region that also bounds fast features fills no state, but it stays within its basin.
    rarer = shares if frames @ shares < frames.sum() / 2 else 1 - shares
    is_clear = rarer < _CLEAR * np.average(rarer, weights=frames)
    if by_centre.any() and frames[is_clear].sum() >= _FEWEST_CLEAR * frames.sum():
        return by_centre
    raise InputError(f"{name} ({describe(region)}) is not resolved by the states. {_UNRESOLVED}")


def _misplaced(chosen: Array, shares: Array, frames: Array) -> float:
    """The frames on the wrong side, over those in the region or outside it, whichever are fewer."""
    wrong = frames @ np.where(chosen, 1 - shares, shares)
    return float(wrong / max(min(frames @ shares, frames @ (1 - shares)), 1))


def _require_told_apart(series: StateSeries, A: Any, B: Any) -> None:
    """Refuse two regions whose frames share the states, as if they differed in a fast feature."""
    (in_a, frames), (in_b, _) = _sampled_shares(series, A, "A"), _sampled_shares(series, B, "B")
    shared = frames @ np.minimum(in_a, in_b)
    if shared > _MOST_MISPLACED * min(frames @ in_a, frames @ in_b):
        raise InputError(f"The border between A and B is not resolved by the states. {_UNRESOLVED}")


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
