"""Starting points spread evenly over a landscape."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, positive_number, whole_number
from nbkin.core._limits import require_memory
from nbkin.core._types import Array
from nbkin.data._columns import default_names
from nbkin.data._regions import evaluate
from nbkin.dynamics.potentials import _potentials
from nbkin.dynamics.potentials._domain import MOST_DIMENSIONS, terrain_of
from nbkin.dynamics.potentials._landscape import Potential, reduced_energy
from nbkin.dynamics.potentials._wells import Wells

_BATCH_VALUES = 2**18
_RAREST = 1e-4
#: With chosen variables: the candidates for each start, the fewest in all, and those in a cell.
_SURPLUS, _FEWEST_CANDIDATES, _PER_CELL = 20, 200_000, 500


def even_starts(
    potential: str | Potential,
    count: int,
    *,
    below: float | None = None,
    variables: str | Sequence[str] | None = None,
    box: Any = None,
    kT: float = 1,
    seed: int = 0,
) -> Array:
    """Draw starting points evenly where the energy is low, for `bd_simulate`'s ``x0``.

    Parameters
    ----------
    potential
        A formula, a preset's name, or the result of `wells`, `flat` or `potential`.
    count
        The number of points.
    below
        The energy cap, on the scale of ``potential.energy``. The default is 4 kT above the highest
        pass between wells and at least 8 kT above the minimum; with a `box`, no cap.
    variables
        Coordinates or formulas, such as ``"x"`` or ``["x + y", "z"]``, in which the points are
        even. In the other directions they follow Boltzmann. The default is all coordinates.
    box
        (low, high) on each axis, to keep the points within. Needed for a potential that does not
        confine, and for a formula in more than three dimensions.
    kT
        The thermal energy.
    seed
        Fixes the points.

    Returns
    -------
    numpy.ndarray
        The points, shape ``(count, dimensions)``, in random order.

    Examples
    --------
    >>> import nbkin
    >>> nbkin.even_starts("four_wells", 500).shape
    (500, 2)
    """
    landscape = _potentials.potential(potential)
    count, kT = whole_number("count", count), positive_number("kT", kT)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    if below is not None:
        if (given := _potentials.finite_array("below", below)).size != 1:
            raise InputError("The keyword below must be a single energy.")
        cap = given.item() / kT
    elif box is None:
        terrain = terrain_of(landscape, kT)
        cap = round(terrain.lowest, 3) + max(terrain.highest_pass + 4, 8)
    else:
        cap = np.inf
    bounds = (
        _bounds(landscape, kT, cap)
        if box is None
        else _potentials.checked_box(box, landscape.dimensions)
    )
    wanted = count if variables is None else max(_SURPLUS * count, _FEWEST_CANDIDATES)
    require_memory(16 * wanted * (len(bounds) + 3), "Drawing the starts", "Ask for fewer.")
    points, energies = _uniform_below(landscape, kT, cap, bounds, wanted, rng)
    if variables is None:
        return points
    formulas = [variables] if isinstance(variables, str) else variables
    if not np.iterable(formulas) or not formulas or not all(isinstance(f, str) for f in formulas):
        raise InputError("variables must be text, such as 'x' or ['x + y', 'z'].")
    names = default_names(len(bounds))
    if len(formulas) == 1 and set(parts := formulas[0].replace(" ", "").split(",")) <= set(names):
        formulas = parts
    values = np.column_stack([evaluate(formula, points, names) for formula in formulas])
    if values.dtype != float or not np.isfinite(values).all():
        raise InputError("variables must be finite numbers wherever the energy is below the cap.")
    return points[rng.choice(wanted, count, p=_even_weights(values, energies))]


def _bounds(landscape: Potential, kT: float, cap: float) -> Array:
    if isinstance(landscape, Wells) and landscape.dimensions > MOST_DIMENSIONS:
        # Below the cap, some Gaussian is at least the mean of all.
        depths = np.maximum(cap + np.log(landscape.amplitudes * len(landscape.centers)), 0)
        reach = landscape.widths * np.ceil(np.sqrt(2 * depths) * 16)[:, None] / 16
        low, high = landscape.centers - reach, landscape.centers + reach
        return np.column_stack([low.min(axis=0), high.max(axis=0)])
    try:
        terrain = terrain_of(landscape, kT)
        if cap > terrain.lowest:
            return terrain.box(cap - terrain.lowest)
    except InputError as error:
        raise InputError(f"{error} Or give the box to draw from.") from None
    raise InputError(
        f"The energy is nowhere below {cap * kT:g}: its minimum is {terrain.lowest * kT:.4g}."
    )


def _uniform_below(
    landscape: Potential, kT: float, cap: float, box: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Points drawn by rejection, and their energies in kT."""
    points: list[Array] = []
    energies, kept = [], 0
    size = _BATCH_VALUES // len(box)
    while kept < count:
        if kept < _RAREST * size * (len(points) - 8):
            raise InputError(
                "Almost none of the box lies below the energy cap. Raise the cap with below=, or "
                "shrink the box."
            )
        trial = box[:, 0] + rng.random((size, len(box))) * np.ptp(box, axis=1)
        energy = reduced_energy(landscape, trial, kT)
        points.append(trial[energy < cap])
        energies.append(energy[energy < cap])
        kept += len(points[-1])
    return np.concatenate(points)[:count], np.concatenate(energies)[:count]


def _even_weights(values: Array, energies: Array) -> Array:
    """Probabilities that are equal for all cells of the variables, and Boltzmann within each."""
    bins = max(int((len(values) / _PER_CELL) ** (1 / values.shape[1])), 2)
    scaled = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
    places = np.minimum((scaled * bins).astype(int), bins - 1)
    cells = np.unique(np.ravel_multi_index(places.T, [bins] * places.shape[1]), False, True)[1]
    lowest = np.full(cells.max() + 1, np.inf)
    np.minimum.at(lowest, cells, energies)
    factors = np.exp(lowest[cells] - energies)
    return factors / np.bincount(cells, factors)[cells] / len(lowest)
