"""`nbkin.reweight`: from biased runs and how they were biased to a `Reweighting`."""

from __future__ import annotations

import dataclasses
from typing import Any, Literal

import numpy as np

from nbkin.core._errors import InputError, listing, true_or_false
from nbkin.core._parallel import serial_blas
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.data._columns import Columns, Periodic
from nbkin.io._input import Reading
from nbkin.io._paths import listed
from nbkin.methods.reweight._analysis import solved
from nbkin.methods.reweight._result import Reweighting, result_of
from nbkin.methods.reweight._runs import BiasedRuns
from nbkin.methods.reweight.kinds._metadata import read_metadata
from nbkin.methods.reweight.kinds._printed import only_bias, printed_runs
from nbkin.methods.reweight.kinds._scale import Scale, target_of
from nbkin.methods.reweight.kinds._source import Source
from nbkin.methods.reweight.kinds._tabulated import dhdl_headers, dhdl_runs, matrix_runs
from nbkin.methods.reweight.kinds._thermal import thermal_runs
from nbkin.methods.reweight.kinds._umbrella import simulated_windows, umbrella_runs


def reweight(
    data: Any = None,
    *,
    centers: Any = None,
    springs: Any = None,
    along: Columns = None,
    bias: Any = None,
    energy: Any = None,
    reduced_energies: Any = None,
    counts: Any = None,
    kT: Any = None,
    temperature: Any = None,
    energy_unit: str | None = None,
    at: Any = None,
    start: int | str | None = None,
    exchange: bool | None = None,
    errors: Literal["bootstrap", "none"] = "bootstrap",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    columns: Columns = None,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
) -> Reweighting:
    """Recover free energies and equilibrium averages from biased runs, with intervals.

    The runs are combined by MBAR, which gives each frame a weight in the unbiased ensemble. The
    intervals allow for correlations in time, so the frames need no thinning.

    Parameters
    ----------
    data
        Trajectories, arrays, DataFrames, paths or globs: one run for each window or temperature.
        Simulated windows, a WHAM metadata file and GROMACS' dhdl.xvg files need no description.
    centers
        The centre of each umbrella window: numbers, or one row for each window.
    springs
        A window's bias is spring / 2 · (x - center)², the short way round for an angle. One number,
        one for each window, or in the shape of centers; or text such as "200 kJ/mol/rad^2".
    along
        The features that the springs act on. By default, those that follow the centres.
    bias
        The bias at each frame of a run or of several walkers: a column such as opes.bias, a list of
        columns to add up, a formula, or values laid out like the data.
    energy
        The potential energy at each frame of runs at several temperatures, given like bias.
    reduced_energies
        Every frame's energy in every state, in kT: an array of states × frames, with the frames in
        the order of their states; or a list with one array of frames × states for each state.
    counts
        How many frames of reduced_energies come from each state. By default, one run of data each.
    kT
        The thermal energy: a number in the unit of bare springs and energies, or text such as
        "2.494 kJ/mol". A list gives one for each run.
    temperature
        Such as 300K, in place of kT, for energies that have a unit. A list gives one for each run.
    energy_unit
        The unit of springs and energies that are given as bare numbers: "kJ/mol", "kcal/mol" or
        "kT". For springs it may include the feature's unit, as in "kJ/mol/rad^2".
    at
        The temperature, or the index of the state, to weight to. The default is the lowest
        temperature, or the first state.
    start
        The frames, or the time, to leave out at the beginning of each trajectory. The default is
        none, but a fifth for a bias that adapts, such as OPES or metadynamics.
    exchange
        Whether the ensembles swapped configurations, which ties their errors together. By default
        that is assumed for runs at several temperatures, and for other runs if their frames show
        it.
    errors
        ``"none"`` leaves out the intervals.
    level
        The probability that each interval is meant to hold the true value.
    draws
        The number of draws in the ``samples`` of each estimate.
    seed
        The seed of those draws.
    columns
        The features to use, by name or by position from 0. The bias or the energy need not be among
        them.
    dt
        The time between frames, such as ``"10 ps"``, where the data do not give it.
    periodic
        ``"degrees"``, ``"radians"`` or a period, for all features; or a dict of these by feature
        name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.

    Returns
    -------
    Reweighting
        With ``free_energies``, ``free_energy()``, ``population(region)``,
        ``free_energy_difference(A, B)``, ``expectation(observable)``, ``weights`` and ``overlap``.
        Free energies are in kT.

    References
    ----------
    - Shirts and Chodera, *Statistically optimal analysis of samples from multiple equilibrium
      states* (2008), for MBAR.
    - Li, Van Koten, Dinner and Thiede, arXiv 2203.01227, for each frame's effect on an MBAR
      estimate.

    Examples
    --------
    >>> import numpy as np
    >>> import nbkin
    >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
    >>> windows = nbkin.bd_simulate(
    ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
    ... )
    >>> result = nbkin.reweight(windows)
    >>> right = result.population("x > 0")
    >>> round(right.value, 2), round(right.exact, 2)
    (0.32, 0.28)
    """
    options = ErrorOptions.checked(errors, level, draws, seed)
    exchange = None if exchange is None else true_or_false("exchange", exchange)
    reading = Reading(columns, dt, periodic, top, features)
    how = _How(centers, springs, along, bias, energy, reduced_energies, counts)
    scale = Scale.checked(kT, temperature, energy_unit)
    source = None if data is None else Source(listed(data), reading)
    runs, transient = how.runs(source, scale)
    if start is not None:
        transient = runs.data.clock.frames(start, "start") if np.ndim(start) or start else 0
    runs = runs.from_frame(transient)
    with serial_blas():
        weighted = solved(runs, target_of(runs, at))
    settings = {
        **vars(how),
        "kT": kT,
        "temperature": temperature,
        "energy_unit": energy_unit,
        "at": at,
        "start": transient,
        **vars(options),
        **reading.settings,
    }
    return result_of(weighted, options, exchange, settings)


