"""Measuring an analysis against the exact answer, over many simulated replicates.

A replicate is one simulated data set. A case is one combination of the swept options. Cases that
differ only in the analysis share their replicates, which are simulated a batch at a time.
"""

from __future__ import annotations

import functools
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError, suggestion, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._parallel import parallel_map
from nbkin.core._progress import progress
from nbkin.core._types import Array
from nbkin.dynamics.integrator._simulate import bd_simulate
from nbkin.dynamics.reference._exact import exact
from nbkin.methods.calibrate._result import Calibration, Measurement, calibration
from nbkin.methods.msm._call import msm

Quantities = Mapping[str, Callable[[Any], Estimate]]

_SIMULATION = ("steps", "dt", "x0", "particles", "stride", "D", "kT")
_BATCH_PARTICLES = 64
_BATCH_FRAMES = 2**23


def slowest_timescale(result: Any) -> Estimate:
    """The quantity that `calibrate` measures unless it is told otherwise."""
    return result.timescales(1)[0]


@dataclass(frozen=True)
class _Batch:
    """Replicates that are simulated together, and the options of each analysis of them."""

    replicates: range
    simulation: dict[str, Any]
    seed: int
    #: By the number of the case.
    analyses: dict[int, dict[str, Any]]


class _Outcome(NamedTuple):
    """What came of analysing one replicate in one case."""

    case: int
    replicate: int
    #: One for each quantity.
    measurements: Sequence[Measurement] = ()
    has_notes: bool = False
    #: The message, if the analysis refused the data.
    failure: str | None = None


def calibrate(
    potential: Any,
    analysis: Callable[..., Any] = msm,
    *,
    steps: int | None = None,
    dt: float | None = None,
    x0: Any = None,
    particles: int = 1,
    stride: int = 1,
    D: float = 1.0,
    kT: float = 1.0,
    replicates: int = 100,
    quantities: Quantities | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    seed: int = 0,
    client: Any = None,
    **options: Any,
) -> Calibration:
    """Simulate replicates, analyse each, and report bias, width and coverage against the truth.

    Parameters
    ----------
    potential
        A formula, a preset's name, or the result of `wells` or `potential`.
    analysis
        A function of the trajectories and of `options`, such as `msm`, `vac` or `dga`.
    steps
        The steps that each particle takes.
    dt
        The time step of the simulations.
    x0
        One start, or one for each particle. By default each start is drawn from equilibrium.
    particles
        The trajectories in one replicate.
    stride
        The steps between stored frames.
    D
        The diffusion coefficient.
    kT
        The thermal energy.
    replicates
        The number of independent data sets. Coverage has a standard error of about
        ``0.22 / √replicates``.
    quantities
        By name, functions from a result to a single `Estimate` that has an exact value, such as
        ``{"passage": lambda m: m.mfpt("x < -3", "x > 3")}``. By default, the slowest timescale.
    sweep
        Values to try for any options of the analysis or the simulation, such as
        ``{"lag": [5, 20, 80]}``, in all combinations. Analyses share their simulated data.
    seed
        The seed of the simulations.
    client
        A ``dask.distributed`` client, whose workers simulate and analyse.
    **options
        Keywords for `analysis`.

    Returns
    -------
    Calibration
        With ``coverage``, ``bias``, ``width`` and ``width_ratio``, each of shape
        ``(cases, quantities)``. A case is one combination of the values in `sweep`.

    Examples
    --------
    Four replicates keep this example quick. A real study needs a hundred or more.

    >>> import nbkin
    >>> options = dict(steps=200_000, dt=0.01, stride=50, states=10)
    >>> study = nbkin.calibrate("three_wells", replicates=4, sweep={"lag": [1, 10]}, **options)
    >>> study.cases, study.coverage.shape
    (({'lag': 1}, {'lag': 10}), (2, 1))
    """
    wanted = dict(quantities or {"slowest timescale": slowest_timescale})
    if not callable(analysis) or not all(map(callable, wanted.values())):
        raise InputError("analysis, and each of the quantities, must be a function.")
    replicates = whole_number("replicates", replicates, least=2)
    seed = whole_number("seed", seed, least=0)
    fixed = dict(zip(_SIMULATION, (steps, dt, x0, particles, stride, D, kT), strict=True))
    cases = _cases(sweep or {}, analysis, options)
    batches = _batches(cases, {"potential": potential, **fixed}, options, replicates, seed)
    run = functools.partial(_run_batch, analysis, wanted)
    numbers = np.full((len(cases), replicates, len(wanted), len(Measurement._fields)), np.nan)
    failures: list[str] = []
    noted = np.zeros((len(cases), replicates), bool)
    with progress(len(batches), "Calibrating") as advance:
        # Here one batch at a time uses every thread, which keeps interrupts quick.
        answers = map(run, batches) if client is None else parallel_map(run, batches, client=client)
        for outcomes in answers:
            for outcome in outcomes:
                if outcome.failure is None:
                    numbers[outcome.case, outcome.replicate] = outcome.measurements
                    noted[outcome.case, outcome.replicate] = outcome.has_notes
                else:
                    failures.append(outcome.failure)
            if len(failures) >= replicates * len(cases):
                raise InputError(f"The analysis failed on every replicate: {failures[0]}")
            advance(1)
    settings = {**fixed, **options, "replicates": replicates, "sweep": sweep, "seed": seed}
    # A file holds no functions. Without the default ones, a saved calibration can still repeat.
    if analysis is not msm:
        settings["analysis"] = analysis
    if quantities:
        settings["quantities"] = wanted
    measured = Measurement(*np.moveaxis(numbers, -1, 0))
    return calibration(cases, tuple(wanted), measured, noted, failures, settings)


