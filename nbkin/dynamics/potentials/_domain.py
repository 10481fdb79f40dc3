"""Finding the part of space that matters for a potential. Energies here are in kT.

The height of a point is (U - U_min) / kT, so its Boltzmann factor is exp(-height). A level is a
height below which everything is kept. A pass is the lowest level at which two wells are joined.
The thermal width of a well or a barrier is √(kT / |U''|).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.dynamics.potentials._landscape import Flat, Potential, reduced_energy
from nbkin.dynamics.potentials._wells import Wells

MOST_DIMENSIONS = 3
#: Wells further above the lowest one are ignored.
_HIGHEST_WELL = 100.0
#: Beyond this, Boltzmann factors leave the range of floats.
HIGHEST_LEVEL = 600.0
_FAR = 2.0**24
_PROBE_POINTS = {1: 1025, 2: 97, 3: 33}


@dataclass(frozen=True, eq=False)
class Terrain:
    """A confining potential at one kT, with its minima and the energy of the lowest."""

    potential: Potential
    kT: float
    minima: Array
    lowest: float

    def height(self, points: Array) -> Array:
        """Return the energy above the lowest minimum; infinite where it is undefined."""
        return _energy(self.potential, self.kT, points) - self.lowest

    def box(self, level: float) -> Array:
        """Return (low, high) on each axis for a box that holds all points below `level`."""
        return _box(self, level)

    def probe(self, box: Array) -> tuple[list[Array], Array]:
        """Return the axes of a coarse grid over `box`, and the heights on it."""
        axes = [np.linspace(low, high, _PROBE_POINTS[len(box)]) for low, high in box]
        return axes, self.height(grid_points(axes)).reshape([len(axis) for axis in axes])

    @functools.cached_property
    def highest_pass(self) -> float:
        """The level, to about 1 kT, at which every well is joined to the lowest."""
        depths, top, highest = self.height(self.minima), 0.0, 0.0
        apart = np.ones(len(depths), dtype=bool)
        while apart.any():
            bottom, top = top, 2 * top or 16.0
            if top > HIGHEST_LEVEL:
                raise InputError("The wells are separated by barriers of hundreds of kT. Raise kT.")
            box = self.box(top)
            axes, heights = self.probe(box)
            place = np.clip((self.minima - box[:, 0]) / np.ptp(box, axis=1), 0, 1)
            nodes = tuple(np.rint(place * (len(axes[0]) - 1)).astype(int).T)
            # A narrow well may fall between the nodes.
            np.minimum.at(heights, nodes, depths)
            for level in np.arange(bottom, top) + 1:
                basins = ndimage.label(heights <= level, np.ones((3,) * len(box)))[0][nodes]
                joined = apart & (basins == basins[np.argmin(depths)])
                if np.any(depths[joined] < level - 1.5):
                    highest = level
                apart &= ~joined
                if not apart.any():
                    break
        return float(highest)

    @functools.cached_property
    def narrowest(self) -> Array:
        """The smallest thermal width of a well, along each axis."""
        if isinstance(self.potential, Wells):
            return self.potential.widths.min(axis=0)
        depths = self.height(self.minima)
        wells = self.minima[depths <= self.highest_pass + 1]
        widths = np.ptp(self.box(self.highest_pass + 1), axis=1)
        for axis, unit in enumerate(np.eye(len(widths))):
            for _ in range(200):
                sides = [self.height(wells + sign * widths[axis] * unit) for sign in (-1, 1)]
                if np.max(sides[0] + sides[1] - 2 * self.height(wells)) <= 1:
                    break
                widths[axis] *= 0.8
        return widths

    @functools.cached_property
    def sharpest(self) -> Array:
        """The smallest thermal width of a barrier, along each axis; infinite without one."""
        axes, heights = self.probe(self.box(level := self.highest_pass + 1))
        bends = np.zeros(len(axes))
        for axis, nodes in enumerate(axes):
            along = np.moveaxis(np.minimum(heights, HIGHEST_LEVEL), axis, 0)
            dips = -np.diff(along, 2, axis=0)[along[1:-1] < level]
            bends[axis] = dips.max(initial=1e-200) / (nodes[1] - nodes[0]) ** 2
        return bends**-0.5


def grid_points(axes: Sequence[Array]) -> Array:
    """Return all nodes of a grid, shape ``(nodes, axes)``, with the last axis fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


