"""The one way in which an analysis gets the exact value to put beside an estimate."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nbkin.core._errors import InputError

if TYPE_CHECKING:
    from nbkin.dynamics.potentials._system import System


@dataclass(frozen=True)
class ExactAnswers:
    """What is known exactly about some data. For data that were not simulated, that is nothing.

    A question is a function of the system's exact reference, such as
    ``lambda reference: reference.rate(A, B)``. Its answer is None where it is unknown.
    """

    system: System | None
    #: The features of the data. Questions about places need these to be the system's coordinates.
    names: Sequence[str] = ()

    @property
    def has_positions(self) -> bool:
        """Whether the features are the simulated system's own coordinates."""
        return self.system is not None and tuple(self.names) == self.system.names

    def ask(self, question: Callable[[Any], Any], *, about_places: bool = True) -> Any:
        """Return the answer now. Unless it is `about_places`, any features will do."""
        if self.system is None or (about_places and not self.has_positions):
            return None
        # The solver takes long to import, and data from files never need it.
        from nbkin.dynamics.reference._exact import reference_for

        reference = reference_for(self.system)
        try:
            return None if reference is None else question(reference)
        except InputError:
            # The solver says so where it cannot be accurate; the estimate then stands alone.
            return None

    def later(
        self, question: Callable[[Any], Any], *, about_places: bool = True
    ) -> Callable[[], Any]:
        """Return a function that asks, so that an `Estimate` solves only when it is shown."""
        return functools.partial(self.ask, question, about_places=about_places)

    def timescales(self, count: int) -> Callable[[], Any]:
        """Return `later` for the `count` slowest timescales, in the simulation's time unit."""
        return self.later(lambda reference: reference.timescales(count), about_places=False)
