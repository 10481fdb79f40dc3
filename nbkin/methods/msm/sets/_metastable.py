"""Metastable sets of a Markov model: their populations, rates and pathways.

PCCA+ gives each state a membership of each set, and the state goes to the set of its largest.
`_gaps` chooses the processes that it works on, and `_traffic` measures the kinetics between the
sets' cores.
"""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nbkin.chains._chain import Chain
from nbkin.core._errors import InputError, listing, true_or_false, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary, row_cells
from nbkin.core._text import counted
from nbkin.core._types import Array, Variables
from nbkin.data._energies import EnergyUnit
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.sets._binding import Binding, binding, cubic_nanometres
from nbkin.methods.msm.sets._description import SetDescription, describe
from nbkin.methods.msm.sets._gaps import MOST_SETS, separation
from nbkin.methods.msm.sets._notes import brief_stay_notes, rate_notes
from nbkin.methods.msm.sets._pathways import Pathways, pathways
from nbkin.methods.msm.sets._projection import ProjectedModel, project
from nbkin.methods.msm.sets._tables import MAIN_SHARE, TableSummary, interval_heading, ways_shown
from nbkin.methods.msm.sets._traffic import core_rates, passage_times
from nbkin.methods.structures._reader import StructureReader
from nbkin.methods.structures._typical import typical_frames

#: As shares of a set's weight: its rim towards each other set, and the least that its core keeps.
_RIM, _SMALLEST_CORE = 0.1, 0.1
#: A side way with less than this share of the largest flux is seldom one that a run has taken.
_LEAST_FLUX_LISTED = 1e-4


@record
class Lumping:
    """How the states of a model were lumped into sets: ``internals(sets)``."""

    model: FittedModel
    #: Marks the states in the core of each set, shape ``(states, sets)``.
    cores: Array
    #: The spectral gap after these sets, in words.
    gap: str

    def typical_frames(self, reader: StructureReader, index: int, n: int, seed: int = 0) -> Array:
        """Return up to `n` frames that `reader` can read, from the core of the set `index`."""
        model, core = self.model, self.cores[:, index]
        if not core.any():
            raise InputError(f"Set {index} is empty and has no structure. Ask for fewer sets.")
        weights = np.zeros(len(model.series.labels))
        weights[model.active] = core * model.populations.value
        frames = typical_frames(reader, model.series, weights, n, seed)
        if not len(frames):
            raise InputError(
                f"No frame in the core of set {index} has coordinates. Give a trajectory that "
                "was written more often, or ask for fewer sets."
            )
        return frames


