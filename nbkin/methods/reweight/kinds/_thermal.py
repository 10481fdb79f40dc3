"""Runs at several temperatures, with or without exchanges."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._records import internals
from nbkin.core._text import counted
from nbkin.dynamics.potentials._landscape import Formula
from nbkin.dynamics.potentials._system import System
from nbkin.methods.reweight._ensembles import Temperatures
from nbkin.methods.reweight._runs import BiasedRuns, distinct_rows, whole_runs
from nbkin.methods.reweight.kinds._scale import Scale, require_simulated_kT, unit_in_name
from nbkin.methods.reweight.kinds._source import Source, coordinates

# As GROMACS, OpenMM, LAMMPS and Amber head it.
_POTENTIAL = re.compile(r"(?:potential(?:[ _]energy)?|poteng|e_?pot|eptot)(?: ?\(.*\))?", re.I)


def thermal_runs(source: Source, energy: Any, scale: Scale) -> BiasedRuns:
    """Return the runs, given their potential energy and one temperature for each."""
    if scale.count < 2 and len(source.data) > 1:
        raise InputError("energy goes with runs at several temperatures. List one for each run.")
    data, temperatures = source.grouped(max(scale.count, 1), "temperature")
    system = _common_system(source)
    if energy is None:
        energy = _potential_energy(source, system)
    values, _ = source.values(data, energy, "energy")
    if isinstance(energy, str):
        scale = scale.with_unit(unit_in_name(energy), f"the column {energy!r}")
    kTs = scale.every_kT("the energy")
    require_simulated_kT(source.simulations, kTs)
    given = np.array([kT.value for kT in kTs])
    first, listed = distinct_rows(given[:, None])
    ensembles = Temperatures(given[first], kTs[0].boltzmann)
    span = f"from {ensembles.spelled(given.min())} to {ensembles.spelled(given.max())}"
    what = f"the energy is {energy if isinstance(energy, str) else 'as given'}"
    what += f", in {kTs[0].unit}" if kTs[0].unit else ""
    return BiasedRuns(
        data,
        ensembles,
        values[:, None],
        whole_runs(data, listed[temperatures], len(first)),
        listed,
        temperatures,
        coordinates(data.names, [energy] if isinstance(energy, str) else []),
        {"runs": f"{counted(len(given), 'temperature')} {span}; {what}"},
        system,
    )


def _common_system(source: Source) -> System | None:
    """The system of the first run, if all were simulated in one formula. Wells scale with kT."""
    systems = [internals(run).system for run in source.simulations if "centers" not in run.settings]
    if not systems or len(systems) < len(source.simulations):
        return None
    same = all(system.potential == systems[0].potential for system in systems)
    return systems[0] if same and isinstance(systems[0].potential, Formula) else None


def _potential_energy(source: Source, system: System | None) -> str:
    if system is not None and isinstance(system.potential, Formula):
        return system.potential.formula
    names = source.every_column.names
    found = list(filter(_POTENTIAL.fullmatch, names))
    if len(found) != 1:
        raise InputError(
            "Runs at several temperatures need the potential energy of each frame. Give its "
            f"column, or its values, as energy. The columns are {listing(names)}."
        )
    return found[0]
