"""Metastable sets of a Markov model: their populations, rates and pathways.

PCCA+ gives each state a membership of each set, and the state goes to the set of its largest. The
rate from set a to set b is the flux that leaves a's core and reaches b's before any other core,
divided by the share of time for which a's core was the last one visited.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nbkin.chains._chain import Chain, implied_timescales
from nbkin.chains._pcca import memberships
from nbkin.core._errors import InputError, listing, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.sets._pathways import Pathways, pathways
from nbkin.methods.msm.sets._projection import ProjectedModel, project
from nbkin.methods.structures._reader import StructureReader
from nbkin.methods.structures._typical import typical_frames

_MOST_SETS = 20
_MOST_SETS_CHOSEN = 8
_CLEAR_GAP = 2.0
_RATES_SHOWN = 12


@record
class Lumping:
    """How the states of a model were lumped into sets: ``internals(sets)``."""

    model: FittedModel
    #: Marks the states in the core of each set, shape ``(states, sets)``.
    cores: Array
    #: The spectral gap after these sets, in words.
    gap: str


@record
class MetastableSets(Result):
    """PCCA+ sets, numbered from 0 in order of rising population.

    Kinetics are measured between the sets' cores: the purest half of each, by weight.

    Attributes
    ----------
    sets
        The labels in each set.
    memberships
        How far each state belongs to each set, shape ``(states, sets)``.
    populations
        The equilibrium probability of each set, shape ``(sets,)``.
    rates
        Shape ``(sets, sets)``: the direct transitions from the row's core to the column's, in a
        unit of the time since the row's core was the last visited. The diagonal is zero.
    """

    sets: tuple[Array, ...]
    memberships: Array
    populations: Estimate
    rates: Estimate
    _internals: Lumping

    _plots = "_msm_sets"
    _default_plot = "network"

    def __len__(self) -> int:
        return len(self.sets)

    def mfpt(self, A: int | Sequence[int], B: int | Sequence[int]) -> Estimate:
        """Return the mean first-passage time between the cores of sets, in the time unit."""
        return self._between_cores(_kinetics.mfpt, A, B)

    def rate(self, A: int | Sequence[int], B: int | Sequence[int]) -> Estimate:
        """Return the rate between the cores of sets, by any route."""
        return self._between_cores(_kinetics.rate, A, B)

    def flux(self, A: int | Sequence[int], B: int | Sequence[int]) -> Estimate:
        """Return the transitions between the cores of sets in a unit of time."""
        return self._between_cores(_kinetics.flux, A, B)

    def committor(self, A: int | Sequence[int], B: int | Sequence[int]) -> Estimate:
        """Return each set's probability of reaching the core of B before that of A."""
        cores = self._internals.cores
        source, target = (cores @ self._chosen(end) for end in self._apart(A, B))

        def mean(chain: Chain) -> Array:
            with np.errstate(invalid="ignore"):
                return (
                    (chain.stationary * chain.committor(source, target))
                    @ cores
                    / (chain.stationary @ cores)
                )

        return self._internals.model.analysis.estimate(mean, "logit")

    def pathways(self, A: int | Sequence[int], B: int | Sequence[int]) -> Pathways:
        """Split the flux from the sets A to the sets B into routes through the other sets."""
        source, target = map(self._chosen, self._apart(A, B))
        intervals = self._internals.model.rate_intervals
        return pathways(self.rates, self.populations, intervals, source, target)

    def representatives(self, index: int, n: int = 1, seed: int = 0) -> list[tuple[int, int]]:
        """Return up to `n` (trajectory, frame) pairs from equilibrium within the core of a set."""
        return self._internals.model.representatives(self._core_labels(index), n, seed)

    def structures(
        self,
        n: int = 10,
        *,
        atoms: str | None = None,
        superpose: bool | str = True,
        seed: int = 0,
        coordinates: Any = None,
        top: Any = None,
    ) -> list[Any]:
        """Return one ``mdtraj.Trajectory`` for each set, with up to `n` typical frames of its core.

        The states of a core share the frames by their populations. All frames are superposed on the
        first of set 0. `atoms`, `superpose`, `coordinates` and `top` are as in `nbkin.structures`.
        """
        reader = StructureReader(self._internals.model.series.codes, coordinates, top)
        return reader.read(self._typical_frames(reader, n, seed), atoms, superpose)

    def save_structures(
        self,
        path: str | os.PathLike[str],
        n: int = 10,
        *,
        atoms: str | None = None,
        superpose: bool | str = True,
        seed: int = 0,
        coordinates: Any = None,
        top: Any = None,
    ) -> list[str]:
        """Write the `structures` of each set to a file, and return the files' names.

        The set's number takes the place of ``{}`` in `path`, as in ``"set_{}.pdb"``.
        """
        reader = StructureReader(self._internals.model.series.codes, coordinates, top)
        groups = self._typical_frames(reader, n, seed)
        return reader.save(path, range(len(self)), groups, atoms, superpose)

    def project(self) -> ProjectedModel:
        """Return Hummer and Szabo's transition matrix between the whole sets."""
        filled = {i: members for i, members in enumerate(self.sets) if len(members)}
        return project(self._internals.model, filled, None)

    def plot_states(self, ax: Any = None) -> Any:
        """Draw the states coloured by set; return the axes."""
        return self._draw("members", ax)

    def _chosen(self, indices: Any) -> Array:
        chosen = np.zeros(len(self), bool)
        for index in np.ravel(indices).tolist():
            chosen[whole_number("The number of a set", index, least=0, most=len(self) - 1)] = True
        if not any(len(members) for members in itertools.compress(self.sets, chosen)):
            raise InputError(f"The sets {indices} hold no state.")
        return chosen

    def _apart(self, A: Any, B: Any) -> tuple[Any, Any]:
        if np.any(self._chosen(A) & self._chosen(B)):
            raise InputError("A and B must be different sets.")
        return A, B

    def _core_labels(self, indices: Any) -> Array:
        return self._internals.model.labels[self._internals.cores @ self._chosen(indices)]

    def _typical_frames(self, reader: StructureReader, n: int, seed: int) -> list[Array]:
        model, groups = self._internals.model, []
        for index, core in enumerate(self._internals.cores.T):
            if not core.any():
                raise InputError(f"Set {index} is empty and has no structure. Ask for fewer sets.")
            weights = np.zeros(len(model.series.labels))
            weights[model.active] = core * model.populations.value
            groups.append(typical_frames(reader, model.series, weights, n, seed))
            if not len(groups[-1]):
                raise InputError(
                    f"No frame in the core of set {index} has coordinates. Give a trajectory that "
                    "was written more often, or ask for fewer sets."
                )
        return groups

    def _between_cores(self, quantity: Callable[..., Estimate], A: Any, B: Any) -> Estimate:
        model = self._internals.model
        source, target = map(self._core_labels, self._apart(A, B))
        return quantity(model, source, target, stopped=model.has_frames)

    def _summary(self) -> Summary:
        rows = [(f"population of set {i}", share) for i, share in enumerate(self.populations)]
        flux = np.nan_to_num(self.populations.value[:, None] * self.rates.value)
        busiest = np.argsort(-np.round(flux / max(flux.max(), 1e-300), 9), axis=None, kind="stable")
        for i, j in sorted(divmod(int(k), len(self)) for k in busiest[:_RATES_SHOWN]):
            if flux[i, j] > 0:
                rows.append((f"rate {i} → {j}", self.rates[i, j]))
        facts = {
            "states in each": listing(map(len, self.sets), _MOST_SETS),
            "spectral gap": self._internals.gap,
        }
        return Summary(f"{len(self)} metastable sets (PCCA+)", facts, rows)


