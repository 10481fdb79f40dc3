"""Ever finer grids for one potential, and the extrapolation to zero spacing.

A number computed at the spacing h is off by a term in h². From its values on a fine grid and on one
that is r times coarser, Richardson's extrapolation removes that term:

    limit = fine + (fine - coarse) / (r² - 1).

A third grid gives a second such limit, and the difference between the two is the error estimate.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._parallel import serial_blas
from nbkin.core._types import Array
from nbkin.dynamics.potentials._domain import HIGHEST_LEVEL, Terrain
from nbkin.dynamics.reference._mesh import Indicator, Mesh, TooCoarse

#: By the number of dimensions: the fewest kT that grids reach above the lowest minimum, the
#: fewest nodes on an axis, the most nodes in all, and the ratio of one spacing to the next.
_LEVEL = {1: 100.0, 2: 26.0, 3: 18.0}
_FEWEST = {1: 400, 2: 48, 3: 16}
_MOST_NODES = {1: 50_000, 2: 250_000, 3: 50_000}
_RATIO = {1: 2.0, 2: math.sqrt(2), 3: 1.25}
_LARGEST_BOX = 4_000_000
#: How far grids reach above the highest pass, and above a region's lowest point.
_HEADROOM = 12.0
_TIMESCALE_TOLERANCE = {1: 1e-6, 2: 2e-4, 3: 1e-3}


class GridAnswer(NamedTuple):
    """What one grid says about a problem."""

    #: The number, or numbers, to extrapolate.
    numbers: Any
    #: Their relative error that a finer grid would not show.
    hidden_error: Any = 0.0
    #: Whatever else the caller wants of the finest grid.
    solution: Any = None


@dataclass(frozen=True)
class Limit:
    """Numbers at zero spacing with their relative errors, and the finest grid's own solution."""

    value: Any
    error: Any
    mesh: Mesh
    solution: Any
    coarser: tuple[Mesh, Any] | None = None

    def field(self) -> Callable[[Array], Array]:
        """Return the solution as a function of points, extrapolated from the last two grids."""
        fine = self.mesh.interpolant(self.solution.values)
        if self.coarser is None:
            return fine
        mesh, solution = self.coarser
        coarse = mesh.interpolant(solution.values)
        gain = 1 / ((mesh.spacing[0] / self.mesh.spacing[0]) ** 2 - 1)
        return lambda points: (1 + gain) * fine(points) - gain * coarse(points)