@dataclasses.dataclass(frozen=True)
class _How:
    """The keywords that say how the runs were biased."""

    centers: Any
    springs: Any
    along: Columns
    bias: Any
    energy: Any
    reduced_energies: Any
    counts: Any

    def runs(self, source: Source | None, scale: Scale) -> tuple[BiasedRuns, int]:
        """Return the runs, and the frames of each that are a transient."""
        kind = self._kind(scale)
        if kind == "reduced_energies":
            if scale.count or scale.unit:
                raise InputError("reduced_energies are in kT, so they take no temperature or unit.")
            return matrix_runs(source, self.reduced_energies, self.counts), 0
        if source is None:
            raise InputError("Give the data, as in %reweight runs/*/COLVAR, or reduced_energies.")
        if kind == "energy":
            return thermal_runs(source, self.energy, scale), 0
        if kind == "centers" and (self.centers is not None or self.springs is not None):
            return umbrella_runs(source, self.centers, self.springs, self.along, scale), 0
        if kind != "bias" and (runs := self._self_described(source, scale)) is not None:
            return runs, 0
        if kind == "centers":
            raise InputError("along goes with umbrella windows. Give centers and springs too.")
        return printed_runs(source, only_bias(source) if self.bias is None else self.bias, scale)

    def _kind(self, scale: Scale) -> str | None:
        """The one kind of run that the keywords describe, by its main keyword."""
        groups = {
            "centers": ("centers", "springs", "along"),
            "bias": ("bias",),
            "energy": ("energy",),
            "reduced_energies": ("reduced_energies", "counts"),
        }
        given = {
            kind: name
            for kind, names in groups.items()
            for name in reversed(names)
            if getattr(self, name) is not None
        }
        # Beside another kind, a list of equal temperatures only repeats the one.
        if scale.count > 1 and (not given or len({*scale.kTs, *scale.kelvins}) > 1):
            given.setdefault("energy", "several temperatures")
        if len(given) > 1:
            raise InputError(
                f"These describe different kinds of run: {listing(given.values())}. Give one kind. "
                "For runs that combine them, give reduced_energies."
            )
        return next(iter(given), None)

    def _self_described(self, source: Source, scale: Scale) -> BiasedRuns | None:
        """The runs, if the data themselves say how they were biased."""
        if (simulated := simulated_windows(source, scale)) is not None:
            return simulated
        names = self.along.split(",") if isinstance(self.along, str) else self.along
        axes = None if names is None else np.size(names)
        if len(source.paths) == 1 and (windows := read_metadata(source.paths[0], axes)):
            scale = scale.with_temperature(windows.temperature, "The metadata file")
            files = Source(windows.paths, source.reading)
            return umbrella_runs(files, windows.centers, windows.springs, self.along, scale)
        if self.along is None and (headers := dhdl_headers(source)) is not None:
            return dhdl_runs(source, headers, scale)
        return None