@functools.lru_cache(maxsize=64)
def terrain_of(potential: Potential, kT: float) -> Terrain:
    """Find the minima of a potential, or say why it has no equilibrium that a grid can hold."""
    if isinstance(potential, Flat):
        raise _unconfined("it is flat")
    dimensions = potential.dimensions or 1
    if dimensions > MOST_DIMENSIONS:
        raise InputError(
            f"This calculation uses a grid, which allows at most {MOST_DIMENSIONS} dimensions; "
            f"the potential has {dimensions}."
        )
    if isinstance(potential, Wells):
        minima, energies = _descend(potential, kT, potential.centers, potential.widths.min(axis=1))
    else:
        minima, energies = _search(potential, kT, dimensions)
    kept = energies < energies.min() + _HIGHEST_WELL
    return Terrain(potential, kT, minima[kept], float(energies.min()))


def _energy(potential: Potential, kT: float, points: Array) -> Array:
    with np.errstate(all="ignore"):
        energies = reduced_energy(potential, points, kT)
    return np.where(np.isnan(energies), np.inf, energies)


def _unconfined(reason: str) -> InputError:
    return InputError(
        f"The potential does not confine the particles ({reason}), so there is no equilibrium. "
        "Add a term that rises far out on every axis, such as x**4."
    )


def _search(potential: Potential, kT: float, dimensions: int) -> tuple[Array, Array]:
    """Descend from random points at every scale of length, and from the lowest of many more."""
    scales = 2.0 ** np.arange(-12, 21)
    cloud = np.random.default_rng(0).uniform(-1, 1, (len(scales), 2048, dimensions))
    cloud *= scales[:, None, None]
    energies = _energy(potential, kT, cloud.reshape(-1, dimensions)).reshape(cloud.shape[:2])
    chosen = np.column_stack([np.argsort(energies)[:, :4], np.tile(np.arange(8), (len(scales), 1))])
    starts = np.take_along_axis(cloud, chosen[..., None], axis=1).reshape(-1, dimensions)
    minima, found = _descend(potential, kT, starts, np.repeat(scales / 64, chosen.shape[1]))
    if found.min() == np.inf:
        raise InputError("The potential is not a finite number anywhere. Check the formula.")
    if found.min() < -1e13:
        raise _unconfined("it falls without limit")
    if np.abs(minima[found < found.min() + _HIGHEST_WELL]).max() > scales[-1] / 4:
        raise _unconfined("it stays low far out")
    return minima, found


def _descend(potential: Potential, kT: float, starts: Array, steps: Array) -> tuple[Array, Array]:
    """Compass search from all starts at once. It needs no gradient, so kinks do no harm."""
    points, steps = starts.copy(), steps.copy()
    moves = grid_points([np.array([0.0, -1.0, 1.0])] * points.shape[1])
    rows = np.arange(len(points))
    for _ in range(40 if isinstance(potential, Wells) else 150):
        trials = points[:, None] + steps[:, None, None] * moves
        energies = _energy(potential, kT, trials.reshape(-1, points.shape[1]))
        best = energies.reshape(len(points), -1).argmin(axis=1)
        points = trials[rows, best]
        steps = np.minimum(steps * np.where(best > 0, 1.5, 0.5), _FAR)
    return points, _energy(potential, kT, points)


@functools.lru_cache(maxsize=256)
def _box(terrain: Terrain, level: float) -> Array:
    wells = terrain.minima[terrain.height(terrain.minima) <= level]
    inner = np.column_stack([wells.min(axis=0), wells.max(axis=0)])
    margins = np.maximum(np.ptp(inner, axis=1, keepdims=True) / 8, 1e-9) * [-1, 1]
    while True:
        axes, heights = terrain.probe(inner + margins)
        others = [tuple(set(range(len(axes))) - {axis}) for axis in range(len(axes))]
        reached = np.array([np.any(heights < level, axis=other) for other in others])
        if not reached[:, [0, -1]].any():
            break
        margins = np.where(reached[:, [0, -1]], 3 * margins, margins)
        if np.abs(margins).max() > _FAR:
            raise _unconfined(f"far out it stays within {level:.0f} kT of its minimum")
    box = inner + margins
    for ends, nodes, low, (first, last) in zip(box, axes, reached, inner, strict=True):
        spacing = nodes[1] - nodes[0]
        held = [first, last, *nodes[low]]
        # Round outwards, so that the last bits of the minima do not matter.
        unit = 2.0 ** math.floor(math.log2(spacing))
        ends[:] = np.floor(min(held) / unit - 2.01) * unit, np.ceil(max(held) / unit + 2.01) * unit
    box.flags.writeable = False
    return box
