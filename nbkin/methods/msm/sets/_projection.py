"""A Markov model on a few sets of states that keeps the kinetics of the states within them.

Counting transitions between large sets directly gives timescales that are too short, since every
brief crossing of a border counts. Hummer and Szabo (*Optimal dimensionality reduction of multistate
kinetic and Markov-state models*, 2015) instead choose the matrix T between sets that gives the same
integral of every correlation between them as the matrix t between the states:

    T = I + 1Pᵀ - [Mᵀ diag(p) (I + 1pᵀ - t)⁻¹ M]⁻¹ diag(P).

Here p holds the populations of the states, M marks the set of each, and P = Mᵀp. The rows of T sum
to 1, but some entries can be slightly negative.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbkin.chains._chain import Chain, implied_timescales
from nbkin.chains._pattern import solve_within
from nbkin.core._errors import InputError, listing, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.io._input import read_data
from nbkin.methods.msm._model import FittedModel
from nbkin.states._selection import states_in
from nbkin.states._series import from_labels

_MOST_SETS = 200
_SHOWN = 3


@record
class ProjectedModel(Result):
    """Hummer and Szabo's projection of a Markov model onto sets of its states.

    It projects the model's chain at its lag, and is not corrected for memory within the states.

    Attributes
    ----------
    labels
        The name of each set, shape ``(sets,)``.
    lag
        The lag in frames.
    transition_matrix
        From row to column in one lag, shape ``(sets, sets)``. Entries can be slightly negative.
    populations
        The equilibrium probability of each set, shape ``(sets,)``.
    """

    labels: Array
    lag: int
    transition_matrix: Estimate
    populations: Estimate
    #: The timescales of all processes.
    _internals: Estimate

    _plots = "_msm_sets"
    _default_plot = "projected_matrix"

    def timescales(self, k: int | None = None) -> Estimate:
        """Return the slowest relaxation times of the matrix between the sets.

        Parameters
        ----------
        k
            The number of processes; by default 3, or all if there are fewer.

        Returns
        -------
        Estimate
            Shape ``(k,)``, in the data's time unit.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> sets = model.pcca(3)
        >>> sets.project().timescales(2).value.round()
        array([36.,  8.])
        """
        times = self._internals
        return times[: _SHOWN if k is None else whole_number("k", k, most=len(times))]

    def _summary(self) -> Summary:
        rows = [(f"timescale {i + 1}", time) for i, time in enumerate(self.timescales())]
        rows += [
            (f"population of {label}", share)
            for label, share in zip(self.labels, self.populations, strict=True)
        ]
        title = f"Hummer and Szabo's projection onto {counted(len(self.labels), 'set')}"
        return Summary(title, {"lag": counted(self.lag, "frame")}, rows)


def project(model: FittedModel, sets: Any, labels: Any, doubts: Sequence[str]) -> ProjectedModel:
    """Project onto `sets`, or onto the `labels` that the frames have; see `MarkovModel.project`.

    The `doubts` about the sets and their model follow the projection's own note.
    """
    if (sets is None) == (labels is None):
        raise InputError("Give either the sets, or the set of each frame as labels=.")
    names, members = _given_sets(model, sets) if labels is None else _labelled_sets(model, labels)
    count = whole_number("The number of sets", len(names), least=2, most=_MOST_SETS)

    def quantities(chain: Chain) -> Array:
        """The matrix, with the populations and the timescales as two more rows."""
        matrix = _projected(chain, members)
        # As in the model, a complex eigenvalue counts by its modulus.
        spectrum = np.linalg.eigvals(matrix)
        values = np.sort(np.copysign(np.abs(spectrum), spectrum.real))[-2::-1]
        times = model.lag_time * implied_timescales(values, negative=0.0)
        return np.vstack([matrix, chain.stationary @ members, np.append(times, np.nan)])

    value = quantities(model.chain)
    samples = np.reshape(model.analysis.samples(quantities), (-1, *value.shape))
    estimate = model.analysis.intervals.estimate
    times = np.where(value[-1, :-1] > 0, value[-1, :-1], np.nan)
    notes: tuple[str, ...] = ()
    if model.correction is not None:
        notes = (
            "The model has memory, but the projection uses its plain chain, which is not "
            "corrected for that. So these timescales differ from the model's long-time values.",
        )
    return ProjectedModel(
        names,
        model.lag,
        estimate(value[:count], samples[:, :count]),
        estimate(value[count], samples[:, count], "logit", exact=model.truth.populations(members)),
        estimate(
            times,
            samples[:, -1, :-1],
            "log",
            exact=model.truth.timescales(count - 1) if count <= _SHOWN + 1 else None,
            unit=model.clock.unit,
        ),
        notes=(*notes, *doubts),
        settings={
            "sets": {n: model.labels[m] for n, m in zip(names.tolist(), members.T, strict=True)}
        },
    )


def _projected(chain: Chain, members: Array) -> Array:
    pattern, weights = chain.pattern, chain.stationary
    shares = weights @ members
    # Z = (I + 1pᵀ - t)⁻¹ M solves (I - t) Z = M - 1Pᵀ with pᵀZ = Pᵀ. Fixing Z in one state keeps
    # that system sparse, and a constant then restores the second condition.
    moves = np.where(pattern.rows == pattern.columns, 0, chain.probabilities)
    free = np.arange(pattern.size) != np.argmax(weights)
    solution = solve_within(
        free, pattern.row_sums(moves), pattern.rows, pattern.columns, moves, members - shares
    )
    solution += shares - weights @ solution
    correlations = (members.T * weights) @ solution
    return np.eye(len(shares)) + shares - np.linalg.solve(correlations, np.diag(shares))


def _given_sets(model: FittedModel, sets: Any) -> tuple[Array, Array]:
    """The names of a list or dict of regions, and the states × sets table of their members."""
    if isinstance(sets, str) or not np.iterable(sets):
        raise InputError("sets must be a list or a dict of regions, or of lists of labels.")
    named = dict(sets) if isinstance(sets, Mapping) else dict(enumerate(sets))
    columns = [states_in(model.series, model.active, one, f"Set {n}") for n, one in named.items()]
    members = np.reshape(columns, (-1, len(model.active))).T
    for wrong, fault in (
        (members.sum(axis=1) < 1, "no set"),
        (members.sum(axis=1) > 1, "two sets"),
    ):
        if wrong.any():
            raise InputError(
                f"The states {listing(model.labels[wrong])} are in {fault}. Each must be in one."
            )
    return np.array(list(named)), members


def _labelled_sets(model: FittedModel, labels: Any) -> tuple[Array, Array]:
    """The same from a label for each frame, which must be the same throughout a state."""
    model.need_frames("labels=")
    data = read_data(labels)
    if not data.holds_labels or not np.array_equal(data.lengths, model.series.codes.lengths):
        raise InputError(
            "labels must give one label to each frame of the model's data, run by run."
        )
    lumps = from_labels(data)
    whole_number("The number of sets", len(lumps.labels), most=_MOST_SETS)
    members = np.zeros((len(model.series.labels) + 1, len(lumps.labels) + 1), bool)
    members[model.series.flat, lumps.flat] = True
    members = members[model.active, :-1]
    if (unclear := members.sum(axis=1) != 1).any():
        raise InputError(
            f"The frames in the states {listing(model.labels[unclear])} do not share one of these "
            "labels. Each state must lie within one set."
        )
    used = members.any(axis=0)
    return lumps.labels[used], members[:, used]
