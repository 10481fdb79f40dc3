"""Differences of free energy, between two regions or between two ensembles."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._regions import RegionLike, describe, inside
from nbkin.methods.reweight._averages import Weighted
from nbkin.methods.reweight._exact import exact_answers, exact_free_energies
from nbkin.methods.reweight._runs import BiasedRuns
from nbkin.methods.reweight._spread import Linearised


@record
class BetweenRegions:
    """``F_B - F_A = -log(p_B / p_A)``, in the target ensemble."""

    A: RegionLike
    B: RegionLike

    def members(self, data: FrameStore, frames: Array) -> tuple[Array, Array]:
        """Return which `frames` lie in A, and which in B."""
        return (
            inside(self.A, frames, data.names, data.periods, "A"),
            inside(self.B, frames, data.names, data.periods, "B"),
        )

    def answer(self, weighted: Weighted) -> Linearised:
        data = weighted.runs.data

        def indicators(frames: slice) -> Array:
            return np.column_stack(self.members(data, data.numbers(frames.start, frames.stop)))

        shares = weighted.averages(indicators, 2)
        for name, region, share in zip("AB", (self.A, self.B), shares.value, strict=True):
            if not share > 0:
                raise InputError(
                    f"No frame lies in {name} ({describe(region)}), so its free energy is unknown."
                )
        energies = shares.minus_log()
        return energies[1] - energies[0]

    def exact(self, weighted: Weighted) -> Callable[[], Any]:
        def difference(reference: Any) -> float | None:
            first, second = reference.population(self.A), reference.population(self.B)
            # Adding 0 turns the rounding error of a symmetric potential into a plain zero.
            return round(np.log(first / second), 9) + 0.0 if first > 0 and second > 0 else None

        return exact_answers(weighted).later(difference)

    def describe(self, runs: BiasedRuns) -> str:
        return f"F({describe(self.B)}) − F({describe(self.A)})"


@record
class BetweenEnsembles:
    """``f_second - f_first``, by their indices among the distinct ensembles."""

    first: int
    second: int

    def answer(self, weighted: Weighted) -> Linearised:
        return weighted.free_energies[self.second] - weighted.free_energies[self.first]

    def exact(self, weighted: Weighted) -> Callable[[], Any]:
        def difference() -> float | None:
            each = exact_free_energies(weighted.runs)
            return None if each is None else each[self.second] - each[self.first]

        return difference

    def describe(self, runs: BiasedRuns) -> str:
        second, first = (runs.ensembles.place(k) or runs.name(k) for k in (self.second, self.first))
        return f"f({second}) − f({first})"


Question = BetweenRegions | BetweenEnsembles
