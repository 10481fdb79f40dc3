"""From a model, trajectories or a matrix to the independent counts of a wild type or mutant."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nbkin.chains._counts import Tally, block_table
from nbkin.core._errors import InputError, listing
from nbkin.core._records import internals
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk
from nbkin.data._columns import matched
from nbkin.data._frames import FrameStore
from nbkin.data._lags import check_lag
from nbkin.data._origins import NO_SOURCE
from nbkin.data._units import FRAMES, Clock
from nbkin.io._input import read_data
from nbkin.methods.msm._discretise import discretise
from nbkin.methods.msm._matrices import checked_matrix
from nbkin.methods.msm._result import MarkovModel
from nbkin.states._series import StateSeries, from_labels

MOST_STATES = 2_000
_FRAMES_PER_STATE = 64


@dataclass(frozen=True)
class Observed:
    """The transitions seen in one system, with overlapping windows counted as a share of one."""

    labels: Array
    counts: Array
    description: str
    clock: Clock
    lag: int
    notes: tuple[str, ...] = ()
    #: Rows of (position in `labels`, trajectory, frame): some places to restart from.
    frames: Array = field(default_factory=lambda: np.empty((0, 3), dtype=np.int64))
    series: StateSeries | None = None
    #: How `msm` cleaned the states, which the mutant must share.
    cleaning: dict[str, Any] = field(default_factory=dict)

    def on(self, labels: Array) -> Observed:
        """The same observations among `labels`; those of other states are dropped."""
        position = {label: i for i, label in enumerate(labels.tolist())}
        target = np.array([position.get(label, -1) for label in self.labels.tolist()], dtype=int)
        kept = target >= 0
        counts = np.zeros((len(labels), len(labels)))
        counts[np.ix_(target[kept], target[kept])] = self.counts[np.ix_(kept, kept)]
        frames = np.column_stack([target[self.frames[:, 0]], self.frames[:, 1:]])
        return dataclasses.replace(
            self, labels=labels, counts=counts, frames=frames[frames[:, 0] >= 0]
        )


def read_wild(wild: Any, lag: Any, mutant_clock: Clock, seed: int) -> Observed:
    """Return the wild type's counts. Where it has no time step, it takes the mutant's."""
    if isinstance(wild, MarkovModel):
        model = internals(wild)
        clock = mutant_clock if model.clock.unit == FRAMES else model.clock
        frames = wild.lag if lag is None else clock.frames(lag)
        if not model.series.codes.frame_count:
            if frames != wild.lag:
                raise InputError("This model was made from a matrix, so it has only its own lag.")
            return Observed(wild.labels, wild.count_matrix, "a count matrix", clock, frames)
        seen = _from_series(model.series, clock, frames, seed).on(wild.labels)
        cleaning = {name: wild.settings.get(name) for name in ("cores", "min_visit")}
        return dataclasses.replace(seen, cleaning=cleaning)
    if is_matrix(wild):
        labels, counts = labelled_matrix(wild, "wild")
        if np.allclose(counts.sum(axis=1), 1) and (counts != np.rint(counts)).any():
            raise InputError(
                "The wild type's rows sum to 1, but its counts are needed, since they say how "
                "well it is known. Multiply each row by its number of independent transitions."
            )
        frames = mutant_clock.frames(1 if lag is None else lag)
        return Observed(labels, counts, "a count matrix", mutant_clock, frames)
    data = read_data(wild)
    if not data.holds_labels:
        raise InputError(
            "The wild type must be a result of msm, state labels, or a square count matrix. "
            "For features, run msm first."
        )
    clock = mutant_clock if data.unit == FRAMES else data.clock
    return _from_series(from_labels(data), clock, clock.frames(1 if lag is None else lag), seed)


def read_mutant(data: Any, wild: Observed, seed: int) -> Observed:
    """Return the mutant's counts. `data` is None, a matrix, or `FrameStore`."""
    if data is None:
        return Observed(wild.labels[:0], np.empty((0, 0)), "no data", wild.clock, wild.lag)
    if not isinstance(data, FrameStore):
        labels, counts = labelled_matrix(data, "data")
        if not hasattr(data, "columns"):
            if len(labels) != len(wild.labels):
                raise InputError(
                    f"The mutant's matrix has {len(labels)} states and the wild type has "
                    f"{len(wild.labels)}. Give a DataFrame with labels, or a list of label arrays."
                )
            labels = wild.labels
        return Observed(labels, counts, "a count matrix", wild.clock, wild.lag)
    if data.unit == FRAMES or wild.clock.unit == FRAMES:
        clock, lag = wild.clock, wild.lag
    else:
        # The two may be saved at different intervals.
        clock = data.clock
        lag = clock.frames(f"{wild.lag * wild.clock.dt:.12g} {wild.clock.unit}")
    return _from_series(states_of(data, wild), clock, lag, seed)


