"""Doubts about the rates between metastable sets."""

from __future__ import annotations

import numpy as np

from nbkin.core._errors import listing
from nbkin.core._estimate import Estimate
from nbkin.core._notes import FEW_EVENTS
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.sets._gaps import MOST_SETS, frames_in_states

#: Missed visits earn a note from this share on, if that is also half a standard error of the rate.
_NOTABLE_MISS = 0.05


def rate_notes(model: FittedModel, members: Array, cores: Array, rates: Estimate) -> list[str]:
    """Return the doubts about `rates`. `members` and `cores` have the shape ``(states, sets)``."""
    few_exits = _few_exits_notes(model, members, rates)
    return few_exits + brief_stay_notes(model, members, cores, rates)


def _few_exits_notes(model: FittedModel, members: Array, rates: Estimate) -> list[str]:
    """The model counts the events of its slowest process, but a faster one can have fewer."""
    # With a given equilibrium, the rate of leaving a set follows from the arrivals in it.
    if model.options.equilibrium is not None:
        return []
    if not model.has_frames or (len(rates) == 2 and model.analysis.events < FEW_EVENTS):
        return []
    # No window starts in the last lag of a run, which matters where the runs are short.
    lengths = model.series.codes.lengths
    share = np.maximum(lengths - model.lag, 0).sum() / (lengths[lengths > model.lag] - 1).sum()
    times = frames_in_states(model) @ members / share * model.clock.dt
    exits = np.round(times * np.nansum(rates.value, axis=1))
    if not len(few := np.flatnonzero(members.any(axis=0) & (2 * exits < FEW_EVENTS))):
        return []
    which = f"set {few[0]}" if len(few) == 1 else f"each of the sets {listing(few, MOST_SETS)}"
    return [
        f"The runs leave {which} fewer than {FEW_EVENTS // 2} times. No interval on the population "
        "or the rates of such a set is reliable. Simulate for longer."
    ]


def brief_stay_notes(
    model: FittedModel, members: Array, cores: Array, rates: Estimate
) -> list[str]:
    """Say if stays in a set are so brief that many put no frame in its core.

    Let the core hold the share c of the set, and a stay end with the probability p in each frame.
    Even if the frames of a stay are independent, it misses the core with the probability

        (1 - c) p / (c + (1 - c) p).

    A set is entered as often as it is left, so its exits give the error of its arrivals too.
    """
    if not model.has_frames:
        return []
    weights, exits = model.chain.stationary, np.nansum(rates.value, axis=1)
    leaving = np.minimum(exits * model.clock.dt, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = (weights @ cores) / (weights @ members)
        missed = (1 - share) * leaving / (share + (1 - share) * leaving)
        errors = np.nansum(rates.samples, axis=2).std(axis=0) / exits if len(rates.samples) else 0
    notable = (missed > _NOTABLE_MISS) & (missed > errors / 2)
    if not notable.any():
        return []
    worst = int(np.argmax(np.where(notable, missed, 0)))
    return [
        f"A visit to set {worst} lasts only about {number(1 / leaving[worst], 2)} frames. It is "
        "counted only if a saved frame lies in the set's inner part, its core, so at least "
        f"{missed[worst]:.0%} of the visits are missed. Rates into the set are too low by at least "
        "that much, and passage times to it are too long. Rates out of it can be too low as well, "
        "since a visit can look a frame or two longer than it is. Save frames more often, or call "
        "model.rate(A, B) with regions A and B that each cover a whole well."
    ]
