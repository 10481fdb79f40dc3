"""Log-Gaussian wells: the potential whose Boltzmann density is a sum of Gaussians."""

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
from nbkin.dynamics.potentials._landscape import Drift, Potential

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
        if len(shape) != 2 or (np.shape(self.widths), np.shape(self.amplitudes)) != (
            shape,
            shape[:1],
        ):
            raise InputError("The centers, widths and amplitudes of these wells do not match.")

    @property
    def dimensions(self) -> int:  # type: ignore[override]
        """The number of coordinates."""
        return self.centers.shape[1]

    def integral(self, box: Any = None) -> float:
        """Return the integral of ``exp(-U / kT)`` over a box, in closed form.

        `box` is a (low, high) pair for each axis, and may be infinite. The default is all space.
        """
        try:
            ends = np.array([-np.inf, np.inf] * self.dimensions if box is None else box, float)
            ends = ends.reshape(self.dimensions, 2)
        except (TypeError, ValueError):
            ends = np.full((1, 2), np.nan)
        if not np.all(ends[:, 0] <= ends[:, 1]):
            raise InputError(f"box must be {counted(self.dimensions, 'pair')} (low, high).")
        shares = [self._shares(axis, edges)[:, 0] for axis, edges in enumerate(ends)]
        return float(self._masses @ np.prod(shares, axis=0))

    def probability(self, box: Any) -> float:
        """Return the Boltzmann probability of a box, given as for `integral`."""
        return self.integral(box) / self.integral()

    @property
    def _masses(self) -> Array:
        return self.amplitudes * np.prod(math.sqrt(2 * math.pi) * self.widths, axis=1)

    def _shares(self, axis: int, edges: Array) -> Array:
        """The share of each well between neighbouring `edges`, shape ``(wells, bins)``."""
        z = (edges - self.centers[:, axis, None]) / self.widths[:, axis, None]
        # From the nearer tail, so that far bins are not lost in a difference of ones.
        return np.where(z[:, :-1] > 0, -np.diff(special.ndtr(-z)), np.diff(special.ndtr(z)))

    @cached_property
    def _source(self) -> str:
        parts = [f"centers={spelled(self.centers[:, 0] if self.dimensions == 1 else self.centers)}"]
        for name in ("widths", "amplitudes"):
            values = getattr(self, name)
            while values.ndim and np.all(values == values[..., :1]):
                values = values[..., 0]
            if values.ndim or values != 1:
                parts.append(f"{name}={spelled(values)}")
        return f"wells({', '.join(parts)})"

    @property
    def _drift(self) -> Drift:
        return _WellsDrift(*self.centers.shape)

    @property
    def _cost(self) -> int:
        return len(self.centers) * (25 + 6 * self.dimensions)

    @cached_property
    def _log2_amplitudes(self) -> list[float]:
        # In decimal arithmetic, whose last bit does not depend on the machine.
        context = decimal.Context(prec=30)
        return [float(context.ln(decimal.Decimal(a))) * LOG2_E for a in self.amplitudes.tolist()]

    def _parameters(self, spread: float, kT: float) -> Array:
        steepness = -0.5 * LOG2_E / (self.widths * self.widths)
        rows = np.column_stack([self._log2_amplitudes, self.centers, steepness])
        return np.append(2 * spread / LOG2_E, rows)

    def _energy(self, points: Array, kT: float) -> Array:
        total = np.full(len(points), -np.inf)
        for center, width, height in zip(self.centers, self.widths, self.amplitudes, strict=True):
            z = (points - center) / width
            total = np.logaddexp(total, math.log(height) - 0.5 * np.einsum("ij,ij->i", z, z))
        return -kT * total

    def _describe(self) -> str:
        return f"{counted(len(self.centers), 'well')} in {self.dimensions}-D"


def spelled(numbers: Any, brackets: str = "[]") -> str:
    """Return a number or an array as Python source that gives it back exactly."""
    if np.ndim(numbers) == 0:
        return repr(float(numbers)).removesuffix(".0")
    inner = ", ".join(spelled(row, "()" if np.size(row) > 1 else "[]") for row in numbers)
    return brackets[0] + inner + brackets[1]


@dataclass(frozen=True)
class _WellsDrift:
    """The mean of each well's own pull, weighted by its Gaussian, in powers of two."""

    wells: int
    dimensions: int

    def __call__(self, code: Code, x: Memory, moved: Memory, parameters: Memory) -> None:
        lanes, size = x[0].lanes, self.dimensions
        exponents, pull = code.local(self.wells, lanes), code.local(size, lanes)
        top, total = code.local(1, lanes), code.local(1, lanes)

        def offset_and_slope(well: Any, axis: Any) -> tuple[Any, Any]:
            center = well * (2 * size + 1) + 2 + axis
            offset = x[axis] - parameters[center]
            return offset, offset * parameters[center + size]

        top[0], total[0] = -math.inf, -0.0
        for well in code.range(0, self.wells):
            exponents[well] = parameters[well * (2 * size + 1) + 1]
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
