"""What is known exactly about the unbiased system, where the runs were simulated."""

from __future__ import annotations

import dataclasses

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.dynamics.potentials._system import System
from nbkin.dynamics.reference._answers import ExactAnswers
from nbkin.dynamics.reference._closed_forms import boltzmann_bins
from nbkin.methods.reweight._averages import Weighted
from nbkin.methods.reweight._ensembles import Temperatures, Windows
from nbkin.methods.reweight._runs import BiasedRuns

#: The windows are integrated on bins of this share of the narrowest window's standard deviation.
_BIN_WIDTH, _MOST_BINS = 0.02, 20_000
_MARGIN = 12


def target_system(weighted: Weighted) -> System | None:
    """Return the simulated system in the target ensemble, if there is one."""
    system = weighted.runs.system
    if system is not None and isinstance(weighted.runs.ensembles, Temperatures):
        return dataclasses.replace(system, kT=float(weighted.at))
    return system


def exact_answers(weighted: Weighted) -> ExactAnswers:
    """Return the means to ask about the target ensemble."""
    return ExactAnswers(target_system(weighted), weighted.runs.data.names)


def exact_free_energies(runs: BiasedRuns) -> Array | None:
    """Return ``f_k = -log ⟨exp(-u_k)⟩``, less the first, for windows along one coordinate."""
    system, windows = runs.system, runs.ensembles
    if system is None or not isinstance(windows, Windows) or len(windows.names) > 1:
        return None
    if windows.periods[0] or not windows.stiffness.min() > 0:
        return None
    widths = windows.stiffness**-0.5
    low, high = (
        (windows.centers - _MARGIN * widths).min(),
        (windows.centers + _MARGIN * widths).max(),
    )
    if (bins := int((high - low) / (_BIN_WIDTH * widths.min()))) > _MOST_BINS:
        return None
    edges = np.linspace(low, high, bins + 1)
    try:
        shares = boltzmann_bins(system.potential, edges, columns=windows.names, kT=system.kT)
    except InputError:
        return None
    masses = np.exp(-windows.reduced((edges[:-1, None] + edges[1:, None]) / 2)) * shares
    # Far up a wall, the integration of the potential ends. A window must end before it does.
    reached = np.flatnonzero(shares)
    if not len(reached) or (1e-4 * masses.max(axis=1) < masses[:, reached[[0, -1]]].T).any():
        return None
    totals = masses.sum(axis=1)
    return np.round(np.log(totals[0] / totals), 9) + 0.0 if totals.all() else None
