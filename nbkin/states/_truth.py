"""Exact values for the quantities of a model built from simulated data."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._types import Array
from nbkin.data._observables import Observable
from nbkin.data._regions import inside
from nbkin.dynamics.reference._answers import ExactAnswers
from nbkin.states._cleanup import near_center
from nbkin.states._partition import states_of_frames
from nbkin.states._selection import is_geometric, states_in
from nbkin.states._series import StateSeries

_QUADRATURE_POINTS = 500_000


@dataclass(frozen=True)
class Truth:
    """Each method returns a function that gives the exact value, or None, when it is called."""

    series: StateSeries
    active: Array

    @cached_property
    def answers(self) -> ExactAnswers:
        """What is known exactly. States made of VAC's components are no places of the system."""
        names = self.series.names if self.series.reduction is None else ()
        return ExactAnswers(self.series.codes.system, names)

    def timescales(self, count: int) -> Callable[[], Any]:
        """The system's slowest timescales."""
        return self.answers.timescales(count)

    def populations(self, groups: Array | None = None) -> Callable[[], Any]:
        """The Boltzmann weight of each connected state, or of `groups` (states × sets) of them."""

        def weights() -> Any:
            each = self._state_weights
            return each if each is None or groups is None else each @ groups

        return weights

    def population(self, region: Any, shares: Array) -> Callable[[], Any]:
        """The Boltzmann weight of a region."""
        if not is_geometric(self.series, region):
            return self.populations(shares)
        return self._in_features.later(lambda exact: exact.population(region))

    def average(
        self, quantity: str, observable: Observable, *arguments: Any, **keywords: Any
    ) -> Callable[[], Any]:
        """A method of the exact reference, for an observable that is a function of the place."""
        source = observable.source
        known = observable.function is not None and not any(source.periods)
        return ExactAnswers(source.system if known else None, source.names).later(
            lambda exact: getattr(exact, quantity)(observable.function, *arguments, **keywords)
        )

    def relaxation(self, observable: Observable, start: Any, times: Array) -> Callable[[], Any]:
        """The mean of an observable at `times`, from a region or from states that are places."""
        if is_geometric(self.series, start):
            return self.average("relaxation", observable, start, times)
        if not self.has_positions or self.series.cores is not None:
            return lambda: None
        marked = states_in(self.series, self.active, start, "start")
        return self.average("relaxation", observable, self._region(start, marked), times)

    def between(self, quantity: str, *ends: tuple[Any, Array]) -> Callable[[], Any]:
        """A method of the exact reference, for A and B given as (region, marked states)."""

        def ask(exact: Any) -> Any:
            answer = getattr(exact, quantity)(*itertools.starmap(self._region, ends))
            if not callable(answer):
                return answer
            assert self.series.centers is not None
            return answer(self.series.centers[self.active])

        in_features = all(is_geometric(self.series, region) for region, _ in ends)
        at_states = "committor" in quantity
        return (self._in_features if in_features and not at_states else self.answers).later(ask)

    def eigenfunctions(self, count: int, points: Array) -> Array | None:
        """The system's slowest eigenfunctions at `points`, shape ``(n, count)``, computed now."""
        return self.answers.ask(lambda exact: exact.eigenfunctions(count)(points))

    @property
    def has_positions(self) -> bool:
        """Whether the states divide the simulated system's own coordinates."""
        return self.answers.has_positions

    @property
    def _in_features(self) -> ExactAnswers:
        """What is known of regions in the features, whatever the states were made of."""
        return ExactAnswers(self.series.codes.system, self.series.names)

    @cached_property
    def _state_weights(self) -> Array | None:
        series = self.series

        def weights(exact: Any) -> Array:
            assert series.partition is not None
            points, masses = _fine_quadrature(series.codes.system, exact.quadrature()[0])
            states = states_of_frames(series.partition, points)
            return np.bincount(states, masses, len(series.labels))[self.active]

        # With cores, a frame's state depends on its past and not on its place alone.
        return self.answers.ask(weights) if series.cores is None else None

    def _region(self, region: Any, marked: Array) -> Any:
        series, codes = self.series, self.active[marked]
        if is_geometric(series, region):
            return region

        def within(points: Array) -> Array:
            if isinstance(series.cores, tuple):
                tests = (
                    inside(series.cores[c], points, series.names, series.periods) for c in codes
                )
                return functools.reduce(np.logical_or, tests)
            assert series.partition is not None
            return np.isin(near_center(series.partition, series.cores or np.inf, points), codes)

        return within


def _fine_quadrature(system: Any, grid: Array) -> tuple[Array, Array]:
    """Scatter points evenly over the cells of `grid`, which is too coarse for small states."""
    spacing = np.array([np.diff(np.unique(axis)).min() for axis in grid.T])
    points = np.repeat(grid, max(_QUADRATURE_POINTS // len(grid), 1), axis=0)
    # Multiples of irrational numbers, modulo 1, fill a cell without clumps.
    offsets = np.outer(np.arange(len(points)), np.sqrt([2, 3, 5])[: grid.shape[1]]) % 1
    points += (offsets - 0.5) * spacing
    energies = system.reduced_energy(points)
    masses = np.exp(np.nanmin(energies) - np.nan_to_num(energies, nan=np.inf))
    return points, masses / masses.sum()