def states_of(data: FrameStore, wild: Observed) -> StateSeries:
    """Return labels as they are, and features assigned to the wild type's states."""
    series = wild.series
    names = () if series is None else series.names
    if data.unit == FRAMES:
        data = data.replace(clock=wild.clock)
    is_float = data.parts[0].dtype.kind == "f"
    if data.holds_labels and not (is_float and len(names) == 1):
        return discretise(data, min_visit=wild.cleaning.get("min_visit"))[0]
    if series is None or not names:
        raise InputError(
            "The mutant's data are features, but the wild type has only labels or counts. "
            "Give the mutant's state labels, or a wild type made by msm from features."
        )
    space = series.coordinates(matched(data, names, series.periods))
    return discretise(space, states=series.partition, **wild.cleaning)[0]


def joint_labels(wild: Array, mutant: Array) -> Array:
    """Return the wild type's labels, followed by those that only the mutant has."""
    if len(mutant) and (wild.dtype.kind == "U") != (mutant.dtype.kind == "U"):
        raise InputError(
            f"The wild type's labels ({listing(wild, 3)}) and the mutant's ({listing(mutant, 3)}) "
            "mix text and numbers. Use one kind for both."
        )
    new = mutant[~np.isin(mutant, wild)]
    _check_size(len(wild) + len(new))
    return np.array([*wild.tolist(), *new.tolist()]) if len(new) else wild


def is_matrix(value: Any) -> bool:
    """Whether `value` is a square table, which is taken for a matrix and not for trajectories."""
    if isinstance(value, list | tuple):
        rows = [isinstance(row, list | tuple) and len(row) == len(value) for row in value]
        return len(value) > 1 and all(rows) and not isinstance(value[0][0], str)
    if hasattr(value, "columns") and set(map(str, value.index)) != set(map(str, value.columns)):
        return False
    shape: tuple[int, ...] = getattr(value, "shape", ())
    return len(shape) == 2 and shape[0] == shape[1] > 1


def labelled_matrix(matrix: Any, name: str) -> tuple[Array, Array]:
    """Return the labels and the entries of a square array or DataFrame."""
    entries, labels = checked_matrix(matrix, name)
    _check_size(len(labels))
    return labels, entries.toarray()


def independent_counts(series: StateSeries, lag: int) -> tuple[Array, Array, Array]:
    """Return the start codes, end codes and counts of the transitions in `series`.

    A trajectory counts for as many transitions as lags fit in it, shared among its sliding
    windows. So a long one has its counts divided by the lag, and one of a single lag counts once.
    """
    codes, size = series.codes, len(series.labels)
    shares = (codes.lengths - 1) / (lag * np.maximum(codes.lengths - lag, 1))

    def count(chunk: Chunk) -> Tally:
        starts = chunk.window_starts(lag)
        first, last = (chunk.frames[starts + shift, 0].astype(np.int64) for shift in (0, lag))
        assigned = (first >= 0) & (last >= 0)
        weights = shares[codes.locate(starts[assigned] + chunk.start)[0]]
        return Tally.of((first * size + last)[assigned], size**2, weights)

    keys, table = block_table(series, np.array([0, codes.frame_count]), lag, count)
    return keys // size, keys % size, table.toarray()[0]


def _from_series(series: StateSeries, clock: Clock, lag: int, seed: int) -> Observed:
    notes = (*series.notes, *check_lag(series.codes.lengths, lag, clock))
    codes = series.flat
    # Empty cells of a grid are no states.
    used = np.flatnonzero(np.bincount(codes[codes >= 0], minlength=1))
    _check_size(len(used))
    counts = np.zeros((len(used), len(used)))
    starts, ends, weights = independent_counts(series, lag)
    counts[np.searchsorted(used, starts), np.searchsorted(used, ends)] = weights
    order, rng = np.argsort(codes, kind="stable"), np.random.default_rng(seed)
    places, origins = [], series.codes.frame_origins
    for state, group in enumerate(np.split(order, np.searchsorted(codes[order], used))[1:]):
        # Features are often written more often than coordinates, which a restart needs.
        if origins.sources and (has_atoms := origins.locate(group)[0] != NO_SOURCE).any():
            group = group[has_atoms]
        chosen = rng.choice(group, min(len(group), _FRAMES_PER_STATE), replace=False)
        places.append(np.column_stack([np.full(len(chosen), state), *series.codes.locate(chosen)]))
    frames = np.concatenate([np.empty((0, 3), dtype=np.int64), *places])
    description = series.facts.get("data", series.codes.describe())
    return Observed(series.labels[used], counts, description, clock, lag, notes, frames, series)


def _check_size(states: int) -> None:
    if states > MOST_STATES:
        raise InputError(
            f"There are {counted(states, 'state')}, and mutant takes up to {MOST_STATES:,}. "
            "Build the wild type with fewer."
        )
