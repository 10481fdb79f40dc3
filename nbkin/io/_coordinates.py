"""What the keyword `coordinates` does: find files that have moved, or match new ones to frames."""

from __future__ import annotations

import dataclasses
import os
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._origins import Origins, Source, links_between
from nbkin.io._combine import combine
from nbkin.io._disk import shown
from nbkin.io._paths import find_files, listed
from nbkin.io.molecules._identity import moved, source_of
from nbkin.io.molecules._molecular import is_molecular, mdtraj_for, read_molecular, top_source
from nbkin.io.molecules._sources import OTHER_FORMATS
from nbkin.io.molecules._topology import read_topology

#: Two times are the same if they differ by less than this share of the shorter time step.
_SAME_TIME = 0.1
#: Features and coordinates whose times overlap by less than this are hardly of one simulation.
_LEAST_OVERLAP = 0.8
_SEVERAL_SYSTEMS = (
    "This result holds several systems, and these are not the files that it came from. "
    "Give coordinates and top when you ask it for structures."
)


def with_coordinates(
    origins: Origins, coordinates: Any, top: Any, only_moved: bool = False
) -> Origins:
    """Return `origins` with the trajectory files and topology that a user named, if any.

    Frames that came from files keep them, so `coordinates` must hold the same files, under any
    names. Other frames are matched to `coordinates` anew. So are all if `top` has other atoms, as
    when the features came from a copy without water. `only_moved` rules out such matching.
    """
    if coordinates is None:
        if top is not None and not origins.sources:
            raise InputError("top is the topology of coordinates, so give those too.")
        if top is not None and only_moved and not _is_moved_top(origins, top):
            raise InputError(_SEVERAL_SYSTEMS)
        return origins if top is None else _with_top(origins, top)
    given = listed(coordinates)
    given = list(given) if isinstance(given, list | tuple) else [given]
    in_files = bool(origins.sources) and all(source.path for source in origins.sources)
    are_paths = bool(given) and all(isinstance(item, str | bytes | os.PathLike) for item in given)
    if in_files and are_paths:
        if top is None:
            return _relocated(origins, given)
        if _atom_count(top) == origins.sources[0].atom_count:
            return _with_top(_relocated(origins, given), top)
    if top is None and (given_again := _held_again(origins, given)):
        return given_again
    if only_moved:
        raise InputError(_SEVERAL_SYSTEMS)
    return _matched(origins, find_files(given) if are_paths else given, top)


def _atom_count(top: Any) -> int:
    return read_topology(mdtraj_for("a topology"), top).n_atoms


def _is_moved_top(origins: Origins, top: Any) -> bool:
    """Whether `top` is the very file that was used. A mutant can have as many atoms as another."""
    files = find_files([top]) if isinstance(top, str | os.PathLike) else []
    return all(old.top and moved(old.top, files, []) for old in origins.sources)


def _with_top(origins: Origins, top: Any) -> Origins:
    atoms, new = _atom_count(top), top_source(top)
    for source in origins.sources:
        if source.atom_count != atoms:
            raise InputError(
                f"top has {counted(atoms, 'atom')}, and {source.name} has {source.atom_count:,}. "
                "Give a top with the same atoms."
            )
    return origins.replace(sources=tuple(dataclasses.replace(s, top=new) for s in origins.sources))


def _relocated(origins: Origins, given: list[Any]) -> Origins:
    places = [os.path.expanduser(os.fsdecode(place)) for place in given]
    folders = list(filter(os.path.isdir, places))
    files = find_files([place for place in places if place not in folders])
    found = [moved(source, files, folders) for source in origins.sources]
    if not any(found):
        raise InputError(
            f"The coordinates {listing(map(shown, places), 3)} hold none of the files that were "
            f"analysed ({listing((source.name for source in origins.sources), 3)}). nbkin "
            "recognises those files by their contents, so name unchanged copies of them, or their "
            "folder."
        )
    # The topology has most likely moved along with the trajectories.
    beside = [*folders, *(os.path.dirname(new.path) for new in found if new and new.path)]
    beside = list(dict.fromkeys([*beside, *map(os.path.dirname, beside)]))
    tops: dict[Any, Source | None] = {}
    sources = []
    for old, new in zip(origins.sources, found, strict=True):
        if old.top is not None and old.top.path not in tops:
            tops[old.top.path] = moved(old.top, files, beside)
        top = old.top and (tops[old.top.path] or old.top)
        sources.append(dataclasses.replace(new or old, top=top))
    return origins.replace(sources=tuple(sources))


