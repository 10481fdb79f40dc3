"""What a VAC result keeps, for its own methods, its plots and its saved form."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.dynamics.reference._answers import ExactAnswers
from nbkin.methods.vac._problem import VacProblem
from nbkin.methods.vac._transform import Projection
from nbkin.methods.vac._view import VacView

if TYPE_CHECKING:
    from nbkin.dynamics.potentials._system import System


@record
class VacSolution:
    """The internal interface of `Vac`."""

    #: All of them, in falling order, shape ``(rank,)``.
    eigenvalues: Array
    #: The leading ones again, with their intervals.
    leading_eigenvalues: Estimate
    #: The RMS error of the span of the first 1, 2, … components; empty without errors.
    estimation_errors: Array
    projection: Projection
    view: VacView
    clock: Clock
    #: The simulated system, if `bd_simulate` made the data.
    system: System | None
    #: Texts for the summary. The last two are empty for a given lag, and without weights.
    data_text: str
    lag_reason: str
    weights_text: str
    #: The timescales corrected for memory, and how that was done; None where the plain ones stand.
    long_time_timescales: Estimate | None = None
    correction_text: str = ""
    #: The data, ready to be solved again; None in a result that was opened from a file.
    problem: VacProblem | None = None

    @property
    def answers(self) -> ExactAnswers:
        """What is known exactly about the data."""
        return ExactAnswers(self.system, self.projection.basis.features)

    def problem_for(self, purpose: str) -> VacProblem:
        """Return `problem`, or explain that `purpose` cannot do without it."""
        if self.problem is None:
            raise InputError(f"{purpose} needs the data, which a saved result does not hold.")
        return self.problem
