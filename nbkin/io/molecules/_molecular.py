"""Molecular trajectories, read a piece at a time and reduced to features."""

from __future__ import annotations

import dataclasses
import itertools
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._limits import require_memory
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import Columns, has_columns
from nbkin.data._origins import Source
from nbkin.io._disk import shown
from nbkin.io._table import Table, counts_by_one, distinct
from nbkin.io.molecules._features import Features, features_for
from nbkin.io.molecules._identity import source_of
from nbkin.io.molecules._lammps_dump import is_dump
from nbkin.io.molecules._periodic import can_be_real, has_volume
from nbkin.io.molecules._piece import Piece, split_at_changes
from nbkin.io.molecules._reference import References
from nbkin.io.molecules._sources import ENDINGS, WITH_TOPOLOGY, pieces, require_packages
from nbkin.io.molecules._structure import Structure
from nbkin.io.molecules._topology import (
    heavy_solute,
    numbering_notes,
    read_topology,
    reason,
)

_VALUES_PER_PIECE = 2**23
#: In nm. NetCDF fills what was never written with a far larger number.
_FARTHEST = 1e20


def is_molecular(source: Any) -> bool:
    """Whether `source` is the path of a molecular trajectory, or an ``mdtraj.Trajectory``."""
    if isinstance(source, str):
        return source.lower().endswith(ENDINGS) or is_dump(source)
    md = sys.modules.get("mdtraj")
    return md is not None and isinstance(source, md.Trajectory)


def mdtraj_for(what: str) -> Any:
    """Return the package MDTraj, or say that reading `what` needs it."""
    try:
        import mdtraj
    except ImportError:
        raise InputError(f"Reading {what} needs MDTraj: pip install mdtraj.") from None
    return mdtraj


def top_source(top: Any) -> Source:
    """Return the identity of a `top` that `read_topology` has accepted."""
    is_path = isinstance(top, str | os.PathLike)
    return source_of(top if is_path else getattr(top, "topology", top), "The topology")


def read_molecular(
    sources: Sequence[Any],
    top: Any,
    features: str | None,
    columns: Columns,
    with_features: bool = True,
) -> list[Table]:
    """Return the `features` of each frame, for each path or ``mdtraj.Trajectory``.

    The caller chooses the `columns`; here they only decide how the chains are named. Unless
    `with_features`, the tables hold only a position, which is enough to tell repeated frames.
    """
    if not sources:
        return []
    md = mdtraj_for(shown(sources[0]) if isinstance(sources[0], str) else "a trajectory")
    if not isinstance(features := features or "torsions", str | list | tuple):
        raise InputError("features must be text, such as 'torsions' or 'distances: name CA'.")
    requests = features.split(",") if isinstance(features, str) else list(map(str, features))
    tables, reducer, given_top = [], None, None
    references = References(md, top)
    with warnings.catch_warnings(action="ignore"):
        for i, source in enumerate(sources):
            name = shown(source) if isinstance(source, str) else f"MDTraj trajectory {i}"
            if isinstance(source, str):
                require_packages(source)
                if top is None and not source.lower().endswith(WITH_TOPOLOGY):
                    raise InputError(
                        f"{name} holds no topology. Give one with top, such as a PDB file."
                    )
            if reducer is None or top is None:
                topology = read_topology(md, source if top is None else top)
                asked = requests if with_features else None
                reducer = _Reducer(md, topology, asked, columns, references)
                given_top = None if top is None else top_source(top)
            # Taken before reading, since a running simulation may add to the file meanwhile.
            identity = source_of(source, name)
            tables.append(table := reducer.table(source, name))
            table.atoms = dataclasses.replace(identity, atom_count=topology.n_atoms, top=given_top)
    return tables