def _cases(
    sweep: Any, analysis: Callable[..., Any], options: Mapping[str, Any]
) -> list[dict[str, Any]]:
    if not isinstance(sweep, Mapping) or not all(
        hasattr(values, "__len__") and not isinstance(values, str) and len(values)
        for values in sweep.values()
    ):
        raise InputError(
            "sweep must give a list of values for each option, as in {'lag': [5, 20]}."
        )
    parameters = inspect.signature(analysis).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        known = [*parameters, *_SIMULATION]
        for name in (*options, *sweep):
            if name not in known:
                raise InputError(f"There is no option {name!r}. {suggestion(name, known)}")
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]


def _batches(
    cases: list[dict[str, Any]],
    fixed: dict[str, Any],
    options: dict[str, Any],
    replicates: int,
    seed: int,
) -> list[_Batch]:
    # Cases with the same options for the simulation, known by their text, share their data.
    simulations: dict[str, dict[str, Any]] = {}
    analyses: dict[str, dict[int, dict[str, Any]]] = {}
    for index, case in enumerate(cases):
        own = {name: value for name, value in case.items() if name in _SIMULATION}
        rest = {name: value for name, value in case.items() if name not in _SIMULATION}
        simulations.setdefault(repr(own), fixed | own)
        analyses.setdefault(repr(own), {})[index] = options | rest
    batches = []
    for key, simulation in simulations.items():
        particles = whole_number("particles", simulation["particles"])
        steps = whole_number("steps", simulation["steps"])
        frames = steps // whole_number("stride", simulation["stride"]) + 1
        size = max(min(_BATCH_PARTICLES // particles, _BATCH_FRAMES // (frames * particles)), 1)
        for start in range(0, replicates, size):
            members = range(start, min(start + size, replicates))
            generator = np.random.default_rng([seed, start])
            starts = _starts(simulation, particles, len(members), generator)
            settings = simulation | {"x0": starts, "particles": len(starts)}
            batches.append(_Batch(members, settings, int(generator.integers(2**62)), analyses[key]))
    return batches


def _starts(
    simulation: dict[str, Any], particles: int, replicates: int, generator: np.random.Generator
) -> Array:
    if simulation["x0"] is None:
        reference = exact(simulation["potential"], D=simulation["D"], kT=simulation["kT"])
        points, weights = reference.quadrature()
        return generator.choice(points, replicates * particles, p=weights / weights.sum())
    # The simulator knows how to read x0, and frame 0 is its answer.
    one_step: dict[str, Any] = {"steps": 1, "stride": 1, "seed": 0}
    first = bd_simulate(**simulation | one_step)
    return np.tile(np.asarray(first)[:, 0], (replicates, 1))


def _run_batch(
    analysis: Callable[..., Any], quantities: Quantities, batch: _Batch
) -> list[_Outcome]:
    runs = bd_simulate(**batch.simulation, seed=batch.seed)
    particles = len(runs) // len(batch.replicates)

    def analyse(case_and_replicate: tuple[int, int]) -> _Outcome:
        case, replicate = case_and_replicate
        first = (replicate - batch.replicates.start) * particles
        data = runs if len(batch.replicates) == 1 else runs[first : first + particles]
        try:
            result = analysis(data, **batch.analyses[case])
            estimates = {name: quantity(result) for name, quantity in quantities.items()}
        except InputError as error:
            return _Outcome(case, replicate, failure=str(error))
        measurements = [_measurement(name, estimate) for name, estimate in estimates.items()]
        return _Outcome(case, replicate, measurements, bool(getattr(result, "notes", ())))

    return list(parallel_map(analyse, list(itertools.product(batch.analyses, batch.replicates))))


def _measurement(name: str, estimate: Any) -> Measurement:
    if not isinstance(estimate, Estimate) or np.size(estimate.value) != 1:
        raise InputError(f"The quantity {name!r} must be an Estimate of a single number.")
    if estimate.exact is None:
        raise InputError(f"The quantity {name!r} has no exact value to calibrate against.")
    parts = estimate.value, estimate.low, estimate.high, estimate.exact, estimate.level
    return Measurement(*(float(np.ravel(part)[0]) for part in parts))
