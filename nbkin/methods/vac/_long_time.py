"""Testing VAC's timescales against the long-time decay of its components, and correcting them.

A component that holds the share a of an eigenfunction has the autocorrelation a exp(-t / T) at long
times. VAC's timescale, -lag / log λ, takes a to be 1. `nbkin.long_time` measures T itself, in the
span of the leading components, and the two are compared on the same blocks of the data.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nbkin.bases._fitted import chunk_frames, dense
from nbkin.bases._local import is_indicators
from nbkin.core._estimate import Estimate
from nbkin.core._resampling import ErrorOptions
from nbkin.core._types import Array
from nbkin.data._blocks import Chunk
from nbkin.long_time._bins import SlowFunctions
from nbkin.long_time._estimates import (
    correction_text,
    disagreement_note,
    is_measured,
    long_time_timescales,
    plateau_notes,
    require_measured,
)
from nbkin.long_time._processes import (
    FUNCTIONS,
    MOST_PROCESSES,
    Evidence,
    SlowProcess,
    SlowProcesses,
)
from nbkin.methods.vac._fit import VacFit
from nbkin.methods.vac._problem import VacProblem
from nbkin.methods.vac._spectrum import timescales_of
from nbkin.methods.vac._transform import Projection

_MOST_TESTED = 3


class VacCorrection(NamedTuple):
    """What the test found. Without `timescales`, the plain ones stand."""

    timescales: Estimate | None = None
    text: str = ""
    #: The transitions of the slowest process, by its long-time timescale.
    events: float | None = None
    notes: tuple[str, ...] = ()
    #: Whether the data showed any process to test against.
    tested: bool = False


def correction(
    problem: VacProblem,
    fit: VacFit,
    projection: Projection,
    k: int,
    options: ErrorOptions,
    wanted: bool | None,
) -> VacCorrection:
    """Test the `k` slowest timescales. If `wanted` is None, correct them only if one fails."""
    processes: list[SlowProcess] = []
    # An eigenvalue of 1 means that the data fall into pieces, which has a note of its own.
    if fit.block_shifts is not None and fit.spectrum.values[0] < 1:
        search = SlowProcesses(_slow_functions(problem, projection), fit.block_shifts.edges)
        processes = search.slowest(min(k, _MOST_TESTED))
    if wanted:
        require_measured(processes)
    if not processes:
        return VacCorrection()
    clock = problem.data.clock
    plain = timescales_of(fit.spectrum.values[: len(processes)], fit.reader.lag, fit.reader.last)
    evidence = [_evidence(fit, i, plain[i], process) for i, process in enumerate(processes)]
    if wanted or (wanted is None and max(evidence) >= Evidence.SLIGHT and is_measured(processes)):
        slowest = processes[0].plateau
        return VacCorrection(
            long_time_timescales(search.slowest(MOST_PROCESSES), options, clock),
            correction_text(slowest.chosen, clock),
            slowest.chosen.events_in_data,
            tuple(plateau_notes(slowest)),
            tested=True,
        )
    times = long_time_timescales(processes, options, clock)
    notes = (
        disagreement_note(processes[i].plateau, times[i], plain[i] * clock.dt, i + 1)
        for i in range(len(processes))
        if evidence[i] is Evidence.CLEAR
    )
    return VacCorrection(notes=tuple(notes), tested=True)


def _evidence(fit: VacFit, index: int, timescale: float, process: SlowProcess) -> Evidence:
    assert fit.block_shifts is not None
    eigenvalue, lag = fit.spectrum.values[index], (fit.reader.lag + fit.reader.last) // 2
    if eigenvalue <= 0:
        return Evidence.NONE
    # From λ = exp(-lag / t) follows d log t = t / (lag λ) dλ.
    shifts = fit.block_shifts.eigenvalues[:, index] * timescale / (lag * eigenvalue)
    return process.against(timescale, shifts, lag)


def _slow_functions(problem: VacProblem, projection: Projection) -> SlowFunctions:
    basis = projection.basis
    return SlowFunctions(
        problem.data,
        functools.partial(_component_sums, projection.leading(FUNCTIONS)),
        history=basis.history,
        chunk_frames=chunk_frames(basis),
        client=problem.workers,
    )


def _component_sums(projection: Projection, chunk: Chunk, cuts: Array) -> Array:
    """The components are linear in the basis, so its values are added up before projecting."""
    values, rows = projection.basis.evaluate(chunk.frames), np.arange(cuts[0], cuts[-1])
    adder = sparse.csr_array(
        (np.ones(len(rows)), rows, cuts - cuts[0]), shape=(len(cuts) - 1, len(chunk.frames))
    )
    sums, counts = adder @ values, np.diff(cuts)
    if is_indicators(projection.basis):
        counts = sums @ (projection.mean > 0).astype(float)
    if projection.basis.sparse:
        slow = dense(sums @ projection.vectors) - np.outer(
            counts, projection.mean @ projection.vectors
        )
    else:
        slow = (sums - np.outer(counts, projection.mean)) @ projection.vectors
    return np.column_stack([slow, counts])
