"""States that two systems share.

The frames of both are clustered together. Many features are first reduced by VAC, with each
system's features measured from their own mean. Otherwise any lasting difference between the
systems, such as a side chain that a mutation has moved, would be the slowest "process" of all, and
would give each system states of its own. For the same reason, fast components in which the systems
hardly overlap are left out.
"""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbkin.bases._fitted import values_at
from nbkin.core._estimate import Estimate
from nbkin.core._records import internals, record
from nbkin.core._resampling import ErrorOptions
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk
from nbkin.data._columns import matched
from nbkin.data._frames import CHUNK_VALUES, FrameStore
from nbkin.data._several import blamed_on
from nbkin.io._memory import concatenated
from nbkin.methods.msm._discretise import discretise
from nbkin.methods.vac._call import solved, vac, vac_problem
from nbkin.methods.vac._result import Vac
from nbkin.methods.vac._sums import Reader, VacWindows, spread_frames
from nbkin.states._series import StateSeries, from_features

_MOST_FEATURES_CLUSTERED = 6
_FRAMES_FOR_MEAN = 20_000
#: A component is fast if it decays so many times faster than the slowest, or keeps under this share
#: of that one's correlation across the lag.
_FASTER, _FADED = 10, 0.5
#: Systems whose means are this many standard deviations apart hardly overlap.
_APART = 2


@record
class SharedStates:
    """The state of every frame: of both systems end to end, and of each alone."""

    names: tuple[str, str]
    both: StateSeries
    each: tuple[StateSeries, ...]
    #: The slowest timescale that VAC finds in each system's features, if these were reduced.
    in_features: tuple[Estimate, ...]
    notes: tuple[str, ...]


def shared_states(
    stores: Sequence[FrameStore],
    names: tuple[str, str],
    making: Mapping[str, Any],
    errors: ErrorOptions,
    client: Any,
    notes: Sequence[str],
) -> tuple[SharedStates, dict[str, Any]]:
    """Return the states for the keywords `making` of `discretise`, and those that repeat them."""
    pooled = concatenated([store.replace(system=None) for store in stores], None)
    own, reduction = [], None
    if _wants_reduction(pooled, making):
        for name, store in zip(names, stores, strict=True):
            with blamed_on(f"The system {name!r}"):
                own.append(vac(store, client=client, **vars(errors)))
        reduction, offsets = _shared_components(pooled, stores, own, client)
        if making["components"] is None and (count := _before_parting(reduction, offsets)):
            making = {**making, "components": count}
            notes = [
                *notes,
                "The systems also lie apart in some fast features, so the states were made from "
                f"only {counted(count, 'slow component')}, and do not show that difference.",
            ]
    both, chosen = discretise(
        pooled, prefers_kinetic=True, reduction=reduction, seed=errors.seed, client=client, **making
    )
    codes = np.split(both.flat, [stores[0].frame_count])
    each = tuple(map(_one_system, (both, both), stores, codes))
    in_features = tuple(result.timescales(1)[0] for result in own)
    states = SharedStates(names, both, each, in_features, (*notes, *both.notes))
    return states, {key: chosen[key] for key in making}


def _wants_reduction(data: FrameStore, making: Mapping[str, Any]) -> bool:
    states, cores, components = making["states"], making["cores"], making["components"]
    if data.holds_labels or not (cores is None or isinstance(cores, numbers.Real)):
        return False
    if components is not None:
        return bool(components)
    by_kmeans = states is None or isinstance(states, numbers.Real)
    return by_kmeans and len(data.names) > _MOST_FEATURES_CLUSTERED


@dataclass(frozen=True, kw_only=True)
class _AboutOwnMeans(Reader):
    """A reader that measures each system's basis values from that system's own mean."""

    #: The index of the second system's first frame.
    border: int
    #: Shape ``(2, functions)``.
    means: Array

    def windows(self, chunk: Chunk) -> VacWindows:
        found = super().windows(chunk)
        in_second = chunk.start + np.arange(len(chunk.frames)) >= self.border
        centred = found.unshifted - self.means[in_second.astype(int)]
        return dataclasses.replace(found, unshifted=centred, shift=np.zeros(self.basis.size))


def _shared_components(
    pooled: FrameStore, stores: Sequence[FrameStore], own: Sequence[Vac], client: Any
) -> tuple[Vac, Array]:
    """VAC of both systems, and how far apart they lie along each component.

    The lag is the shorter of those that VAC chose for each system on its `own`.
    """
    settings: dict[str, Any] = {**own[0].settings, "errors": "none", "long_time": False, "k": None}
    settings["lag"] = min(result.lag for result in own)
    problem = vac_problem(pooled, "linear", settings["seed"], client)
    basis, means = problem.reader.basis, []
    count = max(min(_FRAMES_FOR_MEAN, 8 * CHUNK_VALUES // basis.size), 1)
    for store in stores:
        values = values_at(basis, store, spread_frames(store, 0, count, settings["seed"]))
        # From the first frame, so that a constant feature becomes exactly zero.
        means.append(values[0] + (values - values[0]).mean(axis=0))
    reader = _AboutOwnMeans(basis, means[0], border=stores[0].frame_count, means=np.array(means))
    reduction = solved(dataclasses.replace(problem, reader=reader), settings)
    return reduction, (means[1] - means[0]) @ internals(reduction).projection.vectors


def _before_parting(reduction: Vac, offsets: Array) -> int | None:
    """The most components that keep the systems together; None if all that matter do."""
    values = internals(reduction).eigenvalues[:_MOST_FEATURES_CLUSTERED]
    is_fast = values < max(values[0] ** _FASTER, _FADED * values[0])
    parted = np.cumsum(is_fast * offsets[: len(values)] ** 2) > _APART**2
    return max(int(np.argmax(parted)), 1) if parted.any() else None


def _one_system(both: StateSeries, data: FrameStore, codes: Array) -> StateSeries:
    """The series of one system's `data`, whose frames have the states `codes` of `both`."""
    facts = {**both.facts, "data": data.describe()}
    if not both.names:
        own = data.replace(parts=(codes.reshape(-1, 1),), names=both.codes.names)
        return dataclasses.replace(both, codes=own, facts=facts, notes=())
    places = {key: getattr(both, key) for key in ("centers", "partition", "reduction", "cores")}
    # A grid may divide only some of the features.
    data = matched(data, both.names, both.periods)
    return from_features(data, codes, both.labels, facts=facts, **places)
