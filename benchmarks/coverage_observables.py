"""How often the intervals of observables, and of weighted free energies, hold the exact values.

    python benchmarks/coverage_observables.py [REPLICATES [SYSTEM ...]]

The method was developed on the systems in `TUNING`, and not on those in `HELD_OUT`.
"""

import functools
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import systems_with_memory as systems

import nbkin

FIRST_SEED = 10_000
#: The times of the curves, in slowest timescales.
TIMES = np.array([0, 0.03, 0.1, 0.3, 1, 2, 4])
#: Bins count if they hold this share of the exact probability.
LEAST_SHARE = 0.005


@dataclass
class Case:
    """Data whose first feature is x, and the exact answers about one observable."""

    data: Any
    timescale: float
    #: From the times in frames to the exact value of each quantity, by name.
    truth: Any
    observable: Any = "x"
    keywords: dict = field(default_factory=dict)
    #: The simulated potential, if the free energy along x is to be checked.
    potential: Any = None
    ends: tuple = ()


@functools.cache
def exact_values(potential, frame, observable, frames):
    """The answers for a `potential` whose frames are the time `frame` apart."""
    exact, times = nbkin.exact(potential), frame * np.array(frames)
    return {
        "expectation": exact.expectation(observable),
        "correlation": exact.correlation(observable, times),
        "centered": exact.correlation(observable, times, centered=True),
        "relaxation": exact.relaxation(observable, "x < 0", times),
    }


@functools.cache
def left_share(potential):
    return nbkin.exact(potential).population("x < 0")


def simulated(data, timescale, potential, frame, formula="x", **more):
    truth = functools.partial(exact_values, potential, frame, formula)
    return Case(data, timescale, truth, **{"observable": formula, "potential": potential, **more})


def long_run(seed):
    """A double well with about 140 transitions."""
    run = systems.long_run("double_well", -3, 0.01, 100, 20_000, seed)
    return simulated(*run, "double_well", 1.0)


def within_states(seed):
    """The same, with an observable that varies within the wells and hardly between them."""
    run = systems.long_run("double_well", -3, 0.01, 100, 20_000, seed)
    return simulated(*run, "double_well", 1.0, "x**2", keywords={"states": 6})


def short_runs(seed):
    """600 runs of a fifth of the timescale, started evenly across two unequal wells."""
    potential = systems.UNEQUAL
    starts = np.linspace([-1.5, -3], [1.5, 3], 600)
    timescale = systems.slowest(potential) / 0.5
    steps = 50 * round(timescale / 5)
    runs = nbkin.bd_simulate(potential, x0=starts, dt=0.01, stride=50, steps=steps, seed=seed)
    return simulated(np.asarray(runs), timescale, potential, 0.5, ends=("y < -2", "y > 2"))


def unseen(seed):
    """The model sees x of two overlapping wells, and the observable is the unseen y."""
    run, timescale = systems.long_run(systems.OVERLAPPING, (0.9, 3), 0.01, 50, 30_000, seed)
    return simulated(run[:, 0], timescale, systems.OVERLAPPING, 0.5, "y", observable=run[:, 1])


def short_lag(seed):
    """The same, with a plain chain whose lag is far too short."""
    case = unseen(seed)
    case.keywords = {"lag": 2}
    return case


def seeded(seed):
    sample = systems.seeded(seed)
    return simulated(sample.data, sample.timescale, systems.UNEQUAL, 0.5)


def one_well(seed):
    sample = systems.one_well(seed)
    return simulated(sample.data, sample.timescale, systems.UNEQUAL, 0.5)


def brief(seed):
    sample = systems.brief(seed)
    return simulated(sample.data, sample.timescale, systems.OVERLAPPING, 0.5)


def scarce(seed):
    sample = systems.scarce(seed)
    return simulated(sample.data, sample.timescale, systems.OVERLAPPING, 0.5)


def blurred(seed):
    def truth(frames):
        clean = exact_values("4*(x**2 - 1)**2 + x/2", 0.05, "x", frames)
        blur = np.exp(-np.array(frames))
        curves = {name: clean[name] + blur for name in ("correlation", "centered")}
        return {"expectation": clean["expectation"], **curves}

    sample = systems.blurred(seed)
    return Case(sample.data, sample.timescale, truth)


def twins(seed):
    def truth(frames):
        covariance = np.exp(-np.array(frames) / 300) + np.exp(-np.array(frames) / 100)
        # The process is Gaussian with variance 2, so its mean below zero is -2 / √π.
        return {
            "expectation": 0,
            "centered": covariance,
            "relaxation": -covariance / np.sqrt(np.pi),
        }

    sample = systems.twins(seed)
    return Case(sample.data, sample.timescale, truth)


TUNING = (long_run, within_states, short_runs, unseen, short_lag, seeded, scarce, twins)
HELD_OUT = (one_well, brief, blurred)


def replicate(case):
    """Whether each interval holds the truth, by quantity."""
    model, observable = nbkin.msm(case.data, **case.keywords), case.observable
    frames = tuple(np.rint(TIMES * case.timescale).astype(int).tolist())
    questions = {
        "expectation": lambda: model.expectation(observable),
        "correlation": lambda: model.correlation(observable, frames),
        "centered": lambda: model.correlation(observable, frames, centered=True),
        "relaxation": lambda: model.relaxation(observable, "x < 0", frames),
    }
    held = {name: questions[name]().covers(truth) for name, truth in case.truth(frames).items()}
    if case.potential is not None:
        held["population"] = model.population("x < 0").covers(left_share(case.potential))
        held["free energy"] = bins_held(case, model)
    if case.ends:
        held["DGA"] = bins_held(case, nbkin.dga(case.data, A=case.ends[0], B=case.ends[1]))
    return held | {"corrected": model.long_time}


def bins_held(case, weights):
    found = nbkin.histogram(case.data, columns="x", bins=24, box=(-6, 6), weights=weights)
    truth = nbkin.boltzmann_bins(case.potential, found.edges, columns=["x"])
    return found.probability.covers(truth)[truth > LEAST_SHARE]


def study(system, replicates):
    found = defaultdict(list)
    for seed in range(FIRST_SEED, FIRST_SEED + replicates):
        for name, held in replicate(system(seed)).items():
            found[name].append(held)

    def cell(name):
        if name not in found:
            return ""
        shares = np.mean(found[name], axis=0)
        is_curve = name in ("correlation", "centered", "relaxation")
        return f"{shares.mean():.0%}" + (f" ({shares.min():.0%})" if is_curve else "")

    print(f"| `{system.__name__}` | {replicates} | {' | '.join(map(cell, COLUMNS))} |", flush=True)


COLUMNS = (
    "corrected",
    "population",
    "expectation",
    "correlation",
    "centered",
    "relaxation",
    "free energy",
    "DGA",
)

if __name__ == "__main__":
    nbkin.config.progress = False
    print(f"| System | Replicates | {' | '.join(name[0].upper() + name[1:] for name in COLUMNS)} |")
    print("|---" * (len(COLUMNS) + 2) + "|")
    for chosen in [globals()[name] for name in sys.argv[2:]] or (*TUNING, *HELD_OUT):
        study(chosen, int(sys.argv[1]) if len(sys.argv) > 1 else 40)
