"""Contact probabilities and lifetimes, after D. Provasi."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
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
from nbkin.dynamics.reference._answers import ExactAnswers
from nbkin.io._dataframes import from_dataframes
from nbkin.io._input import Reading
from nbkin.io._paths import listed
from nbkin.methods.fingerprint._bits import Bits, cutoff_pairs, pack
from nbkin.methods.fingerprint._lag import honest_lags
from nbkin.methods.fingerprint._model import ContactModel, ContactSeries
from nbkin.methods.fingerprint._notes import notes_of
from nbkin.methods.fingerprint._replicas import disagreement
from nbkin.methods.fingerprint._result import Fingerprint, fingerprint_of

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

    Each contact is modelled as a two-state Markov chain, so its interval allows for the correlation
    between successive frames.

    Parameters
    ----------
    data
        Frames × contacts, as 0 and 1, booleans, or distances: an array, a DataFrame (ProLIF's too),
        a path or a glob, or a list with one for each replica. Replicas are joined by column name,
        and a contact that one lacks is not formed there.
    lag
        In frames, or a time such as ``"20 ps"``. 1 gives Provasi's model. By default each contact
        gets the shortest lag at which its interval allows for all the correlation in its series.
    cutoff
        For distances, in their unit: a contact is formed below it. With a pair, it forms below the
        first and lasts until it reaches the second, which removes flicker. A dict gives each column
        its own.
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
        The probability that each interval is meant to hold the true value.
    draws
        The number of posterior draws in each ``samples``. Values and intervals do not use them.
    seed
        The seed of those draws.

    Returns
    -------
    Fingerprint
        With `names`, and the estimates `probability`, `lifetime` and `lifetime_broken`, each of
        shape ``(contacts,)``. Lifetimes are in the data's time unit.

    References
    ----------
    D. Provasi, *Reporting errors on fingerprint summaries* (2019).

    Examples
    --------
    >>> import nbkin
    >>> distances = nbkin.load("alanine_contacts").cut(stop="1 ns")
    >>> contacts = nbkin.fingerprint(distances, cutoff=(0.3, 0.35))
    >>> contacts.names[0], contacts.probability.value.round(2)
    ('ACE_O_NME_H', array([0.36, 0.63, 0.03, 0.02]))
    """
    reading = Reading(columns=columns, dt=dt, top=top, features=features)
    settings: dict[str, Any] = {
        "lag": lag,
        "cutoff": cutoff,
        "split": whole_number("split", split),
        "widen": true_or_false("widen", widen),
        "level": confidence_level(level),
        "draws": whole_number("draws", draws, most=MAX_DRAWS),
        "seed": whole_number("seed", seed, least=0),
        # A contact is no angle, so `periodic` does not apply.
        **{name: value for name, value in reading.settings.items() if name != "periodic"},
    }
    data = _joined_by_name(data, reading, absent=0 if cutoff is None else _FAR)
    data = _split(data, settings["split"])
    frames = None if lag is None else data.clock.frames(lag)
    check_lag(data.lengths, frames or 1, data.clock)
    size = len(data.names) * (data.frame_count / 8 + 8 * len(data) + 64 * int(draws))
    require_memory(size, "This fingerprint", "Choose fewer columns, or fewer draws.")
    cutoffs = None if cutoff is None else cutoff_pairs(cutoff, data.names)
    bits = pack(data, cutoffs)
    edges = np.unique(np.linspace(0, data.frame_count, _BARCODE_BINS + 1).astype(np.int64))
    series = ContactSeries(
        names=data.names,
        lengths=bits.lengths,
        clock=data.clock,
        description=data.describe(),
        reading_notes=data.notes,
        barcode_edges=edges,
        ask_exact=_exact_probability(data, cutoffs),
        bits=bits,
        **_describe(bits, edges),
    )
    return _fitted(series, frames, settings)


def refitted(result: Fingerprint, lag: int | None, widen: bool) -> Fingerprint:
    """Return `result` at another lag, in frames, without reading the data again."""
    return _fitted(internals(result).series, lag, {**result.settings, "lag": lag, "widen": widen})