def _held_again(origins: Origins, given: list[Any]) -> Origins | None:
    """The `origins` with their trajectories in memory, if all are among `given`, unchanged."""
    runs = [run for run in given if hasattr(run, "xyz")]
    offered = {(new.size, new.checksum): new.held for new in map(source_of, runs)}
    keys = [(old.size, old.checksum) for old in origins.sources]
    if not keys or not all(key in offered for key in keys):
        return None
    found = zip(origins.sources, keys, strict=True)
    sources = (dataclasses.replace(old, held=offered[key], top=None) for old, key in found)
    return origins.replace(sources=tuple(sources))


def _matched(origins: Origins, given: list[Any], top: Any) -> Origins:
    if (np.diff(origins.firsts) < 0).any():
        raise InputError(
            "The trajectories were put in another order after they were loaded, so it is not clear "
            "which coordinates belong to which. Give coordinates when you first load the data."
        )
    for item in given or [given]:
        if not is_molecular(item):
            name = shown(item) if isinstance(item, str) else f"a {type(item).__name__}"
            raise InputError(
                f"coordinates must be molecular trajectories, and {name} is not one that nbkin "
                f"reads. {OTHER_FORMATS}"
            )
    # Reading them as data joins their restarts, by the same rules as those of the features.
    atoms = combine(read_molecular(given, top, None, None, with_features=False), None, None, dt=1)
    theirs, lengths = atoms.frame_origins, origins.read_lengths
    if len(atoms) == len(lengths):
        offsets, pairs = np.array([np.append(0, np.cumsum(lengths)), atoms.offsets]), []
        for run in range(len(atoms)):
            own, there = offsets[:, run : run + 2]
            common = _common_frames(
                run, *origins.times_as_read(*own), *theirs.times_as_read(*there)
            )
            pairs.append(common + offsets[:, [run]])
        frames, frames_there = np.hstack(pairs)
    elif 1 in (len(atoms), len(lengths)) and atoms.frame_count == lengths.sum():
        frames = frames_there = np.arange(atoms.frame_count)
    else:
        raise InputError(
            f"The data were read as {counted(len(lengths), 'trajectory', 'trajectories')}, and "
            f"the coordinates form {len(atoms):,}. Give those of each one, in the same order."
        )
    links = links_between(frames, *theirs.locate(frames_there))
    return origins.replace(links=links, sources=theirs.sources)


def _common_frames(
    run: int, times: Array, step: float, their_times: Array, their_step: float
) -> Array:
    """The frames that a trajectory's features and coordinates share, shape ``(2, n)``."""
    length, their_length = len(times), len(their_times)
    (start, end), (their_start, their_end) = times[[0, -1]], their_times[[0, -1]]
    # A program that computes features from a trajectory often numbers them 0, 1, 2, … ps.
    is_numbered = (step == 1 and start in (0, 1)) or (their_step == 1 and their_start in (0, 1))
    is_untimed = np.isnan(step + their_step)
    same_ends = abs(start - their_start) + abs(end - their_end) < _SAME_TIME * max(step, their_step)
    if length == their_length and (is_untimed or is_numbered or same_ends):
        return np.tile(np.arange(length), (2, 1))
    if _share_a_clock(times, step, their_times, their_step):
        nearest = np.searchsorted((their_times[:-1] + their_times[1:]) / 2, times)
        apart = np.abs(their_times[nearest] - times)
        if len(frames := np.flatnonzero(apart < _SAME_TIME * min(step, their_step))):
            return np.array([frames, nearest[frames]], np.int64)
    if is_untimed:
        raise InputError(
            f"Trajectory {run} was read with {counted(length, 'frame')}, and its coordinates have "
            f"{their_length:,}. Without times in both, there must be one frame for each row. "
            "Cut or thin them to the same frames."
        )
    raise InputError(
        f"Trajectory {run} runs from {start:g} to {end:g} ps in steps of {step:g}, and its "
        f"coordinates from {their_start:g} to {their_end:g} ps in steps of {their_step:g}. Since "
        "the times do not match, check that the files belong together. If only the times are "
        "wrong, give the features as an array, with one row for each frame."
    )


def _share_a_clock(times: Array, step: float, their_times: Array, their_step: float) -> bool:
    """Whether two series of times cover one stretch of a simulation, though one may be trimmed.

    If one both starts and ends later, its clock has more likely gone on from an earlier run.
    """
    early, late = their_times[0] - times[0], times[-1] - their_times[-1]
    if len(times) == len(their_times) and abs(early + late) < _SAME_TIME * step:
        # These may as well be the same frames, timed from another start.
        return False
    # Programs differ in whether they write the first and the last step.
    is_within = min(early, late) >= -(1 + _SAME_TIME) * step
    is_around = max(early, late) <= (1 + _SAME_TIME) * their_step
    longest = max(times[-1] - times[0], their_times[-1] - their_times[0])
    overlap = min(times[-1], their_times[-1]) - max(times[0], their_times[0])
    is_most = overlap + max(step, their_step) >= _LEAST_OVERLAP * longest
    return bool((is_within or is_around) and is_most)
