"""Stationary averages, and maps in one or two variables.

With the stationary weights w of the sampled frames, a bin has the probability Σ_bin w / Σ w. Its
free energy is -ln of that, and its reactive part is Σ_bin w q₋ q₊ / Σ w.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.methods.dga._bins import Bins
from nbkin.methods.dga._field import Field
from nbkin.methods.dga._paths import BACKWARD, FORWARD, WEIGHT, boundary_of
from nbkin.methods.dga._rows import BasisRows
from nbkin.methods.dga._sample import Sample

if TYPE_CHECKING:
    import pandas as pd

_NUDGE = 1e-5
_QUADRATURE_POINTS = 2**18


@record
class MapAxes:
    """The bins of a map, and the text of each label for data that hold text."""

    bins: Bins
    texts: Array | None


@record
class DgaMap(Result):
    """A quantity in bins of one or two variables.

    Attributes
    ----------
    quantity
        ``"free energy"``, ``"reactive density"`` or ``"reactive current"``.
    values
        One entry for each bin. A current has a last axis, for its part along each variable.
    """

    quantity: str
    values: Estimate
    _internals: MapAxes

    _plots = "_dga"
    _default_plot = "map_of"

    @property
    def variables(self) -> tuple[str, ...]:
        """The features or formulas along the axes."""
        return self._internals.bins.variables

    @property
    def edges(self) -> tuple[Array, ...]:
        """The edges of the bins, for each variable."""
        return self._internals.bins.edges

    @property
    def centers(self) -> tuple[Array, ...]:
        """The middles of the bins, for each variable; for state labels, the labels."""
        bins, texts = self._internals.bins, self._internals.texts
        if texts is not None and bins.labels is not None:
            return (texts[bins.labels.astype(int)],)
        return bins.centers

    def to_frame(self) -> pd.DataFrame:
        """Return the map as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each bin, and for a current each direction, with the columns value, low,
            high and exact.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> found.free_energy(bins=20).to_frame().shape
        (20, 4)
        """
        import pandas as pd

        axes = dict(zip(self.variables, self.centers, strict=True))
        levels, names = list(axes.values()), list(axes)
        if len(self.values.shape) > len(axes):
            levels, names = [*levels, np.array(self.variables)], [*names, "along"]
        return self.values.to_frame().set_axis(pd.MultiIndex.from_product(levels, names=names))

    def _summary(self) -> Summary:
        facts = {
            "variables": ", ".join(self.variables),
            "bins": " × ".join(map(str, self._internals.bins.shape)),
        }
        return Summary(f"DGA {self.quantity}", facts)


class Averages:
    """Stationary averages over a result's sample of frames."""

    def __init__(
        self, sample: Sample, zones: Array, rows: BasisRows, fields: Sequence[Field]
    ) -> None:
        self._sample, self._zones, self._rows, self._fields = sample, zones, rows, fields

    def binned(self, cells: Array, size: int, reactive: bool = False) -> tuple[Array, Array]:
        """Return the probability of each of `size` cells, and its shifts.

        If `reactive`, it is the probability of being there on a way from A to B.
        """
        solutions = (WEIGHT, FORWARD, BACKWARD) if reactive else (WEIGHT,)
        value, shifts = self._sums(cells, size, solutions)
        total, total_shifts = self._sums(np.zeros_like(cells), 1, (WEIGHT,))
        return value / total, (shifts - total_shifts * value / total) / total

    def _sums(self, cells: Array, size: int, solutions: Sequence[int]) -> tuple[Array, Array]:
        """The sum in each cell of the product of `solutions`, and its shifts."""
        counts, blocks = self._sample.counts, len(self._fields[WEIGHT].shifts)
        factors, domains = [], []
        for solution in solutions:
            domain, outer = boundary_of(solution, self._zones)
            values = self._rows @ self._fields[solution].coefficients
            factors.append(np.where(domain, values, outer))
            domains.append(domain)
        places = cells, np.arange(len(cells))
        product = counts * np.prod(factors, axis=0)
        flat = cells * blocks + self._sample.blocks
        shifts = np.bincount(flat, product, (size + 1) * blocks).reshape(-1, blocks)
        value = shifts.sum(axis=1)
        # So far a block's weight has acted directly. It also moves each factor's coefficients.
        for i, solution in enumerate(solutions):
            slope = counts * domains[i] * np.prod(factors[:i] + factors[i + 1 :], axis=0)
            gradient = sparse.csr_array((slope, places), (size + 1, len(cells))) @ self._rows.values
            shifts = shifts + gradient @ self._fields[solution].shifts.T
        return value[:-1], shifts[:-1].T


def solutions_at(zones: Array, rows: BasisRows, fields: Sequence[Field]) -> Array:
    """Return each solution at some frames, shape ``(solutions, frames)``."""
    values = np.empty((len(fields), len(zones)))
    for solution, field in enumerate(fields):
        domain, outer = boundary_of(solution, zones)
        values[solution] = np.where(domain, field.values(rows), outer)
    return values


def exact_map(reference: Any, bins: Bins, quantity: str, A: Any, B: Any) -> Array:
    """Return the exact probability of each bin, its reactive part, or its integrated current."""
    points, weights, volume = _quadrature(reference)
    cells = bins.cells(coordinates := bins.coordinates(points))
    if quantity == "reactive current":
        current = reference.current(A, B)(points)
        speed = np.linalg.norm(current, axis=1)
        nudged = points + _NUDGE * current / np.maximum(speed, 1e-300)[:, None]
        slopes = (np.array(bins.coordinates(nudged)) - coordinates) / _NUDGE
        parts = [bins.grid.totals(cells, slope * speed * volume) for slope in slopes]
        return np.stack(parts, axis=-1).reshape(*bins.shape, -1)
    if quantity == "reactive density":
        committor = reference.committor(A, B)(points)
        weights = weights * committor * (1 - committor)
    return bins.grid.totals(cells, weights).reshape(bins.shape)


def _quadrature(reference: Any) -> tuple[Array, Array, float]:
    """Points, their Boltzmann weights, and the volume of each.

    They are quasi-random, since the reference's own grid would beat against the bins.
    """
    from scipy.stats import qmc

    nodes = reference.quadrature()[0]
    low, span = nodes.min(axis=0), np.ptp(nodes, axis=0)
    points = low + span * qmc.Sobol(len(span), seed=0).random(_QUADRATURE_POINTS)
    energy = reference.potential.energy(points, reference.kT) / reference.kT
    weights = np.nan_to_num(np.exp(np.nanmin(energy) - energy))
    return points, weights / weights.sum(), float(span.prod()) / len(points)
