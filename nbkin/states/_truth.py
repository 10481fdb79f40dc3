"""Exact values for the quantities of a model built from simulated data."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.data._regions import inside
from nbkin.states._cleanup import near_center
from nbkin.states._selection import is_geometric
from nbkin.states._series import StateSeries

_QUADRATURE_POINTS = 500_000


@dataclass(frozen=True)
class Truth:
    """Each method returns a function that gives the exact value, or None, when it is called."""

    series: StateSeries
    active: Array

    def timescales(self, count: int) -> Callable[[], Any]:
        """The system's slowest timescales."""
        return functools.partial(self._ask, lambda exact: exact.timescales(count))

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
        return functools.partial(
            self._ask, lambda exact: exact.population(region), self.has_positions
        )

    def between(self, quantity: str, *ends: tuple[Any, Array]) -> Callable[[], Any]:
        """A method of the exact reference, for A and B given as (region, marked states)."""

        def ask(exact: Any) -> Any:
            answer = getattr(exact, quantity)(*itertools.starmap(self._region, ends))
            return answer(self.series.centers[self.active]) if callable(answer) else answer  # type: ignore[index]

        return functools.partial(self._ask, ask, self.has_positions)

    def eigenfunctions(self, count: int, points: Array) -> Array | None:
        """The system's slowest eigenfunctions at `points`, shape ``(n, count)``."""
        return self._ask(lambda exact: exact.eigenfunctions(count)(points), self.has_positions)

    @property
    def has_positions(self) -> bool:
        """Whether the features are the simulated system's own coordinates."""
        system = self.series.codes.system
        return (
            system is not None
            and self.series.names == system.names
            and self.series.reduction is None
        )

    @cached_property
    def _state_weights(self) -> Array | None:
        series = self.series

        def weights(exact: Any) -> Array:
            assert series.partition is not None
            points, masses = _fine_quadrature(series.codes.system, exact.quadrature()[0])
            return np.bincount(series.partition.assign(points), masses, len(series.labels))[
                self.active
            ]

        return self._ask(weights, self.has_positions and series.cores is None)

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

    def _ask(self, question: Callable[[Any], Any], applies: bool = True) -> Any:
        if self.series.codes.system is None or not applies:
            return None
        from nbkin.dynamics.reference._exact import reference_for

        exact = reference_for(self.series.codes.system)
        try:
            return None if exact is None else question(exact)
        except InputError:
            # The solver says so where it cannot be accurate; the estimate then stands alone.
            return None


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
