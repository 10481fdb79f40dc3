"""Molecular trajectories, read a piece at a time and reduced to features."""

from __future__ import annotations

import itertools
import sys
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._limits import require_memory
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._columns import Columns, has_columns
from nbkin.io._disk import shown
from nbkin.io._table import Table, counts_by_one, distinct
from nbkin.io.molecules._features import Features, features_for
from nbkin.io.molecules._lammps_dump import is_dump
from nbkin.io.molecules._periodic import can_be_real, has_volume
from nbkin.io.molecules._piece import Piece, split_at_changes
from nbkin.io.molecules._sources import ENDINGS, WITH_TOPOLOGY, pieces, require_packages
from nbkin.io.molecules._structure import Structure
from nbkin.io.molecules._topology import (
    is_heavy,
    is_solvent,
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


def read_molecular(
    sources: Sequence[Any], top: Any, features: str | None, columns: Columns
) -> list[Table]:
    """Return the `features` of each frame, for each path or ``mdtraj.Trajectory``.

    The caller chooses the `columns`; here they only decide how the chains are named.
    """
    if not sources:
        return []
    try:
        import mdtraj as md
    except ImportError:
        raise InputError(f"Reading {shown(sources[0])} needs MDTraj: pip install mdtraj.") from None
    if not isinstance(features := features or "torsions", str | list | tuple):
        raise InputError("features must be text, such as 'torsions' or 'distances: name CA'.")
    requests = features.split(",") if isinstance(features, str) else list(map(str, features))
    tables, reducer = [], None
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
                reducer = _Reducer(md, topology, requests, columns)
            tables.append(reducer.table(source, name))
    return tables


class _Reducer:
    """Reduces trajectories of one topology to the same features."""

    def __init__(self, md: Any, topology: Any, requests: list[str], columns: Columns) -> None:
        self._md, self._topology, self._requests, self._columns = md, topology, requests, columns
        #: Both are set by the first frame, whose positions show the bonds.
        self._structure: Structure
        self._groups: list[Features] = []

    def table(self, source: Any, name: str) -> Table:
        notes: list[str] = []
        values, times, unit, size, tear = [], [], "", 0, ""
        for piece in self._with_real_box(self._whole_frames(source, name, notes), name, notes):
            if not self._groups:
                box = None if piece.box is None else piece.box[0]
                self._structure = Structure(self._topology, piece.xyz[0], box)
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

        def groups(marks_chains: bool) -> list[Features]:
            self._structure.marks_chains = marks_chains
            return [features_for(self._md, self._structure, asked) for asked in self._requests]

        marked = groups(marks_chains=True)
        if has_columns(_names(marked), self._columns):
            return marked
        counted_through = groups(marks_chains=False)
        return counted_through if has_columns(_names(counted_through), self._columns) else marked

    def _whole_frames(self, source: Any, name: str, notes: list[str]) -> Iterator[Piece]:
        """The frames that have positions, up to any that cannot be read."""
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

    @cached_property
    def _heavy(self) -> Array:
        solute = (residue for residue in self._topology.residues if not is_solvent(residue))
        return np.array([atom.index for r in solute for atom in r.atoms if is_heavy(atom)], int)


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
