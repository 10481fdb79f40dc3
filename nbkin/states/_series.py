"""Trajectories as sequences of states."""

from __future__ import annotations

import dataclasses
import functools
import tempfile
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._limits import MAX_STATES
from nbkin.core._parallel import parallel_map
from nbkin.core._records import internals, record
from nbkin.core._text import counted, percent
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk, map_chunks
from nbkin.data._columns import matched
from nbkin.data._frames import FrameStore
from nbkin.states._labels import UNASSIGNED, distinct_labels, label_codes
from nbkin.states._partition import Partition, states_of_frames

#: Past this many bytes, the states of the frames are kept in a temporary file.
CODES_IN_MEMORY = 2**27

#: Labels are checked and copied in pieces of this length, which stay in the cache.
_CACHED_FRAMES = 2**17
_SAMPLE_FRAMES = 50_000
_SAMPLE_VALUES = 2**21


@record
class StateSeries:
    """The state of every frame, with what is known of where the states lie."""

    #: One column of positions in `labels`, or UNASSIGNED. It keeps the data's clock and system.
    codes: FrameStore
    #: The user's name of each state.
    labels: Array
    #: The data, and how the states came about, for a summary.
    facts: dict[str, str]
    notes: tuple[str, ...] = ()
    #: The rest is empty for data that were labels from the start.
    names: tuple[str, ...] = ()
    periods: tuple[float | None, ...] = ()
    centers: Array | None = None
    sample_frames: Array | None = None
    sample: Array | None = None
    partition: Partition | None = None
    #: The VAC result, if `partition` divides its components and not the features.
    reduction: Any = None
    #: The core of each state as a region, or the radius of all cores.
    cores: tuple[Any, ...] | float | None = None
    #: The features of all frames, before any reduction. A saved file does not hold them.
    features: FrameStore | None = None

    @property
    def flat(self) -> Array:
        """All codes end to end."""
        return self.codes.read(0, self.codes.frame_count)[:, 0]

    def with_codes(self, codes: Array, **changes: Any) -> StateSeries:
        """The same frames with other states."""
        parts = (codes.reshape(-1, 1),)
        return dataclasses.replace(self, codes=self.codes.replace(parts=parts), **changes)

    def draw_frames(
        self, states: Array, weights: Array, count: int, seed: int, among: Array | None = None
    ) -> list[tuple[int, int]]:
        """Up to `count` distinct (trajectory, frame) pairs, from `states` by their `weights`.

        `among` limits the choice to some frames, counted across trajectories.
        """
        if not self.codes.frame_count:
            raise InputError("A model that was made from a matrix has no frames.")
        table = np.zeros(len(self.labels) + 1)
        table[states] = weights
        codes = self.flat
        frames = np.flatnonzero((table > 0)[codes])
        chances = table[codes[frames]] / np.bincount(codes[frames])[codes[frames]]
        if among is not None:
            allowed = np.isin(frames, among)
            frames, chances = frames[allowed], chances[allowed]
        generator = np.random.default_rng(whole_number("seed", seed, least=0))
        count = min(whole_number("n", count), len(frames))
        if not count:
            return []
        chosen = generator.choice(frames, count, replace=False, p=chances / chances.sum())
        return list(zip(*(part.tolist() for part in self.codes.locate(chosen)), strict=True))

    def labelled(self, codes: Array, offsets: Array) -> list[Array]:
        """The labels of `codes`, cut into trajectories at `offsets`."""
        signed = self.labels.dtype.kind.replace("u", "i")
        # Last in the table, which is where the code UNASSIGNED points.
        table = np.append(self.labels, np.array(UNASSIGNED).astype(signed))
        return np.split(table[codes], offsets[1:-1])

    def assign(self, data: FrameStore) -> list[Array]:
        """The labels along each trajectory of new `data`."""
        if self.partition is None:
            if not data.holds_labels or self.cores is not None:
                raise InputError("This model has no centres to assign features to. Give labels.")
            return [run[:, 0] for run in data]
        space = self.coordinates(matched(data, self.names, self.periods))
        states_of = functools.partial(states_of_frames, self.partition)
        return self.labelled(coded(space, states_of, len(self.labels)), data.offsets)

    def coordinates(self, data: FrameStore) -> FrameStore:
        """`data` in the space that `partition` divides."""
        if self.reduction is None or self.partition is None:
            return data
        return internals(self.reduction.transform(data, len(self.partition.periods)))


