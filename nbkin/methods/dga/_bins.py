"""Bins in one or two variables, and the reactive current through them."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._columns import column_indices
from nbkin.data._expressions import parse
from nbkin.data._regions import evaluate, wrapped
from nbkin.methods.dga._field import FEWEST_DRAWS, Bootstrap, Field, Space
from nbkin.methods.dga._paths import BACKWARD, FORWARD, WEIGHT, Paths, Regions, StepWeights
from nbkin.methods.dga._windows import DgaWindows, Passes, WindowLayout

Variables = str | Sequence[str] | None

CURRENT_BINS = 20
_MOST_BINS = 40_000


@record
class Bins:
    """A grid over variables, each a feature or a formula in the features.

    `labels` is set where each bin is one state label.
    """

    variables: tuple[str, ...]
    edges: tuple[Array, ...]
    features: tuple[str, ...]
    periods: tuple[float | None, ...]
    labels: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def centers(self) -> tuple[Array, ...]:
        if self.labels is not None:
            return (self.labels,)
        return tuple((edges[1:] + edges[:-1]) / 2 for edges in self.edges)

    @property
    def volumes(self) -> Array:
        return math.prod(np.ix_(*map(np.diff, self.edges)), start=np.ones(self.shape))

    def period(self, axis: int) -> float | None:
        return dict(zip(self.features, self.periods, strict=True)).get(self.variables[axis])

    def coordinates(self, frames: Array) -> list[Array]:
        """Return each variable at `frames`."""
        return [_variable(text, frames, self.features, self.periods) for text in self.variables]

    def cells(self, coordinates: Sequence[Array]) -> Array:
        """Return the flat index of each point's bin, and `size` for a point outside the grid."""
        cells, outside = np.zeros(len(coordinates[0]), np.int64), False
        for axis, (x, edges) in enumerate(zip(coordinates, self.edges, strict=True)):
            count, span = len(edges) - 1, edges[-1] - edges[0]
            if period := self.period(axis):
                x = x - period * np.floor((x - edges[0]) / period)
            outside = outside | (x < edges[0]) | (x > edges[-1])
            if self.labels is None:
                place = np.clip((x - edges[0]) * (count / span), 0, count - 1).astype(np.int64)
            else:
                place = np.searchsorted(edges[1:-1], x)
            cells = cells * count + place
        return np.where(outside, self.size, cells)

    def totals(self, cells: Array, values: Array) -> Array:
        """Return the sum of `values` in each bin, flat."""
        return np.bincount(cells, values, self.size + 1)[:-1]


def bins_over(space: Space, points: Array, variables: Variables, bins: Any) -> Bins:
    """Return bins that cover `points`; the default variables are the first two features."""
    names = _variable_names(space.names, variables)
    if space.holds_labels and names == space.names:
        labels = np.unique(points[:, 0])
        padded = np.concatenate([labels[:1] - 1, labels, labels[-1:] + 1])
        return Bins(names, ((padded[1:] + padded[:-1]) / 2,), space.names, space.periods, labels)
    counts = list(bins) if isinstance(bins, list | tuple | np.ndarray) else [bins] * len(names)
    if len(counts) != len(names):
        raise InputError("bins must be one whole number, or one for each variable.")
    counts = [whole_number("bins", count, least=2) for count in counts]
    whole_number("The number of bins", math.prod(counts), most=_MOST_BINS)
    edges = []
    for name, count in zip(names, counts, strict=True):
        values = _variable(name, points, space.names, space.periods)
        low, high = values.min(), values.max()
        period = dict(zip(space.names, space.periods, strict=True)).get(name)
        if period and high - low > period / 2:
            low = -period / 2 if low < 0 else 0
            high = low + period
        edges.append(np.linspace(*((low, high) if low < high else (low - 1, low + 1)), count + 1))
    return Bins(names, tuple(edges), space.names, space.periods)


