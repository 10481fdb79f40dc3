"""Brownian dynamics beside plain numba, JAX, OpenMM and deeptime, in float64 on the same cores."""

import math
import os
import time
from dataclasses import dataclass

import numpy as np
from _measure import Timing, in_turn, peak_megabytes, report

import nbkin
from nbkin.dynamics.codegen._lanes import register_lanes

THREADS = nbkin.config.threads
STRIDE = 100
# One JAX device for each core, so that it can share out the particles.
DEVICES = f"--xla_force_host_platform_device_count={THREADS}"
os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {DEVICES}".strip()
nbkin.config.progress = False

CENTERS = np.array([(-6.0, -6.0), (0.0, 0.0), (1.0, 5.0), (5.0, 1.0)])
PRECISIONS = np.array([1.5, 1.0, 1.0, 1.0]) ** -2
#: Each row is A, a, b, c, x0, y0 of a term A exp(a dx² + b dx dy + c dy²).
MULLER_BROWN = np.array(
    [
        (-200, -1, 0, -10, 1, 0),
        (-100, -1, 0, -10, 0, 0.5),
        (-170, -6.5, 11, -6.5, -0.5, 1.5),
        (15, 0.7, 0.6, 0.7, -1, 1),
    ]
)


def wells_force(x, y, exp, maximum):
    top = -np.inf
    for i in range(4):
        top = maximum(
            top, -0.5 * PRECISIONS[i] * ((x - CENTERS[i, 0]) ** 2 + (y - CENTERS[i, 1]) ** 2)
        )
    total = fx = fy = 0.0
    for i in range(4):
        dx, dy = x - CENTERS[i, 0], y - CENTERS[i, 1]
        weight = exp(-0.5 * PRECISIONS[i] * (dx**2 + dy**2) - top)
        total += weight
        fx -= weight * PRECISIONS[i] * dx
        fy -= weight * PRECISIONS[i] * dy
    return fx / total, fy / total


def muller_brown_force(x, y, exp, maximum):
    fx = fy = 0.0
    for i in range(4):
        a, b, c = MULLER_BROWN[i, 1], MULLER_BROWN[i, 2], MULLER_BROWN[i, 3]
        dx, dy = x - MULLER_BROWN[i, 4], y - MULLER_BROWN[i, 5]
        term = MULLER_BROWN[i, 0] * exp(a * dx * dx + b * dx * dy + c * dy * dy)
        fx -= term * (2 * a * dx + b * dy)
        fy -= term * (b * dx + 2 * c * dy)
    return fx, fy


@dataclass(frozen=True)
class Problem:
    potential: object
    force: object
    formula: str
    x0: tuple
    dt: float
    kT: float


GAUSSIANS = (
    f"exp(-{p / 2}*((x - ({x}))^2 + (y - ({y}))^2))"
    for (x, y), p in zip(CENTERS, PRECISIONS, strict=True)
)
WELLS = Problem("four_wells", wells_force, f"-log({' + '.join(GAUSSIANS)})", (0.0, 0.0), 0.01, 1.0)
FORMULA = nbkin.potential("muller_brown").formula
MULLER = Problem(FORMULA, muller_brown_force, FORMULA.replace("**", "^"), (-0.55, 1.44), 1e-4, 15.0)


def with_nbkin(problem, particles):
    settings = {"dt": problem.dt, "kT": problem.kT, "x0": problem.x0, "particles": particles}
    return lambda steps: np.asarray(
        nbkin.bd_simulate(problem.potential, steps=steps, stride=STRIDE, seed=1, **settings)
    )[:, 1:]


