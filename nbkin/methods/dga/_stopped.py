"""The Feynman–Kac equation on stopped windows: its Galerkin sums, and its residuals.

With T the first frame outside a domain, u(x) = E[g(X_T) + Σ_{s < T} h(X_s) | X₀ = x] satisfies

    u(x) = E[u(X_stop) + Σ_{s < stop} h(X_s) | X₀ = x],    stop = min(lag, T),

for any lag (Weare). Write u = g outside the domain and u = φ·v inside, multiply by φ at each
window's *origin*, and sum over the windows, with weights w:

    K[m] = Σ w φ(origin) φ(stop)ᵀ,    gain[m] = Σ w φ(origin) (g(stop) + Σ h),

where φ is zero outside the domain, g is zero inside, and the window is cut after m of its steps.
Without memory there is one step. A backward problem has its origin at the window's last frame.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._types import Array
from nbkin.methods.dga._windows import DgaWindows, last_exits, next_exits


class GalerkinSums(NamedTuple):
    """Sums over the windows that begin in the domain, with φ taken as zero outside it."""

    #: Σ w φ(origin) φ(stop)ᵀ after 0, 1, … steps.
    matrices: tuple[Any, ...]
    #: Σ w φ(origin) gain after 1, 2, … steps, shape ``(steps, functions)``.
    gains: Array
    #: Σ w φ(origin) over the windows that leave the domain.
    exits: Array
    #: Σ w² φ(origin)², which tells how many windows stand behind each function.
    squares: Array


class Stopped:
    """The windows of a chunk, each followed until it leaves the domain.

    `inside`, `boundary` and `source` (the amount for each frame of time) have a value for each
    frame. With `weights`, one for each window, the windows run backward from their ends.
    """

    def __init__(
        self,
        windows: DgaWindows,
        inside: Array,
        boundary: Array | float = 0.0,
        source: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        self.windows, self.inside, self.boundary = windows, inside, np.where(inside, 0.0, boundary)
        self.weighted = weights is not None
        self.weights = np.ones(len(windows.starts)) if weights is None else weights
        lag, step = windows.layout.lag, windows.layout.step
        if self.weighted:
            self.origins = windows.starts + lag
            self.reach = list(range(0, -lag - 1, -step))
            exits = last_exits(~inside)[self.origins]
            self.stops = [np.maximum(self.origins + reach, exits) for reach in self.reach]
        else:
            self.origins = windows.starts
            self.reach = list(range(0, lag + 1, step))
            exits = next_exits(~inside)[self.origins]
            self.stops = [np.minimum(self.origins + reach, exits) for reach in self.reach]
        self.active = self.weights * inside[self.origins]
        self.gains = [self.boundary[stops] for stops in self.stops[1:]]
        if source is not None:
            before = np.concatenate([[0], np.cumsum(np.where(inside, source, 0.0))])
            for gain, stops in zip(self.gains, self.stops[1:], strict=True):
                gain += before[stops] - before[self.origins]

    def errors(self, unknowns: Array) -> list[Array]:
        """Return by how much each window misses the equation after each step.

        Row 0 of `unknowns` holds the coefficients, and row j the memory correction of step j.
        """
        solution, *corrections = (np.where(self.inside, self.windows.rows @ c, 0) for c in unknowns)
        errors = []
        for m, gain in enumerate(self.gains, 1):
            error = solution[self.stops[m]] + gain - solution[self.origins]
            for j, correction in enumerate(corrections[:m], 1):
                error -= correction[self.stops[m - j]]
            errors.append(error * self.active)
        return errors

    def residuals(self, errors: Sequence[Array]) -> Array:
        """Return each block's share of the equations, shape ``(steps, blocks, functions)``."""
        return np.array([self.windows.by_block(self.origins, error) for error in errors])


def galerkin_sums(*problems: Stopped) -> tuple[GalerkinSums, ...]:
    """Return the sums of problems that share their windows, direction and weights."""
    first = problems[0]
    rows, origins = first.windows.rows, first.origins
    by_step = [
        rows.masked_pairs(
            origins, origins + reach, first.weights, [p.inside[p.stops[m]] for p in problems]
        )
        for m, reach in enumerate(first.reach)
    ]
    return tuple(
        GalerkinSums(
            matrices,
            np.array([rows.total(origins, p.active * gain) for gain in p.gains]),
            rows.total(origins, p.active * ~p.inside[p.stops[-1]]),
            rows.total(origins, p.active**2, True) if p.weighted else matrices[0].diagonal().copy(),
        )
        for p, matrices in zip(problems, zip(*by_step, strict=True), strict=True)
    )


def stationary_residuals(windows: DgaWindows, unknowns: Array) -> Array:
    """Return each block's share of the adjoint equations, shaped as in `Stopped.residuals`."""
    starts, step = windows.starts, windows.layout.step
    weight, *corrections = ((windows.rows @ c)[starts] for c in unknowns)
    at_start = windows.by_block(starts, weight)
    residuals = []
    for m in range(1, len(unknowns) + 1):
        residual = windows.by_block(starts + m * step, weight) - at_start
        for j, correction in enumerate(corrections[:m], 1):
            residual -= windows.by_block(starts + (m - j) * step, correction)
        residuals.append(residual)
    return np.array(residuals)
