"""How ``free_energy(data, weights=result)`` asks a result for the probability of each bin.

A result can serve as weights if its internals have the method of `HasWeights`. It does the sums
itself, since only it knows how its weights err, and how they err together with the counts.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result, summary_of
from nbkin.core._types import Array
from nbkin.dynamics.potentials._system import System

#: From a slice of the frames, counted across trajectories, to the cell of each of them.
Cells = Callable[[slice], Array]


@record
class Shares:
    """The equilibrium probability of some cells."""

    #: Shape ``(cells,)``, with its interval and its draws; 0 in a cell without weight.
    probability: Estimate
    #: The simulated system whose Boltzmann distribution the weights aim at, or None.
    system: System | None
    #: Where the weights come from, such as "a Markov model at a lag of 5 frames".
    description: str
    notes: tuple[str, ...] = ()


@runtime_checkable
class HasWeights(Protocol):
    """The internals of a result that has stationary weights."""

    def weighted_shares(self, lengths: Array, cells: Cells, size: int) -> Shares:
        """Return the probability of each of `size` cells. A frame in none has the cell `size`.

        `lengths` are those of the runs that are binned. They must be the result's own; see
        `require_same_runs` in `nbkin.data._observables`.
        """


def weights_of(result: Any) -> HasWeights:
    """Return the internals of a result that was given as ``weights``."""
    found = getattr(result, "_internals", None)
    if not isinstance(found, HasWeights):
        assert isinstance(result, Result)
        raise InputError(
            "weights must be numbers, or the result of msm, dga or reweight; got a result of "
            f"another kind: {summary_of(result).title}."
        )
    return found