def with_numba(problem, particles):
    import numba

    numba.set_num_threads(min(THREADS, numba.config.NUMBA_NUM_THREADS))
    force = numba.njit(problem.force, inline="always", fastmath=True, error_model="numpy")
    (x0, y0), mobility, kick = problem.x0, problem.dt / problem.kT, math.sqrt(2 * problem.dt)

    @numba.njit(parallel=particles > 1, fastmath=True, error_model="numpy")
    def run(steps):
        out = np.empty((particles, steps // STRIDE, 2))
        for particle in numba.prange(particles):
            x, y = x0, y0
            for frame in range(steps // STRIDE):
                for _ in range(STRIDE):
                    fx, fy = force(x, y, math.exp, max)
                    x += mobility * fx + kick * np.random.standard_normal()  # noqa: NPY002
                    y += mobility * fy + kick * np.random.standard_normal()  # noqa: NPY002
                out[particle, frame, 0], out[particle, frame, 1] = x, y
        return out

    return run


def with_jax(problem, particles):
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    devices = THREADS if particles % THREADS == 0 else 1
    own, mobility, kick = particles // devices, problem.dt / problem.kT, math.sqrt(2 * problem.dt)

    def step(position, noise):
        force = jnp.stack(problem.force(*position, jnp.exp, jnp.maximum))
        return position + mobility * force + kick * noise, None

    def frame(position, key):
        position, _ = jax.lax.scan(step, position, jax.random.normal(key, (STRIDE, 2, own)))
        return position, position.T

    start = jnp.tile(jnp.array(problem.x0)[:, None], own)
    shared = jax.pmap(lambda keys: jax.lax.scan(frame, start, keys)[1].swapaxes(0, 1))
    key = jax.random.key(1)
    return lambda steps: np.concatenate(shared(jax.random.split(key, (devices, steps // STRIDE))))


def with_openmm(problem, particles):
    import openmm

    system, force = openmm.System(), openmm.CustomExternalForce(problem.formula)
    for _ in range(particles):
        force.addParticle(system.addParticle(1.0))
    system.addForce(force)

    def runner(name):
        # With unit mass, a friction of kT gives D = 1.
        integrator = openmm.BrownianIntegrator(problem.kT / 0.00831446262, problem.kT, problem.dt)
        options = {"Threads": str(THREADS)} if name == "CPU" else {}
        context = openmm.Context(
            system, integrator, openmm.Platform.getPlatformByName(name), options
        )

        def run(steps):
            context.setPositions([(*problem.x0, 0.0)] * particles)
            out = np.empty((particles, steps // STRIDE, 2))
            for frame in range(steps // STRIDE):
                integrator.step(STRIDE)
                out[:, frame] = context.getState(getPositions=True).getPositions(True)._value[:, :2]
            return out

        return run

    runners = {name: runner(name) for name in ("Reference", "CPU")}
    trial = in_turn({name: lambda run=run: run(2 * STRIDE) for name, run in runners.items()}, 1)
    return runners[min(trial, key=lambda name: trial[name].seconds)]


def with_deeptime(problem, particles):
    """Its compiled triple well, which has four exponentials too; other forces run in Python."""
    from deeptime.data import triple_well_2d

    system = triple_well_2d(h=1e-3, n_steps=STRIDE)
    starts = np.zeros((particles, 2))
    return lambda steps: system.trajectory(starts, steps // STRIDE + 1, n_jobs=THREADS)


PEERS = {"numba": with_numba, "JAX": with_jax, "OpenMM": with_openmm, "deeptime": with_deeptime}


def compare(row, problem, particles, steps, target, repeats=3):
    """Peers take a tenth of the steps or fewer, and their times are scaled up."""
    lengths = dict.fromkeys(PEERS, steps // 10) | {"nbkin": steps}
    lengths["OpenMM"] = steps // (1000 if particles == 1 else 50)
    runs = {name: make(problem, particles) for name, make in {"nbkin": with_nbkin, **PEERS}.items()}
    timings = in_turn({name: lambda n=name: runs[n](lengths[n]) for name in runs}, repeats)
    if particles > 1:
        for name in ("numba", "JAX", "OpenMM"):
            theirs = timings[name].answer[:, -1]
            ours = timings["nbkin"].answer[:, lengths[name] // STRIDE - 1]
            for a, b in ((ours, theirs), (ours**2, theirs**2)):
                error = np.sqrt((a.var(axis=0) + b.var(axis=0)) / particles)
                assert np.all(np.abs(a.mean(axis=0) - b.mean(axis=0)) < 5 * error), name
    else:
        # One particle may be in any well, so compare how far it moves between frames.
        leaps = {
            n: np.abs(np.diff(timings[n].answer[0], axis=0)).mean()
            for n in ("nbkin", "numba", "JAX")
        }
        assert max(leaps.values()) < 1.1 * min(leaps.values()), leaps
    scaled = {n: Timing(t.seconds * steps / lengths[n], None) for n, t in timings.items()}
    speed = particles * steps / scaled["nbkin"].seconds / 1e6
    memory = peak_megabytes(lambda: runs["nbkin"](steps))
    frames = timings["nbkin"].answer.nbytes / 1e6
    extra = f"{speed:.0f} million particle-steps a second; {memory:.0f} MB, {frames:.0f} of frames"
    report(row, scaled, target, extra)


def own_speeds():
    """Million particle-steps a second on four wells, and for the random numbers alone."""
    free = Problem("flat", None, "", (0.0, 0.0), 0.01, 1.0)
    runs = {name: with_nbkin(problem, 1024) for name, problem in (("nbkin", WELLS), ("free", free))}
    timings = in_turn({name: lambda run=run: run(50_000) for name, run in runs.items()})
    return [1024 * 50_000 / timing.seconds / 1e6 for timing in timings.values()]


def compile_seconds(problem):
    started = time.perf_counter()
    with_nbkin(problem, 1024)(STRIDE)
    return time.perf_counter() - started


def main():
    nbkin.bd_simulate  # noqa: B018  (imports are not compilation)
    has_avx512 = register_lanes() == 8
    first = [compile_seconds(problem) for problem in (WELLS, MULLER, MULLER)]
    compare("Four wells, 1,024 particles", WELLS, 1024, 60_000, 18 if has_avx512 else 11, repeats=9)
    compare("Four wells, one particle", WELLS, 1, 10_000_000, 2.5)
    compare("Müller–Brown as a formula, 1,024 particles", MULLER, 1024, 60_000, 8)
    print(
        "Compiling takes {:.2f} s for four wells and {:.2f} s for Müller–Brown, SymPy's import "
        "included; the same formula again takes {:.3f} s.".format(*first)
    )
    wells, free = own_speeds()
    print(
        f"{wells:.0f} million particle-steps a second on four wells, and {free:.0f} with no "
        f"force, so a step costs {free / wells:.1f} times its random numbers."
    )


if __name__ == "__main__":
    main()
