"""Log-Gaussian wells: the potential whose Boltzmann density is a sum of Gaussians.

Well i has an amplitude A_i, and on axis a a centre c_ia and a width σ_ia. With

    g_i(x) = A_i exp(-Σ_a (x_a - c_ia)² / 2σ_ia²)

the energy is U = -kT log Σ_i g_i. The force is the mean of each well's harmonic pull,

    -∂U/∂x_a = -kT Σ_i g_i (x_a - c_ia) / σ_ia² / Σ_i g_i,

and the integral of exp(-U / kT) over a box is a sum of products of normal probabilities. The
potential is that of P. Sapir's thesis (2019).
"""

from __future__ import annotations

import decimal
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from nbkin.core._errors import InputError
from nbkin.core._records import record
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.dynamics.codegen._elementary import LOG2_E, exp2_near_zero, power_of_two
from nbkin.dynamics.codegen._lanes import Code, Memory, fma, intrinsic, maximum
from nbkin.dynamics.potentials._landscape import DriftWriter, EnergyModel, Potential

#: A Gaussian that many halvings below the largest counts as this small, which avoids subnormals.
_NEGLIGIBLE = -300.0


@record
class Wells(Potential):
    """Wells made by `wells`.

    Attributes
    ----------
    centers, widths
        Shape ``(wells, dimensions)``.
    amplitudes
        Shape ``(wells,)``.
    """

    centers: Array
    widths: Array
    amplitudes: Array

    def __post_init__(self) -> None:
        # The kernel checks no bounds, and these may come from a file.
        shape = np.shape(self.centers)
        matching = np.shape(self.widths) == shape and np.shape(self.amplitudes) == shape[:1]
        if len(shape) != 2 or not matching:
            raise InputError("The centers, widths and amplitudes of these wells do not match.")

    @property
    def dimensions(self) -> int:  # type: ignore[override]
        """The number of coordinates."""
        return self.centers.shape[1]

    def integral(self, box: Any = None) -> float:
        """Return the integral of ``exp(-U / kT)`` over a box, in closed form.

        Parameters
        ----------
        box
            A (low, high) pair for each axis, whose ends may be infinite. The default is all space.

        Returns
        -------
        float
            The integral, which over all space is the partition function.

        References
        ----------
        P. Sapir, *Using Brownian Dynamics Simulation in the Construction of Benchmark Trajectories
        for Use in Optimizing Markov State Models Generation* (2019).

        Examples
        --------
        >>> import nbkin
        >>> round(nbkin.wells([0]).integral(), 4)  # √(2π)
        2.5066
        """
        try:
            ends = np.array([-np.inf, np.inf] * self.dimensions if box is None else box, float)
            ends = ends.reshape(self.dimensions, 2)
        except (TypeError, ValueError):
            ends = np.full((1, 2), np.nan)
        if not np.all(ends[:, 0] <= ends[:, 1]):
            raise InputError(f"box must be {counted(self.dimensions, 'pair')} (low, high).")
        shares = [self._internals.shares(axis, edges)[:, 0] for axis, edges in enumerate(ends)]
        return float(self._internals.masses @ np.prod(shares, axis=0))

    def probability(self, box: Any) -> float:
        """Return the Boltzmann probability of a box, in closed form.

        Parameters
        ----------
        box
            A (low, high) pair for each axis, whose ends may be infinite.

        Returns
        -------
        float
            The share of the equilibrium population that lies in the box.

        Examples
        --------
        >>> import nbkin
        >>> round(nbkin.wells([0]).probability((-1, 1)), 4)
        0.6827
        """
        return self.integral(box) / self.integral()

    @cached_property
    def _internals(self) -> WellsEnergy:
        return WellsEnergy(self.centers, self.widths, self.amplitudes)


