"""Two data sets, brought to the same features and the same time step."""

from __future__ import annotations

import dataclasses
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._types import Array
from nbkin.data._columns import default_names, select_columns
from nbkin.data._frames import FrameStore, compacted
from nbkin.data._origins import NO_SOURCE, Origins, links_between
from nbkin.data._parts import Part, joined, part_offsets, window
from nbkin.data._several import blamed_on, named_notes, step_ratio
from nbkin.io._input import Reading
from nbkin.states._labels import holds_text

#: One value for both systems, or a pair with one for each.
PerSystem = Any

#: A residue within a feature's name, such as the LEU2 of phi_LEU2.
_RESIDUE = re.compile(r"(?<![A-Za-z])[A-Z]{3}(?=\d)")


def for_each(value: PerSystem, keyword: str) -> tuple[Any, Any]:
    """Return the value of `keyword` for each of the two systems."""
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise InputError(f"{keyword} takes one value, or one for each system; got {len(value)}.")
    return value[0], value[1]


def checked_names(names: Any) -> tuple[str, str]:
    """Return the names of the two systems, from a pair or a text such as ``"apo,bound"``."""
    if isinstance(names, str):
        names = [name.strip() for name in names.split("," if "," in names else None)]
    if not isinstance(names, list | tuple) or len(names) != 2 or str(names[0]) == str(names[1]):
        raise InputError("names must be two different names, such as ('wild', 'mutant').")
    return str(names[0]), str(names[1])


def read_both(
    sources: Sequence[Any], names: Sequence[str], reading: Reading
) -> tuple[list[FrameStore], list[str]]:
    """Return the frames of both systems, alike in features and clock, and notes on reading them."""
    stores = []
    steps, tops = for_each(reading.dt, "dt"), for_each(reading.top, "top")
    for source, name, dt, top in zip(sources, names, steps, tops, strict=True):
        with blamed_on(f"The system {name!r}"):
            stores.append(dataclasses.replace(reading, dt=dt, top=top).read(source))
    notes = named_notes({name: store.notes for name, store in zip(names, stores, strict=True)})
    stores = _on_one_clock(_with_shared_features(stores, names, notes), names, notes)
    return [store.replace(notes=()) for store in stores], notes


def _with_shared_features(
    stores: list[FrameStore], systems: Sequence[str], notes: list[str]
) -> list[FrameStore]:
    kinds = [_kind(store) for store in stores]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"{systems[0]} holds {kinds[0]}, but {systems[1]} holds {kinds[1]}. Give the same "
            "features of both, or labels that mean the same states."
        )
    first, second = stores
    pairs = {0: 0} if first.holds_labels else _paired_columns(first.names, second.names)
    if not pairs:
        raise InputError(
            f"The systems share no feature: {systems[0]} has {listing(first.names, 6)}, and "
            f"{systems[1]} has {listing(second.names, 6)}. Give the features the same names."
        )
    for system, store, kept in zip(systems, stores, (pairs, pairs.values()), strict=True):
        if lost := [name for i, name in enumerate(store.names) if i not in set(kept)]:
            notes.append(f"Left out the features that only {system} has: {listing(lost, 8)}.")
    first, second = _columns(first, list(pairs)), _columns(second, list(pairs.values()))
    renamed = [f"{x} with {y}" for x, y in zip(first.names, second.names, strict=True) if x != y]
    if renamed and not first.holds_labels:
        notes.append(f"Paired features whose names differ: {listing(renamed, 6)}.")
    names = second.names if _is_unnamed(first.names) else first.names
    periods = tuple(map(_shared_period, names, first.periods, second.periods))
    return [
        _with_periods(store.replace(names=names), periods, system, notes)
        for system, store in zip(systems, (first, second), strict=True)
    ]


def _with_periods(
    store: FrameStore, periods: tuple[float | None, ...], system: str, notes: list[str]
) -> FrameStore:
    """A period that only the other system gave is checked, since one may be in degrees."""
    if any(shared and not own for shared, own in zip(periods, store.periods, strict=True)):
        periodic = {name: own for name, own in zip(store.names, periods, strict=True) if own}
        with blamed_on(f"The system {system!r}, with the periods of the other"):
            checked = Reading(periodic=periodic).read(store.replace(notes=()))
        notes += [f"{system}: {note}" for note in checked.notes]
    return store.replace(periods=periods)


def _kind(store: FrameStore) -> str:
    if holds_text(store):
        return "text labels"
    return "whole-number labels" if store.holds_labels else "features"


def _is_unnamed(names: tuple[str, ...]) -> bool:
    return names in (default_names(len(names)), tuple(map(str, range(len(names)))))


