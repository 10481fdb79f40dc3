"""Overdamped Brownian dynamics."""

from __future__ import annotations

import dataclasses
import os
import secrets
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, listing, positive_number, whole_number
from nbkin.core._limits import byte_size, make_room
from nbkin.core._records import internals, read_only, record
from nbkin.core._summary import Summary
from nbkin.core._text import counted
from nbkin.core._types import Array, Variables
from nbkin.data._frames import FrameStore
from nbkin.data._parts import Part
from nbkin.data._trajectories import Trajectories
from nbkin.data._units import TIME_UNITS, Clock
from nbkin.dynamics.integrator._restraints import (
    BIASED_NOTE,
    checked_windows,
    shared_out,
    starts_in,
)
from nbkin.dynamics.integrator._schedule import Run, integrate
from nbkin.dynamics.potentials import _potentials
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.potentials._system import System

_MOST_STEPS = 10**15
_MOST_PARTICLES = 10**9
#: D dt U'' / kT at which a well comes out about 10% too wide in variance.
_COARSE_STEP = 0.2


@record
class Simulation(Trajectories):
    """Simulated trajectories, one for each particle, that remember how they were made."""

    _plots = "_simulation"
    _default_plot = "paths"
    _widget = "_simulation"

    @property
    def seed(self) -> int:
        """The seed that repeats the run, also where none was given."""
        return int(self.settings["seed"])

    @property
    def potential(self) -> Potential:
        """The potential in which the particles moved."""
        return self._internals.system.potential

    def cut(self, start: int | str = 0, stop: int | str | None = None) -> Trajectories:
        """Keep a range of frames from each trajectory, for example to drop the equilibration.

        Parameters
        ----------
        start
            The first frame to keep, from 0, or its time, such as ``"10 time units"``.
        stop
            The first frame to leave out, or its time. By default each trajectory is kept to its
            end.

        Returns
        -------
        Trajectories
            The shorter trajectories. Umbrella runs still know their windows.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> run.cut(100, 600).lengths
        array([500])
        """
        kept = super().cut(start, stop)
        if "centers" not in self.settings:
            return kept
        # Every particle is still there and in order, so the runs still know their windows.
        return dataclasses.replace(self, _internals=internals(kept))

    def plot_paths(self, ax: Any = None, *, variables: Variables = None) -> Any:
        """Draw the first particles' paths.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            Two coordinates, for paths on the landscape, or one, for paths against time. The default
            is the first two.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> ax = run.plot_paths()
        """
        return self._draw("paths", ax, variables=variables)

    def plot_series(self, ax: Any = None, *, variables: Variables = None) -> Any:
        """Draw the first particle's coordinates against time.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            The coordinates to draw; by default the first four.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> ax = run.plot_series()
        """
        return self._draw("series", ax, variables=variables)

    def _summary(self) -> Summary:
        steps = f"{counted(self.settings['steps'], 'step')} of {self._internals.system.dt:g}"
        facts = {"system": repr(self._internals.system), "run": f"{steps}, seed {self.seed}"}
        if (centers := self.settings.get("centers")) is not None:
            along = listing(self.names[: centers.shape[1]])
            facts["bias"] = f"{counted(len(centers), 'umbrella window')} along {along}"
        return Summary("Brownian dynamics", facts | {"data": self._internals.describe()})