class Ladder:
    """The grids that reach up to `level`, from coarse to fine."""

    def __init__(self, terrain: Terrain, level: float) -> None:
        self.terrain, self.level = terrain, level
        box = terrain.box(level)
        self.dimensions, extent = len(box), np.ptp(box, axis=1)
        self._ratio = _RATIO[self.dimensions]
        filled = max(float(np.mean(terrain.probe(box)[1] < level)), 1e-3)
        most = min(_MOST_NODES[self.dimensions] / filled, _LARGEST_BOX)
        if np.prod(extent / terrain.narrowest) > most:
            raise InputError(
                "The potential's wells are too narrow, compared with the space that they span, "
                "for an exact solution on a grid. Widen them, or raise kT."
            )
        lengths = [extent / _FEWEST[self.dimensions], terrain.narrowest, 1.5 * terrain.sharpest]
        coarsest = np.min(lengths, axis=0)
        room = most / np.prod(extent / coarsest)
        rungs = math.floor(math.log(room) / math.log(self._ratio**self.dimensions)) + 1
        # Three grids are the fewest that show an error.
        self._spacings = [coarsest / self._ratio**rung for rung in range(min(rungs - 3, 0), rungs)]
        self._meshes: dict[int, Mesh] = {}
        self._spectra: dict[int, Limit] = {}

    def mesh(self, rung: int) -> Mesh:
        """Return a grid; the finest if there are not so many."""
        rung = min(rung, len(self._spacings) - 1)
        if rung not in self._meshes:
            self._meshes[rung] = Mesh(self.terrain, self.level, self._spacings[rung])
        return self._meshes[rung]

    def limit(self, solve: Callable[[Mesh], GridAnswer], tolerance: float, first: int = 0) -> Limit:
        """Refine until the numbers settle, starting from the grid numbered `first`.

        The error is the change from the extrapolation before, plus the hidden error. Each number
        stops at the first grid on which it meets `tolerance`.
        """
        value = coarser = extrapolated = np.array(np.nan)
        error = np.array(np.inf)
        solved: deque[tuple[Mesh, Any]] = deque(maxlen=2)
        with serial_blas(), np.errstate(all="ignore"):
            for mesh, answer in self._answers(solve, first):
                solved.append((mesh, answer.solution))
                numbers, hidden = np.asarray(answer.numbers, dtype=float), answer.hidden_error
                latest = numbers + (numbers - coarser) / (self._ratio**2 - 1)
                change = np.where(latest == extrapolated, 0.0, np.abs(extrapolated / latest - 1))
                settled = error <= tolerance
                value = np.where(settled, value, np.where(np.isnan(latest), numbers, latest))
                error = np.where(settled, error, np.nan_to_num(change, nan=np.inf) + hidden)
                coarser, extrapolated = numbers, latest
                # Finer grids are no help once the hidden error outweighs the change.
                hopeless = np.isinf(numbers) | (hidden > np.clip(change, tolerance, 0.1))
                if np.all((error <= tolerance) | hopeless):
                    break
        finest, solution = solved.pop()
        return Limit(value, error, finest, solution, coarser=solved.pop() if solved else None)

    def spectrum(self, count: int) -> Limit:
        """Return the rates of at least `count` processes; the solution is their eigenfunctions."""
        batch = 3 if self.dimensions == 3 else 6
        count = batch * math.ceil(count / batch)

        def solve(mesh: Mesh) -> GridAnswer:
            found = mesh.spectrum(count)
            return GridAnswer(found.rates, found.hidden_errors, found.eigenfunctions)

        if count not in self._spectra:
            self._spectra[count] = self.limit(solve, _TIMESCALE_TOLERANCE[self.dimensions])
        return self._spectra[count]

    def _answers(
        self, solve: Callable[[Mesh], GridAnswer], first: int
    ) -> Iterator[tuple[Mesh, GridAnswer]]:
        last = len(self._spacings) - 1
        for rung in range(min(first, last - 2), last):
            with contextlib.suppress(TooCoarse):
                yield self.mesh(rung), solve(self.mesh(rung))
        yield self.mesh(last), solve(self.mesh(last))


_ladder = functools.lru_cache(maxsize=12)(Ladder)


def ladder_for(terrain: Terrain, *regions: tuple[Indicator, str]) -> Ladder:
    """Return grids that reach over every pass, and well into each named region."""
    level = max(_LEVEL[terrain.minima.shape[1]], terrain.highest_pass + _HEADROOM)
    for indicator, name in regions:
        level = max(
            level, 4 * math.ceil((_lowest(terrain, level, indicator, name) + _HEADROOM) / 4)
        )
    return _ladder(terrain, level)


def spectrum_for(terrain: Terrain, count: int) -> Limit:
    """Return the slowest rates, from grids that reach as high as their eigenfunctions do."""
    ladder = ladder_for(terrain)
    for _ in range(2):
        found = ladder.spectrum(count)
        shares = found.mesh.rim_share(found.solution[:, :count])
        # Higher grids are no help where rounding has spoilt the slowest rate.
        if shares.max() < 1e-4 or found.error[0] > max(0.1, 2 * shares[0]):
            break
        with contextlib.suppress(InputError):
            ladder = _ladder(terrain, min(1.5 * ladder.level, HIGHEST_LEVEL))
    return ladder.spectrum(count)


def _lowest(terrain: Terrain, level: float, indicator: Indicator, name: str) -> float:
    """The height of a region's lowest point."""
    for reach, rung in ((level, 1), (level, 4), (min(2 * level, HIGHEST_LEVEL), 2)):
        mesh = _ladder(terrain, reach).mesh(rung)
        if (held := indicator(mesh.points)).any():
            return float(mesh.heights[held].min())
    raise InputError(f"{name} is empty, tiny, or far above the wells. Choose another region.")