def _paired_columns(first: tuple[str, ...], second: tuple[str, ...]) -> dict[int, int]:
    """For each shared feature, its position in `first` and that in `second`."""
    if set(first) != set(second) and (_is_unnamed(first) or _is_unnamed(second)):
        if len(first) != len(second):
            raise InputError(
                f"The systems have {len(first):,} and {len(second):,} features, with no names to "
                "match them by. Give the same columns of both, or DataFrames with names."
            )
        return {i: i for i in range(len(first))}
    position = {name: j for j, name in enumerate(second)}
    pairs = {i: position[name] for i, name in enumerate(first) if name in position}
    # A mutation renames a residue and keeps its number, so phi_LEU2 goes with phi_ALA2.
    mine = _by_residue_number(first, set(pairs))
    theirs = _by_residue_number(second, set(pairs.values()))
    pairs |= {i: theirs[name] for name, i in mine.items() if name in theirs}
    return dict(sorted(pairs.items()))


def _by_residue_number(names: Sequence[str], taken: set[int]) -> dict[str, int]:
    """The positions not yet `taken`, by name without the kinds of residue, where that is unique."""
    found: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        if i not in taken:
            found.setdefault(_RESIDUE.sub("*", name), []).append(i)
    return {name: places[0] for name, places in found.items() if len(places) == 1}


def _columns(store: FrameStore, indices: list[int]) -> FrameStore:
    return store if indices == list(range(len(store.names))) else select_columns(store, indices)


def _shared_period(name: str, first: float | None, second: float | None) -> float | None:
    if first and second and not math.isclose(first, second, rel_tol=1e-4):
        raise InputError(
            f"{name!r} has the period {first:g} in one system and {second:g} in the other. "
            "Convert both to the same unit."
        )
    return first or second


def _on_one_clock(
    stores: list[FrameStore], systems: Sequence[str], notes: list[str]
) -> list[FrameStore]:
    """Thin the finer system, since frames that are closer catch more brief visits."""
    first, second = (store.clock for store in stores)
    ratio = step_ratio(first, second)
    if ratio is None:
        raise InputError(
            f"{systems[0]} is timed in {first.unit}, and {systems[1]} in {second.unit}. Give the "
            "time between frames, for both or for each, such as dt=('10 ps', '20 ps')."
        )
    finer = int(ratio < 1)
    factor = max(ratio, 1 / ratio)
    stride = round(factor)
    if not math.isclose(factor, stride, rel_tol=1e-5):
        raise InputError(
            f"Frames are {first.time(1)} apart in {systems[0]}, and {second.time(1)} in "
            f"{systems[1]}. Neither step is a multiple of the other, so the systems cannot be "
            "seen at the same times. Keep every n-th frame of each, so that the steps agree."
        )
    clock = first if finer or stride == 1 else second
    if stride > 1:
        stores = [_thinned(s, stride) if i == finer else s for i, s in enumerate(stores)]
        notes.append(
            f"Kept one frame in {stride:,} of {systems[finer]}, so that frames are "
            f"{clock.time(1)} apart in both systems. A lag in frames counts these."
        )
    return [store.replace(clock=clock) for store in stores]


def _thinned(store: FrameStore, stride: int) -> FrameStore:
    """Every `stride`-th frame of each run. Frames on disk stay there."""
    lengths = -(-store.lengths // stride)
    parts: list[Part] = []
    for start, stop, length in zip(store.offsets[:-1], store.offsets[1:], lengths, strict=True):
        shape = int(length), len(store.names)
        run = _EveryNth(store.window(start, stop), stride, store.chunk_frames, shape)
        parts.append(run[:] if store.in_memory else run)
    origins = _thinned_origins(store, stride, lengths)
    return store.replace(parts=compacted(parts), lengths=lengths, origins=origins)


def _thinned_origins(store: FrameStore, stride: int, lengths: Array) -> Origins | None:
    """Link the frames that are kept to their coordinates, if they have any."""
    if store.origins is None or not len(store.origins.links):
        return None
    kept = np.concatenate([np.arange(*run, stride) for run in itertools.pairwise(store.offsets)])
    sources, frames_there = store.origins.locate(kept)
    linked = np.flatnonzero(sources != NO_SOURCE)
    links = links_between(linked, sources[linked], frames_there[linked])
    return Origins.as_read(lengths).replace(links=links, sources=store.origins.sources)


@dataclass(frozen=True)
class _EveryNth:
    """A part that holds every `stride`-th frame of `source`, which it reads a chunk at a time."""

    source: list[Part]
    stride: int
    chunk_frames: int
    shape: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*(part.dtype for part in self.source))

    def __getitem__(self, rows: slice) -> Array:
        first, last, _ = rows.indices(self.shape[0])
        edges, step = part_offsets(self.source), max(self.chunk_frames // self.stride, 1)
        out = np.empty((max(last - first, 0), self.shape[1]), self.dtype)
        for low in range(first, last, step):
            high = min(low + step, last)
            pieces = window(self.source, edges, low * self.stride, (high - 1) * self.stride + 1)
            out[low - first : high - first] = joined(pieces)[:: self.stride]
        return out