def bd_simulate(
    potential: str | Potential,
    *,
    steps: int,
    dt: float,
    x0: Any = None,
    particles: int | None = None,
    D: float = 1,
    kT: float = 1,
    stride: int = 1,
    seed: int | None = None,
    path: str | os.PathLike[str] | None = None,
    client: Any = None,
    centers: Any = None,
    springs: Any = None,
) -> Simulation:
    """Simulate independent particles by overdamped Brownian dynamics.

    Each step adds ``-(D / kT) ∇U dt`` and Gaussian noise of variance ``2 D dt`` on each axis. A
    seed gives the same numbers on any CPU, and whatever the threads, stride or other particles.

    Parameters
    ----------
    potential
        A formula such as ``"4*(x**2 - 1)**2"``, a preset such as ``"four_wells"``, or the result of
        `wells`, `flat` or `potential`.
    steps
        The steps that each particle takes.
    dt
        The time step.
    x0
        The start, which is frame 0: one point, or one for each particle. With umbrella windows, it
        may also be one for each window, and by default it is the centre, with 0 on other axes.
    particles
        The number of particles. The default is one for each point in `x0`, or for each window.
    D
        The diffusion coefficient.
    kT
        The thermal energy.
    stride
        The steps between stored frames.
    seed
        A whole number. By default one is drawn, and kept in the result's ``seed``.
    path
        A ``.npy`` file that takes the frames as they come, so that they need not fit in memory.
        After an interrupt or a crash, the same call goes on from where the run stopped.
    client
        A ``dask.distributed.Client`` whose workers share the particles.
    centers
        The centres of umbrella windows: numbers for windows along x, or one row for each window
        with its first coordinates. The particles are shared equally among the windows, in order.
    springs
        Each window adds spring / 2 · (x - center)² to the energy. One number, one for each window,
        or in the shape of `centers`.

    Returns
    -------
    Simulation
        `Trajectories`, one for each particle, with ``steps // stride + 1`` frames that lie
        ``stride * dt`` apart. Analyses of them show exact values beside their estimates.

    References
    ----------
    P. Sapir, *Using Brownian Dynamics Simulation in the Construction of Benchmark Trajectories for
    Use in Optimizing Markov State Models Generation* (2019).

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> run[0].shape, run.dt
    ((20001, 1), 0.5)
    """
    landscape = _potentials.potential(potential)
    steps = whole_number("steps", steps, most=_MOST_STEPS)
    stride = whole_number("stride", stride)
    if stride > steps:
        raise InputError(f"stride is {stride:,}, so {counted(steps, 'step')} would store no frame.")
    points = None if x0 is None else _start_points(x0, landscape.dimensions)
    restraints, umbrella = None, {}
    if centers is not None or springs is not None:
        windows = checked_windows(centers, springs)
        points = starts_in(windows, points, landscape.dimensions)
        count = len(points) if particles is None else _particle_count(particles, 1)
        restraints = shared_out(windows, count, "windows")
        points = shared_out(points, count, "points in x0")
        umbrella = {"centers": read_only(windows[:, 0]), "springs": read_only(windows[:, 1])}
    elif points is None:
        raise InputError("Give x0, the point where the particles start.")
    else:
        count = _particle_count(particles, len(points))
    system = System(
        landscape if landscape.dimensions else _potentials.flat(points.shape[1]),
        positive_number("D", D),
        positive_number("kT", kT),
        positive_number("dt", dt),
    )
    chosen = secrets.randbelow(2**32) if seed is None else whole_number("seed", seed, least=0)
    starts = np.broadcast_to(points, (count, points.shape[1]))
    run = Run(system, starts, steps, stride, chosen, restraints)
    if path is None:
        part: Part = _in_memory(run, client)
    else:
        from nbkin.dynamics.integrator._on_disk import run_on_disk

        run, part = run_on_disk(run, path, client, any_seed=seed is None)
    settings = {
        "potential": system.potential,
        "steps": steps,
        "dt": system.dt,
        "x0": read_only(points[0] if len(points) == 1 else points),
        "particles": count,
        "D": system.D,
        "kT": system.kT,
        "stride": stride,
        "seed": run.seed,
        **umbrella,
    } | ({} if path is None else {"path": os.fspath(path)})
    store = FrameStore(
        (part,),
        np.full(count, run.shape[1]),
        system.names,
        (None,) * len(system.names),
        Clock(stride * system.dt, TIME_UNITS),
        system,
        notes=(*([BIASED_NOTE] if umbrella else []), *_time_step_notes(system, part, restraints)),
    )
    return Simulation(store, notes=store.notes, settings=settings)


def _start_points(x0: Any, dimensions: int | None) -> Array:
    points = _potentials.finite_array("x0", x0)
    shape = points.shape
    if points.ndim < 2:
        points = points.reshape(-1, 1) if dimensions == 1 else points.reshape(1, -1)
    if points.ndim > 2 or points.shape[1] != (dimensions or points.shape[1]):
        size = dimensions or "dimensions"
        raise InputError(
            f"x0 must be one point in {size}-D, or have shape (particles, {size}); got {shape}."
        )
    return points


def _particle_count(particles: Any, points: int) -> int:
    if particles is None:
        return points
    count = whole_number("particles", particles, most=_MOST_PARTICLES)
    if points not in (1, count):
        raise InputError(
            f"x0 holds {points:,} points for {counted(count, 'particle')}. "
            "Give one point, or one for each particle."
        )
    return count


def _in_memory(run: Run, client: Any) -> Array:
    count, frames, dimensions = run.shape
    size = 8 * count * frames * dimensions
    if size > (free := make_room(size)):
        # Half of the memory stays free for the analysis.
        room = free // (16 * count * dimensions) - 1
        fitting = min(10 ** len(str(run.steps // max(room, 1))), run.steps)
        remedy = f"Use stride = {fitting:_}" if room > 0 else "Use fewer particles"
        raise InputError(
            f"The frames need {byte_size(size)}, and {byte_size(free)} of memory is free. "
            f"{remedy}, or write to disk with path = 'run.npy'."
        )
    out = np.empty(run.shape)
    for _ in integrate(run, out, None, client):
        pass
    return out.reshape(-1, dimensions)


def _time_step_notes(system: System, frames: Part, restraints: Array | None) -> tuple[str, ...]:
    """Warn where the step is too long for the curvature that the particles typically meet."""
    rows = np.linspace(0, frames.shape[0] - 1, 64).astype(int).tolist()
    points = np.concatenate([frames[row : row + 1] for row in rows])
    # Over the length of one kick, a second difference of U / kT is 2 D dt U'' / kT.
    kicks = np.sqrt(2 * system.D * system.dt) * np.eye(points.shape[1])[:8]
    energy = system.reduced_energy
    with np.errstate(all="ignore"):
        bends = [
            energy(points + kick) + energy(points - kick) - 2 * energy(points) for kick in kicks
        ]
        stiffness = float(np.median(np.nan_to_num(np.max(bends, axis=0), nan=0.0))) / 2
    if restraints is not None:
        stiffness += system.D * system.dt * restraints[:, 1].max() / system.kT
    if stiffness < _COARSE_STEP:
        return ()
    return (
        f"The time step is coarse for this potential (D dt U''/kT is about {stiffness:.2g}), so "
        "wells come out too wide and estimates will miss the exact values. "
        f"Try dt = {system.dt * 0.03 / stiffness:.1g}.",
    )