def metastable_sets(model: FittedModel, count: int | None) -> MetastableSets:
    """Return `count` sets, or as many as the spectrum suggests."""
    chain, states = model.chain, len(model.labels)
    if not chain.reversible or states < 2:
        raise InputError("PCCA+ needs a reversible model with two or more connected states.")
    asked = count is not None
    count = whole_number("sets", count, least=2, most=min(states, _MOST_SETS)) if asked else 0
    values, vectors = chain.spectrum(min(max(count, _MOST_SETS_CHOSEN), states - 1))
    # Below the lag nothing is resolved, so the ratios of such timescales mean nothing.
    times = np.maximum(np.append(implied_timescales(values, 0.0), 0), 0.25)
    gaps = times[:-1] / times[1:]
    clear = np.flatnonzero(gaps[: _MOST_SETS_CHOSEN - 1] >= _CLEAR_GAP)
    natural = 2 + int(clear[-1] if len(clear) else np.argmax(gaps))
    count = count or natural
    shares = memberships(vectors[:, : count - 1])
    members = shares.argmax(axis=1)[:, None] == np.arange(count)
    order = np.argsort(model.populations.value @ members, kind="stable")
    shares, members = shares[:, order], members[:, order]
    notes = []
    if times[count - 2] < 1 and gaps[count - 2] < _CLEAR_GAP:
        notes.append(
            f"The lag outlasts timescale {count - 1}, so no spectral gap shows after {count} sets. "
            f"It supports {natural}; a shorter lag may resolve more."
        )
    elif gaps[count - 2] < _CLEAR_GAP:
        advice = f"The spectrum supports {natural}." if len(clear) else "No number of sets has one."
        notes.append(f"No spectral gap follows {count} sets, so they are not metastable. {advice}")
    if not members.any(axis=0).all():
        notes.append(
            f"The sets {listing(np.flatnonzero(~members.any(axis=0)))} are empty. Ask for fewer."
        )
    cores = _cores(shares, chain.stationary)
    gap = f"timescale {count - 1} is {number(gaps[count - 2], 2)} times the next resolved"
    return MetastableSets(
        tuple(model.labels[column] for column in members.T),
        shares,
        _kinetics.summed_populations(model, members, model.truth.populations(members)),
        _rates(model, cores),
        Lumping(model, cores, gap),
        notes=tuple(notes),
        settings={"sets": count},
    )


