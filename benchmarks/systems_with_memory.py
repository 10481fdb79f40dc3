"""Systems with exact answers whose features do not show every slow variable.

Each function takes a seed and returns one `Sample`. The data are bare arrays, so an analysis cannot
see the exact answer. The thresholds of the correction for memory were set on `TUNING`. None was
set on the systems in `HELD_OUT`; move one to `TUNING` if it ever guides a change.
"""

import functools
from dataclasses import dataclass, field
from typing import Any

import numba
import numpy as np
from scipy import ndimage, signal

import nbkin

OVERLAPPING = nbkin.wells([(-0.9, -3), (0.9, 3)], 1)
UNEQUAL = nbkin.wells([(-1.5, -3), (1.5, 3)], 1, [1, 4])


@dataclass
class Sample:
    data: Any
    #: The exact slowest timescale, in frames.
    timescale: float
    #: By name: a function from a Markov model to an estimate, and its exact value.
    others: dict = field(default_factory=dict)
    keywords: dict = field(default_factory=dict)


@functools.cache
def slowest(potential, kT=1):
    return float(nbkin.exact(potential, kT=kT).timescales(1)[0])


def long_run(potential, start, dt, stride, frames, seed, kT=1):
    """One run that has forgotten its start, and its slowest timescale in frames."""
    timescale = slowest(potential, kT) / (dt * stride)
    skipped = round(3 * timescale)
    steps = (skipped + frames) * stride
    run = nbkin.bd_simulate(
        potential, x0=start, dt=dt, stride=stride, steps=steps, kT=kT, seed=seed
    )
    return np.array(run[0][skipped:]), timescale


def short_runs(potential, starts, length, seed):
    """The first coordinate of runs that last `length` slowest timescales, and that timescale."""
    timescale = slowest(potential) / 0.5
    steps = 50 * int(length * timescale)
    runs = nbkin.bd_simulate(potential, x0=starts, dt=0.01, stride=50, steps=steps, seed=seed)
    return np.asarray(runs)[:, :, :1], timescale


def noise(seed, shape, time):
    """Columns of variance 1 that forget their past in `time` frames."""
    kept = np.exp(-1 / time)
    kicks = np.random.default_rng([seed, 1]).standard_normal(shape)
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], kicks, axis=0)


def four_wells(seed):
    return long_run("four_wells", (0, 0), 0.01, 100, 100_000, seed)


def left_population(potential):
    return {"population": (lambda model: model.population("x < 0"), _left_share(potential))}


@functools.cache
def _left_share(potential):
    return float(nbkin.exact(potential).population("x < 0"))


def overlap(seed, frames=60_000):
    """Two wells that overlap in the one feature."""
    run, timescale = long_run(OVERLAPPING, (0.9, 3), 0.01, 50, frames, seed)
    return Sample(run[:, 0], timescale)


def smoothed(seed):
    """The same, through a Gaussian filter of 10 frames."""
    raw = overlap(seed)
    return Sample(ndimage.gaussian_filter1d(raw.data, 10), raw.timescale)


def scales(seed):
    """A slow distance in nm beside two fast angles in degrees."""
    run, timescale = four_wells(seed)
    angles = 30 * noise(seed, (len(run), 2), 3)
    return Sample(np.column_stack([1 + run[:, 0] / 20, angles]), timescale)


def many(seed):
    """Thirty noisy cosines of the position."""
    run, timescale = four_wells(seed)
    generator = np.random.default_rng([seed, 2])
    waves = np.cos(run @ generator.normal(0, 0.4, (2, 30)) + generator.uniform(0, 6.3, 30))
    return Sample(waves + noise(seed, waves.shape, 5), timescale)


def lumped(seed):
    """Four labels whose borders cut through the wells."""
    run, timescale = four_wells(seed)
    return Sample((run > [-0.5, -5]) @ [2, 1], timescale)


