"""From what a user passes to `score`, to the frames of each candidate."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, suggestion
from nbkin.data._columns import has_columns
from nbkin.data._frames import FrameStore
from nbkin.data._several import blamed_on, step_ratio
from nbkin.data._units import FRAMES
from nbkin.io._input import Reading

#: The data of each candidate by name, or one set of data from which all are made.
Candidates = Any
#: One value for all candidates, or a list or a dict with one for each.
Alternatives = Any


def read_candidates(candidates: Candidates, reading: Reading) -> dict[str, FrameStore]:
    """Return the frames of each candidate. All have the same runs and the same clock."""
    if isinstance(candidates, Mapping):
        plans = _plans_for_named_data(candidates, reading)
    else:
        plans = {name: (candidates, own) for name, own in _alternatives(reading).items()}
    if not plans:
        raise InputError("There is no candidate to score. Give a dict such as {'name': data}.")
    stores = {}
    for name, (data, own) in plans.items():
        with blamed_on(f"The candidate {name!r}"):
            stores[name] = _read(data, own)
    known = [name for store in stores.values() for name in store.names]
    for name in _periodic_names(reading):
        if not has_columns(known, [name]):
            raise InputError(f"No candidate has the column {name!r}. {suggestion(name, known)}")
    _require_same_runs(stores)
    return _on_one_clock(stores)


def _plans_for_named_data(
    candidates: Mapping[Any, Any], reading: Reading
) -> dict[str, tuple[Any, Reading]]:
    """Each candidate's data and keywords. A dict of columns or features goes by their names."""
    keywords = {"columns": reading.columns, "features": reading.features}
    by_name: dict[str, Any] = {
        key: value for key, value in keywords.items() if isinstance(value, Mapping)
    }
    for key, values in by_name.items():
        for name in values:
            if name not in candidates:
                hint = suggestion(name, candidates)
                raise InputError(f"{key} names {name!r}, which is not a candidate. {hint}")
    if _is_list(reading.features):
        raise InputError(
            "A list of features makes candidates from one set of files. Give those files in place "
            "of named candidates, or give features as a dict by name."
        )
    plans = {}
    for name, data in candidates.items():
        own = {key: values.get(name) for key, values in by_name.items()}
        plans[str(name)] = data, dataclasses.replace(reading, **own)
    if len(plans) < len(candidates):
        raise InputError("Two candidates have names that read the same. Rename one.")
    return plans


def _alternatives(reading: Reading) -> dict[str, Reading]:
    """The keywords of each candidate that `features` or `columns` lists."""
    for key in ("features", "columns"):
        values = getattr(reading, key)
        if _is_list(values):
            names = [_spelled(value) for value in values]
            if len(set(names)) < len(names):
                raise InputError(f"{key} lists a candidate twice.")
            values = dict(zip(names, values, strict=True))
        if isinstance(values, Mapping):
            return {str(n): dataclasses.replace(reading, **{key: v}) for n, v in values.items()}
    given = reading.features if reading.columns is None else reading.columns
    return {"data" if given is None else _spelled(given): reading}


def _is_list(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | Mapping)


def _spelled(value: Any) -> str:
    return ",".join(map(str, value)) if _is_list(value) else str(value)


def _periodic_names(reading: Reading) -> Sequence[str]:
    names = reading.periodic if isinstance(reading.periodic, Mapping) else ()
    return [name for name in names if isinstance(name, str) and not name.isdecimal()]


def _read(data: Any, reading: Reading) -> FrameStore:
    """Read one candidate, which may lack some of the columns that `periodic` names."""
    if isinstance(reading.periodic, Mapping):
        present = dataclasses.replace(reading, periodic=None).read(data).names
        absent = [name for name in _periodic_names(reading) if not has_columns(present, [name])]
        own = {name: period for name, period in reading.periodic.items() if name not in absent}
        reading = dataclasses.replace(reading, periodic=own)
    return reading.read(data)


def _require_same_runs(stores: Mapping[str, FrameStore]) -> None:
    (first_name, first), *others = stores.items()
    for name, store in others:
        if np.array_equal(store.lengths, first.lengths):
            continue
        if len(store) == len(first):
            run = int(np.argmax(store.lengths != first.lengths))
            what, counts = f"frames in trajectory {run}", (first.lengths[run], store.lengths[run])
        else:
            what, counts = "trajectories", (len(first), len(store))
        raise InputError(
            f"Scores can be compared only on the same frames, but the number of {what} is "
            f"{counts[0]:,} for {first_name!r} and {counts[1]:,} for {name!r}. "
            "For two different systems, use compare."
        )


def _on_one_clock(stores: Mapping[str, FrameStore]) -> dict[str, FrameStore]:
    """Candidates without a time step take that of the others, which must agree."""
    timed = {name: store.clock for name, store in stores.items() if store.unit != FRAMES}
    if not timed:
        return dict(stores)
    (first_name, clock), *others = timed.items()
    for name, other in others:
        if not math.isclose(step_ratio(clock, other) or 0, 1, rel_tol=1e-6):
            raise InputError(
                f"Frames are {clock.time(1)} apart in {first_name!r}, and {other.time(1)} in "
                f"{name!r}. Scores can be compared only on the same frames; if they are, give dt."
            )
    return {name: store.replace(clock=clock) for name, store in stores.items()}
