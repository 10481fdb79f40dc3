"""Doubts about a comparison, and the words that say where its sets lie."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from nbkin.core._errors import InputError, listing
from nbkin.core._estimate import Estimate
from nbkin.core._notes import FEW_EVENTS
from nbkin.core._text import number, percent, time_text
from nbkin.core._types import Array
from nbkin.data._several import named_notes
from nbkin.methods.compare._processes import NO_PARTNER, PairedProcesses
from nbkin.methods.compare._sets import SharedSets, SystemOnSets
from nbkin.methods.compare._states import SharedStates
from nbkin.methods.msm._model import FittedModel
from nbkin.states._partition import embedded, unembedded

#: Below this squared correlation, a process is no longer quite the same in both systems.
_CHANGED_SHAPE = 0.7
#: With less of its population in shared states, a system is mostly somewhere else.
_LITTLE_OVERLAP = 0.5
#: VAC's slowest timescale belongs to another process if it is this many times the model's.
_SLOWER = 2
_FEATURES_NAMED = 2


def require_overlap(states: SharedStates, models: Sequence[FittedModel]) -> None:
    """Refuse systems whose models have no state in common."""
    if len(np.intersect1d(models[0].active, models[1].active)):
        return
    places = [f"{listing(m.labels, 6)} in {n}" for n, m in zip(states.names, models, strict=True)]
    raise InputError(
        "The systems have no connected state in common, so nothing can be compared: the states "
        f"are {' and '.join(places)}. {_remedy_for_separation(states)}"
    )


def doubts(
    states: SharedStates,
    systems: Sequence[SystemOnSets],
    processes: PairedProcesses,
    reference: int,
    is_biased: bool,
) -> Iterator[str]:
    """Yield each doubt about a comparison, with its cause and remedy.

    `is_biased` says that a plain chain is biased by its lag.
    """
    own = {name: system.model.notes for name, system in zip(states.names, systems, strict=True)}
    yield from named_notes(own)
    yield from _about_models(states, systems, is_biased)
    yield from _about_visits(states, systems)
    yield from _about_processes(states.names, processes)
    yield from _about_events(states.names, systems, processes, reference)


def _about_models(
    states: SharedStates, systems: Sequence[SystemOnSets], is_biased: bool
) -> Iterator[str]:
    models, names = [system.model for system in systems], states.names
    if models[0].long_time != models[1].long_time:
        corrected, plain = names if models[0].long_time else names[::-1]
        yield (
            f"{corrected} is corrected for memory, but {plain} has no long-time values: it is too "
            "fast, its runs are too short, or it oscillates. If it has memory too, its timescales "
            "are too short and its rates too high, so part of the change between the systems is "
            "not real."
        )
    elif is_biased:
        yield (
            "A bias from the lag need not be the same in both systems, so it can be mistaken for "
            "a change. Check the ratios with long_time=True, or at a longer lag."
        )
    for name, model, found in zip(names, models, states.in_features, strict=False):
        if len(model.labels) > 1 and found.low > _SLOWER * model.timescales(1).value[0]:
            yield (
                f"The features of {name} hold a process of about {_amount(found)}, which the "
                "shared states miss, so its change is not measured. Use more components, or "
                "compare the timescales of %vac."
            )


def _about_visits(states: SharedStates, systems: Sequence[SystemOnSets]) -> Iterator[str]:
    labels, sets = states.both.labels, systems[0].sets
    for mine, theirs in ((0, 1), (1, 0)):
        system, name, other = systems[mine], states.names[mine], states.names[theirs]
        alone = system.visited & ~systems[theirs].visited
        if alone.any():
            share = float(system.fitted.populations.value @ alone[system.fitted.active])
            weight = f"{percent(share)} of its population" if share else "outside its model"
            advice = f" {_remedy_for_separation(states)}" if share > _LITTLE_OVERLAP else ""
            yield (
                f"Only {name} visits {_the('state', labels[alone])} ({weight}). Either {other} "
                f"cannot go there, or its runs are too short.{advice}"
            )
        lacking = ~system.measured
        touched = system.visited @ sets.cores
        for chosen, what in (
            (lacking & ~touched, "never reaches the core of"),
            (lacking & touched, "does not both enter and leave"),
        ):
            if chosen.any():
                yield (
                    f"{name} {what} {_the('set', np.array(sets.names)[chosen])}, so ΔΔG and rates "
                    f"are unknown there. Simulate {name} for longer, or start runs there."
                )


def _about_processes(names: Sequence[str], processes: PairedProcesses) -> Iterator[str]:
    first, second = names
    for i, (partner, likeness) in enumerate(
        zip(processes.partners, processes.likeness, strict=True)
    ):
        time = processes.timescales[0, i]
        if np.isnan(time.value):
            yield (
                f"{first} resolves no process {i + 1} at this lag, so that process has no ratio. "
                "Lower k, or try a shorter lag."
            )
        elif partner == NO_PARTNER:
            yield (
                f"Process {i + 1} of {first} ({_amount(time)}) has no counterpart among those "
                f"that {second} resolves, so it has no ratio. It is absent there, too fast for "
                "the lag, or too slow for the runs."
            )
        elif likeness < _CHANGED_SHAPE:
            yield (
                f"Process {i + 1} does not connect quite the same states in {second} as in "
                f"{first}, so its ratio is hard to interpret. Compare the rates between sets "
                "instead."
            )
    moved = [
        f"{i + 1} with {j + 1}"
        for i, j in enumerate(processes.partners)
        if j not in (i, NO_PARTNER)
    ]
    if moved:
        yield (
            f"The processes come in another order in {second}. So that each ratio follows one "
            f"process, the timescales of {first} and {second} are paired by their eigenvectors: "
            f"{listing(moved)}."
        )
    if processes.unpaired is not None:
        yield (
            f"The slowest process of {second} ({_amount(processes.unpaired)}) is none of those "
            f"listed for {first}, so it has no ratio. Raise k, or compare the rates between sets."
        )


def _about_events(
    names: Sequence[str],
    systems: Sequence[SystemOnSets],
    processes: PairedProcesses,
    reference: int,
) -> Iterator[str]:
    for name, system, events in zip(names, systems, processes.events, strict=True):
        sets = system.sets.names
        counts = {f"timescale {i + 1}": count for i, count in enumerate(events)}
        for i in range(len(sets)):
            passages = system.exchange(reference, i).passages
            counts[f"the exchange of sets {sets[reference]} and {sets[i]}"] = sum(passages)
        if few := [
            f"{count:.0f} for {what}" for what, count in counts.items() if count < FEW_EVENTS
        ]:
            yield (
                f"{name} has few transitions, counting both directions: {listing(few, 6)}. Those "
                "intervals were made at least as wide as such counts require, but they are still "
                "rough. Simulate for longer."
            )


def _remedy_for_separation(states: SharedStates) -> str:
    if not states.both.names:
        return "Check that a label means the same state in both."
    periods, gaps = states.both.periods, []
    for i in range(len(periods)):
        first, second = (_feature(series.sample, i, periods) for series in states.each)
        spread = np.sqrt(first.var(axis=0).sum() + second.var(axis=0).sum())
        gaps.append(np.linalg.norm(first.mean(axis=0) - second.mean(axis=0)) / max(spread, 1e-150))
    name = states.both.names[int(np.argmax(gaps))]
    return (
        f"The systems differ most in {name}. If that is no part of the slow motion, leave it out "
        "with columns=, or set components= to cluster only the slow components."
    )


def places_of_sets(states: SharedStates, sets: SharedSets) -> str:
    """Say where each set lies, in the features that best tell it from the others."""
    both = states.both
    if both.sample is None:
        if sets.names == tuple(map(str, both.labels)):
            return "each label is a set"
        held = (listing(both.labels[marked], 4) or "nothing" for marked in sets.members.T)
        return "; ".join(
            f"{name} holds {text}" for name, text in zip(sets.names, held, strict=True)
        )
    codes = both.flat[both.sample_frames]
    inside = sets.cores[codes] & (codes >= 0)[:, None]
    sampled = inside.any(axis=0)
    shares = inside[:, sampled] / inside[:, sampled].sum(axis=0)
    centres, contrasts = [], []
    for i, period in enumerate(both.periods):
        values = _feature(both.sample, i, both.periods)
        means = shares.T @ values
        within = (shares.T @ values**2 - means**2).sum(axis=1).mean()
        apart = ((means - np.median(means, axis=0)) ** 2).sum(axis=1)
        centres.append(unembedded(means, [period])[:, 0])
        contrasts.append(apart / max(within + apart.mean(), 1e-300))
    spots = []
    for row, name in enumerate(np.array(sets.names)[sampled]):
        chosen = np.argsort(-np.array(contrasts)[:, row], kind="stable")[:_FEATURES_NAMED]
        place = ", ".join(f"{both.names[i]} = {number(centres[i][row], 2)}" for i in sorted(chosen))
        spots.append(f"{name} near {place}")
    return "; ".join(spots)


def _feature(sample: Array | None, index: int, periods: Sequence[float | None]) -> Array:
    """One feature of the sampled frames, with an angle put on a circle."""
    assert sample is not None
    return embedded(sample[:, [index]], [periods[index]])


def _the(noun: str, items: Array) -> str:
    return f"the {noun}{'s' * (len(items) > 1)} {listing(items)}"


def _amount(time: Estimate) -> str:
    return time_text(time.value, time.unit, 2)
