"""Markov models from a count matrix or a transition matrix that the user already has."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nbkin.chains._chain import Chain
from nbkin.chains._connectivity import largest_connected_set
from nbkin.chains._fit import fit_counts
from nbkin.core._errors import InputError, listing, whole_number
from nbkin.core._limits import MAX_STATES
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._units import Clock
from nbkin.methods.msm._analysis import Analysis, Options, with_errors
from nbkin.states._series import StateSeries

_ROUNDING = 1e-4
#: A smaller count overflows the logarithms of the posterior's samples.
_LEAST_SAMPLED = 1e-30
#: A smaller count is at the end of the range of floats, and has few digits left.
_LEAST_ESTIMATED = 1e-300


def from_counts(
    matrix: Any, lag: int, clock: Clock, options: Options
) -> tuple[StateSeries, Analysis]:
    """Estimate from counts. They cannot be resampled, so the intervals are the posterior's."""
    counts, labels = checked_matrix(matrix, "count_matrix")
    if options.counts == "effective":
        raise InputError("Effective counts need the trajectories, not only their count matrix.")
    factors = np.full(len(labels), 1 / lag if options.counts == "scaled" else 1.0)
    least = _LEAST_ESTIMATED if options.errors == "none" else _LEAST_SAMPLED
    _check_weak_links(counts, labels, least)
    point = fit_counts(counts, labels, lag, options.counts, options.reversible, factors)
    series, notes = _without_frames(labels, clock, "a count matrix"), []
    if options.errors == "bootstrap":
        options = dataclasses.replace(options, errors="bayes")
    if options.errors == "bayes" and options.counts == "given":
        notes.append(
            "The intervals take these counts to be independent. If they come from a sliding "
            "window, give the lag and counts='scaled', or the intervals are too narrow."
        )
    return series, with_errors(series, point, options, math.inf, notes)


def from_transitions(
    matrix: Any, lag: int, clock: Clock, options: Options
) -> tuple[StateSeries, Analysis]:
    """Take a transition matrix as it is, with no intervals."""
    probabilities, labels = checked_matrix(matrix, "transition_matrix")
    sums = probabilities.sum(axis=1)
    if np.abs(sums - 1).max() > _ROUNDING:
        worst = np.argmax(np.abs(sums - 1))
        flipped = np.allclose(probabilities.sum(axis=0), 1, atol=_ROUNDING)
        raise InputError(
            f"Row {labels[worst]} of transition_matrix sums to {sums[worst]:.6g}, not to 1. "
            + (
                "Its columns do sum to 1, so transpose it."
                if flipped
                else "For counts, use count_matrix."
            )
        )
    point = fit_counts(probabilities, labels, lag, "none", False, np.ones(len(labels)))
    pattern = point.chain.pattern
    if (pattern.row_sums(point.counts) < sums[point.active] - 1e-12).any():
        raise InputError(
            f"transition_matrix leads from the states {listing(labels[point.active], 6)} to others "
            "with no way back, so it has no equilibrium on them. Give a connected matrix."
        )
    flux = pattern.spread(point.chain.stationary) * point.chain.probabilities
    if options.reversible and np.allclose(flux, flux[pattern.mirror], rtol=1e-9, atol=0):
        point = dataclasses.replace(
            point, chain=Chain.from_flux(pattern, flux + flux[pattern.mirror])
        )
    series = _without_frames(labels, clock, "a transition matrix")
    point = dataclasses.replace(point, counts=np.zeros_like(point.counts))
    return series, with_errors(
        series, point, dataclasses.replace(options, errors="none"), math.inf, []
    )


def checked_matrix(matrix: Any, name: str) -> tuple[sparse.csr_array, Array]:
    """Return the entries of a square matrix that a user gave as `name`, and its labels."""
    labels = None
    if hasattr(matrix, "columns"):
        if (
            sorted(map(str, matrix.index)) != sorted(map(str, matrix.columns))
            or not matrix.index.is_unique
        ):
            raise InputError(
                f"The rows and columns of {name} must have the same labels, once each."
            )
        labels = np.array(matrix.index.tolist())
        matrix = matrix.rename(columns=str)[[str(label) for label in matrix.index]]
    elif hasattr(matrix, "labels"):
        labels, matrix = matrix.labels, getattr(matrix, name, None)
    try:
        array = matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a square table of numbers.") from None
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"{name} must be square; its shape is {array.shape}.")
    whole_number(f"The number of states in {name}", array.shape[0], most=MAX_STATES)
    entries = sparse.csr_array(array, dtype=float, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    pairs = entries.tocoo()
    valid = np.isfinite(pairs.data) & (pairs.data > 0)
    if not valid.all():
        k = np.argmin(valid)
        raise InputError(
            f"{name} has {pairs.data[k]} in row {pairs.row[k]}, column {pairs.col[k]}; "
            "entries must be finite and not negative."
        )
    return entries, np.arange(array.shape[0]) if labels is None else labels


def _check_weak_links(counts: sparse.csr_array, labels: Array, least: float) -> None:
    """Refuse counts whose connected set would fall apart without those below `least`."""
    if counts.data.min(initial=least) >= least:
        return
    active, _ = largest_connected_set(counts, labels)
    firm = counts[active][:, active] >= least
    if not firm.nnz or connected_components(firm, connection="strong")[0] > 1:
        raise InputError(
            f"count_matrix is connected only by counts below {least:g}, which are too small to "
            "compute with. Set them to zero, or rescale the matrix to numbers of transitions."
        )


def _without_frames(labels: Array, clock: Clock, origin: str) -> StateSeries:
    codes = FrameStore((np.empty((0, 1), np.int8),), np.zeros(0, int), ("state",), (None,), clock)
    return StateSeries(codes, labels, {"data": f"{origin} of {counted(len(labels), 'state')}"})
