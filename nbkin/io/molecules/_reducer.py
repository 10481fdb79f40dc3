"""One molecular trajectory, read a piece at a time and reduced to features."""

from __future__ import annotations

import functools
import hashlib
import itertools
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._limits import require_memory
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import Columns, has_columns
from nbkin.io._table import Table, counts_by_one, distinct
from nbkin.io.molecules._features import Features, features_for
from nbkin.io.molecules._periodic import can_be_real, has_volume
from nbkin.io.molecules._piece import Piece, split_at_changes
from nbkin.io.molecules._reference import Reference, References
from nbkin.io.molecules._sources import pieces
from nbkin.io.molecules._structure import Structure
from nbkin.io.molecules._topology import (
    heavy_solute,
    numbering_notes,
    reason,
)

_VALUES_PER_PIECE = 2**21
#: Asking the system for its free memory takes a millisecond, during which other threads wait.
_STEPS_PER_CHECK = 4
#: In nm. NetCDF fills what was never written with a far larger number.
_FARTHEST = 1e20
#: Roughly what MDTraj's topology takes for an atom, and a reducer for a feature.
_BYTES_PER_ATOM, _BYTES_PER_FEATURE = 1000, 200


class Reducer:
    """Reduces trajectories of one topology to the same features, also on several threads at once.

    The first frame of `source` shows the bonds.

    Attributes
    ----------
    first_frame
        That frame, as a reference.
    digest
        Two reducers of one topology and the same requests give the same tables if this is equal.
    size
        About how many bytes this holds.
    """

    def __init__(
        self,
        md: Any,
        topology: Any,
        source: Any,
        name: str,
        requests: Sequence[str] | None,
        columns: Columns,
        references: References,
    ) -> None:
        self._md, self.topology, self._heavy = md, topology, heavy_solute(topology)
        piece = self._first_piece(source, name)
        self._structure = structure = Structure.of(topology, piece)
        self.first_frame = Reference(f"the first frame of {name}", structure, piece, True)
        references.see(self.first_frame)
        self._groups = groups = self._chosen_groups(requests, columns, references)
        self._names = _names(groups)
        periods = (group.period for group in groups for _ in group.names)
        self._periods = {
            n: period for n, period in zip(self._names, periods, strict=True) if period
        }
        self._notes = [*(n for group in groups for n in group.notes), *numbering_notes(topology)]
        learnt = [array.tobytes() for group in groups for array in group.learnt]
        described = self._names, self._notes, structure.following, structure.marks_chains, learnt
        self.digest = hashlib.sha256(repr(described).encode()).digest()
        self.size = _BYTES_PER_ATOM * topology.n_atoms + _BYTES_PER_FEATURE * len(self._names)

    def table(self, source: Any, name: str, abandoned: threading.Event) -> Table:
        """Return the features of `source`, unless the reading is `abandoned` meanwhile."""
        notes: list[str] = []
        values, times, unit, size, tear = [], [], "", 0, ""
        present: list[Array] = []
        require_room = functools.partial(
            require_memory, what=f"Keeping the features of {name}", remedy="Choose fewer."
        )
        step = max(_VALUES_PER_PIECE // sum(group.cost for group in self._groups), 1)
        at_once = _VALUES_PER_PIECE // (3 * self.topology.n_atoms) + 1
        found = self._whole_frames(source, name, notes, present, at_once)
        for piece in self._with_real_box(found, name, notes):
            if piece.box is None:
                tear = tear or self._structure.tear(piece.xyz)
            for start in range(0, len(piece.xyz), step):
                if abandoned.is_set():
                    raise CancelledError
                frames = piece.frames(slice(start, start + step))
                values.append(_joined([group.compute(frames) for group in self._groups], axis=1))
                size += values[-1].nbytes
                if len(values) % _STEPS_PER_CHECK == 0:
                    require_room(size)
            if piece.times is not None:
                times.append(piece.times)
                unit = piece.unit
        if not values:
            raise InputError(f"{name} holds no frames with positions.")
        require_room(size)
        if tear:
            notes.append(
                f"{name}: the neighbours {tear}, so a periodic box has split the molecule, and "
                "there is no box to mend it with. Features across the split are wrong. Write the "
                "trajectory with its box, or with whole molecules."
            )
        table = Table(name, _joined(values, axis=0), self._names, "MDTraj", self._periods)
        table.atom_frames = np.flatnonzero(np.concatenate(present))
        table.notes = [*notes, *self._notes]
        # Some programs write the same time, or NetCDF's filler, for every frame.
        if times and np.ptp(stated := np.concatenate(times)) > 0:
            table.times, table.unit = stated, unit
            # The times that MDTraj makes up are integers, also after a stride.
            table.may_number_frames = stated.dtype.kind != "f" or counts_by_one(stated)
        return table

    def _first_piece(self, source: Any, name: str) -> Piece:
        # The file stays open for as long as its unfinished reader does.
        with closing(self._whole_frames(source, name, [], [], 1)) as found:
            for piece in self._with_real_box(found, name, []):
                return piece.frames([0])
        raise InputError(f"{name} holds no frames with positions.")

    def _chosen_groups(
        self, requests: Sequence[str] | None, columns: Columns, references: References
    ) -> list[Features]:
        """The features. If `columns` calls a second chain's phi_ALA2 phi_ALA2_2, so do they."""
        if requests is None:
            return [Features(["x", "y", "z"], lambda piece: piece.xyz[:, 0].copy(), 3)]

        def groups(marks_chains: bool) -> list[Features]:
            self._structure.marks_chains = marks_chains
            return [
                features_for(self._md, self._structure, asked, references) for asked in requests
            ]

        marked = groups(marks_chains=True)
        if columns is None or has_columns(_names(marked), columns):
            return marked
        counted_through = groups(marks_chains=False)
        return counted_through if has_columns(_names(counted_through), columns) else marked

    def _whole_frames(
        self, source: Any, name: str, notes: list[str], masks: list[Array], at_once: int
    ) -> Generator[Piece, None, None]:
        """The frames that have positions, up to any that cannot be read; `masks` says which."""
        atoms, count, empty = self.topology.n_atoms, 0, 0
        try:
            for piece in pieces(self._md, source, self.topology, at_once):
                if piece.xyz.shape[1] != atoms:
                    raise InputError(
                        f"{name} has {counted(piece.xyz.shape[1], 'atom')} in frame {count}, and "
                        f"the topology has {atoms:,}. Give a top with the same atoms."
                    )
                present = _has_positions(piece.xyz, name, count)
                masks.append(present)
                count, empty = count + len(present), empty + int((~present).sum())
                notes += [f"{name}: {piece.note}."] if piece.note else []
                if present.any():
                    yield piece if present.all() else piece.frames(present)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Each reader fails in its own way.
            if not count:
                raise InputError(
                    f"Cannot read {name}: {reason(error)}. "
                    "Check that it is whole, and that top has the same atoms."
                ) from None
            notes.append(
                f"{name}: half written or damaged after {counted(count, 'whole frame')}, which "
                "were kept. Anything after them was left out."
            )
        if empty:
            notes.append(f"{name}: left out {counted(empty, 'frame')} without positions.")

    def _with_real_box(
        self, found: Iterator[Piece], name: str, notes: list[str]
    ) -> Iterator[Piece]:
        """The same frames, without a box that cannot be that of a simulation."""
        is_real = None
        for piece in itertools.chain.from_iterable(map(_without_empty_boxes, found)):
            if piece.box is None:
                yield piece
                continue
            if is_real is None:
                is_real = piece.box_is_sure or can_be_real(piece.box[0], piece.xyz[0], self._heavy)
                if not is_real:
                    sides = " × ".join(f"{s:.3g}" for s in np.linalg.norm(piece.box[0], axis=1))
                    notes.append(
                        f"{name}: ignored its box, {sides} nm, which cannot hold its atoms."
                    )
            yield piece if is_real else piece._replace(box=None)


def _names(groups: list[Features]) -> tuple[str, ...]:
    return distinct(name for group in groups for name in group.names)


def _joined(arrays: list[Array], axis: int) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)


def _without_empty_boxes(piece: Piece) -> list[Piece]:
    """The frames in stretches, in each of which all frames have a box, or none."""
    if piece.box is None:
        return [piece]
    stretches = split_at_changes(piece, has_volume(piece.box))
    return [frames if has_box else frames._replace(box=None) for has_box, frames in stretches]


def _has_positions(xyz: Array, name: str, first: int) -> Array:
    """Whether each frame has positions, and not zeros or a filler in their place."""
    lowest, highest = xyz.min(axis=(1, 2)), xyz.max(axis=(1, 2))
    if (np.maximum(-lowest, highest) < _FARTHEST).all():
        return np.asarray((lowest != 0) | (highest != 0))
    valid = np.abs(xyz) < _FARTHEST
    present = (valid & (xyz != 0)).reshape(len(xyz), -1).any(axis=1)
    if (broken := present & ~valid.all(axis=(1, 2))).any():
        raise InputError(
            f"{name}, frame {first + broken.argmax()}: some positions are not finite, so the run "
            "blew up. Keep only the frames before it."
        )
    return np.asarray(present)
