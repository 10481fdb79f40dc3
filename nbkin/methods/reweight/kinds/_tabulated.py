"""States whose energies are listed for every frame: a matrix, or GROMACS' dhdl.xvg files."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.io._disk import shown
from nbkin.io.formats._xvg import LambdaStates, lambda_of, lambda_states
from nbkin.methods.reweight._ensembles import Tabulated
from nbkin.methods.reweight._layout import Layout
from nbkin.methods.reweight._runs import BiasedRuns, whole_runs
from nbkin.methods.reweight.kinds._scale import Scale
from nbkin.methods.reweight.kinds._source import Source, coordinates

#: In kJ/mol. A run's difference to its own state is zero, but for single precision.
_ROUNDING = 0.05


def matrix_runs(source: Source | None, matrix: Any, counts: Any) -> BiasedRuns:
    """Return the runs for reduced energies whose frames are in the order of their states."""
    energies, counts = _as_matrix(matrix, counts, source)
    size, offsets = len(counts), np.cumsum([0, *counts])
    sampled = np.flatnonzero(counts)
    if source is None:
        labels = np.repeat(np.arange(size, dtype=np.int32), counts)[:, None]
        data = FrameStore((labels,), counts[sampled], ("state",), (None,))
    elif (data := source.data).frame_count != len(energies):
        raise InputError(
            f"reduced_energies has {len(energies):,} frames, and the data {data.frame_count:,}."
        )
    edges = np.union1d(offsets, data.offsets)
    states = np.searchsorted(offsets, edges[:-1], side="right") - 1
    runs = BiasedRuns(
        data,
        Tabulated(("",) * size),
        energies,
        Layout(edges[:-1], edges[1:], states, size),
        np.arange(size),
        states,
        () if source is None else coordinates(data.names),
        {"states": f"{_amount(size, len(sampled))}, from reduced energies"},
    )
    _check_energies(runs)
    return runs


def dhdl_headers(source: Source) -> list[LambdaStates] | None:
    """Return what each file says of its λ states, if the data are dhdl.xvg files."""
    if not source.paths:
        # Files that were loaded before have lost their headers, but not their legends.
        return [] if any(map(lambda_of, source.data.names)) else None
    if ".xvg" not in source.paths[0].lower() or lambda_states(source.paths[0]) is None:
        return None
    headers = []
    for path in source.paths:
        if (header := lambda_states(path)) is None:
            raise InputError(f"{shown(path)} has no energy differences to other λ states.")
        if header.state_changes:
            raise InputError(
                f"{shown(path)} is from an expanded ensemble, whose state changes within the run. "
                "Only runs that each keep one λ state can be read."
            )
        headers.append(header)
        if header.states != headers[0].states:
            raise InputError(
                f"{shown(path)} lists other λ states than {shown(source.paths[0])}. Give the files "
                "of one leg, written with calc-lambda-neighbors = -1 so that each lists all states."
            )
    return headers


def dhdl_runs(source: Source, headers: list[LambdaStates], scale: Scale) -> BiasedRuns:
    """Return the runs of dhdl.xvg files. The term pV is the same in every state, and cancels."""
    for header, path in zip(headers, source.paths, strict=True):
        scale = scale.with_temperature(header.temperature, shown(path))
    kT = scale.with_unit("kJ/mol", "GROMACS").one_kT("the energy differences")
    data = source.grouped(len(headers), "file")[0] if headers else source.data
    columns = [i for i, name in enumerate(data.names) if lambda_of(name)]
    if headers and len(columns) < len(headers[0].states):
        raise InputError("Every energy difference of a dhdl.xvg file is needed. Leave out columns.")
    differences = np.asarray(data.read(0, data.frame_count)[:, columns], dtype=float)
    labels = tuple(f"λ = {lambda_of(data.names[i])}" for i in columns)
    states = []
    for run, own in enumerate(np.split(differences, data.offsets[1:-1])):
        sizes = np.median(np.nan_to_num(np.abs(own), nan=np.inf), axis=0)
        states.append(labels.index(labels[int(np.argmin(sizes))]))
        if sizes.min() > _ROUNDING:
            raise InputError(f"Trajectory {run} is in none of the λ states that it lists.")
    notes = tuple(note for note in data.notes if not note.startswith("Left out dH"))
    runs = BiasedRuns(
        dataclasses.replace(data, notes=notes),
        Tabulated(labels),
        differences / kT.value,
        whole_runs(data, np.array(states), len(labels)),
        np.arange(len(labels)),
        np.array(states),
        (),
        {"states": f"{_amount(len(labels), len(set(states)))}, {kT.described()}"},
        kelvin=kT.kelvin,
    )
    _check_energies(runs)
    return runs


def _amount(states: int, sampled: int) -> str:
    return counted(states, "state") + (f", {sampled:,} with frames" if sampled < states else "")


def _as_matrix(matrix: Any, counts: Any, source: Source | None) -> tuple[Array, Array]:
    """The energies, frames × states, and the frames from each state."""
    try:
        by_state = np.ndim(next(iter(getattr(matrix, "values", matrix)))) == 2
        tables = [np.asarray(table, dtype=float) for table in (matrix if by_state else [matrix])]
    except (TypeError, ValueError, StopIteration):
        tables = []
    if not tables or any(table.ndim != 2 for table in tables):
        raise InputError(
            "reduced_energies must be numbers: one array of states × frames, or a list with an "
            "array of frames × states for each state."
        )
    if by_state:
        if counts is not None:
            raise InputError("counts goes with one array of reduced energies, and not a list.")
        tables = [_by_frame(table, len(tables)) for table in tables]
        return np.concatenate(tables), np.array([len(table) for table in tables])
    if counts is None and source is not None:
        data, states = source.grouped(min(tables[0].shape), "state")
        counts = np.bincount(states, data.lengths)
    if counts is None or np.ndim(counts) != 1:
        raise InputError("Give counts: how many of the frames, in order, come from each state.")
    counts = np.array([whole_number("Each of counts", count, least=0) for count in counts], int)
    energies = _by_frame(tables[0].T, len(counts))
    if counts.sum() != len(energies) or not len(energies):
        raise InputError(
            f"reduced_energies has {len(energies):,} frames, but the counts of the states add up "
            f"to {counts.sum():,}."
        )
    return energies, counts


def _by_frame(table: Array, states: int) -> Array:
    if states not in table.shape:
        raise InputError(
            f"There are {states:,} states, but reduced_energies has the shape {table.shape}."
        )
    return table if table.shape[1] == states else table.T


def _check_energies(runs: BiasedRuns) -> None:
    """A state may forbid another's frame, by an infinite energy. Nothing else may be unbounded."""
    for piece in runs.layout.pieces:
        energies = runs.inputs[piece.frames]
        bad = ~(energies > -np.inf)
        bad[:, piece.ensemble] |= energies[:, piece.ensemble] == np.inf
        if bad.any():
            row, state = np.argwhere(bad)[0]
            run, frame = runs.data.locate(piece.frames.start + row)
            raise InputError(
                f"The energy of trajectory {run}, frame {frame} in {runs.name(state)} is "
                f"{energies[row, state]}. Remove or repair that frame."
            )
