"""`nbkin.compare`: from two data sets and options to the changes between them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from nbkin.core._errors import InputError, true_or_false, whole_number
from nbkin.core._estimate import stacked
from nbkin.core._parallel import serial_blas
from nbkin.core._records import internals
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.data._columns import Columns, Periodic
from nbkin.data._energies import EnergyUnit
from nbkin.io._input import Reading
from nbkin.long_time._estimates import checked_flag
from nbkin.methods.compare._changes import free_energy_of, ratio
from nbkin.methods.compare._input import PerSystem, checked_names, read_both
from nbkin.methods.compare._models import fitted_alike, given_lags, model_options
from nbkin.methods.compare._notes import doubts, places_of_sets, require_overlap
from nbkin.methods.compare._processes import paired_processes
from nbkin.methods.compare._result import ComparedSystems, Comparison
from nbkin.methods.compare._sets import SystemOnSets, shared_sets
from nbkin.methods.compare._states import SharedStates, shared_states
from nbkin.methods.msm._result import MarkovModel

#: The data of one system, in any form that `load` takes.
SystemData = Any

_MOST_PROCESSES_CHOSEN = 3


def compare(
    a: SystemData,
    b: SystemData,
    *,
    names: Sequence[str] | str = ("A", "B"),
    lag: PerSystem = None,
    states: Any = None,
    sets: Any = None,
    keep_rare: bool = False,
    reference: int | str | None = None,
    k: int | None = None,
    temperature: float | str | None = None,
    unit: Literal["kT", "kJ/mol", "kcal/mol"] | None = None,
    long_time: bool | None = None,
    components: int | None = None,
    cores: Any = None,
    errors: Literal["bootstrap", "none"] = "bootstrap",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    columns: Columns = None,
    dt: PerSystem = None,
    periodic: Periodic = None,
    top: PerSystem = None,
    features: str | None = None,
    seed: int = 0,
    client: Any = None,
) -> Comparison:
    """Measure how timescales, rates and free energies change from one system to another.

    Both systems get the same slow components, states and metastable sets, and a Markov model each.
    Ratios are b over a. In a magic, write ``%compare wild mutant`` or
    ``%compare apo=apo/*.xtc bound=bound/*.xtc --top apo.pdb bound.pdb``.

    Parameters
    ----------
    a, b
        The data of each system, such as wild type and mutant, in any form that `load` takes.
        Features are matched by name. State labels must mean the same in both.
    names
        What to call the two systems. A magic takes these from its line.
    lag
        Frames, or a time such as 2ns; one for both systems, or one for each. By default it is
        chosen. With a lag given, values are those of the plain chains.
    states
        A number of k-means states, grid(bins), or centres, as in `msm`.
    sets
        The number of metastable sets, by default chosen at the spectral gap; or a list or a dict of
        regions or of lists of labels. Up to six labels or cores are each a set by default.
    keep_rare
        Whether excursions that rest on a handful of frames may get sets of their own.
    reference
        The name of the set that free energies are measured from. By default, the one that is most
        populated in the system where it is rarer.
    k
        The number of slow processes. By default one fewer than the sets, and at most 3.
    temperature
        Such as 300K, for both systems. With it, free energies are in kJ/mol.
    unit
        The unit of free energies. Any but kT needs the temperature.
    long_time
        Whether both models are corrected for memory. By default they are if no lag is given and
        either fails the test of `msm`.
    components
        Cluster this many slow components, which VAC fits to both systems; 0 never does. By default
        that happens for more than six features.
    cores
        A list or dict of regions, which become the states; or a radius. See `msm`.
    errors
        "bootstrap" reweights blocks of each system's data; "none" skips the intervals.
    level
        The probability that each interval is meant to hold the true value.
    draws
        The number of bootstrap draws.
    columns
        The features to use, by name or by position from 0, such as phi,psi.
    dt
        The time between frames, such as 10ps: one for both systems, or one for each. If one step is
        a multiple of the other, the finer system is thinned.
    periodic
        "degrees", "radians" or a period, for all features; or a dict of these by feature name.
    top
        The topology of molecular trajectory files: one for both systems, or one for each.
    features
        What to compute from molecular trajectory files; see `load`.
    seed
        The seed of the clustering and of the draws.
    client
        A dask.distributed client, whose workers read the files and assign the frames.

    Returns
    -------
    Comparison
        With ``timescale_ratios``, shape ``(k,)``; ``ddg``, shape ``(sets,)``; ``rate_ratio(A, B)``;
        the states that are ``only_in`` one system; and both ``models``.

    Examples
    --------
    Doubling the diffusion coefficient halves every timescale.

    >>> import nbkin
    >>> options = dict(steps=10**6, dt=0.01, stride=50, x0=0)
    >>> slow = nbkin.bd_simulate("three_wells", D=1, seed=1, **options)
    >>> fast = nbkin.bd_simulate("three_wells", D=2, seed=2, **options)
    >>> sets = {"left": "x < -3", "middle": "abs(x) < 2", "right": "x > 3"}
    >>> change = nbkin.compare(slow, fast, lag=5, states=30, sets=sets)
    >>> change.timescale_ratios.value.round(1)
    array([0.5, 0.5])
    """
    options = ErrorOptions.checked(errors, level, draws, seed)
    reading = Reading(columns, dt, periodic, top, features)
    settings: dict[str, Any] = {
        "names": checked_names(names),
        "lag": lag,
        "sets": sets,
        "keep_rare": true_or_false("keep_rare", keep_rare),
        "reference": reference,
        "k": None if k is None else whole_number("k", k),
        "temperature": temperature,
        "unit": unit,
        "long_time": checked_flag(long_time),
        **dataclasses.asdict(options),
        **reading.settings,
    }
    # A unit or a lag that cannot work should fail before any clustering.
    EnergyUnit.checked(unit, temperature)
    stores, notes = read_both((a, b), settings["names"], reading)
    given_lags(stores, settings["names"], 1 if lag is None else lag)
    making = {"states": states, "components": components, "cores": cores}
    shared, making = shared_states(stores, settings["names"], making, options, client, notes)
    return compared(shared, settings | making)


def compared(states: SharedStates, settings: Mapping[str, Any]) -> Comparison:
    """Return the comparison on `states` with the keywords `settings`, which are already checked."""
    with serial_blas():
        models, is_biased = fitted_alike(states, settings)
        fitted, lags = [internals(model) for model in models], [model.lag for model in models]
        require_overlap(states, fitted)
        options = model_options(settings)
        sets, set_notes = shared_sets(
            states.both, min(lags), options, settings["sets"], settings["keep_rare"]
        )
        systems = tuple(SystemOnSets(model, sets) for model in models)
        reference = _reference(systems, settings["reference"], states.names)
        k = settings["k"] or min(len(sets.names) - 1, _MOST_PROCESSES_CHOSEN)
        processes = paired_processes(fitted, k)
        odds = ratio(*(system.odds(reference) for system in systems))
        doubted = doubts(states, systems, processes, reference, is_biased)
        notes = (*states.notes, *set_notes, *doubted)
    energies = EnergyUnit.checked(settings["unit"], settings["temperature"])
    facts = {
        **{
            f"data of {name}": series.facts["data"]
            for name, series in zip(states.names, states.each, strict=True)
        },
        **{key: fact for key, fact in states.both.facts.items() if key != "data"},
        "lag": _lag_text(models, chosen=settings["lag"] is None),
        "sets": places_of_sets(states, sets),
        **({"energies": energies.describe()} if energies.describe() else {}),
    }
    chosen = {
        "lag": lags[0] if lags[0] == lags[1] else tuple(lags),
        "long_time": any(model.long_time for model in models),
    }
    return Comparison(
        names=states.names,
        timescales=processes.timescales,
        timescale_ratios=processes.ratios,
        populations=stacked([system.populations for system in systems]),
        ddg=energies.from_kT(free_energy_of(odds)),
        _internals=ComparedSystems(systems, reference, facts, states),
        notes=notes,
        settings={**settings, **chosen},
    )


def _reference(systems: Sequence[SystemOnSets], wanted: Any, names: Sequence[str]) -> int:
    """The position of the set that free energies are measured from."""
    if wanted is None:
        shares = np.nan_to_num([system.populations.value for system in systems])
        # Rounding must not choose between equal wells.
        return int(np.argmax(np.round(shares.min(axis=0), 9)))
    index = systems[0].sets.index(wanted)
    for name, system in zip(names, systems, strict=True):
        if not system.measured[index]:
            raise InputError(
                f"{name} does not both enter and leave the set {wanted}, so free energies cannot "
                "be measured from it. Choose another reference."
            )
    return index


def _lag_text(models: Sequence[MarkovModel], chosen: bool) -> str:
    lags = dict.fromkeys(internals(model).clock.describe(model.lag) for model in models)
    corrected = sum(model.long_time for model in models)
    kind = ("plain chains", "one corrected for memory", "both corrected for memory")[corrected]
    return f"{' and '.join(lags)}{', chosen' if chosen else ''}; {kind}"
