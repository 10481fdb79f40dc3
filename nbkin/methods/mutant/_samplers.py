"""Stand-ins for a simulation engine: each runs the mutant from a state and reports transitions."""

from __future__ import annotations

import inspect
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.data._lags import check_lag
from nbkin.dynamics.integrator._simulate import bd_simulate
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.potentials._potentials import potential
from nbkin.dynamics.potentials._system import System
from nbkin.io._input import read_data
from nbkin.methods.msm._result import MarkovModel
from nbkin.methods.mutant._exact import KnownMatrix
from nbkin.methods.mutant._input import (
    Observed,
    independent_counts,
    is_matrix,
    labelled_matrix,
    states_of,
)
from nbkin.methods.mutant._starts import Start

#: The label of the start, the label of the end, and the count.
Transition = tuple[Any, Any, float]

_RUNS_AT_ONCE = 256


class Sampler:
    """The mutant's dynamics."""

    description: str
    truth: System | KnownMatrix | None = None

    def run(self, start: Start) -> list[Transition]:
        """Simulate once from `start`."""
        raise NotImplementedError


def sampler_for(simulate: Any, wild: Observed, rng: np.random.Generator) -> Sampler:
    """Return the sampler that a user's `simulate` stands for."""
    if isinstance(simulate, str | Potential):
        return _BrownianSampler(potential(simulate), wild, rng)
    if isinstance(simulate, MarkovModel):
        import pandas as pd

        simulate = pd.DataFrame(simulate.transition_matrix, simulate.labels, simulate.labels)
    if is_matrix(simulate):
        return _MatrixSampler(simulate, wild, rng)
    if callable(simulate):
        return _FunctionSampler(simulate, wild, rng)
    raise InputError("simulate must be a function of a state, a transition matrix, or a potential.")


class _MatrixSampler(Sampler):
    description = "a transition matrix"

    def __init__(self, matrix: Any, wild: Observed, rng: np.random.Generator) -> None:
        labels, entries = labelled_matrix(matrix, "simulate")
        if not hasattr(matrix, "columns") and len(labels) == len(wild.labels):
            labels = wild.labels
        unnormalised = np.flatnonzero(np.abs(entries.sum(axis=1) - 1) > 1e-6)
        if len(unnormalised):
            row = unnormalised[0]
            raise InputError(
                f"Row {labels[row]} of the transition matrix sums to {entries[row].sum():g}. "
                "Divide each row by its sum."
            )
        self.truth = KnownMatrix(labels, entries)
        self._labels, self._rng = labels.tolist(), rng
        self._below = dict(zip(self._labels, np.cumsum(entries, axis=1), strict=True))
        for label in wild.labels.tolist():
            self._row(label)

    def run(self, start: Start) -> list[Transition]:
        below = self._row(start.state)
        end = np.searchsorted(below, self._rng.random() * below[-1], side="right")
        return [(start.state, self._labels[end], 1.0)]

    def _row(self, label: Any) -> Array:
        if label not in self._below:
            raise InputError(f"The transition matrix has no state {label!r}. Give it every state.")
        return self._below[label]


class _FunctionSampler(Sampler):
    description = "a function"

    def __init__(self, call: Callable[..., Any], wild: Observed, rng: np.random.Generator) -> None:
        self._call, self._wild, self._rng = call, wild, rng
        try:
            self._wanted = set(list(inspect.signature(call).parameters)[1:])
        except ValueError:
            self._wanted = set()

    def run(self, start: Start) -> list[Transition]:
        offered = {"rng": self._rng, "start": start}
        answer = self._call(start.state, **{k: v for k, v in offered.items() if k in self._wanted})
        if isinstance(answer, np.generic | np.ndarray) and answer.ndim == 0:
            answer = answer.item()
        if isinstance(answer, float) and answer.is_integer():
            answer = int(answer)
        if isinstance(answer, int | str):
            return [] if answer in (-1, "-1") else [(start.state, answer, 1.0)]
        if not np.iterable(answer):
            raise InputError(
                f"simulate({start.state!r}) returned {answer!r}. It must return the state after "
                "one lag, or a trajectory that begins with the starting frame."
            )
        series, lag = states_of(read_data(answer), self._wild), self._wild.lag
        check_lag(series.codes.lengths, lag, self._wild.clock)
        starts, ends, counts = independent_counts(series, lag)
        columns = series.labels[starts].tolist(), series.labels[ends].tolist(), counts.tolist()
        return list(zip(*columns, strict=True))


class _BrownianSampler(Sampler):
    """Runs of one lag, from the wild type's frames reweighted to the mutant's equilibrium."""

    description = "Brownian dynamics"

    def __init__(self, landscape: Potential, wild: Observed, rng: np.random.Generator) -> None:
        series = wild.series
        system = None if series is None else series.codes.system
        if series is None or system is None or series.names != system.names:
            raise InputError(
                "A potential can be sampled only if the wild type is msm of a bd_simulate run, "
                "with all its coordinates. Otherwise give simulate a function."
            )
        if any(option is not None for option in wild.cleaning.values()):
            raise InputError(
                "Runs of one lag have no history. Build msm without cores or min_visit."
            )
        if landscape.dimensions != system.potential.dimensions:
            raise InputError(
                f"The wild type moves in {len(system.names)}-D, so the mutant's potential must too."
            )
        self._system = self.truth = System(landscape, system.D, system.kT, system.dt)
        self._wild, self._series, self._rng = wild, series, rng
        self._steps = wild.lag * round(series.codes.dt / system.dt)
        self._waiting: dict[Any, list[tuple[Any, Array]]] = defaultdict(list)
        self._arrivals: dict[Any, list[Array]] = defaultdict(list)

    def run(self, start: Start) -> list[Transition]:
        waiting = self._waiting[start.state]
        if not waiting:
            waiting += self._simulate(self._starting_points(start.state))
        end, point = waiting.pop()
        self._arrivals[end].append(point)
        return [(start.state, end, 1.0)]

    def _starting_points(self, label: Any) -> Array:
        series: Any = self._series
        code = np.flatnonzero(series.labels == label)[0]
        points = series.sample[series.flat[series.sample_frames] == code]
        if len(points):
            wild_energy = series.codes.system.reduced_energy(points)
            excess = self._system.reduced_energy(points) - wild_energy
            weights = np.exp(excess.min() - excess)
            return self._rng.choice(points, _RUNS_AT_ONCE, p=weights / weights.sum())
        if arrivals := self._arrivals[label]:
            return self._rng.choice(np.array(arrivals), min(len(arrivals), _RUNS_AT_ONCE))
        raise InputError(
            f"The wild type keeps no frame in state {label!r} to start from. "
            "Build it with fewer states."
        )

    def _simulate(self, points: Array) -> list[tuple[Any, Array]]:
        system = self._system
        runs = bd_simulate(
            system.potential,
            steps=self._steps,
            stride=self._steps,
            dt=system.dt,
            x0=points,
            D=system.D,
            kT=system.kT,
            seed=int(self._rng.integers(2**32)),
        )
        states = states_of(internals(runs), self._wild)
        return list(
            zip(states.labels[states.flat[1::2]].tolist(), np.asarray(runs)[:, 1], strict=True)
        )