def _variable_names(features: tuple[str, ...], variables: Variables) -> tuple[str, ...]:
    if variables is None:
        return features[:2]
    if isinstance(variables, str):
        plain_list = variables not in features and "(" not in variables
        variables = [v.strip() for v in variables.split(",")] if plain_list else [variables]
    names = tuple(variables) if isinstance(variables, list | tuple) else ()
    if len(names) not in (1, 2) or not all(isinstance(name, str) for name in names):
        raise InputError("variables must be one or two features or formulas, such as ['x', 'x+y'].")
    for name in set(names) - set(features):
        if name.isidentifier():
            column_indices(features, name)
        if parse(name).is_condition:
            raise InputError(f"A variable must be a number, but {name!r} is a condition.")
    return names


def _variable(
    text: str, frames: Array, names: tuple[str, ...], periods: Sequence[float | None]
) -> Array:
    if text in names:
        return frames[:, names.index(text)]
    values = evaluate(text, frames, names, periods)
    if not np.isfinite(values).all():
        raise InputError(f"The variable {text!r} is not finite at some frames.")
    return values


def slope_lags(lag: int, steps: int) -> tuple[int, int]:
    """Return the two lags between which reactive progress is counted.

    Projection error adds a constant to the progress. With memory, only the last step counts, so
    that the constant cancels.
    """
    return lag, lag - lag // steps


def binned_current(
    paths: Paths, bins: Bins, coefficients: Array, block_weights: Array | None = None
) -> Array:
    """Return Σ step weight · Δvariable for each frame of time, shape ``(cases, bins, variables)``.

    `coefficients` have shape ``(cases, solutions, functions)``, and `block_weights`
    ``(cases, blocks)``. Half of a step counts where it begins, and half where it ends.
    """
    windows = paths.windows
    long, short = slope_lags(windows.layout.lag, windows.layout.steps)
    over_long, over_short = StepWeights(paths, long), short and StepWeights(paths, short)
    coordinates = bins.coordinates(windows.frames)
    cells = bins.cells(coordinates)
    moves = [
        wrapped(np.diff(x), period) if (period := bins.period(axis)) else np.diff(x)
        for axis, x in enumerate(coordinates)
    ]
    # A step to or from the label -1 has no length.
    moves = [move * (windows.assigned[1:] & windows.assigned[:-1]) for move in moves]
    current = np.zeros((len(coefficients), bins.size, len(moves)))
    for case, rows in enumerate(coefficients):
        weights, forward, backward = (paths.values(s, rows[s]) for s in (WEIGHT, FORWARD, BACKWARD))
        weights = weights[windows.starts]
        if block_weights is not None:
            weights = weights * block_weights[case, windows.blocks]
        steps = over_long(weights, forward, backward)
        if over_short:
            steps -= over_short(weights, forward, backward)
        for axis, move in enumerate(moves):
            current[case, :, axis] = bins.totals(cells, np.convolve(steps * move, [0.5, 0.5]))
    return current / (long - short)


def current_draws(
    passes: Passes,
    layout: WindowLayout,
    regions: Regions,
    bins: Bins,
    fields: Sequence[Field],
    bootstrap: Bootstrap,
) -> Array:
    """Return `binned_current` over all data, for the estimate and then for a few draws.

    Each draw costs a sweep of every chunk. Student's interval allows for their small number.
    """
    changes = np.vstack([np.zeros(bootstrap.blocks), bootstrap.changes[:FEWEST_DRAWS]])
    coefficients = np.stack([f.coefficients + changes @ f.shifts for f in fields], axis=1)
    reduce = functools.partial(_chunk_current, regions, bins, coefficients, 1 + changes)
    return passes.sum(layout, reduce, "Reactive current")


def _chunk_current(
    regions: Regions, bins: Bins, coefficients: Array, block_weights: Array, windows: DgaWindows
) -> Array:
    paths = Paths(windows, regions.zones(windows.frames, windows.assigned))
    return binned_current(paths, bins, coefficients, block_weights)
