"""The doubts about a mutant's model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nbkin.core._errors import listing
from nbkin.core._text import number, percent
from nbkin.markov._chain import implied_timescales
from nbkin.markov._mutant_spectrum import connected_states, slowest_vectors

if TYPE_CHECKING:
    from nbkin.markov._mutant_result import Mutant

#: The share by which the half counts may shorten the slowest timescale unremarked.
_DISTORTION = 0.1
_NARROWER = "support='seen'"
#: The share of the slowest process that may come from the wild type unremarked.
_BORROWED = 1 / 3


def doubts(result: Mutant) -> list[str]:
    """Return the notes of `result`, other than those of its data."""
    labels, notes = result.labels, []
    if not result.sampled.all():
        names = listing(labels[~result.sampled], 8) if result.sampled.any() else "every state"
        notes.append(
            f"Not sampled in the mutant: {names}. These rows are the prior, and say nothing "
            "about the mutation. next_starts() says where to sample."
        )
    if len(labels) > result._wild_states:
        notes.append(
            f"New in the mutant: {listing(labels[result._wild_states :], 8)}. "
            "They are kept, with no help from the wild type."
        )
    for note in connected_states(result.wild_counts + result.counts, labels)[1]:
        notes.append(f"{note} This applies to timescales and populations only.")
    slowest = result._spectrum.chain.eigenvalues(1)
    if len(slowest) and slowest[0] <= 0:
        notes.append(
            f"The largest eigenvalue after 1 is {number(slowest[0])}, which has no timescale. "
            "Use a shorter lag, or other states."
        )
    return notes + _distortion(result) + _reliance(result)


def _distortion(result: Mutant) -> list[str]:
    chains = result._spectrum.bare_chain, result._spectrum.chain
    bare, smoothed = (implied_timescales(c.eigenvalues(1)) * result._lag_time for c in chains)
    if not np.any(smoothed < (1 - _DISTORTION) * bare):
        return []
    support = result._posterior.support
    counts = result.wild_counts + result.counts
    can_narrow = (support & (counts + counts.T == 0)).any()
    return [
        f"The prior's half counts shorten the slowest timescale from {number(bare[0])} to "
        f"{number(smoothed[0])} {result._clock.unit}, and its interval is widened for both. "
        f"Sample more, or use {_NARROWER if can_narrow else 'fewer states'}."
    ]


def _reliance(result: Mutant) -> list[str]:
    """A slight change in every row leaves q high, yet can move the timescale past its interval."""
    posterior = result._posterior
    mean = posterior.mean()
    left, right = slowest_vectors(mean, result._spectrum.states)
    spread = mean @ np.abs(right) ** 2 - np.abs(mean @ right) ** 2
    importance = np.abs(left) * np.sqrt(np.maximum(spread, 0))
    if not result.sampled.any() or not importance.any():
        return []
    share = np.average(posterior.borrowed(), weights=importance)
    if share < _BORROWED:
        return []
    return [
        f"The slowest timescale rests {percent(round(share, 2))} on the wild type's counts. Its "
        "interval does not allow for a slight change that is spread over many states. To check, "
        "sample with policy='eigenvalue', and compare with prior=0."
    ]