def _cores(shares: Array, stationary: Array) -> Array:
    """Mark the purest half, by weight, of each set; shape ``(states, sets)``.

    A threshold on membership would not do: an outer state can be pure and still reach the barrier.
    """
    cores = shares.argmax(axis=1)[:, None] == np.arange(shares.shape[1])
    for core, share in zip(cores.T, np.round(shares, 9).T, strict=True):
        if core.any():
            core &= share >= np.quantile(
                share[core], 0.5, weights=stationary[core], method="inverted_cdf"
            )
    return cores


def _rates(model: FittedModel, cores: Array) -> Estimate:
    """Rates from core to core; between whole sets, every recrossing of a border would count."""
    unit = model.clock.rate_unit
    if not model.has_frames:
        return model.analysis.estimate(
            lambda chain: _chain_rates(chain, cores) / model.lag_time, "log", unit=unit
        )
    count, filled = cores.shape[1], np.flatnonzero(cores.any(axis=0))
    if model.correction is not None:
        cases = np.zeros((1 + model.correction.equilibrium.bootstrap.draws, count, count))
        for i in filled:
            flux, share = model.arrivals(cores, int(i))
            with np.errstate(invalid="ignore"):
                cases[:, i] = flux / share / model.clock.dt
        # If some set is never left under these weights, the chain's windows answer.
        if (cases[0, filled].sum(axis=1) > 0).all():
            return model.rate_intervals.estimate(cases[0], cases[1:], "log", unit=unit)
    solvers = [
        model.windows.arrivals(cores[:, i], cores & (np.arange(count) != i), as_rates=True)
        for i in filled
    ]

    def solve(weights: Array, stationary: Array) -> Array:
        rates = np.zeros((count, count))
        rates[filled] = [solver(weights, stationary) for solver in solvers]
        return rates / model.clock.dt

    return model.resampled(solve, "log", unit=unit)


def _chain_rates(chain: Chain, cores: Array) -> Array:
    anywhere = cores.any(axis=1)
    nearest = np.column_stack([chain.committor(anywhere & ~core, core) for core in cores.T])
    onward = chain.pattern.sparse(chain.probabilities) @ nearest
    with np.errstate(invalid="ignore"):
        rates = (cores.T * chain.stationary) @ onward / (chain.stationary @ nearest)[:, None]
    np.fill_diagonal(rates, 0)
    return rates
