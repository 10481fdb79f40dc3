"""Pairing each slow process of one system with the same process in the other.

A change can make two processes swap places, so their order does not tell which is which. Their
shapes do: each process is a function ψ of the state. Two are the same process if their functions
correlate over the states that both systems visit, under the weights √(π_a π_b).
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from nbkin.core._estimate import Estimate, stacked
from nbkin.core._types import Array
from nbkin.methods.compare._changes import at_least_counting_error, passages, ratio, unknown
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._long_time import process_shapes
from nbkin.methods.msm._model import FittedModel

#: The processes beyond those asked for, among which a partner is also sought.
_SPARE = 2
#: Below this squared correlation, two processes are not the same one.
_LEAST_LIKENESS = 0.3
#: Processes keep their order unless another pairing is better by this much for each.
_FOR_ORDER = 0.1
#: A process can be paired only if this share of its variance lies in the shared states.
_LEAST_SHARED = 0.25
NO_PARTNER = -1


class PairedProcesses(NamedTuple):
    """The slowest processes of the first system, and their partners in the second."""

    #: Shape ``(2, k)``.
    timescales: Estimate
    ratios: Estimate
    #: The place of each partner in the second system's own order, or `NO_PARTNER`.
    partners: Array
    #: The squared correlation of each pair's functions.
    likeness: Array
    #: The transitions of each process in both directions, shape ``(2, k)``.
    events: Array
    #: The second system's slowest timescale, if it is not among the partners.
    unpaired: Estimate | None


def paired_processes(models: Sequence[FittedModel], k: int) -> PairedProcesses:
    """Pair the `k` slowest processes of the first system, or as many as it resolves."""
    shapes = [_shapes(model, k + _SPARE) for model in models]
    weights = [spread_over_labels(model, model.populations.value) for model in models]
    likeness = _likeness(shapes, weights)
    count = max(min(k, shapes[0].shape[1]), 1)
    partners, alike = np.full(count, NO_PARTNER), np.zeros(count)
    for i, j in _pairs(likeness):
        if i < count:
            partners[i], alike[i] = j, likeness[i, j]
    own = [_timescales(*system) for system in zip(models, shapes, weights, strict=True)]
    missing = _Timescale(unknown(models[0].options.level, models[0].clock.unit), np.inf)
    rows = [own[0][:count] or [missing], [missing if j < 0 else own[1][j] for j in partners]]
    first, second = (stacked([time.estimate for time in row]) for row in rows)
    unpaired = own[1][0].estimate if own[1] and 0 not in partners else None
    return PairedProcesses(
        stacked([first, second]),
        ratio(first, second),
        partners,
        alike,
        np.array([[time.events for time in row] for row in rows]),
        unpaired,
    )


def spread_over_labels(model: FittedModel, values: Array) -> Array:
    """Return `values` of the connected states with a row for every label, and 0 for the others."""
    table = np.zeros((len(model.series.labels), *values.shape[1:]))
    table[model.active] = values
    return table


def _shapes(model: FittedModel, most: int) -> Array:
    """The functions of the processes that the model resolves, shape ``(labels, processes)``."""
    most = min(most, len(model.active) - 1)
    if model.correction is not None:
        # Faster timescales are plain, and must not be held against corrected ones.
        return np.nan_to_num(process_shapes(model.series)[:, :most])
    if not most:
        return np.empty((len(model.series.labels), 0))
    values, vectors = model.chain.spectrum(most)
    return spread_over_labels(model, vectors[:, values > model.analysis.point.noise])


def _likeness(shapes: Sequence[Array], weights: Sequence[Array]) -> Array:
    """The squared correlation of each function of one system with each of the other."""
    common = np.sqrt(weights[0] * weights[1])
    scaled = []
    for functions, own in zip(shapes, weights, strict=True):
        shared, whole = (_variances(functions, w) for w in (own * (common > 0), own))
        deviations = _deviations(functions, common)
        lengths = np.maximum(np.linalg.norm(deviations, axis=0), 1e-300)
        scaled.append(deviations / lengths * (shared > _LEAST_SHARED * whole))
    return (scaled[0].T @ scaled[1]) ** 2


def _deviations(functions: Array, weights: Array) -> Array:
    return (functions - weights @ functions / weights.sum()) * np.sqrt(weights)[:, None]


def _variances(functions: Array, weights: Array) -> Array:
    return (_deviations(functions, weights) ** 2).sum(axis=0)


def _pairs(likeness: Array) -> list[tuple[int, int]]:
    """The pairs (row, column) that are most alike in all."""
    gains = np.where(likeness < _LEAST_LIKENESS, 0, likeness + _FOR_ORDER * np.eye(*likeness.shape))
    rows, columns = linear_sum_assignment(gains, maximize=True)
    return [(int(i), int(j)) for i, j in zip(rows, columns, strict=True) if gains[i, j] > 0]


class _Timescale(NamedTuple):
    estimate: Estimate
    events: float


def _timescales(model: FittedModel, shapes: Array, weights: Array) -> list[_Timescale]:
    """The timescale of each of the `shapes`, with the exact one of the same shape."""
    count, found = shapes.shape[1], []
    if not count:
        return []
    for index, time in enumerate(_kinetics.timescales(model, count)):
        exact = functools.partial(_exact_timescale, model, shapes, weights, index)
        estimate = dataclasses.replace(time, _exact=exact)
        side, shares = _sides(shapes[:, index], weights)
        counts = passages(model.series, side, time.value / model.clock.dt)
        found.append(_Timescale(at_least_counting_error(estimate, counts, shares), sum(counts)))
    return found


def _sides(shape: Array, weights: Array) -> tuple[Array, Array]:
    """Mark the states on either side of a process by -1 and 1; give each side's share of it.

    The rate of the process is the sum of the rates out of its sides, in those shares.
    """
    shape = shape - weights @ shape
    masses, halves = weights * shape**2, (shape < 0, shape > 0)
    low, high = (np.average(shape[half], weights=masses[half]) for half in halves)
    progress = (shape - low) / (high - low)
    side = ((progress > 0.75).astype(int) - (progress < 0.25)) * (weights > 0)
    return side, np.array([masses[half].sum() for half in halves]) / masses.sum()


def _exact_timescale(model: FittedModel, shapes: Array, weights: Array, index: int) -> float | None:
    """Noise too can swap two processes, so exact ones are paired by shape, where that is known."""
    count, centers = shapes.shape[1], model.series.centers
    times = model.truth.timescales(count)()
    if times is None:
        return None
    functions = (
        None if centers is None else model.truth.eigenfunctions(count, centers[model.active])
    )
    if functions is not None:
        exact = spread_over_labels(model, np.nan_to_num(functions))
        index = dict(_pairs(_likeness([shapes, exact], [weights, weights]))).get(index, index)
    return float(times[index])