class _Reducer:
    """Reduces trajectories of one topology to the same features."""

    def __init__(
        self,
        md: Any,
        topology: Any,
        requests: list[str] | None,
        columns: Columns,
        references: References,
    ) -> None:
        self._md, self._topology, self._requests, self._columns = md, topology, requests, columns
        self._heavy, self._references = heavy_solute(topology), references
        #: Both are set by the first frame, whose positions show the bonds.
        self._structure: Structure
        self._groups: list[Features] = []

    def table(self, source: Any, name: str) -> Table:
        notes: list[str] = []
        values, times, unit, size, tear = [], [], "", 0, ""
        present: list[Array] = []
        found = self._whole_frames(source, name, notes, present)
        for piece in self._with_real_box(found, name, notes):
            if not self._groups:
                self._structure = Structure.of(self._topology, piece)
                self._references.see(name, self._structure, piece)
                self._groups = self._chosen_groups()
            if piece.box is None:
                tear = tear or self._structure.tear(piece.xyz)
            step = max(_VALUES_PER_PIECE // sum(group.cost for group in self._groups), 1)
            for start in range(0, len(piece.xyz), step):
                frames = piece.frames(slice(start, start + step))
                values.append(np.hstack([group.compute(frames) for group in self._groups]))
                size += values[-1].nbytes
                require_memory(size, f"Keeping the features of {name}", "Choose fewer.")
            if piece.times is not None:
                times.append(piece.times)
                unit = piece.unit
        if not values:
            raise InputError(f"{name} holds no frames with positions.")
        if tear:
            notes.append(
                f"{name}: the neighbours {tear}, so a periodic box has split the molecule, and "
                "there is no box to mend it with. Features across the split are wrong. Write the "
                "trajectory with its box, or with whole molecules."
            )
        names = _names(self._groups)
        periods = (group.period for group in self._groups for _ in group.names)
        table = Table(name, np.concatenate(values), names, "MDTraj")
        table.atom_frames = np.flatnonzero(np.concatenate(present))
        table.periods = {n: period for n, period in zip(names, periods, strict=True) if period}
        table.notes = [*notes, *(note for group in self._groups for note in group.notes)]
        table.notes += numbering_notes(self._topology)
        # Some programs write the same time, or NetCDF's filler, for every frame.
        if times and np.ptp(stated := np.concatenate(times)) > 0:
            table.times, table.unit = stated, unit
            # The times that MDTraj makes up are integers, also after a stride.
            table.may_number_frames = stated.dtype.kind != "f" or counts_by_one(stated)
        return table

    def _chosen_groups(self) -> list[Features]:
        """The features. If `columns` calls a second chain's phi_ALA2 phi_ALA2_2, so do they."""
        if (requests := self._requests) is None:
            return [Features(["x", "y", "z"], lambda piece: piece.xyz[:, 0], 3)]

        def groups(marks_chains: bool) -> list[Features]:
            self._structure.marks_chains = marks_chains
            return [
                features_for(self._md, self._structure, asked, self._references)
                for asked in requests
            ]

        marked = groups(marks_chains=True)
        if has_columns(_names(marked), self._columns):
            return marked
        counted_through = groups(marks_chains=False)
        return counted_through if has_columns(_names(counted_through), self._columns) else marked

    def _whole_frames(
        self, source: Any, name: str, notes: list[str], masks: list[Array]
    ) -> Iterator[Piece]:
        """The frames that have positions, up to any that cannot be read; `masks` says which."""
        atoms, count, empty = self._topology.n_atoms, 0, 0
        try:
            for piece in pieces(
                self._md, source, self._topology, _VALUES_PER_PIECE // (3 * atoms) + 1
            ):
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


def _without_empty_boxes(piece: Piece) -> list[Piece]:
    """The frames in stretches, in each of which all frames have a box, or none."""
    if piece.box is None:
        return [piece]
    stretches = split_at_changes(piece, has_volume(piece.box))
    return [frames if has_box else frames._replace(box=None) for has_box, frames in stretches]


def _has_positions(xyz: Array, name: str, first: int) -> Array:
    """Whether each frame has positions, and not zeros or a filler in their place."""
    valid = np.abs(xyz) < _FARTHEST
    present = (valid & (xyz != 0)).reshape(len(xyz), -1).any(axis=1)
    if (broken := present & ~valid.all(axis=(1, 2))).any():
        raise InputError(
            f"{name}, frame {first + broken.argmax()}: some positions are not finite, so the run "
            "blew up. Keep only the frames before it."
        )
    return np.asarray(present)
