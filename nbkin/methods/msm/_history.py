"""Populations, rates and first-passage times of a model that is corrected for memory.

Each is counted along the runs, under the weights of `Equilibrium`, with no transition matrix.

- A population is the weight of a state's frames.
- For a flux, each frame is labelled by the set that it visited last (Suárez, Adelman and Zuckerman,
  2016). The flux from A to B is the weight of the arrivals in B with the label A, over the weight
  of all frames. For the rate, it is over the weight of the frames with the label A. On one long
  run, that is direct counting. Until a run first visits a set, the chain's backward committor of
  its first state stands in for the label. The weights bring the label to rest too, since it lags
  behind a crossing for as long as the run takes to find the other set.
- A first-passage time is ``∫ S(t) dt``, where S(t) is the chance that a frame in A waits longer
  than t for B. A life table gives S, allowing for the waits that the end of a run cuts short. Past
  the slowest timescale S is an exponential, whose rate is arrivals over time spent waiting.

Every function returns the estimate and then its draws, along the first axis. Times are in frames.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nbkin.core._jit import kernel
from nbkin.core._types import Array
from nbkin.methods.msm._equilibrium import Equilibrium
from nbkin.states._series import room_for

#: The exponential tail begins at this many slowest timescales, if the runs allow, and is fitted to
#: waits of up to this many times that age.
_TAIL_START, _TAIL_SPAN = 1, 3
#: A chance of arriving that rises by this factor into the tail is still growing.
_GROWTH = 1.2
_AGES_PER_OCTAVE = 3
#: The mean of n exponential waits has the relative variance 1 / n. The life table makes less of
#: them, as it assumes an exponential for their tail alone.
_VARIANCE_OF_A_WAIT = 1.3


class Arrivals(NamedTuple):
    """The traffic that leaves one set."""

    #: The flux straight to each set, shape ``(1 + draws, sets)``.
    flux: Array
    #: The share of time for which the set was the last visited, shape ``(1 + draws, 1)``.
    share: Array


class Waits(NamedTuple):
    """What the life table says of the time from A to B."""

    mean: Array
    #: Whether the runs outlast the time that the chance of arriving takes to settle.
    settled: bool
    #: Whether that chance still grows where the table ends, as when B is several steps away.
    growing: bool


def populations(equilibrium: Equilibrium, active: Array) -> Array:
    """Return the populations of the states with the codes `active`.

    A state that no window covers gets zero. Weights that reach far beyond the data can also leave a
    rare state below zero.
    """
    weights = equilibrium.state_weights[:, active]
    return weights / weights.sum(axis=1, keepdims=True)


def arrivals(
    equilibrium: Equilibrium, active: Array, sets: Array, source: int, came_from_source: Array
) -> Arrivals:
    """Return the traffic from column `source` of `sets`, which marks states among `active`.

    `came_from_source` is each state's chance that `source` was the set visited last.
    """
    count = sets.shape[1]
    keys, labels = _histories(equilibrium, active, sets, source, came_from_source)
    weights = equilibrium.also_at_rest(labels)
    labelled = np.maximum(weights.totals(keys, count + 1, labels), 0)
    everything = weights.totals(keys, count + 1).sum(axis=1, keepdims=True)
    flux = labelled[:, :count] / everything
    flux[:, source] = 0
    return Arrivals(flux, labelled.sum(axis=1, keepdims=True) / everything)


def first_passage(equilibrium: Equilibrium, active: Array, source: Array, target: Array) -> Waits:
    """Return the mean time from equilibrium within `source` to `target`."""
    edges, lengths, codes = equilibrium.stretches, equilibrium.lengths, equilibrium.codes
    allowed = 0.75 * np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf")
    tail = max(min(_TAIL_START * equilibrium.timescale, allowed / _TAIL_SPAN), 1)
    steps = np.geomspace(1, tail, int(_AGES_PER_OCTAVE * np.log2(tail)) + 2)
    ages = np.unique(np.rint([0, *steps, _TAIL_SPAN * tail]).astype(np.int64))
    sides = _by_code(equilibrium, active, source.astype(np.int64) - target, 0)
    keys, waits = room_for(len(codes), np.int16), room_for(len(codes), np.float32)
    _time_waits(codes, edges, sides, ages, keys, waits)
    size = 2 * (len(ages) - 1)
    counts, waited = (np.maximum(equilibrium.totals(keys, size, x), 0) for x in (None, waits))
    table = _LifeTable(counts[:, 1::2], counts[:, ::2], waited[:, 1::2], waited[:, ::2])
    exposure = _exposure(table, np.diff(ages))[0]
    before = slice(np.searchsorted(ages, tail / _TAIL_SPAN), -1)
    late, early = table.arrived[0, -1], table.arrived[0, before].sum()
    growing = late * exposure[before].sum() >= _GROWTH * early * exposure[-1]
    settled = tail >= equilibrium.timescale
    labels = _histories(equilibrium, active, np.column_stack([source, target]), 0, source)[1]
    mean = _with_counting_error(_mean_wait(table, np.diff(ages)), float(labels.sum(dtype=float)))
    return Waits(mean, bool(settled), bool(growing))


def _histories(
    equilibrium: Equilibrium, active: Array, sets: Array, source: int, came_from_source: Array
) -> tuple[Array, Array]:
    """The set of each frame, and the chance that `source` was the last set before that frame."""
    count, codes = sets.shape[1], equilibrium.codes
    set_of = _by_code(
        equilibrium, active, np.where(sets.any(axis=1), sets.argmax(axis=1), count), -1
    )
    chances = _by_code(equilibrium, active, came_from_source.astype(float), 0.0)
    keys, labels = room_for(len(codes), np.int8), room_for(len(codes), np.float32)
    _label_history(codes, equilibrium.stretches, set_of, count, source, chances, keys, labels)
    return keys, labels


def _with_counting_error(means: Array, frames_waited: float) -> Array:
    """Spread the draws of a mean wait at least as far as the number of waits calls for.

    Data that lack long waits by chance give both a short mean and too little scatter.
    """
    known = np.isfinite(means) & (means > 0)
    if known.sum() < 3 or not known[0]:
        return means
    moves = np.log(np.where(known, means / means[0], 1))
    least = np.sqrt(_VARIANCE_OF_A_WAIT * min(means[0] / frames_waited, 1))
    spread = moves[known][1:].std()
    stretch = least / spread if 1e-6 * least < spread < least else 1
    return means * np.exp((stretch - 1) * moves)


class _LifeTable(NamedTuple):
    """By range of age: the weight of the waits that end there, and their time within the range."""

    arrived: Array
    cut_short: Array
    time_of_arrived: Array
    time_of_cut_short: Array


def _entered(table: _LifeTable) -> Array:
    """The weight of the waits that reach each range of age."""
    return np.cumsum((table.arrived + table.cut_short)[:, ::-1], axis=1)[:, ::-1]


def _exposure(table: _LifeTable, widths: Array) -> Array:
    """The time that is spent waiting within each range of age."""
    passed = _entered(table) - table.arrived - table.cut_short
    return passed * widths + table.time_of_arrived + table.time_of_cut_short


def _mean_wait(table: _LifeTable, widths: Array) -> Array:
    """∫ S dt, for ranges of age of `widths`. The last range gives the rate of the tail."""
    entered, exposure = _entered(table), _exposure(table, widths)
    with np.errstate(divide="ignore", invalid="ignore"):
        # A wait that is cut short was at risk for its share of the range.
        at_risk = entered - table.cut_short + table.time_of_cut_short / widths
        chance = np.clip(np.nan_to_num(table.arrived / at_risk), 0, 1)
        within = (1 - chance) * widths + chance * np.nan_to_num(
            table.time_of_arrived / table.arrived
        )
        survival = np.cumprod(1 - chance[:, :-1], axis=1)
        # Where no wait ends in the last range, the tail's rate comes from earlier ones too.
        first = np.flatnonzero(table.arrived[0] > 0).max(initial=0)
        tail = exposure[:, first:].sum(axis=1) / table.arrived[:, first:].sum(axis=1)
        beyond = np.where(survival[:, -1] > 0, survival[:, -1] * tail, 0)
    return within[:, 0] + (survival[:, :-1] * within[:, 1:-1]).sum(axis=1) + beyond


def _by_code(equilibrium: Equilibrium, active: Array, values: Array, other: float) -> Array:
    """A table of `values` by code, with `other` for dropped states and, last, for no state."""
    table = np.full(len(equilibrium.functions) + 1, other, values.dtype)
    table[active] = values
    return table


@kernel
def _label_history(
    codes: Array,
    offsets: Array,
    set_of: Array,
    sets: int,
    source: int,
    chances: Array,
    keys: Array,
    labels: Array,
) -> None:
    """Give each frame its set as the key, and the chance that `source` was the last before it."""
    for run in range(len(offsets) - 1):
        label = -1.0
        for t in range(offsets[run], offsets[run + 1]):
            here = set_of[codes[t]]
            keys[t] = -1 if label < 0 else sets if here < 0 else here
            labels[t] = label
            if 0 <= here < sets:
                label = 1.0 if here == source else 0.0
            elif here == sets and label < 0:
                label = chances[codes[t]]
            if keys[t] < 0:
                labels[t] = max(label, 0.0)


@kernel
def _time_waits(
    codes: Array, offsets: Array, sides: Array, ages: Array, keys: Array, waits: Array
) -> None:
    """For each frame in A (side 1), find the range of age in which its wait for B (side -1) ends.

    The key is twice that range, plus 1 if the wait ends by arriving and is not cut short.
    """
    for run in range(len(offsets) - 1):
        end, arrives, age = offsets[run + 1] - 1, False, 0
        for t in range(offsets[run + 1] - 1, offsets[run] - 1, -1):
            side = sides[codes[t]]
            if side < 0:
                end, arrives, age = t, True, 0
            wait = min(end - t, ages[-1])
            while wait > ages[age + 1]:
                age += 1
            keys[t] = 2 * age + (arrives and wait == end - t) if side > 0 and wait else -1
            waits[t] = wait - ages[age]
