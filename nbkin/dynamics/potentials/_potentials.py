"""Making potentials from what users type."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._types import Array
from nbkin.data._expressions import parse
from nbkin.dynamics.potentials._landscape import Flat, Formula, Potential, coordinate_axes
from nbkin.dynamics.potentials._presets import FORMULAS, WELLS
from nbkin.dynamics.potentials._wells import Wells

MAX_DIMENSIONS = 1_000
MAX_WELLS = 1_000


def potential(formula: str | Potential) -> Potential:
    """Return the potential for a formula or the name of a preset.

    Parameters
    ----------
    formula
        The energy in the coordinates x, y, z or x1, x2, …, such as ``"4*(x**2 - 1)**2"``, in the
        same unit as the ``kT`` that you simulate with. Or one of flat, harmonic, single_well,
        double_well, two_wells, three_wells, single_well_2d, two_wells_2d, four_wells and
        muller_brown.

    Returns
    -------
    Potential
        The landscape, with ``energy(points)``, ``force(points)``, ``plot()`` and ``dimensions``.

    Examples
    --------
    >>> import nbkin
    >>> well = nbkin.potential("4*(x**2 - 1)**2")
    >>> well.dimensions, well.energy(0.0)
    (1, 4.0)
    """
    if isinstance(formula, Potential):
        return formula
    if not isinstance(formula, str):
        raise InputError(
            "A potential is a formula in quotes such as '4*(x**2 - 1)**2', a preset's name, or "
            f"made by wells(); got {type(formula).__name__}."
        )
    text = " ".join(formula.split())
    if text in WELLS:
        return wells(*WELLS[text])
    if text == "flat":
        return Flat()
    expression = parse(FORMULAS.get(text, text))
    if expression.is_condition:
        raise InputError(f"A potential is a number, but {text!r} is a condition.")
    if not (axes := coordinate_axes(expression)):
        return Flat()
    count = whole_number("The number of dimensions", max(axes.values()) + 1, most=MAX_DIMENSIONS)
    return Formula(expression.text, count)


def flat(dimensions: int | None = None) -> Potential:
    """Return the potential of free diffusion.

    Parameters
    ----------
    dimensions
        The number of coordinates. By default a simulation takes it from `x0`.

    Returns
    -------
    Potential
        A landscape with no force anywhere.

    Examples
    --------
    >>> import nbkin
    >>> nbkin.flat(2).energy([3.0, 4.0])
    0.0
    """
    if dimensions is None:
        return Flat()
    return Flat(whole_number("dimensions", dimensions, most=MAX_DIMENSIONS))


def wells(centers: Any, widths: Any = 1, amplitudes: Any = 1) -> Wells:
    """Return the potential whose Boltzmann density is a sum of Gaussians.

    The energy is ``-kT log Σ A exp(-|x - center|² / 2 width²)``, so a well holds a share of the
    population that is proportional to its amplitude times the product of its widths.

    Parameters
    ----------
    centers
        Shape ``(wells, dimensions)``. A plain list of numbers gives wells in one dimension.
    widths
        Standard deviations: one for all, one for each well, or shape ``(wells, dimensions)``.
    amplitudes
        The height A of each Gaussian, or one for all.

    Returns
    -------
    Wells
        A `Potential` that also has ``integral(box)`` and ``probability(box)``.

    References
    ----------
    P. Sapir, *Using Brownian Dynamics Simulation in the Construction of Benchmark Trajectories for
    Use in Optimizing Markov State Models Generation* (2019).

    Examples
    --------
    >>> import numpy as np
    >>> import nbkin
    >>> wells = nbkin.wells([-3, 3], amplitudes=[1, 3])
    >>> round(wells.probability((0, np.inf)), 2)
    0.75
    """
    centers = finite_array("centers", centers)
    if centers.ndim > 2:
        raise InputError(f"centers must have shape (wells, dimensions); got {centers.shape}.")
    centers = centers if centers.ndim == 2 else centers.reshape(-1, 1)
    count = whole_number("The number of wells", len(centers), most=MAX_WELLS)
    whole_number("The number of dimensions", centers.shape[1], most=MAX_DIMENSIONS)
    widths, amplitudes = finite_array("widths", widths), finite_array("amplitudes", amplitudes)
    if widths.shape not in ((), (1,), (count,), (count, 1), (1, centers.shape[1]), centers.shape):
        raise InputError(
            f"widths must be one number, one for each of the {count} wells, or of shape "
            f"{centers.shape} for wells and axes; got shape {widths.shape}."
        )
    if amplitudes.shape not in ((), (1,), (count,)):
        raise InputError(f"amplitudes must be one number, or one for each of the {count} wells.")
    if amplitudes.min() <= 0 or widths.min() < 1e-100 or widths.max() > 1e100:
        raise InputError(
            "widths and amplitudes must be above zero, and widths must lie between 1e-100 and "
            "1e100."
        )
    widths = np.broadcast_to(widths if widths.ndim == 2 else widths.reshape(-1, 1), centers.shape)
    return Wells(centers, widths.copy(), np.broadcast_to(amplitudes, count).copy())


def finite_array(name: str, value: Any) -> Array:
    """Return a float64 copy of `value`, which must be one or more finite numbers."""
    try:
        array = np.array(value, dtype=float, order="C") if np.isrealobj(value) else None
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers, in rows of equal length.")
    return array


def checked_box(box: Any, axes: int | None, name: str = "box") -> Array:
    """Return `box` as (low, high) pairs, shape ``(axes, 2)``. One pair serves for every axis."""
    ends = finite_array(name, box)
    pairs = np.tile(ends, (axes or 1, 1)) if ends.ndim < 2 else ends
    if pairs.shape != (axes or len(pairs), 2) or np.any(pairs[:, 0] >= pairs[:, 1]):
        raise InputError(f"{name} must be a pair (low, high), or one such pair for each axis.")
    return pairs