def seeded(seed):
    """400 runs of one timescale each, four in five started in the rarer well."""
    generator = np.random.default_rng([seed, 2])
    sides = generator.choice([-1, 1], (400, 1), p=[0.8, 0.2])
    starts = sides * [1.5, 3] + generator.standard_normal((400, 2))
    return Sample(*short_runs(UNEQUAL, starts, 1, seed), left_population(UNEQUAL))


def hidden(seed):
    """The slowest variable is unseen, and only tilts the one that is seen."""
    potential = "2.5*(x**2 - 1)**2 + 5.5*(y**2 - 1)**2 + x*y/2"
    run, timescale = long_run(potential, (1, -1), 0.001, 100, 80_000, seed)
    return Sample(run[:, 0], timescale)


def rough(seed):
    """An unseen rough variable gives a spread of slow timescales with no gap."""
    potential = "3*(x**2 - 1)**2 + 2*cos(9*y) + y**2/2 + 0.8*x*y"
    run, timescale = long_run(potential, (1, -0.35), 0.0005, 200, 80_000, seed)
    return Sample(run[:, 0], timescale)


def noisy(seed):
    """A double well under fast noise of nine times its variance."""
    run, timescale = long_run("double_well", -3, 0.01, 50, 60_000, seed)
    return Sample(run[:, 0] + 3 * run.std() * noise(seed, len(run), 2), timescale)


def one_well(seed):
    """400 runs of one timescale each, all started in the rarer well."""
    starts = np.random.default_rng([seed, 2]).normal([-1.5, -3], 1, (400, 2))
    return Sample(*short_runs(UNEQUAL, starts, 1, seed), left_population(UNEQUAL))


def brief(seed):
    """1,500 runs of a quarter of the timescale, all started in one of two overlapping wells."""
    starts = np.random.default_rng([seed, 2]).normal([0.9, 3], 1, (1500, 2))
    return Sample(*short_runs(OVERLAPPING, starts, 0.25, seed))


def scarce(seed):
    """Overlapping wells, with about ten transitions."""
    return overlap(seed, frames=4_000)


def angles(seed):
    """Four torsions that follow the Müller–Brown surface loosely, and four that do not."""
    run, timescale = long_run("muller_brown", (-0.56, 1.44), 1e-4, 20, 60_000, seed, kT=20)
    mixing = np.random.default_rng([seed, 2]).normal(0, 60, (2, 8)) * np.repeat([1, 0], 4)
    degrees = run @ mixing + 50 * noise(seed, (len(run), 8), 4)
    return Sample((degrees + 180) % 360 - 180, timescale, keywords={"periodic": "degrees"})


def radius(seed):
    """Only the distance from one of three wells, which folds the other two onto each other."""
    run, timescale = long_run("three_wells", 0, 0.005, 40, 60_000, seed)
    return Sample(np.abs(run[:, 0] - 1) + noise(seed, len(run), 1), timescale)


def twins(seed):
    """The sum of two processes whose timescales differ only threefold."""
    return Sample(noise(seed, 60_000, 300) + noise(seed + 10**6, 60_000, 100), 300)


def walks(matrix, starts, frames, generator):
    """The states along one walk from each start, shape ``(starts, frames)``."""
    cumulative = np.ascontiguousarray(np.cumsum(matrix, axis=1)[:, :-1])
    return _walks(cumulative, np.array(starts), generator.random((frames - 1, len(starts))))


@numba.njit
def _walks(cumulative, starts, chances):
    states = np.empty((len(starts), len(chances) + 1), np.int64)
    for run in range(len(starts)):
        states[run, 0] = starts[run]
        for t in range(len(chances)):
            states[run, t + 1] = np.searchsorted(cumulative[states[run, t]], chances[t, run])
    return states


