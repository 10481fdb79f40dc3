"""Umbrella windows, from keywords, from a simulation, or from WHAM's metadata file."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._text import counted, number
from nbkin.core._types import Array
from nbkin.data._columns import Columns, column_indices
from nbkin.data._energies import KJ_PER_MOL
from nbkin.data._frames import FrameStore
from nbkin.data._regions import wrapped
from nbkin.dynamics.integrator._restraints import checked_windows
from nbkin.dynamics.integrator._simulate import Simulation
from nbkin.io.saved._saving import is_saved, load_saved
from nbkin.methods.reweight._ensembles import Windows
from nbkin.methods.reweight._runs import BiasedRuns, distinct_rows, whole_runs
from nbkin.methods.reweight.kinds._printed import is_wall
from nbkin.methods.reweight.kinds._scale import Scale, Thermal, require_simulated_kT, without_unit
from nbkin.methods.reweight.kinds._source import Source, coordinates

_FRAMES_SEEN = 50
#: Another feature must fit the centres this many times worse, or the choice is in doubt.
_CLEARLY_WORSE = 1.2
#: A printed bias may differ from the computed one by this share, for the rounding of the files.
_SAME_BIAS = 0.03


def umbrella_runs(
    source: Source, centers: Any, springs: Any, along: Columns, scale: Scale
) -> BiasedRuns:
    """Return the runs of windows whose bias is ``spring / 2 · (x - center)²``."""
    springs, scale = without_unit(springs, scale)
    given = checked_windows(centers, springs)
    count, simulations = len(given), source.simulations
    simulated = len(simulations) == 1 and "centers" in simulations[0].settings
    if simulated and len(source.data) % count == 0:
        data, windows = source.data, np.arange(len(source.data)) * count // len(source.data)
    else:
        data, windows = source.grouped(count, "window")
    columns = _biased_columns(data, windows, given[:, 0], along)
    names = tuple(data.names[i] for i in columns)
    periods = tuple(data.periods[i] for i in columns)
    inputs = np.empty((data.frame_count, len(columns)))
    for start in range(0, data.frame_count, data.chunk_frames):
        stop = start + data.chunk_frames
        inputs[start:stop] = data.numbers(start, stop)[:, columns]

    kT = scale.one_kT("the springs")
    require_simulated_kT(source.simulations, [kT])
    factors, per = zip(
        *(_per_unit(scale.per, *axis) for axis in zip(names, periods, given[:, 0].T, strict=True)),
        strict=True,
    )
    first, listed = distinct_rows(given.reshape(count, -1))
    ensembles = Windows(names, periods, given[first, 0], given[first, 1] * factors / kT.value)
    terms = f"spring / 2 · ({names[0]} − center)²"
    terms += f", and the same in {listing(names[1:])}" if names[1:] else ""
    unit = kT.described(f" per {listing(dict.fromkeys(per))}")
    runs = BiasedRuns(
        data,
        ensembles,
        inputs,
        whole_runs(data, listed[windows], len(first)),
        listed,
        windows,
        tuple(dict.fromkeys([*names, *coordinates(data.names)])),
        {"bias": f"{counted(count, 'window')} of {terms}; springs {unit}"},
        data.system if simulated else None,
        kT.kelvin,
    )
    notes = _printed_bias_notes(runs, source, kT)
    return dataclasses.replace(runs, data=data.replace(notes=(*data.notes, *notes)))


def simulated_windows(source: Source, scale: Scale) -> BiasedRuns | None:
    """Return the runs if the data are one simulation of umbrella windows, which knows them."""
    is_file = len(source.paths) == 1 and is_saved(source.paths[0])
    simulation = load_saved(source.paths[0]) if is_file else source.given
    if not isinstance(simulation, Simulation) or "centers" not in simulation.settings:
        return None
    settings = simulation.settings
    scale = scale if scale.count else Scale.checked(settings["kT"], None, None)
    along = simulation.names[: settings["centers"].shape[1]]
    source = Source(simulation, source.reading)
    return umbrella_runs(source, settings["centers"], settings["springs"], along, scale)


def _printed_bias_notes(runs: BiasedRuns, source: Source, kT: Thermal) -> list[str]:
    """A note if the runs print their bias, and it is not that of the given centres and springs."""
    try:
        data = source.every_column if "(PLUMED)" in runs.data.origin else runs.data
    except InputError:  # The fault lies in a column that the user left out.
        return []
    names = [name for name in data.names if name.endswith(".bias") and not is_wall(name)]
    windows, layout = runs.ensembles, runs.layout
    assert isinstance(windows, Windows)
    # With fewer columns than biased features, a part of the bias may not be printed.
    if len(names) != len(windows.names) or data.frame_count != runs.data.frame_count:
        return []
    frames = {k: layout.spaced(k, _FRAMES_SEEN) for k in layout.sampled.tolist()}
    given = kT.value * np.concatenate(
        [windows.reduced(runs.inputs[own], [k])[0] for k, own in frames.items()]
    )
    columns = list(map(data.names.index, names))
    printed = np.concatenate([data.take(own)[:, columns].sum(axis=1) for own in frames.values()])
    if not (printed.any() and given.any()):
        return []
    ratio = printed.mean() / given.mean()
    # The column need not be in the unit that the springs were given in.
    factors = [ratio] if kT.unit == "kT" else [1.0]
    if kT.unit in KJ_PER_MOL:
        factors += [KJ_PER_MOL[kT.unit] / size for size in KJ_PER_MOL.values()]

    def fits(factor: float) -> bool:
        return bool(np.abs(printed - factor * given).sum() < _SAME_BIAS * np.abs(printed).sum())

    if any(map(fits, factors)):
        return []
    if fits(ratio):
        return [
            f"The printed {' + '.join(names)} is {number(ratio, 3)} times the bias of the given "
            "springs. Unless it is in another unit, the springs and the result are wrong."
        ]
    return [
        f"The printed {' + '.join(names)} is not the bias of the given centres and springs, so the "
        "result is probably wrong. Check the centres, the order of the runs, and whether another "
        "bias acted too."
    ]


def _biased_columns(data: FrameStore, windows: Array, centers: Array, along: Columns) -> list[int]:
    """The features that the springs act on: those named, or those that follow the centres."""
    axes = centers.shape[1]
    if along is not None:
        columns = column_indices(data.names, along)
        if len(columns) != axes:
            raise InputError(
                f"along names {counted(len(columns), 'feature')}, but each window has "
                f"{counted(axes, 'centre')}."
            )
        return columns
    if len(data.names) < axes:
        raise InputError(
            f"Each window has {axes} centres, but the data have only {listing(data.names)}."
        )
    if len(data.names) == 1:
        return [0]
    frames = (
        data.offsets[:-1, None] + data.lengths[:, None] * np.arange(_FRAMES_SEEN) // _FRAMES_SEEN
    )
    points, own = data.take(frames.ravel()), centers[windows].repeat(_FRAMES_SEEN, axis=0)
    # A printed centre, such as PLUMED's and Colvars', fits best of all, but does not move.
    moves = np.ptp(points.reshape(len(data), _FRAMES_SEEN, -1), axis=1).any(axis=0)
    candidates = [i for i in map(data.names.index, coordinates(data.names)) if moves[i]]
    columns = []
    for axis in range(axes if candidates else 0):
        misfits = [_misfit(points[:, i] - own[:, axis], data.periods[i]) for i in candidates]
        best, *others = np.argsort(misfits)
        if not others or misfits[others[0]] > _CLEARLY_WORSE * misfits[best]:
            columns.append(candidates[best])
    if len(set(columns)) == axes and np.ptp(centers, axis=0).all():
        return columns
    if len(data.names) == axes:
        return list(range(axes))
    raise InputError(
        f"It is not clear which of {listing(data.names, 8)} the springs act on. Name "
        f"{'it' if axes == 1 else 'them'}, as in along={','.join(data.names[:axes])!r}."
    )


def _misfit(differences: Array, period: float | None) -> float:
    return float(np.sqrt(np.mean((wrapped(differences, period) if period else differences) ** 2)))


def _per_unit(per: str, name: str, period: float | None, centers: Array) -> tuple[float, str]:
    """The factor that turns a spring per `per`² into one per the feature's unit; and its text."""
    turns = {"rad": 2 * math.pi, "deg": 360.0}
    own = next(
        (u for u, turn in turns.items() if period and math.isclose(period, turn, rel_tol=1e-3)), ""
    )
    if not per:
        return 1.0, f"{own or name}²"
    if per not in turns:
        if own:
            raise InputError(f"The springs are per {per}², but {name!r} is an angle.")
        return 1.0, f"{per}², so {name} is taken to be in {per}"
    if not own:
        likely = "degrees" if np.abs(centers).max() > turns["rad"] else "radians"
        raise InputError(
            f"The springs are per {per}², but the unit of {name!r} is not known. "
            f"Give it, as in periodic={{{name!r}: {likely!r}}}."
        )
    return (turns[per] / turns[own]) ** 2, f"{per}², with centres in {own}"
