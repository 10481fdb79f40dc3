"""Where each frame came from, so that its atoms can be read again.

Two maps lead from a frame to a file. The first gives its index among the frames *as they were first
read*; cutting and slicing change this map alone. The second links those frames to the frames of
files with coordinates; naming such files changes that one alone. Both hold stretches of frames, so
their size does not grow with the trajectories' length.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._records import record
from nbkin.core._types import Array

#: The source of a frame that has no coordinates.
NO_SOURCE = -1


@record
class Source:
    """A trajectory or a topology, with what tells whether it is still the same."""

    #: As messages give it. For a file, that is its path from the working folder of the time.
    name: str
    #: The absolute path; a bare name if the file comes with nbkin; None for an object in memory.
    path: str | None = None
    #: The bytes that it had when it was read, and their checksum.
    size: int = 0
    checksum: int = 0
    #: The object of MDTraj's itself, which is not saved.
    held: Any = None
    #: For a trajectory: its atoms, and their topology unless it holds its own.
    atom_count: int = 0
    top: Source | None = None


@record
class Origins:
    """The origin of each frame. Frames are counted across trajectories."""

    #: The frames from ``edges[i]`` to ``edges[i + 1]`` were read as those from ``firsts[i]`` on.
    edges: Array
    firsts: Array
    #: The length of each trajectory as it was read.
    read_lengths: Array
    #: Sorted rows of (frame, time, step): from that frame on, as read, the times that the files
    #: gave go up from that time by that step. They are in ps, or NaN where there were none.
    read_times: Array
    #: Sorted rows of (frame, step, count, source, frame there, step there): for k below count,
    #: frame + k step, as read, is "frame there" + k "step there" of that source.
    links: Array
    sources: tuple[Source, ...] = ()

    @classmethod
    def as_read(cls, lengths: Array, times: Array | None = None) -> Origins:
        """The origins of trajectories that were just read, and are linked to no coordinates."""
        times = np.array([[0, np.nan, np.nan]]) if times is None else times
        edges = np.array([0, np.sum(lengths)], np.int64)
        return cls(edges, edges[:1], lengths, times, np.empty((0, 6), np.int64))

    def replace(self, **changes: Any) -> Origins:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def ranges(self, starts: Array, stops: Array) -> Origins:
        """The origins of some ranges of frames, laid end to end."""
        first = np.searchsorted(self.edges, starts, side="right") - 1
        counts = np.maximum(np.searchsorted(self.edges, stops, side="left") - first, 0)
        # Each range is divided among the stretches that it overlaps.
        owner = np.repeat(np.arange(len(starts)), counts)
        stretch = first[owner] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        low = np.maximum(starts[owner], self.edges[stretch])
        sizes = np.minimum(stops[owner], self.edges[stretch + 1]) - low
        firsts = self.firsts[stretch] + low - self.edges[stretch]
        is_new = np.append(True, firsts[1:] != (firsts + sizes)[:-1])[: len(firsts)]
        edges = np.append((np.cumsum(sizes) - sizes)[is_new], sizes.sum())
        return self.replace(edges=edges, firsts=firsts[is_new])

    def times_as_read(self, start: int, stop: int) -> tuple[Array, float]:
        """The times of a range of frames as they were read, and their usual step."""
        frames = np.arange(start, stop)
        rows = np.searchsorted(self.read_times[:, 0], frames, side="right") - 1
        first, time, step = self.read_times[rows].T
        return time + (frames - first) * step, float(step[0])

    def locate(self, frames: Array) -> tuple[Array, Array]:
        """The position in `sources` of each frame's source, or NO_SOURCE; and its frame there."""
        frames = np.asarray(frames, np.int64)
        if not len(self.links):
            return np.full(frames.shape, NO_SOURCE), np.zeros_like(frames)
        stretch = np.searchsorted(self.edges, frames, side="right") - 1
        read = self.firsts[stretch] + frames - self.edges[stretch]
        row = np.maximum(np.searchsorted(self.links[:, 0], read, side="right") - 1, 0)
        first, step, count, source, first_there, step_there = self.links.T
        k, between = np.divmod(read - first[row], step[row])
        is_linked = (between == 0) & (k >= 0) & (k < count[row])
        return np.where(is_linked, source[row], NO_SOURCE), first_there[row] + k * step_there[row]


def links_between(frames: Array, sources: Any, frames_there: Array) -> Array:
    """Return the rows of `Origins.links` that pair sorted `frames` with those of `sources`."""
    sources = np.broadcast_to(sources, frames.shape)
    steps = np.diff(np.column_stack([frames, frames_there]), axis=0, prepend=0)
    # A row ends with its source, and before a step that differs from the one before.
    is_new = np.diff(sources, prepend=NO_SOURCE - 1) != 0
    is_new[2:] |= (steps[2:] != steps[1:-1]).any(axis=1) & ~is_new[1:-1]
    starts = np.flatnonzero(is_new)
    counts = np.diff(starts, append=len(frames))
    step, step_there = np.where(counts[:, None] > 1, steps[starts + counts - 1], 1).T
    rows = [frames[starts], step, counts, sources[starts], frames_there[starts], step_there]
    return np.column_stack(rows).astype(np.int64)


def joined_origins(parts: Sequence[Origins]) -> Origins:
    """Return the origins of several sets of trajectories, laid end to end."""
    edges, firsts, times, links = [], [], [], []
    frames = read = sources = 0
    for part in parts:
        edges.append(part.edges[:-1] + frames)
        firsts.append(part.firsts + read)
        times.append(part.read_times + np.array([read, 0, 0]))
        links.append(part.links + np.array([read, 0, 0, sources, 0, 0]))
        frames += part.edges[-1]
        read += part.read_lengths.sum()
        sources += len(part.sources)
    return Origins(
        np.append(np.concatenate(edges), frames),
        np.concatenate(firsts),
        np.concatenate([part.read_lengths for part in parts]),
        np.concatenate(times),
        np.concatenate(links),
        tuple(source for part in parts for source in part.sources),
    )
