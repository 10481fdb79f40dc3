"""Cutting a simulation into short tasks, for threads or a cluster."""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._parallel import parallel_map, thread_count
from nbkin.core._progress import progress
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.dynamics.integrator._integrator import GROUP, advance
from nbkin.dynamics.potentials._system import System

#: Instructions times lanes in one task: under 0.1 s, so that an interrupt is soon noticed.
_TASK_WORK = 2**31
_NOISE_COST = 60
#: Tasks on a cluster are this much longer, to outweigh the messages.
_CLUSTER_FACTOR = 8
_TASKS_PER_WORKER = 4
#: The most numbers in the frames of one task, where they cannot go straight to their place.
_TASK_VALUES = 2**19
#: A particle has blown up once it is this many times further out than any length in the problem.
_RUNAWAY = 1e12


class BlowUp(InputError):
    """The integration left the range of numbers."""


@dataclass(frozen=True)
class Run:
    """All that fixes the numbers of a simulation. `starts` is particles × dimensions."""

    system: System
    starts: Array
    steps: int
    stride: int
    seed: int
    #: For umbrella windows; see `_restraints`.
    restraints: Array | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """Particles, frames and dimensions."""
        return len(self.starts), self.steps // self.stride + 1, self.starts.shape[1]


@dataclass(frozen=True)
class Cursor:
    """How far a run has come: particles before `first` are done, and the next are at `step`."""

    first: int
    step: int
    positions: Array


@dataclass(frozen=True)
class _Task:
    first: int
    positions: Array
    steps: range
    frames: Array | None
    restraints: Array | None


class _TaskSizes(NamedTuple):
    """The particles and steps of one task, and the particles of a round of tasks."""

    particles: int
    steps: int
    particles_in_round: int


def integrate(run: Run, out: Any, cursor: Cursor | None, client: Any) -> Iterator[Cursor]:
    """Fill ``out[particles, frames]`` from `cursor` on, and yield after each round of tasks."""
    count, frames, _ = run.shape
    last_step = (frames - 1) * run.stride
    direct = client is None and isinstance(out, np.ndarray)
    sizes = _sizes(run, last_step, direct, client)
    noise = np.sqrt(2 * run.system.D * run.system.dt)
    centers = 0 if run.restraints is None else run.restraints[:, 0]
    limit = _RUNAWAY * max(1.0, noise, float(np.abs(run.starts).max()), np.abs(centers).max())
    work = functools.partial(_run_task, run.system, run.seed, run.stride, limit)
    cursor = cursor or Cursor(0, 0, run.starts[: sizes.particles_in_round])
    with progress(count * last_step, "Simulating") as report:
        report(cursor.first * last_step + len(cursor.positions) * cursor.step)
        while cursor.first < count:
            first, positions = cursor.first, cursor.positions
            steps = range(cursor.step, min(cursor.step + sizes.steps, last_step))
            stored = slice(steps.start // run.stride + 1, steps.stop // run.stride + 1)
            if direct and not steps.start:
                out[first : first + len(positions), 0] = positions
            tasks = []
            for i in range(0, len(positions), sizes.particles):
                own = positions[i : i + sizes.particles]
                rows = slice(first + i, first + i + len(own))
                place = out[rows, stored] if direct else None
                held = None if run.restraints is None else run.restraints[rows]
                tasks.append(_Task(first + i, own, steps, place, held))
            moved = []
            answers = parallel_map(work, tasks, client=client)
            for (ends, made), task in zip(answers, tasks, strict=True):
                if not direct:
                    # With frame 0 in front, whole trajectories can be written in one piece.
                    made = made if steps.start else np.hstack([task.positions[:, None], made])
                    since = stored.stop - made.shape[1]
                    out[task.first : task.first + len(ends), since : stored.stop] = made
                moved.append(ends)
                report(len(ends) * len(steps))
            cursor = Cursor(first, steps.stop, np.concatenate(moved))
            if steps.stop == last_step:
                first += len(positions)
                cursor = Cursor(first, 0, run.starts[first : first + sizes.particles_in_round])
            yield cursor


def _sizes(run: Run, steps: int, direct: bool, client: Any) -> _TaskSizes:
    """Size the tasks. If `direct`, they write their frames in place, and hold none themselves."""
    count, _, dimensions = run.shape
    budget = _TASK_WORK // (internals(run.system.potential).cost + _NOISE_COST * dimensions)
    workers = thread_count()
    if hasattr(client, "nthreads"):
        budget, workers = budget * _CLUSTER_FACTOR, max(1, sum(client.nthreads().values()))
    most_stored = 2**62 if direct else _TASK_VALUES // dimensions * run.stride
    tasks = workers * _TASKS_PER_WORKER
    # As many whole groups as can run to the end in one task, yet few enough to share the work out.
    particles = min(min(budget, most_stored) // steps, math.ceil(count / tasks) + GROUP - 1)
    particles = max(min(particles, _TASK_VALUES // dimensions) // GROUP, 1) * GROUP
    window = max(min(budget // particles, most_stored // min(particles, count)), 1)
    return _TaskSizes(particles, window, particles * tasks)


def _run_task(
    system: System, seed: int, stride: int, limit: float, task: _Task
) -> tuple[Array, Array]:
    """The last positions and the frames."""
    count, dimensions = task.positions.shape
    stored = task.steps.stop // stride - task.steps.start // stride
    frames = np.empty((count, stored, dimensions)) if task.frames is None else task.frames
    ends = advance(
        system, seed, task.first, task.positions, task.steps, stride, frames, task.restraints
    )
    if not np.all(np.abs(ends) < limit):
        raise _blow_up(system, seed, limit, task)
    return ends, frames


def _blow_up(system: System, seed: int, limit: float, task: _Task) -> BlowUp:
    """Find the step at which a task failed, by running parts of it again."""
    nothing = np.empty((len(task.positions), 0, task.positions.shape[1]))

    def after(steps: int) -> Array:
        return advance(
            system,
            seed,
            task.first,
            task.positions,
            task.steps[:steps],
            2**62,
            nothing,
            task.restraints,
        )

    def lost(steps: int) -> Array:
        return ~np.all(np.abs(after(steps)) < limit, axis=1)

    taken = bisect.bisect_left(range(len(task.steps)), True, key=lambda n: bool(lost(n).any()))
    particle = int(np.argmax(lost(taken)))
    last = after(taken - 1)[particle]
    where = f"step {task.steps.start + taken:,} (particle {task.first + particle})"
    if np.isnan(system.potential.force(last, system.kT)).any():
        point = ", ".join(f"{value:.3g}" for value in last)
        return BlowUp(
            f"The simulation stopped at {where}: the force is undefined at ({point}). Start "
            f"elsewhere, or if a step jumped there, try dt = {system.dt / 10:.3g}."
        )
    return BlowUp(
        f"The simulation blew up at {where}. Try a smaller time step, such as "
        f"dt = {system.dt / 10:.3g}, and check that the potential rises far out."
    )