@record
class MetastableSets(Result):
    """PCCA+ sets, numbered from 0 in order of rising population; made by ``model.pcca``.

    Kinetics are measured between the sets' cores, since a border between whole sets is recrossed
    many times. A core is the half of its set, by weight, with the highest membership, without the
    states that lie nearest to another set.

    Attributes
    ----------
    sets
        The labels in each set.
    memberships
        How far each state belongs to each set, shape ``(states, sets)``.
    populations
        The equilibrium probability of each set, shape ``(sets,)``.
    rates
        Shape ``(sets, sets)``: the number of direct transitions from the row's core to the
        column's, divided by the time for which the row's core was the last one visited. The
        diagonal is zero.
    """

    sets: tuple[Array, ...]
    memberships: Array
    populations: Estimate
    rates: Estimate
    _internals: Lumping

    _plots = "_msm_sets"
    _default_plot = "network"
    _widget = "_sets"

    def __len__(self) -> int:
        return len(self.sets)

    @property
    def cores(self) -> tuple[Array, ...]:
        """The labels in the core of each set."""
        return tuple(self._internals.model.labels[core] for core in self._internals.cores.T)

    @cached_property
    def mfpts(self) -> Estimate:
        """`mfpt` from the row's set to the column's, shape ``(sets, sets)``; it shows as a table.

        The diagonal is zero, and the times of an empty set are NaN. The table repeats the sets'
        `notes`.
        """
        return passage_times(self._internals.model, self._internals.cores, self.notes)

    def mfpt(self, A: int | Sequence[int], B: int | Sequence[int]) -> Estimate:
        """Return the mean first-passage time from the core of A to the core of B.

        Parameters
        ----------
        A, B
            The number of a set, or a list of numbers, for each end of the transition.

        Returns
        -------
        Estimate
            A single number, in the data's time unit.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> sets = model.pcca(3)
        >>> time = sets.mfpt(0, 2)
        >>> round(time.value, -1), round(time.exact, -1)
        (100.0, 110.0)
        """
        return self._between_cores(_kinetics.mfpt, A, B)

    def rate(self, A: int | Sequence[int], B: int | Sequence[int]) -> Estimate:
        """Return the rate from the core of A to the core of B, by any route.

        Unlike the entries of `rates`, it includes the transitions that pass through other sets.

        Parameters
        ----------
        A, B
            The number of a set, or a list of numbers, for each end of the transition.

        Returns
        -------
        Estimate
            A single number, per unit of the data's time.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> sets = model.pcca(3)
        >>> rate = sets.rate(0, 2)
        >>> round(rate.value, 3), round(rate.exact, 3)
        (0.01, 0.01)
        """
        return self._between_cores(_kinetics.rate, A, B)

    def flux(self, A: int | Sequence[int], B: int | Sequence[int]) -> Estimate:
        """Return the number of transitions from the core of A to that of B in a unit of time.

        Parameters
        ----------
        A, B
            The number of a set, or a list of numbers, for each end of the transition.

        Returns
        -------
        Estimate
            A single number, per unit of the data's time, at equilibrium.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> sets = model.pcca(3)
        >>> round(sets.flux(0, 2).value, 3)
        0.004
        """
        return self._between_cores(_kinetics.flux, A, B)

    def committor(self, A: int | Sequence[int], B: int | Sequence[int]) -> Estimate:
        """Return each set's probability of reaching the core of B before that of A.

        Parameters
        ----------
        A, B
            The number of a set, or a list of numbers, for each end of the transition.

        Returns
        -------
        Estimate
            Shape ``(sets,)``: the equilibrium mean of the committor over each set's core.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> sets = model.pcca(3)
        >>> sets.committor(0, 2).value.round(1)
        array([0. , 0.5, 1. ])
        """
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
        """Split the flux from A to B into routes through the other sets.

        This is transition path theory on `rates`. The route that carries the most is taken out of
        the net flux first, then the best of those that are left, and so on.

        Parameters
        ----------
        A, B
            The number of a set, or a list of numbers, for each end of the transition.

        Returns
        -------
        Pathways
            With ``paths``, each a tuple of sets, and their ``shares`` of the flux, shape
            ``(paths,)``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> sets = model.pcca(3)
        >>> routes = sets.pathways(0, 2)
        >>> routes.paths[0], routes.shares.value[:1].round(1)
        ((0, 1, 2), array([1.]))
        """
        source, target = map(self._chosen, self._apart(A, B))
        intervals = self._internals.model.rate_intervals
        found = pathways(self.rates, self.populations, intervals, source, target)
        return dataclasses.replace(found, notes=self.notes)

    def binding(
        self,
        bound: int | Sequence[int],
        unbound: int | Sequence[int],
        volume: float | str,
        *,
        temperature: float | str | None = None,
        unit: str | None = None,
    ) -> Binding:
        """Return k_on, k_off, K_d and the standard free energy of binding of one ligand.

        One ligand in the volume V has the concentration ``c = 1 / (N_A V)``. Then k_on is the rate
        of binding over c, and K_d is c times the unbound population over the bound one.

        Parameters
        ----------
        bound, unbound
            The numbers of the sets on either side.
        volume
            What the unbound ligand can reach, which is the box less the receptor: in nm³, or as
            text such as ``"343 nm^3"`` or ``"343000 A^3"``.
        temperature, unit
            The free energy is in kT. With a temperature such as ``"300K"`` it is in kJ/mol, or in
            the `unit` ``"kcal/mol"``.

        Returns
        -------
        Binding
            With ``k_on`` per M per s, ``k_off`` per s, ``dissociation_constant`` in M, and
            ``free_energy``.

        Examples
        --------
        Here the two basins of alanine dipeptide stand in for the bound and the unbound state.

        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> sets = model.pcca(2)
        >>> found = sets.binding(bound=1, unbound=0, volume="343 nm^3")
        >>> f"{found.dissociation_constant.value:.0e}", found.dissociation_constant.unit
        ('2e-04', 'M')
        """
        sides = np.column_stack([self._chosen(bound), self._chosen(unbound)])
        if sides.all(axis=1).any():
            raise InputError("bound and unbound must be different sets.")
        energy = EnergyUnit.checked(unit, temperature)
        settings = {"bound": bound, "unbound": unbound, "volume": cubic_nanometres(volume)}
        rates = self.rate(unbound, bound), self.rate(bound, unbound)
        states = sides[self.memberships.argmax(axis=1)]
        return binding(self._internals.model, states, rates, energy, settings, self.notes)

    def describe(self, n: int = 3) -> SetDescription:
        """Rank the data's own features by how well each tells a set from the rest.

        They are the features that were given, also where VAC reduced them.

        Parameters
        ----------
        n
            The number of features to show for each set. The result holds all of them.

        Returns
        -------
        SetDescription
            With the ``ranking`` of each set, and ``separation``, ``means`` and ``spreads`` of shape
            ``(sets, features)``.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> sets = model.pcca(2)
        >>> sets.describe().ranking[0]
        ('phi_ALA2', 'psi_ALA2')
        """
        model, owners = self._internals.model, self.memberships.argmax(axis=1)
        # A description holds no rates, and has a note of its own on sets that are seldom visited.
        on_rates = rate_notes(model, self._members(), self._internals.cores, self.rates)
        doubts = [note for note in self.notes if note not in on_rates]
        return describe(model, owners, len(self), whole_number("n", n), doubts)

    def representatives(self, index: int, n: int = 1, seed: int = 0) -> list[tuple[int, int]]:
        """Return where to find frames from equilibrium within the core of a set.

        Parameters
        ----------
        index
            The number of the set.
        n
            The largest number of frames.
        seed
            The seed of the choice of frames.

        Returns
        -------
        list of tuple
            Up to `n` pairs ``(trajectory, frame)``, both counted from 0.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> sets = model.pcca(2)
        >>> nbkin.structures(alanine, sets.representatives(0, 3)).n_frames
        3
        """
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
        """Return typical molecules from the core of each set.

        Each state of a core supplies frames in proportion to its population. All frames are
        superposed on the first of set 0.

        Parameters
        ----------
        n
            The largest number of frames for each set.
        atoms
            An MDTraj selection of the atoms to keep, such as ``"protein"``; by default all.
        superpose
            Whether to fit each frame's backbone to that of the first; or the selection to fit. The
            periodic box is kept only if this is False.
        seed
            The seed of the choice of frames.
        coordinates
            The molecular trajectory files, if they have moved or if the features came from
            elsewhere; see `load`.
        top
            The topology of those files.

        Returns
        -------
        list of mdtraj.Trajectory
            One for each set, with up to `n` frames and positions in nm.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> sets = model.pcca(2)
        >>> [frames.n_frames for frames in sets.structures(5)]
        [5, 5]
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
        """Write the `structures` of each set to a file of its own.

        Parameters
        ----------
        path
            A name in which ``{}`` stands for the number of the set, such as ``"set_{}.pdb"``. Its
            ending sets the format.
        n
            The largest number of frames for each set.
        atoms
            An MDTraj selection of the atoms to keep, such as ``"protein"``; by default all.
        superpose
            Whether to fit each frame's backbone to that of the first; or the selection to fit. The
            periodic box is kept only if this is False.
        seed
            The seed of the choice of frames.
        coordinates
            The molecular trajectory files, if they have moved or if the features came from
            elsewhere; see `load`.
        top
            The topology of those files.

        Returns
        -------
        list of str
            The names of the files.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> sets = model.pcca(2)
        >>> sets.save_structures("set_{}.pdb", 5)
        ['set_0.pdb', 'set_1.pdb']
        """
        reader = StructureReader(self._internals.model.series.codes, coordinates, top)
        groups = self._typical_frames(reader, n, seed)
        return reader.save(path, range(len(self)), groups, atoms, superpose)

    def project(self) -> ProjectedModel:
        """Return Hummer and Szabo's transition matrix between the whole sets.

        See `MarkovModel.project` for what it keeps of the kinetics. The result repeats the sets'
        `notes`, except one on visits that miss a core.

        Returns
        -------
        ProjectedModel
            With ``transition_matrix``, shape ``(sets, sets)``, ``populations`` and
            ``timescales(k)``.

        References
        ----------
        G. Hummer and A. Szabo, *Optimal dimensionality reduction of multistate kinetic and
        Markov-state models* (2015).

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> sets = model.pcca(3)
        >>> sets.project().transition_matrix.value.diagonal().round(2)
        array([0.91, 0.82, 0.94])
        """
        filled = {i: members for i, members in enumerate(self.sets) if len(members)}
        model, members = self._internals.model, self._members()
        # The projection uses whole sets, so it does not lose the visits that miss a core.
        on_cores = brief_stay_notes(model, members, self._internals.cores, self.rates)
        return project(model, filled, None, [note for note in self.notes if note not in on_cores])

    def _members(self) -> Array:
        """Marks the states of each set, shape ``(states, sets)``."""
        return self.memberships.argmax(axis=1)[:, None] == np.arange(len(self))

    def plot_states(self, ax: Any = None, *, variables: Variables = None) -> Any:
        """Draw the states coloured by set.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            The one or two features along the axes; by default the first two. If VAC reduced the
            features, the default is the components ``slow1`` and ``slow2``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> sets = model.pcca(3)
        >>> ax = sets.plot_states()
        """
        return self._draw("members", ax, variables=variables)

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
        return [self._internals.typical_frames(reader, i, n, seed) for i in range(len(self))]

    def _between_cores(self, quantity: Callable[..., Estimate], A: Any, B: Any) -> Estimate:
        model = self._internals.model
        source, target = map(self._core_labels, self._apart(A, B))
        return quantity(model, source, target, stopped=model.has_frames)

    def _summary(self) -> Summary:
        rates = self.rates.value
        shown = ways_shown(rates, self.populations.value[:, None] * rates, _LEAST_FLUX_LISTED)
        populations = [(f"population of set {i}", p) for i, p in enumerate(self.populations)]

        def with_rates(marked: Array) -> list[tuple[str, Estimate]]:
            pairs = np.argwhere(marked).tolist()
            return populations + [(f"rate {i} → {j}", self.rates[i, j]) for i, j in pairs]

        facts = {
            "states in each": listing(map(len, self.sets), MOST_SETS),
            "spectral gap": self._internals.gap,
        }
        if left_out := int(np.sum((rates > 0) & ~shown)):
            facts["not shown"] = (
                f"{counted(left_out, 'rate')} with under {MAIN_SHARE:.0%} of a set's outflow; "
                ".rates has them all"
            )
        cells = [["", "estimate", interval_heading(self.rates), "exact", "unit"]]
        cells += row_cells(with_rates(shown))
        title = f"{len(self)} metastable sets (PCCA+)"
        return TableSummary(title, facts, with_rates(rates > 0), cells)


def metastable_sets(
    model: FittedModel,
    count: int | None,
    keep_rare: bool = False,
    model_notes: Sequence[str] = (),
) -> MetastableSets:
    """Return `count` sets, or as many as the spectrum suggests; see `MarkovModel.pcca`.

    The `model_notes` are repeated, since the sets' numbers are no surer than their model.
    """
    shares, members, cores, gap, notes = lumps(model, count, keep_rare)
    if len(empty := np.flatnonzero(~members.any(axis=0))):
        which = f"Set {empty[0]} is" if len(empty) == 1 else f"The sets {listing(empty)} are"
        notes.append(f"{which} empty. Ask for fewer sets.")
    rates = core_rates(model, cores)
    notes += rate_notes(model, members, cores, rates)
    return MetastableSets(
        tuple(model.labels[column] for column in members.T),
        shares,
        _kinetics.summed_populations(model, members, model.truth.populations(members)),
        rates,
        Lumping(model, cores, gap),
        notes=(*notes, *model_notes),
        settings={"sets": shares.shape[1], **({"keep_rare": True} if keep_rare else {})},
    )


class Lumps(NamedTuple):
    """Sets without their kinetics. The arrays have the shape ``(states, sets)``."""

    memberships: Array
    members: Array
    cores: Array
    gap: str
    #: Doubts about the number of sets, which name no set by its number.
    notes: list[str]


def lumps(model: FittedModel, count: int | None, keep_rare: bool = False) -> Lumps:
    """Return the states of each set, in order of rising population. A set may be empty."""
    chain, states = model.chain, len(model.labels)
    if not chain.reversible or states < 2:
        raise InputError("PCCA+ needs a reversible model with two or more connected states.")
    if count is not None:
        count = whole_number("sets", count, least=2, most=min(states, MOST_SETS))
    keep_rare = true_or_false("keep_rare", keep_rare)
    shares, gap, notes = separation(model, count, keep_rare)
    count = shares.shape[1]
    members = shares.argmax(axis=1)[:, None] == np.arange(count)
    order = np.argsort(model.populations.value @ members, kind="stable")
    shares, members = shares[:, order], members[:, order]
    return Lumps(shares, members, _cores(shares, chain.stationary), gap, notes)


def _cores(shares: Array, stationary: Array) -> Array:
    """Mark the purest half, by weight, of each set, without its rim; shape ``(states, sets)``.

    A threshold on membership would not do: an outer state can be pure and still reach the barrier.
    Nor would purity alone, since the states farthest from a near set can face a distant one. So
    the rim, where the membership of any one other set is highest, is left out too.
    """
    members, shares = shares.argmax(axis=1)[:, None] == np.arange(shares.shape[1]), shares.round(9)
    cores = np.zeros_like(members)
    for index in np.flatnonzero(members.any(axis=0)):
        own, weights = shares[members[:, index]], stationary[members[:, index]]
        middle, rim = np.quantile(
            own, [0.5, 1 - _RIM], axis=0, weights=weights, method="inverted_cdf"
        )
        pure = own[:, index] >= middle[index]
        inner = pure & np.delete(own <= rim, index, axis=1).all(axis=1)
        is_enough = weights @ inner >= _SMALLEST_CORE * weights.sum()
        cores[members[:, index], index] = inner if is_enough else pure
    return cores
