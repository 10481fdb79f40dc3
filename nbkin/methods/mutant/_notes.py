"""What a mutant's model says about itself: the facts of its summary, and its doubts."""

from __future__ import annotations

import numpy as np

from nbkin.chains._chain import implied_timescales
from nbkin.core._errors import listing
from nbkin.core._text import counted, number, percent, time_text
from nbkin.methods.mutant._drift import Drift
from nbkin.methods.mutant._model import MutantModel
from nbkin.methods.mutant._spectrum import connected_states

#: The share by which the half counts may shorten the slowest timescale unremarked.
_DISTORTION = 0.1
#: The share of the slowest process that may come from the wild type unremarked.
_BORROWED = 1 / 3
#: The share of the drift's prior variance that may be left unremarked.
_UNRESOLVED_DRIFT = 1 / 3
#: In standard deviations of its prior.
_LARGE_DRIFT = 2.0
_PSEUDOCOUNTS = {
    "all": "half a count on all transitions",
    "shaped": "pseudocounts in the wild type's proportions",
    "seen": "only transitions seen in either system",
}


def facts_of(model: MutantModel) -> dict[str, str]:
    """Return the lines that head the summary."""
    prior, settings, sources = model.settings["prior"], model.settings, model.mutant_source
    if model.history is not None:
        runs = counted(settings["steps"], "run")
        loop = f"{runs} of {model.history.sampler}, policy {settings['policy']}"
        sources = loop if sources == "no data" else f"{sources}; {loop}"
    if isinstance(prior, tuple):
        scope = "shared by all states" if settings["shared"] else "for each state"
        transfer = "q ~ Beta({:g}, {:g}) ".format(*prior) + scope
    else:
        transfer = f"q fixed at {number(prior)}"
    prior_parts = [transfer, _PSEUDOCOUNTS[settings["support"]]]
    if settings["drift"]:
        prior_parts.append(f"drift {settings['drift']:g} kT")
    wild, own = (counted(round(c.sum()), "transition") for c in (model.wild_counts, model.counts))
    return {
        "wild type": f"{wild} from {model.wild_source}",
        "mutant": f"{own} from {sources}" if model.counts.any() else "no transitions yet",
        "lag": model.clock.describe(model.lag),
        "prior": "; ".join(prior_parts),
        "affected": listing(model.labels[model.is_affected]) or "none found",
    }


def notes_of(model: MutantModel) -> tuple[str, ...]:
    """Return the notes of the data, and then the doubts about the model."""
    labels, notes = model.labels, list(model.data_notes)
    if not model.sampled.all():
        names = listing(labels[~model.sampled], 8) if model.sampled.any() else "every state"
        notes.append(
            f"Not sampled in the mutant: {names}. The transitions from these states come from the "
            "prior alone, and say nothing about the mutation. next_starts() says where to sample."
        )
    if len(labels) > model.wild_states:
        notes.append(
            f"New in the mutant: {listing(labels[model.wild_states :], 8)}. The wild type has no "
            "counts for these states, so they rest on the mutant's data alone."
        )
    for note in connected_states(model.wild_counts + model.counts, labels)[1]:
        notes.append(f"{note} This applies to timescales and populations only.")
    slowest = model.chains.chain.eigenvalues(1)
    if len(slowest) and slowest[0] <= 0:
        notes.append(
            f"The largest eigenvalue after 1 is {number(slowest[0])}, which has no timescale. "
            "Use a shorter lag, or other states."
        )
    return (*notes, *_distortion(model), *_reliance(model))


def _distortion(model: MutantModel) -> list[str]:
    chains = model.chains.bare_chain, model.chains.chain
    bare, smoothed = (implied_timescales(c.eigenvalues(1)) * model.lag_time for c in chains)
    if not np.any(smoothed < (1 - _DISTORTION) * bare):
        return []
    return [
        "The prior's half counts shorten the slowest timescale from "
        f"{time_text(bare[0], model.clock.unit)} to {time_text(smoothed[0], model.clock.unit)}, "
        "and its interval is widened to cover both values. Sample more, or use support='shaped'."
    ]


def _reliance(model: MutantModel) -> list[str]:
    if model.dissenting_chains is not None:
        alone = implied_timescales(model.dissenting_chains.bare_chain.eigenvalues(1))[0]
        return [
            "The wild type pulls the slowest timescale away from the mutant's own counts, which "
            f"give {time_text(alone * model.lag_time, model.clock.unit)}. The intervals of "
            "timescales and populations span both answers. Use prior=0 with support='seen', or "
            "fewer states."
        ]
    share = model.chains.reliance.borrowed
    if model.drift is not None and (share >= _BORROWED or not model.sampled.any()):
        return _drift_doubts(model.drift)
    if share < _BORROWED:
        return []
    return [
        f"The slowest timescale rests {percent(round(share, 2))} on the wild type's counts. Its "
        "interval does not allow for a slight change that is spread over many states. To check, "
        "sample with policy='eigenvalue', and compare with prior=0."
    ]


def _drift_doubts(drift: Drift) -> list[str]:
    factor = number(np.exp(_LARGE_DRIFT * drift.expected), 2)
    if abs(drift.found) > _LARGE_DRIFT * drift.expected:
        return [
            f"The slowest process has changed by more than the factor of {factor} that the prior "
            "expects, so the estimates may be too near the wild type's. Raise drift, or sample "
            "with policy='eigenvalue'."
        ]
    if drift.unresolved > _UNRESOLVED_DRIFT:
        return [
            "The mutant's own counts say little about the slowest process. The intervals assume "
            f"that the mutation changes its rate by less than a factor of about {factor}, and can "
            "miss a larger change. Sample with policy='eigenvalue', or raise drift."
        ]
    return []