def between_labels(matrix, weights, labels, source, target):
    """Questions to a model about two labels, each with its exact answer for a reversible chain."""
    first, last = labels == source, labels == target
    leaving, between, committor = np.eye(len(matrix)) - matrix, ~(first | last), last.astype(float)
    committor[between] = np.linalg.solve(leaving[between][:, between], matrix[between] @ last)
    rate = (weights * first) @ matrix @ committor / (weights @ (1 - committor))
    waits = np.linalg.solve(leaving[~last][:, ~last], np.ones((~last).sum()))
    passage = np.average(waits, weights=(weights * first)[~last])
    A, B = [source], [target]
    return {
        "population": (lambda model: model.population(B), weights @ last),
        "rate": (lambda model: model.rate(A, B, stopped=True), rate),
        "first passage": (lambda model: model.mfpt(A, B, stopped=True), passage),
    }


def ladder(energies, labels, starts, length, seed):
    """Labels along Metropolis walks from `starts`, which last `length` slowest timescales.

    Rates and first passages are from the lowest label to the highest, which lie at the two ends.
    """
    energies, labels = np.array(energies), np.array(labels)
    steps = np.diff(energies)
    matrix = np.diag(np.minimum(1, np.exp(-steps)), 1) + np.diag(np.minimum(1, np.exp(steps)), -1)
    matrix = 0.4 * matrix + np.diag(1 - 0.4 * matrix.sum(axis=1))
    timescale = -1 / np.log(np.sort(np.linalg.eigvals(matrix).real)[-2])
    weights = np.exp(-energies) / np.exp(-energies).sum()
    states = walks(matrix, starts, round(length * timescale), np.random.default_rng([seed, 2]))
    others = between_labels(matrix, weights, labels, labels[0], labels[-1])
    return Sample(labels[states][:, :, None], timescale, others)


def mislabelled(seed):
    """500 runs of one timescale, from one well, with a label that spans the barrier."""
    return ladder([0, 0.3, 1, 3, 4.5, 2, 1, 1], [0, 0, 1, 1, 1, 1, 1, 2], [0] * 500, 1, seed)


def two_steps(seed):
    """Eight long runs over two barriers, with a label that spans both."""
    energies = [0, 0, 3.5, 0.8, 0.5, 3.8, 0.6, 0.3]
    return ladder(energies, [0, 1, 1, 1, 1, 1, 1, 2], [0, 7] * 4, 30, seed)


def drowned(seed):
    """Three wells in two features, each under fast noise of four times the signal's variance."""
    run, timescale = long_run("three_wells", 0, 0.005, 20, 120_000, seed)
    return Sample((run + 2 * run.std() * noise(seed, (len(run), 2), 6)) * [1, -0.01], timescale)


def blurred(seed):
    """300 noisy runs of 1.5 timescales on a quartic double well, all started in one well."""
    potential = "4*(x**2 - 1)**2 + x/2"
    timescale = slowest(potential) / 0.05
    steps = 50 * round(1.5 * timescale)
    runs = nbkin.bd_simulate(
        potential, x0=1, particles=300, dt=0.001, stride=50, steps=steps, seed=seed
    )
    blur = noise(seed, (runs.lengths[0] + 20, 300), 1)[20:].T
    return Sample(np.asarray(runs) + blur[:, :, None], timescale)


def polymer(seed):
    """One component of the end-to-end vector of a Rouse chain, with its spread of modes."""
    modes = range(1, 16, 2)
    return Sample(sum(noise(seed * 16 + p, 80_000, 400 / p**2) / p for p in modes), 400)


def spiky(seed):
    """Two unequal wells under white noise with heavy tails, as from a failing measurement."""
    run, timescale = long_run(UNEQUAL, (1.5, 3), 0.01, 50, 50_000, seed)
    return Sample(
        run[:, 1] + 3 * np.random.default_rng([seed, 2]).standard_t(2, len(run)), timescale
    )


TUNING = (overlap, smoothed, scales, many, lumped, seeded, hidden, rough)
TUNING += (noisy, brief, radius, two_steps)
HELD_OUT = (one_well, scarce, angles, twins, mislabelled, drowned, blurred, polymer, spiky)
