"""Where the states of a Markov model lie on a map, and which one is under the mouse."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nbkin.core._types import Array, Variables
from nbkin.io._input import read_data
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.vac._transform import component_names
from nbkin.plots._fields import to_scale
from nbkin.plots._marks import Mark, name_areas, nearest_point
from nbkin.plots._variables import chosen_variables
from nbkin.states._partition import states_of_frames
from nbkin.states._series import StateSeries

_POINTS_SCATTERED = 5000
#: On a projection, a state's area ends this many typographic points from its frames.
_AREA_REACH = 25

#: Models at different lags share their states, so a slider transforms the sample only once.
_components: weakref.WeakKeyDictionary[StateSeries, Array] = weakref.WeakKeyDictionary()


def state_variables(series: StateSeries) -> tuple[str, ...]:
    """Return the components that the states divide, if there are any, and then the features."""
    if series.sample is None or series.centers is None:
        return ()
    if series.reduction is None or series.partition is None:
        return series.names
    return (*component_names(len(series.partition.periods)), *series.names)


def shown_variables(series: StateSeries, variables: Variables) -> list[int]:
    """Return the positions of `variables` among `state_variables`."""
    offered = state_variables(series)
    # The default does not pair a single component with a feature.
    if variables is None and len(offered) == len(series.names) + 1:
        return [0]
    return chosen_variables(offered, variables)


def centers_of(series: StateSeries) -> Array:
    """Return the centre of each label in all of `state_variables`."""
    assert series.centers is not None
    if series.reduction is None or series.partition is None:
        return series.centers
    return np.hstack([series.partition.centers, series.centers])


def _sampled(series: StateSeries, variable: int) -> Array:
    """One of `state_variables` at the sampled frames."""
    assert series.sample is not None
    components = len(state_variables(series)) - len(series.names)
    if variable >= components:
        return series.sample[:, variable - components]
    if series not in _components:
        sample = read_data(series.sample).replace(names=series.names, periods=series.periods)
        _components[series] = series.coordinates(sample).run(0)
    return _components[series][:, variable]


class StateLayout:
    """A model's states, and a sample of its frames, in one or two variables.

    `dimensions` is 0 for data that were labels. Otherwise `points` are the frames, `states` their
    positions among the model's labels, and `centers` has a row for each state.
    """

    def __init__(self, model: FittedModel, variables: Variables = None) -> None:
        series = self._series = model.series
        offered = state_variables(series)
        self._shown = shown_variables(series, variables)
        self.names, self.dimensions = [offered[i] for i in self._shown], len(self._shown)
        self._positions, self._count = model.analysis.point.positions(series), len(model.active)
        if not self.dimensions:
            return
        states = self._positions[series.flat[series.sample_frames]]
        self.points = np.column_stack([_sampled(series, i)[states >= 0] for i in self._shown])
        self.states = states[states >= 0]
        self.centers = centers_of(series)[model.active][:, self._shown]
        #: Whether the variables are all the features, so that exact values can be drawn on them.
        self.is_whole = sorted(self.names) == sorted(series.names)

    def scatter(self, ax: Axes, values: Array, prominence: Array, **style: Any) -> Any:
        """Draw frames in the colour of their state's value, the most prominent states on top."""
        # Each state gets its share of the dots, so that a rare one is not missed.
        steps = np.ceil(np.bincount(self.states) / max(_POINTS_SCATTERED // self._count, 1))
        order = np.argsort(self.states, kind="stable")
        order = order[np.arange(len(order)) % steps[self.states[order]] == 0]
        unseen = np.setdiff1d(np.arange(self._count), self.states[order])
        states = np.concatenate([self.states[order], unseen])
        points = np.vstack([self.points[order], self.centers[unseen]])
        order = np.argsort(prominence[states], kind="stable")
        # What is under the mouse should be what is seen.
        self.points, self.states = points[order], states[order]
        dots = ax.scatter(
            self.points[:, 0],
            self.points[:, 1],
            c=values[self.states],
            s=7,
            linewidths=0,
            rasterized=True,
            **style,
        )
        self.to_scale(ax)
        return dots

    def to_scale(self, ax: Axes) -> None:
        """Keep round wells round, and give the map a few ticks."""
        series = self._series
        # Ticks take more of the time to draw a map than its data do.
        ax.locator_params(nbins=5)
        to_scale(ax, series.codes.system is not None and set(self.names) <= set(series.names))

    def name_states(self, ax: Axes, mark: Callable[[int], Mark]) -> None:
        """Let ``mark(position)`` name each state, anywhere in its area."""

        def area(x: float, y: float) -> Mark | None:
            state = self._state_at(ax, x, y)
            return mark(state) if 0 <= state < self._count else None

        name_areas(ax, area)

    def _state_at(self, ax: Axes, x: float, y: float) -> int:
        """The position of the state at a place, which is out of range where there is none."""
        if not self.dimensions:
            return round(x)
        partition = self._series.partition
        if partition is not None and sorted(self._shown) == list(range(len(partition.periods))):
            place = np.array([x, y])[np.argsort(self._shown)]
            return int(self._positions[states_of_frames(partition, place[None])[0]])
        if self.dimensions == 1:
            return int(np.argmin(np.abs(self.centers[:, 0] - x)))
        # States overlap in a projection, so the nearest frame decides.
        found = nearest_point(ax, self.points, x, y, _AREA_REACH)
        return -1 if found is None else int(self.states[found[1]])