def from_labels(data: FrameStore) -> StateSeries:
    """Number the labels that occur. The label -1 means that a frame has no state."""
    labels, codes = _small_labels(data) or _any_labels(data)
    whole_number("The number of distinct labels", len(labels), most=MAX_STATES)
    notes = data.notes
    if codes.min() == UNASSIGNED:
        share = percent(float(np.mean(codes == UNASSIGNED)))
        notes += (
            f"{share} of frames have the label -1, which means unassigned: "
            "no transition that starts or ends on one is counted.",
        )
    facts = {"data": data.describe(), "states": counted(len(labels), "label")}
    return StateSeries(_as_codes(data, codes, data.names[0]), labels, facts, notes)


def _small_labels(data: FrameStore) -> tuple[Array, Array] | None:
    """The labels and codes in one pass, if there are labels and all are small integers."""
    if any(part.dtype.kind != "i" or not part.dtype.isnative for part in data.parts):
        return None
    codes = room_for(data.frame_count, np.int16)
    # Shifted by one, for UNASSIGNED.
    seen = np.zeros(2**15, bool)

    def copy(start: int) -> bool:
        for part in data.window(start, start + data.chunk_frames):
            values = part[:].ravel()
            for low in range(0, len(values), _CACHED_FRAMES):
                piece = values[low : low + _CACHED_FRAMES]
                least, most = int(piece.min()), int(piece.max())
                if least < UNASSIGNED or most + 1 >= len(seen):
                    return False
                copied = codes[start + low : start + low + len(piece)]
                copied[:] = piece
                # Soon all labels in the range have been seen, and nothing is left to look for.
                if not seen[least + 1 : most + 2].all():
                    seen[np.flatnonzero(np.bincount(copied + 1))] = True
            start += len(values)
        return True

    if not all(list(parallel_map(copy, range(0, data.frame_count, data.chunk_frames)))):
        return None
    labels = np.flatnonzero(seen[1:])
    if not len(labels):
        return None
    if labels[-1] >= len(labels):
        codes = np.append(np.cumsum(seen[1:]) - 1, UNASSIGNED).astype(np.int16)[codes]
    return labels, codes


def _any_labels(data: FrameStore) -> tuple[Array, Array]:
    labels = distinct_labels(data)
    codes = room_for(data.frame_count, code_type(len(labels)))
    for start in range(0, data.frame_count, data.chunk_frames):
        values = data.read(start, start + data.chunk_frames)[:, 0]
        codes[start : start + len(values)] = label_codes(values, labels)
    return labels, codes


def from_features(data: FrameStore, codes: Array, labels: Array, **fields: Any) -> StateSeries:
    """Join the states of feature data with a sample of frames, for regions and plots."""
    frames, sample = data.sample(max(min(_SAMPLE_FRAMES, _SAMPLE_VALUES // len(data.names)), 1))
    return StateSeries(
        _as_codes(data, codes),
        labels,
        names=data.names,
        periods=data.periods,
        sample_frames=frames,
        sample=sample.copy(),
        features=data,
        **fields,
    )


def coded(data: FrameStore, assign: Any, states: int, client: Any = None) -> Array:
    """Return ``assign(frames)`` for all frames, in the smallest integers that hold it."""
    codes = room_for(data.frame_count, code_type(states))
    task = functools.partial(_code_chunk, assign, codes.dtype)
    # Short enough to interrupt, however many states there are.
    frames = min(data.chunk_frames, max(2**27 // (states * len(data.names)), 1024))
    for start, chunk in map_chunks(
        data, task, chunk_frames=frames, client=client, label="Assigning"
    ):
        codes[start : start + len(chunk)] = chunk
    return codes


def code_type(states: int) -> Any:
    """Return the smallest signed type for codes below `states`."""
    return np.min_scalar_type(-max(states, 1))


def room_for(frames: int, dtype: Any) -> Array:
    """Return an empty array with an entry for each frame: in memory, or else on disk."""
    if frames * np.dtype(dtype).itemsize <= CODES_IN_MEMORY:
        return np.empty(frames, dtype)
    # The mapping outlives the nameless file, whose space is freed with the array.
    with tempfile.TemporaryFile() as file:
        return np.asarray(np.memmap(file, dtype, shape=frames))


def _code_chunk(assign: Any, dtype: Any, chunk: Chunk) -> tuple[int, Array]:
    return chunk.start, assign(chunk.frames).astype(dtype)


def _as_codes(data: FrameStore, codes: Array, name: str = "state") -> FrameStore:
    parts = (codes.reshape(-1, 1),)
    return data.replace(parts=parts, names=(name,), periods=(None,), notes=())
