"""How often `msm` and `vac`, with no options, hold the truth where the features hide slow motion.

    python benchmarks/coverage_memory.py [REPLICATES [msm|vac [SYSTEM ...]]]

`vac` gets half as many replicates unless it is asked for by name.
"""

import sys

import numpy as np
import random_systems
import systems_with_memory as systems

import nbkin

#: Far from the seeds on which the thresholds were set.
FIRST_SEED = 10_000
SYSTEMS = {s.__name__: s for s in (*systems.TUNING, *systems.HELD_OUT, *random_systems.FAMILIES)}


def asked(question, model):
    """A question that the model refuses, as about a label that no run visited, is a miss."""
    try:
        return question(model)
    except nbkin.InputError:
        return nbkin.Estimate(np.nan, np.nan, np.nan)


def replicate(analysis, system, seed):
    """Each quantity's value and interval over the truth, and how the result came about."""
    sample = system(seed)
    result = analysis(sample.data, **sample.keywords)
    found = {"timescale": (result.timescales(1)[0], sample.timescale)}
    if analysis is nbkin.msm:
        found |= {name: (asked(ask, result), truth) for name, (ask, truth) in sample.others.items()}
    # This note says only how the data were read, and warns of nothing.
    noted = any("holds state labels" not in note for note in result.notes)
    return {
        name: (e.value / truth, e.low / truth, e.high / truth, noted, result.long_time)
        for name, (e, truth) in found.items()
    }


def study(analysis, system, replicates):
    found = [replicate(analysis, system, FIRST_SEED + i) for i in range(replicates)]
    for name in max(found, key=len):
        rows = [one[name] for one in found if name in one]
        value, low, high, noted, corrected = np.array(rows).T
        held = (low <= 1) & (high >= 1)
        with np.errstate(divide="ignore"):
            width = np.nanmedian(high / low)
        label = f"`{system.__name__}`" + ("" if name == "timescale" else f", {name}")
        print(
            f"| {label} | {np.nanmedian(value):.2f} | {held.mean():.1%} | {width:.2f} | "
            f"{corrected.mean():.0%} | {noted.mean():.0%} | {np.mean(~held & (noted == 0)):.1%} |",
            flush=True,
        )


def twins_apart(frames=60_000):
    """The standard errors between the spectrum of `twins` and the nearest one of one process."""
    cosines = np.cos(2 * np.pi * np.arange(1, frames // 2) / frames)

    def spectrum(timescale):
        kept = np.exp(-1 / timescale)
        return (1 - kept**2) / (1 + kept**2 - 2 * kept * cosines)

    both = spectrum(300) + spectrum(100)
    # Taking out the mean of the logarithms fits the single process's variance.
    spreads = [np.log(both / spectrum(timescale)).std() for timescale in range(100, 301)]
    return min(spreads) * np.sqrt(len(cosines))


if __name__ == "__main__":
    nbkin.config.progress = False
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    chosen = [SYSTEMS[name] for name in sys.argv[3:] or SYSTEMS]
    plan = {sys.argv[2]: count} if len(sys.argv) > 2 else {"msm": count, "vac": count // 2}
    for name, replicates in plan.items():
        print(
            f"| `%{name}` | Estimate / exact | Covered | High / low | Corrected | Noted "
            "| Missed without a note |"
        )
        print("|---" * 7 + "|")
        for system in chosen:
            study(getattr(nbkin, name), system, replicates)
    print(f"`twins` lies {twins_apart():.1f} standard errors from a single process.")
