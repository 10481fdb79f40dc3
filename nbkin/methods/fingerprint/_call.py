"""Contact probabilities and lifetimes, after D. Provasi."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, confidence_level, true_or_false, whole_number
from nbkin.core._limits import MAX_DRAWS, require_memory
from nbkin.core._parallel import parallel_map
from nbkin.core._records import internals
from nbkin.core._resampling import DEFAULT_DRAWS
from nbkin.core._types import Array
from nbkin.data._columns import Columns
from nbkin.data._frames import FrameStore
from nbkin.data._lags import check_lag
from nbkin.data._trajectories import Trajectories
from nbkin.io._dataframes import from_dataframes
from nbkin.io._files import is_dataset, read_files
from nbkin.io._input import is_files, read_data
from nbkin.methods.fingerprint._bits import Bits, cutoff_pairs, pack
from nbkin.methods.fingerprint._lag import honest_lags
from nbkin.methods.fingerprint._replicas import disagreement
from nbkin.methods.fingerprint._result import Fingerprint

Cutoff = float | tuple[float, float]

_CONTACTS_PER_TASK = 128
_BARCODE_BINS = 400
#: The distance of a contact that a replica does not list; finite, so that it passes as data.
_FAR = 1e30


def fingerprint(
    data: Any,
    *,
    lag: int | str | None = None,
    cutoff: Cutoff | Mapping[str, Cutoff] | None = None,
    split: int = 1,
    widen: bool = True,
    columns: Columns = None,
    dt: float | str | None = None,
    top: Any = None,
    features: str | None = None,
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
) -> Fingerprint:
    """Estimate how often each contact is formed, and for how long, with credible intervals.

    Each contact is a two-state Markov chain, as in D. Provasi, *Reporting errors on fingerprint
    summaries* (2019).

    Parameters
    ----------
    data
        Frames × contacts, as 0 and 1, booleans, or distances: an array, a DataFrame (ProLIF's
        too), a path or a glob, or a list with one for each replica. Replicas are joined by column
        name, and a contact that one lacks is not formed there.
    lag
        In frames, or a time such as ``"20 ps"``. 1 gives Provasi's model. By default each contact
        gets the shortest lag at which its interval allows for all the correlation in its series.
    cutoff
        For distances, in their unit: a contact is formed below it. With a pair, it forms below the
        first and lasts until it reaches the second, which removes flicker. A dict gives each
        column its own.
    split
        Cut each trajectory into this many equal replicas, for a file that holds several.
    widen
        Whether to widen the intervals of contacts whose replicas disagree.
    columns
        The contacts to use, by name or position; by default all.
    dt
        The time between frames, such as ``"10 ps"``.
    top, features
        For molecular trajectory files, as in `load`.
    level
        The probability that each interval holds.
    draws
        The number of posterior draws in each ``samples``. Values and intervals do not use them.
    seed
        The seed of those draws.

    Returns
    -------
    Fingerprint
        With `names`, and the estimates `probability`, `lifetime` and `lifetime_broken`, each of
        shape ``(contacts,)``. Lifetimes are in the data's time unit.
    """
    settings = {
        "lag": lag,
        "cutoff": cutoff,
        "split": whole_number("split", split),
        "widen": true_or_false("widen", widen),
        "level": confidence_level(level),
        "draws": whole_number("draws", draws, most=MAX_DRAWS),
        "seed": whole_number("seed", seed, least=0),
    }
    data = _joined_by_name(data, 0 if cutoff is None else _FAR, columns, top, features)
    data = _split(read_data(data, dt=dt), whole_number("split", split))
    frames = None if lag is None else data.clock.frames(lag)
    check_lag(data.lengths, frames or 1, data.clock)
    size = len(data.names) * (data.frame_count / 8 + 8 * len(data) + 64 * int(draws))
    require_memory(size, "This fingerprint", "Choose fewer columns, or fewer draws.")
    cutoffs = None if cutoff is None else cutoff_pairs(cutoff, data.names)
    bits = pack(data, cutoffs)
    edges = np.unique(np.linspace(0, data.frame_count, _BARCODE_BINS + 1).astype(np.int64))
    fields = _by_contact(bits, functools.partial(_describe, edges=edges, lag=frames))
    return Fingerprint(
        names=data.names,
        **fields,
        _lengths=bits.lengths,
        _barcode_edges=edges,
        _clock=data.clock,
        _data=data.describe(),
        _data_notes=data.notes,
        _exact=_exact_probability(data, cutoffs),
        _bits=bits,
        settings=settings,
    )._with_notes()


def refitted(result: Fingerprint, lag: int | None, widen: bool) -> Fingerprint:
    """Return `result` at another lag, without reading the data again."""
    assert result._bits is not None
    chosen = result._honest_lags if lag is None else lag
    return dataclasses.replace(
        result,
        **_fit(result._bits, chosen),
        settings={**result.settings, "lag": lag, "widen": widen},
    )._with_notes()


def _joined_by_name(data: Any, absent: float, columns: Columns, top: Any, features: Any) -> Any:
    if is_files(data) and not is_dataset(data):
        return read_files(data, columns=columns, top=top, features=features, absent=absent)
    runs = data if isinstance(data, list | tuple) else [data]
    if top is None and features is None and len(runs) > 1:
        if all(hasattr(run, "columns") for run in runs):
            return from_dataframes(list(runs), columns, absent=absent)
        if all(isinstance(run, Trajectories) for run in runs) and len({t.names for t in runs}) > 1:
            return _joined_sets([internals(run) for run in runs], absent, columns)
    return read_data(data, columns=columns, top=top, features=features)


def _joined_sets(sets: Sequence[FrameStore], absent: float, columns: Columns) -> FrameStore:
    import pandas as pd

    if len({(t.unit, f"{t.dt:.9g}") for t in sets}) > 1:
        raise InputError("The replicas differ in their time step. Give them all the same dt.")
    tables = [pd.DataFrame(run, columns=list(t.names)) for t in sets for run in t]
    notes = tuple(dict.fromkeys(note for t in sets for note in t.notes))
    joined = _joined_by_name(tables, absent, columns, None, None)
    return joined.replace(clock=sets[0].clock, notes=notes)


def _split(data: FrameStore, pieces: int) -> FrameStore:
    if pieces == 1:
        return data
    if 2 * pieces > data.lengths.min():
        raise InputError(
            f"A trajectory of {data.lengths.min():,} frames cannot be split into {pieces:,} "
            "replicas of two frames or more. Lower split."
        )
    edges = data.lengths[:, None] * np.arange(pieces + 1) // pieces
    return data.replace(lengths=np.diff(edges).ravel())


def _by_contact(bits: Bits, work: Any) -> dict[str, Any]:
    starts = range(0, len(bits), _CONTACTS_PER_TASK)
    tasks = [bits.take(slice(start, start + _CONTACTS_PER_TASK)) for start in starts]
    answers = list(parallel_map(work, tasks, label="fitting contacts"))
    return {key: np.concatenate([answer[key] for answer in answers]) for key in answers[0]}


def _describe(bits: Bits, edges: Array, lag: int | None) -> dict[str, Any]:
    honest, unsettled = honest_lags(bits)
    one_frame, formed = bits.counts(1).sum(axis=1), bits.formed(bits.offsets)
    return {
        "events": one_frame[:, 0, 1] + one_frame[:, 1, 0],
        "replicas": formed / bits.lengths,
        "_stretches": formed.sum(axis=1) - one_frame[:, 1, 1],
        "_honest_lags": honest,
        "_unsettled": unsettled,
        # Rounded up, so that a single frame still shows.
        "_barcode": np.ceil(255 * bits.formed(edges) / np.diff(edges)).astype(np.uint8),
        **_fit(bits, honest if lag is None else lag),
    }


def _fit(bits: Bits, lag: Any) -> dict[str, Any]:
    lags = np.full(len(bits), lag, dtype=np.int64)
    counts = bits.counts(lags) / lags[:, None, None, None]
    occupancy = bits.formed(bits.offsets) / bits.lengths
    p_value, excess = disagreement(occupancy, bits.lengths, counts, lags)
    return {"lags": lags, "counts": counts.sum(axis=1), "agreement": p_value, "_excess": excess.T}


def _exact_probability(data: FrameStore, cutoffs: Array | None) -> Any:
    """For simulated positions under one cut-off, a function that gives the exact answer."""
    system, names = data.system, data.names
    if system is None or cutoffs is None or (cutoffs[0] != cutoffs[1]).any():
        return None
    if not set(names) <= set(system.names):
        return None

    regions = [f"{name} < {end:.17g}" for name, end in zip(names, cutoffs[0], strict=True)]
    return functools.partial(_populations, system, regions)


def _populations(system: Any, regions: list[str]) -> Array | None:
    from nbkin.dynamics.reference._exact import reference_for

    reference = reference_for(system)
    return None if reference is None else np.array([reference.population(r) for r in regions])
