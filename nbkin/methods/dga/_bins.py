"""Bins in one or two variables θ, and the reactive current through them.

The step from frame s to s + 1 has the weight R_s as a part of paths from A to B: the sum of
w q₋ q₊ / τ over the windows that hold it, as in `_paths`. The current, integrated over a
bin with the indicator χ, is the weighted motion of θ there in a frame of time,

    ∫ χ J_AB = Σ_s R_s (θ_{s+1} - θ_s) (χ(θ_s) + χ(θ_{s+1})) / 2.

Angles move the short way round. With q₊ for θ and one bin for everything, this sum is the flux.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._records import record
from nbkin.core._resampling import Bootstrap
from nbkin.core._types import Array
from nbkin.data._columns import column_indices
from nbkin.data._expressions import parse
from nbkin.data._regions import evaluate, wrapped
from nbkin.methods.dga._field import FEWEST_DRAWS, Field, Space
from nbkin.methods.dga._paths import BACKWARD, FORWARD, WEIGHT, Paths, Regions, StepWeights
from nbkin.methods.dga._windows import DgaWindows, Passes, WindowLayout
from nbkin.states._grid import Grid, covering_grid, grid_shape

Variables = str | Sequence[str] | None

CURRENT_BINS = 20
_MOST_BINS = 40_000


@record
class Bins:
    """A grid over variables, each a feature or a formula in the features.

    `labels` is set where each bin is one state label; the grid then runs over their positions.
    """

    variables: tuple[str, ...]
    grid: Grid
    features: tuple[str, ...]
    periods: tuple[float | None, ...]
    labels: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    @property
    def edges(self) -> tuple[Array, ...]:
        if self.labels is None:
            return self.grid.edges
        padded = np.concatenate([self.labels[:1] - 1, self.labels, self.labels[-1:] + 1])
        return ((padded[1:] + padded[:-1]) / 2,)

    @property
    def centers(self) -> tuple[Array, ...]:
        return self.grid.centers if self.labels is None else (self.labels,)

    @property
    def volumes(self) -> Array:
        """The length or area of each bin."""
        if self.labels is None:
            return np.full(self.shape, self.grid.cell_volume)
        return np.diff(self.edges[0])

    def coordinates(self, frames: Array) -> list[Array]:
        """Return each variable at `frames`."""
        return [_variable(text, frames, self.features, self.periods) for text in self.variables]

    def cells(self, coordinates: Sequence[Array]) -> Array:
        """Return the flat index of each point's bin, and the grid's size for a point outside."""
        if self.labels is not None:
            coordinates = [np.searchsorted(self.edges[0], coordinates[0]) - 1]
        return self.grid.cells(coordinates)


def label_bins(features: tuple[str, ...], labels: Array) -> Bins:
    """Return one bin for each of the sorted `labels`."""
    grid = Grid(np.array([-0.5]), np.array([len(labels) - 0.5]), (len(labels),), (None,))
    return Bins(features, grid, features, (None,), labels)


def bins_over(space: Space, points: Array, variables: Variables, bins: Any) -> Bins:
    """Return bins that cover `points`; the default variables are the first two features."""
    names = _variable_names(space.names, variables)
    if space.holds_labels and names == space.names:
        return label_bins(names, np.unique(points[:, 0]))
    shape = grid_shape(bins, len(names), most=_MOST_BINS, least=2)
    values = [_variable(name, points, space.names, space.periods) for name in names]
    low, high = np.min(values, axis=1), np.max(values, axis=1)
    period_of = dict(zip(space.names, space.periods, strict=True))
    periods = tuple(period_of.get(name) for name in names)
    # An angle that keeps to half of its circle gets bins only where it goes.
    turns = [
        period if period and span > period / 2 else None
        for period, span in zip(periods, high - low, strict=True)
    ]
    grid = dataclasses.replace(covering_grid(low, high, shape, turns), periods=periods)
    return Bins(names, grid, space.names, space.periods)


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
    over_long = StepWeights(paths, long)
    over_short = StepWeights(paths, short) if short else None
    coordinates = bins.coordinates(windows.frames)
    cells = bins.cells(coordinates)
    moves = [
        wrapped(np.diff(x), period) if period else np.diff(x)
        for x, period in zip(coordinates, bins.grid.periods, strict=True)
    ]
    # A step to or from the label -1 has no length.
    moves = [move * (windows.assigned[1:] & windows.assigned[:-1]) for move in moves]
    current = np.zeros((len(coefficients), bins.grid.size, len(moves)))
    for case, rows in enumerate(coefficients):
        weights, forward, backward = (paths.values(s, rows[s]) for s in (WEIGHT, FORWARD, BACKWARD))
        weights = weights[windows.starts]
        if block_weights is not None:
            weights = weights * block_weights[case, windows.blocks]
        steps = over_long(weights, forward, backward)
        if over_short:
            steps -= over_short(weights, forward, backward)
        for axis, move in enumerate(moves):
            at_frames = np.convolve(steps * move, [0.5, 0.5])
            current[case, :, axis] = bins.grid.totals(cells, at_frames)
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
    changes = np.vstack([np.zeros(bootstrap.blocks), bootstrap.weights[:FEWEST_DRAWS] - 1])
    coefficients = np.stack([f.coefficients + changes @ f.shifts for f in fields], axis=1)
    reduce = functools.partial(_chunk_current, regions, bins, coefficients, 1 + changes)
    return passes.sum(layout, reduce, "Reactive current")


def _chunk_current(
    regions: Regions, bins: Bins, coefficients: Array, block_weights: Array, windows: DgaWindows
) -> Array:
    paths = Paths(windows, regions.zones(windows.frames, windows.assigned))
    return binned_current(paths, bins, coefficients, block_weights)
