"""Averages in the target ensemble, and how they respond to each frame.

Frame n has the weight ``w_n ∝ exp(-u_n) / D_n``, where u is the target's reduced energy, and an
average is ``θ = Σ w_n g_n``. Counting frame n a little more changes θ directly, by
``h_n = w_n (g_n - θ)``, and also through the free energies. In the terms of `_mbar`, the sum is

    z_n = h_n + (P h)ᵀ H⁻¹ P[:, n].

So errors need one more pass over the frames, and no refit. After Li, Van Koten, Dinner and Thiede,
arXiv 2203.01227.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.core._errors import InputError
from nbkin.core._limits import require_memory
from nbkin.core._parallel import parallel_map
from nbkin.core._records import read_only, record
from nbkin.core._types import Array
from nbkin.methods.reweight._layout import PATTERNS, TOTAL, Piece
from nbkin.methods.reweight._mbar import Solution, exponentiated, exponents
from nbkin.methods.reweight._runs import BiasedRuns
from nbkin.methods.reweight._spread import Linearised

#: From a range of frames to g, shape ``(frames, quantities)``, as an array or a sparse array.
Values = Callable[[slice], Any]


@record
class Weighted:
    """Solved runs, seen from one target ensemble."""

    runs: BiasedRuns
    solution: Solution
    #: The target, in the form that the ensembles' `target` takes; None for no bias.
    at: Any = None

    @property
    def weights(self) -> Array:
        """w for every frame of the data. It sums to 1, and is 0 for frames that are left out."""
        return self._normalised[0]

    @cached_property
    def effective_frames(self) -> float:
        """The number of equal weights that would be as even as these."""
        return float(1 / (self.weights @ self.weights))

    def averages(self, values: Values, size: int) -> Linearised:
        """Return the averages of `size` quantities."""
        direct, coupling = self._sums(values, size)
        mean = direct[:, TOTAL, :-1].sum(axis=0)
        # The last column is for g = 1, so this turns sums of w g into sums of h.
        direct, coupling = (sums[..., :-1] - sums[..., -1:] * mean for sums in (direct, coupling))
        return Linearised(mean, direct + self._through_free_energies(coupling))

    def shares(self, cells: Callable[[slice], Array], size: int) -> Linearised:
        """Return the probability of each of `size` cells. A frame in none has the cell `size`."""

        def indicators(frames: slice) -> sparse.csr_array:
            own = cells(frames)
            inside = own < size
            row_starts = np.concatenate([[0], np.cumsum(inside)])
            layout = np.ones(row_starts[-1]), own[inside], row_starts
            return sparse.csr_array(layout, shape=(len(own), size))

        found = self.averages(indicators, size)
        return Linearised(np.minimum(found.value, 1), found.responses)

    @cached_property
    def free_energies(self) -> Linearised:
        """f of each of the distinct ensembles, less that of the first."""
        layout, value = self.runs.layout, self.solution.free_energies.copy()
        responses = -self._through_free_energies(np.eye(layout.size))
        for k in np.flatnonzero(layout.counts == 0):
            # Only tabulated states can lack frames, and their index names them as a target.
            found = Weighted(self.runs, self.solution, int(k)).target_free_energy()
            value[k], responses[..., k] = found.value, found.responses
        every = Linearised(value, responses)
        return every - every[0]

    def target_free_energy(self) -> Linearised:
        """Return ``-log Σ exp(-u_n) / D_n``, on the scale of the solution's free energies."""
        direct, coupling = self._sums(lambda frames: np.empty((frames.stop - frames.start, 0)), 0)
        responses = direct + self._through_free_energies(coupling)
        return Linearised(np.array(-self._normalised[1]), -responses[..., 0])

    @cached_property
    def _normalised(self) -> tuple[Array, float]:
        """The weights, and the logarithm of what they were divided by."""
        energies = self.runs.ensembles.target(self.runs.inputs, self.at)
        weights = np.add(energies, self.solution.log_denominators)
        lowest = weights.min()
        if lowest == np.inf:
            raise InputError(f"Every frame has an infinite energy in state {self.at}.")
        np.exp(np.subtract(lowest, weights, out=weights), out=weights)
        total = weights.sum()
        weights /= total
        return read_only(weights), float(np.log(total) - lowest)

    def _through_free_energies(self, coupling: Array) -> Array:
        """``Σ φ_n P[:, n]ᵀ H⁻¹ coupling``, shape ``(ensembles, patterns, quantities)``."""
        return self.solution.pattern_sums @ (self.solution.inverse_hessian @ coupling)

    def _sums(self, values: Values, size: int) -> tuple[Array, Array]:
        """``Σ φ w g`` by ensemble and pattern, and ``Σ P w g``, with a last column for g = 1."""
        layout = self.runs.layout
        require_memory(
            48 * layout.size * PATTERNS * size, f"The error of {size:,} averages", "Use fewer bins."
        )
        direct = np.zeros((layout.size, PATTERNS, size + 1))
        coupling = np.zeros((layout.size, size + 1))
        work = functools.partial(self._piece_sums, values, self.weights)
        answers = parallel_map(work, layout.pieces, label="Averaging")
        for (near, sums), piece in zip(answers, layout.pieces, strict=True):
            direct[piece.ensemble] += sums[:PATTERNS]
            coupling[near] += sums[PATTERNS:]
        return direct, coupling

    def _piece_sums(self, values: Values, weights: Array, piece: Piece) -> tuple[Array, Array]:
        runs, solution, frames = self.runs, self.solution, piece.frames
        near, terms = exponents(
            runs.ensembles,
            runs.inputs[frames],
            piece.ensemble,
            runs.layout.counts,
            solution.free_energies,
        )
        terms -= solution.log_denominators[frames]
        factors = np.vstack([piece.patterns[:, piece.segments], exponentiated(terms)])
        factors *= weights[frames]
        return near, np.column_stack([factors @ values(frames), factors.sum(axis=1)])
