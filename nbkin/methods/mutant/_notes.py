"""What a mutant's model says about itself: its summary and its doubts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nbkin.chains._chain import implied_timescales
from nbkin.core._errors import listing
from nbkin.core._summary import Summary
from nbkin.core._text import counted, number, percent
from nbkin.methods.mutant._spectrum import connected_states

if TYPE_CHECKING:
    from nbkin.methods.mutant._result import Mutant

#: The share by which the half counts may shorten the slowest timescale unremarked.
_DISTORTION = 0.1
#: The share of the slowest process that may come from the wild type unremarked.
_BORROWED = 1 / 3
_PSEUDOCOUNTS = {"all": "half a count on all transitions", "seen": "only transitions seen"}


def summary(result: Mutant) -> Summary:
    """Return the facts and the main numbers of `result`."""
    prior, settings, sources = result.settings["prior"], result.settings, result._data[1]
    if result._history is not None:
        runs = counted(settings["steps"], "run")
        loop = f"{runs} of {result._history.sampler}, policy {settings['policy']}"
        sources = loop if sources == "no data" else f"{sources}; {loop}"
    if isinstance(prior, tuple):
        scope = "shared by all states" if settings["shared"] else "for each state"
        transfer = "q ~ Beta({:g}, {:g}) ".format(*prior) + scope
    else:
        transfer = f"q fixed at {number(prior)}"
    wild, own = (counted(round(c.sum()), "transition") for c in (result.wild_counts, result.counts))
    facts = {
        "wild type": f"{wild} from {result._data[0]}",
        "mutant": f"{own} from {sources}" if result.counts.any() else "no transitions yet",
        "lag": result._clock.describe(result.lag),
        "prior": f"{transfer}; {_PSEUDOCOUNTS[settings['support']]}",
        "affected": listing(result.affected) or "none found",
    }
    rows = []
    if len(result.labels) > 1:
        rows += [
            ("slowest timescale", result.timescales()[0]),
            ("in the wild type", result.wild_timescales()[0]),
            ("ratio", result.timescale_ratio()[0]),
        ]
    if settings["shared"]:
        rows.append(("q", result.transfer[0]))
    else:
        strongest = np.argsort(-result.evidence)[: min(len(result.affected), 6)]
        rows += [(f"q of state {result.labels[i]}", result.transfer[i]) for i in sorted(strongest)]
    return Summary(f"Mutant model of {counted(len(result.labels), 'state')}", facts, rows)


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
    return [
        f"The prior's half counts shorten the slowest timescale from {number(bare[0])} to "
        f"{number(smoothed[0])} {result._clock.unit}, and its interval is widened for both. "
        "Sample more, or use support='seen'."
    ]


def _reliance(result: Mutant) -> list[str]:
    if len(result._spectra) > 1:
        alone = implied_timescales(result._spectra[1].bare_chain.eigenvalues(1))[0]
        return [
            "The wild type pulls the slowest timescale away from the mutant's own counts, which "
            f"give {number(alone * result._lag_time)} {result._clock.unit}. The intervals of "
            "timescales and populations span both. Use prior=0, or fewer states."
        ]
    share = result._spectrum.reliance[0]
    if share < _BORROWED:
        return []
    return [
        f"The slowest timescale rests {percent(round(share, 2))} on the wild type's counts. Its "
        "interval does not allow for a slight change that is spread over many states. To check, "
        "sample with policy='eigenvalue', and compare with prior=0."
    ]
