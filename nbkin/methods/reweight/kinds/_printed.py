"""One run, or several walkers, whose bias V is printed beside each frame.

A frame's weight is ``exp(V / kT)``. That is exact for a fixed bias. It holds for OPES once the bias
has settled, and for well-tempered metadynamics if V is PLUMED's ``rbias``, from which the steady
growth of the bias has been taken out.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.data._frames import FrameStore
from nbkin.dynamics.integrator._restraints import BIASED_NOTE
from nbkin.dynamics.potentials._landscape import Formula
from nbkin.dynamics.potentials._potentials import potential
from nbkin.dynamics.potentials._system import System
from nbkin.methods.reweight._basins import in_formula
from nbkin.methods.reweight._ensembles import PrintedBias
from nbkin.methods.reweight._runs import BiasedRuns, whole_runs
from nbkin.methods.reweight.kinds._scale import Scale, require_simulated_kT
from nbkin.methods.reweight.kinds._source import Source, coordinates

#: The share of each run that is left out, by default, while a bias that adapts settles.
_TRANSIENT = 0.2
_BIAS = re.compile(r"(?:.*\.)?r?bias", re.I)
_ADAPTS = re.compile(r"opes|metad|rbias", re.I)
# Components that PLUMED prints only for a bias that adapts.
_SIGNS_OF_ADAPTING = ("rct", "zed", "neff", "nker", "rbias")


def only_bias(source: Source) -> str:
    """Return the column that holds the bias, if there is no doubt about it."""
    data = source.every_column
    points = data.sample(2000)[1] if any(map(_BIAS.fullmatch, data.names)) else None
    found = [
        name
        for i, name in enumerate(data.names)
        if points is not None and _BIAS.fullmatch(name) and points[:, i].any()
        if _with_rbias(name) not in data.names
    ]
    if len(found) == 1:
        _require_no_doubt(found[0], source)
        return found[0]
    if found:
        likely = next(filter(_ADAPTS.search, found), found[0])
        raise InputError(
            f"Several columns may be the bias: {listing(found)}. Say which to undo, as in "
            f"bias={likely!r}; a list is added up. A wall may be meant to stay, and a model "
            "potential is printed like a bias."
        )
    raise InputError(
        "Say how the runs were biased: centers and springs for umbrella windows, bias for a "
        "printed bias, energy and a list of temperatures, or reduced_energies. The data may also "
        "be a WHAM metadata file, or GROMACS' dhdl.xvg files."
    )


def is_wall(name: str) -> bool:
    """Whether a column of bias is named like a wall, as PLUMED's ``uwall.bias`` is."""
    return "wall" in name.lower()


def printed_runs(source: Source, bias: Any, scale: Scale) -> tuple[BiasedRuns, int]:
    """Return the runs whose bias is a column, a sum of columns, a formula, or given values.

    With them come the frames to leave out of each, unless the user says otherwise.
    """
    data, notes = source.data, []
    bias = _summed(bias, source)
    values, used = source.values(data, bias, "bias")
    names = source.every_column.names if used else ()
    if not scale.unit and scale.kelvins and "(PLUMED)" in data.origin:
        scale = dataclasses.replace(scale, unit="kJ/mol")
        notes.append(
            "The bias was taken to be in kJ/mol, which is PLUMED's unit unless its input has a "
            "UNITS line. Give energy_unit to confirm or change that."
        )
    kT = scale.one_kT("the bias")
    require_simulated_kT(source.simulations, [kT])
    notes += _growth_notes(used, names)
    what = bias.replace("`", "") if isinstance(bias, str) else "as given"
    runs = BiasedRuns(
        data.replace(notes=(*data.notes, *notes)),
        PrintedBias(),
        (values / kT.value)[:, None],
        whole_runs(data, np.zeros(len(data), int), 1),
        np.zeros(1, int),
        np.zeros(len(data), int),
        coordinates(data.names, used & {what}),
        {"bias": f"{what}, {kT.described()}"},
        _unbiased_system(data, bias, kT.value),
        kT.kelvin,
    )
    transient = int(_TRANSIENT * np.median(data.lengths)) if _adapts(used, names) else 0
    return runs, transient


def _require_no_doubt(name: str, source: Source) -> None:
    """Ask before undoing a wall, or a fixed bias that may differ from run to run."""
    data = source.every_column
    if is_wall(name):
        raise InputError(
            f"The only bias that is printed, {name}, seems to be a wall, which may be meant to "
            f"stay. To undo it, give bias={name!r}. For umbrella windows, give centers and springs."
        )
    if max(len(data), len(source.paths)) > 1 and not _adapts([name], data.names):
        raise InputError(
            f"Several runs print {name}. If they are umbrella windows, give centers and springs. "
            f"If they all have one and the same bias, give bias={name!r}."
        )


def _growth_notes(used: Collection[str], names: Sequence[str]) -> list[str]:
    """Notes on the columns in use that hold the plain bias of metadynamics."""
    notes = []
    for name in sorted(used):
        # The bias less its rct is the rbias.
        if not name.endswith(".bias") or name.removesuffix("bias") + "rct" in used:
            continue
        grows = f"{name} grows as metadynamics goes on, so its weights favour the last frames."
        if _with_rbias(name) in names:
            notes.append(f"{grows} Use bias={_with_rbias(name)!r}.")
        elif "metad" in name.lower() and "opes" not in name.lower():
            notes.append(
                f"{grows} Unless it was held fixed, use its rbias, which PLUMED prints with "
                "CALC_RCT."
            )
    return notes


def _summed(bias: Any, source: Source) -> Any:
    """Several columns, in a list or between commas, as the formula of their sum."""
    items = [item.strip() for item in bias.split(",")] if isinstance(bias, str) else bias
    if not (isinstance(items, list | tuple) and items and all(isinstance(i, str) for i in items)):
        return bias
    if isinstance(bias, str) and not set(items) <= set(source.every_column.names):
        return bias
    return items[0] if len(items) == 1 else " + ".join(map(in_formula, items))


def _with_rbias(name: str) -> str | None:
    return name.removesuffix("bias") + "rbias" if name.endswith(".bias") else None


def _adapts(used: Collection[str], names: Sequence[str]) -> bool:
    labels = [name.rpartition(".")[0] for name in used]
    companions = (f"{label}.{sign}" for label in labels for sign in _SIGNS_OF_ADAPTING)
    return any(map(_ADAPTS.search, used)) or any(name in names for name in companions)


def _unbiased_system(data: FrameStore, bias: Any, kT: float) -> System | None:
    """The simulated formula less the bias, if that is a formula too."""
    system = data.system
    if system is None or not isinstance(bias, str) or kT != system.kT:
        return None
    # The springs of simulated windows are no part of their formula.
    if not isinstance(system.potential, Formula) or BIASED_NOTE in data.notes:
        return None
    try:
        return dataclasses.replace(
            system, potential=potential(f"{system.potential.formula} - ({bias})")
        )
    except InputError:
        return None