class WellsEnergy(EnergyModel):
    """U = -kT log Σ g_i, and the integrals of the Gaussians g_i."""

    def __init__(self, centers: Array, widths: Array, amplitudes: Array) -> None:
        self._centers, self._widths, self._amplitudes = centers, widths, amplitudes
        count, dimensions = centers.shape
        self.source = _call_of_wells(centers, widths, amplitudes)
        self.description = f"{counted(count, 'well')} in {dimensions}-D"
        self.cost = count * (25 + 6 * dimensions)

    @property
    def masses(self) -> Array:
        """The integral of each Gaussian over all space, shape ``(wells,)``."""
        return self._amplitudes * np.prod(math.sqrt(2 * math.pi) * self._widths, axis=1)

    def shares(self, axis: int, edges: Array) -> Array:
        """Return the share of each well between neighbouring `edges`, shape ``(wells, bins)``."""
        z = (edges - self._centers[:, axis, None]) / self._widths[:, axis, None]
        # From the nearer tail, so that far bins are not lost in a difference of ones.
        return np.where(z[:, :-1] > 0, -np.diff(special.ndtr(-z)), np.diff(special.ndtr(z)))

    def energy(self, points: Array, kT: float) -> Array:
        log_sum = np.full(len(points), -np.inf)
        wells = zip(self._centers, self._widths, self._amplitudes, strict=True)
        for center, width, amplitude in wells:
            z = (points - center) / width
            log_gaussian = math.log(amplitude) - 0.5 * np.einsum("ij,ij->i", z, z)
            log_sum = np.logaddexp(log_sum, log_gaussian)
        return -kT * log_sum

    def drift(self) -> DriftWriter:
        return _WellsDrift(*self._centers.shape)

    def drift_parameters(self, D_dt: float, kT: float) -> Array:
        """Return a common factor, then for each well log2 A, its centre and its steepness.

        The steepness s = -log2(e) / 2σ² makes g = 2 ** (log2 A + Σ s (x - c)²). The drift is then
        the factor 2 D dt / log2(e) times the mean of s (x - c), weighted by g.
        """
        steepness = -0.5 * LOG2_E / (self._widths * self._widths)
        rows = np.column_stack([self._log2_amplitudes, self._centers, steepness])
        return np.append(2 * D_dt / LOG2_E, rows)

    @cached_property
    def _log2_amplitudes(self) -> list[float]:
        # In decimal arithmetic, whose last bit does not depend on the machine.
        context = decimal.Context(prec=30)
        return [float(context.ln(decimal.Decimal(a))) * LOG2_E for a in self._amplitudes.tolist()]


def _call_of_wells(centers: Array, widths: Array, amplitudes: Array) -> str:
    """The shortest call of `wells` that gives these numbers."""
    arguments = [f"centers={spelled(centers[:, 0] if centers.shape[1] == 1 else centers)}"]
    for name, values in (("widths", widths), ("amplitudes", amplitudes)):
        # Numbers that are the same on all axes, or for all wells, are written once.
        while values.ndim and np.all(values == values[..., :1]):
            values = values[..., 0]
        if values.ndim or values != 1:
            arguments.append(f"{name}={spelled(values)}")
    return f"wells({', '.join(arguments)})"


def spelled(numbers: Any, brackets: str = "[]") -> str:
    """Return a number or an array as Python source that gives it back exactly."""
    if np.ndim(numbers) == 0:
        return repr(float(numbers)).removesuffix(".0")
    inner = ", ".join(spelled(row, "()" if np.size(row) > 1 else "[]") for row in numbers)
    return brackets[0] + inner + brackets[1]


@dataclass(frozen=True)
class _WellsDrift:
    """The drift in powers of two, from the numbers of `WellsEnergy.drift_parameters`."""

    wells: int
    dimensions: int

    def __call__(self, code: Code, x: Memory, moved: Memory, parameters: Memory) -> None:
        lanes, size = x[0].lanes, self.dimensions
        exponents, pull = code.local(self.wells, lanes), code.local(size, lanes)
        top, total = code.local(1, lanes), code.local(1, lanes)

        def row(well: Any) -> Any:
            """Where a well's parameters begin: log2 A, then its centre, then its steepness."""
            return well * (2 * size + 1) + 1

        def offset_and_slope(well: Any, axis: Any) -> tuple[Any, Any]:
            """x - c, and s (x - c)."""
            center = row(well) + 1 + axis
            offset = x[axis] - parameters[center]
            return offset, offset * parameters[center + size]

        top[0], total[0] = -math.inf, -0.0
        for well in code.range(0, self.wells):
            exponents[well] = parameters[row(well)]
            for axis in code.range(0, size):
                exponents[well] = fma(*offset_and_slope(well, axis), exponents[well])
            top[0] = maximum(top[0], intrinsic("rint", exponents[well]))
        for axis in code.range(0, size):
            pull[axis] = -0.0
        for well in code.range(0, self.wells):
            # Taking out the largest power keeps the sum near 1, however far away the wells are.
            whole = intrinsic("rint", exponents[well])
            scale = power_of_two(maximum(_NEGLIGIBLE, whole - top[0]))
            weight = exp2_near_zero(exponents[well] - whole) * scale
            total[0] += weight
            for axis in code.range(0, size):
                pull[axis] = fma(weight, offset_and_slope(well, axis)[1], pull[axis])
        factor = parameters[0] / total[0]
        for axis in code.range(0, size):
            moved[axis] = fma(factor, pull[axis], moved[axis])
