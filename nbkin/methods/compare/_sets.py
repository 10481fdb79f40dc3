"""Sets of states that two systems share, and their free energies and rates in each.

The sets come from PCCA+ on the transitions of both systems together, so that a set means the same
in each. With its population p, the free energy of set i is measured from a reference set r:

    ΔG = -kT log(p[i] / p[r]),   ΔΔG = ΔG(second system) - ΔG(first system).

Rates run from the core of one set to the core of another, by any route.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError, listing, suggestion, whole_number
from nbkin.core._estimate import Estimate, stacked
from nbkin.core._records import internals, record
from nbkin.core._types import Array
from nbkin.methods.compare._changes import at_least_counting_error, passages, unknown
from nbkin.methods.compare._processes import spread_over_labels
from nbkin.methods.msm._analysis import Options, analyse_at
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm._result import MarkovModel
from nbkin.methods.msm.sets._metastable import lumps
from nbkin.states._selection import states_in
from nbkin.states._series import StateSeries

#: Up to this many of a user's own labels or cores are each a set, unless sets are asked for.
_MOST_LABELS_AS_SETS = 6


@record
class SharedSets:
    """Named sets of states. Both arrays mark labels, and have shape ``(labels, sets)``."""

    names: tuple[str, ...]
    members: Array
    cores: Array

    def index(self, name: Any) -> int:
        """Return the position of a set that a user names, by its name or else by its position."""
        if str(name) in self.names:
            return self.names.index(str(name))
        named_by_numbers = any(own.lstrip("-").isdecimal() for own in self.names)
        is_position = isinstance(name, numbers.Integral) and 0 <= int(name) < len(self.names)
        if is_position and not named_by_numbers:
            return int(name)
        raise InputError(f"There is no set {name!r}. {suggestion(name, self.names)}")


def shared_sets(
    both: StateSeries, lag: int, options: Options, sets: Any, keep_rare: bool
) -> tuple[SharedSets, tuple[str, ...]]:
    """Return the sets that the keyword `sets` asks for, and any doubts about them."""
    if sets is None and both.partition is None and len(both.labels) <= _MOST_LABELS_AS_SETS:
        each = np.eye(len(both.labels), dtype=bool)
        return SharedSets(tuple(map(str, both.labels)), each, each), ()
    if sets is not None and not isinstance(sets, numbers.Real | str):
        return _given_sets(both, sets), ()
    options = dataclasses.replace(options, errors="none")
    model = FittedModel(both, analyse_at(both, lag, options), options)
    count = None if sets is None else whole_number("sets", sets, least=2)
    found = lumps(model, count, keep_rare)
    members, cores = (spread_over_labels(model, each) > 0 for each in (found.members, found.cores))
    filled = members.any(axis=0)
    names = tuple(map(str, range(filled.sum())))
    notes = found.notes
    if count is not None and len(names) < count:
        notes.append(f"Only {len(names)} of the {count} sets hold a state. Ask for fewer.")
    return SharedSets(names, members[:, filled], cores[:, filled]), tuple(notes)


def _given_sets(both: StateSeries, sets: Any) -> SharedSets:
    if not hasattr(sets, "__len__") or len(sets) < 2:
        raise InputError("sets must be a number, or two or more regions in a list or a dict.")
    named = sets if isinstance(sets, Mapping) else dict(enumerate(sets))
    everything = np.arange(len(both.labels))
    members = np.column_stack(
        [states_in(both, everything, region, f"The set {name}") for name, region in named.items()]
    )
    if (twice := members.sum(axis=1) > 1).any():
        raise InputError(
            f"The sets overlap in the states {listing(both.labels[twice])}. Move them apart."
        )
    return SharedSets(tuple(map(str, named)), members, members)


class Exchange(NamedTuple):
    """The traffic between two sets in one system: forth and back."""

    rates: tuple[Estimate, Estimate]
    passages: tuple[float, float]


@record
class SystemOnSets:
    """One system's model, seen through the shared sets."""

    model: MarkovModel
    sets: SharedSets

    @property
    def fitted(self) -> FittedModel:
        return internals(self.model)

    @cached_property
    def visited(self) -> Array:
        """Marks the labels that have a frame of this system."""
        codes, size = self.fitted.series.codes, len(self.sets.members)
        starts = range(0, codes.frame_count, codes.chunk_frames)
        chunks = (codes.read(start, start + codes.chunk_frames)[:, 0] for start in starts)
        frames = sum(
            np.bincount(chunk.astype(np.int64) + 1, minlength=size + 1) for chunk in chunks
        )
        return np.asarray(frames)[1:] > 0

    @cached_property
    def measured(self) -> Array:
        """Marks the sets whose core this system both enters and leaves."""
        return self.sets.cores[self.fitted.active].sum(axis=0) > 0

    @cached_property
    def populations(self) -> Estimate:
        """The population of each set; NaN where it is not `measured`."""
        members = self.sets.members[self.fitted.active]
        shares = np.where(self.measured, members, np.nan)
        each, exact = self.fitted.populations, self.fitted.truth.populations(shares)
        value, samples = (np.clip(weights @ shares, 0, 1) for weights in (each.value, each.samples))
        return self.fitted.population_intervals.estimate(value, samples, "logit", exact=exact)

    def odds(self, reference: int) -> Estimate:
        """Return the population of each set over that of the set `reference`."""
        shares = self.populations

        def over_reference(values: Any) -> Any:
            with np.errstate(divide="ignore", invalid="ignore"):
                return None if values is None else values / values[..., [reference]]

        found = self.fitted.population_intervals.estimate(
            over_reference(shares.value),
            over_reference(shares.samples),
            "log",
            exact=lambda: over_reference(shares.exact),
        )
        # The odds of two sets are the rate one way over the rate back.
        counts = (self.exchange(reference, i).passages for i in range(len(found)))
        return stacked(
            [at_least_counting_error(*each, (1, -1)) for each in zip(found, counts, strict=True)]
        )

    def exchange(self, source: int, target: int) -> Exchange:
        """Return the traffic from the set `source` to the set `target`, and back."""
        if source > target:
            rates, counts = self.exchange(target, source)
            return Exchange(rates[::-1], counts[::-1])
        return self._exchange(source, target)

    @cached_property
    def _exchange(self) -> Callable[[int, int], Exchange]:
        # Rates take a pass over the frames, so each pair is solved once, when it is first needed.
        return functools.cache(functools.partial(_exchange, self.model, self.sets.cores))

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "sets": self.sets}


def _exchange(model: MarkovModel, cores: Array, source: int, target: int) -> Exchange:
    fitted = internals(model)
    ends = [model.labels[cores[fitted.active, index]] for index in (source, target)]
    if source == target or not all(map(len, ends)):
        missing = unknown(fitted.options.level, fitted.clock.rate_unit)
        return Exchange((missing, missing), (math.inf, math.inf))
    forth, back = model.rate(*ends, stopped=True), model.rate(*ends[::-1], stopped=True)
    relaxation = 1 / max((forth.value + back.value) * model.dt, 1e-300)
    counts = passages(fitted.series, cores[:, target].astype(int) - cores[:, source], relaxation)
    rates = (
        at_least_counting_error(forth, counts[:1], [1]),
        at_least_counting_error(back, counts[1:], [1]),
    )
    return Exchange(rates, counts)