def _fitted(series: ContactSeries, lag: int | None, settings: dict[str, Any]) -> Fingerprint:
    bits = series.bits
    assert bits is not None
    lags = series.honest_lags if lag is None else np.full(len(bits), lag, dtype=np.int64)

    def fit(contacts: slice) -> dict[str, Array]:
        own_lags = lags[contacts]
        # Windows overlap, so each counts for 1 / lag of a transition.
        counts = bits.take(contacts).counts(own_lags) / own_lags[:, None, None, None]
        p_value, excess = disagreement(series.replicas[contacts], bits.lengths, counts, own_lags)
        return {"counts": counts.sum(axis=1), "agreement": p_value, "excess_variance": excess.T}

    fields = _by_contact(len(bits), fit, "fitting contacts")
    model = ContactModel(series, lags, settings=settings, **fields)
    return fingerprint_of(model, notes_of(model))


def _joined_by_name(data: Any, reading: Reading, absent: float) -> FrameStore:
    """Read replicas whose columns may differ; one that a replica lacks has the value `absent`."""
    data = listed(data)
    runs = data if isinstance(data, list | tuple) else [data]
    if all(isinstance(run, Trajectories) for run in runs) and len({t.names for t in runs}) > 1:
        data = _joined_sets([internals(run) for run in runs], reading.columns, absent)
        reading = dataclasses.replace(reading, columns=None)
    return reading.read(data, absent)


def _joined_sets(sets: Sequence[FrameStore], columns: Columns, absent: float) -> FrameStore:
    import pandas as pd

    if len({(t.unit, f"{t.dt:.9g}") for t in sets}) > 1:
        raise InputError("The replicas differ in their time step. Give them all the same dt.")
    tables = [pd.DataFrame(run, columns=list(t.names)) for t in sets for run in t]
    notes = tuple(dict.fromkeys(note for t in sets for note in t.notes))
    joined = from_dataframes(tables, columns, absent=absent)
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


def _by_contact(count: int, work: Callable[[slice], Any], label: str) -> dict[str, Any]:
    """Share `count` contacts among threads, and join the arrays that `work` gives by name."""
    starts = range(0, count, _CONTACTS_PER_TASK)
    tasks = [slice(start, start + _CONTACTS_PER_TASK) for start in starts]
    answers = list(parallel_map(work, tasks, label=label))
    return {key: np.concatenate([answer[key] for answer in answers]) for key in answers[0]}


def _describe(all_bits: Bits, edges: Array) -> dict[str, Any]:
    """The fields of `ContactSeries` that have a row for each contact."""

    def describe(contacts: slice) -> dict[str, Array]:
        bits = all_bits.take(contacts)
        honest, unsettled = honest_lags(bits)
        one_frame, formed = bits.counts(1).sum(axis=1), bits.formed(bits.offsets)
        return {
            "events": one_frame[:, 0, 1] + one_frame[:, 1, 0],
            "replicas": formed / bits.lengths,
            # Every formed frame that does not follow another begins a stretch.
            "stretches": formed.sum(axis=1) - one_frame[:, 1, 1],
            "honest_lags": honest,
            "unsettled": unsettled,
            # Rounded up, so that a single frame still shows.
            "barcode": np.ceil(255 * bits.formed(edges) / np.diff(edges)).astype(np.uint8),
        }

    return _by_contact(len(all_bits), describe, "choosing lags")


def _exact_probability(data: FrameStore, cutoffs: Array | None) -> Callable[[], Array | None]:
    """Return a function that gives the exact answer for simulated positions under one cut-off."""
    system, regions = data.system, []
    if system is not None and cutoffs is not None and set(data.names) <= set(system.names):
        forms, breaks = cutoffs
        if (forms == breaks).all():
            regions = [f"{name} < {end:.17g}" for name, end in zip(data.names, forms, strict=True)]
    answers = ExactAnswers(system if regions else None)
    return answers.later(functools.partial(_populations, regions), about_places=False)


def _populations(regions: list[str], reference: Any) -> Array:
    return np.array([reference.population(region) for region in regions])
