"""The quantities of a Markov model, each with its interval and its exact value.

`MarkovModel` documents them. Those between sets A and B come either from the chain, by the
equations in `nbkin.chains._chain`, or from windows that stop on arrival, by those in `_passage`.
In a model that is corrected for memory, times and rates are counted by those in `_history`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nbkin.chains._chain import Chain
from nbkin.core._errors import true_or_false
from nbkin.core._estimate import Estimate
from nbkin.core._types import Array
from nbkin.data._regions import RegionLike
from nbkin.long_time._estimates import completed
from nbkin.methods.msm import _history
from nbkin.methods.msm._model import FittedModel
from nbkin.states._selection import end_states, is_geometric, shares_in


def timescales(model: FittedModel, k: int | None) -> Estimate:
    """Return the `k` slowest timescales, corrected for memory if the model is."""
    plain = plain_timescales(model, k)
    return plain if model.correction is None else completed(model.correction.timescales, plain)


def plain_timescales(model: FittedModel, k: int | None) -> Estimate:
    """Return ``-lag / log λ`` for the `k` slowest processes."""
    k = model.processes(k)
    exact = model.truth.timescales(k)
    return model.analysis.timescales(k, model.clock.dt, exact=exact, unit=model.clock.unit)


def eigenvalues(model: FittedModel, k: int | None) -> Estimate:
    """Return the λ of the `k` slowest processes, with intervals made on ``log(1 - λ)``."""
    k = model.processes(k)
    exact_timescales = model.truth.timescales(k)

    def exact() -> Array | None:
        times = exact_timescales()
        return None if times is None else np.exp(-model.lag_time / times)

    value, samples = model.chain.eigenvalues(k), model.analysis.eigenvalue_samples(k)
    gaps = model.analysis.intervals.estimate(1 - value, 1 - samples, "log")
    low, high = np.maximum(1 - gaps.high, -1), 1 - gaps.low
    return Estimate(value, low, high, 1 - gaps.samples, exact, gaps.level)


def eigenvectors(model: FittedModel, k: int | None) -> Estimate:
    """Return right eigenvectors. Those of the draws, and the exact ones, take the value's sign."""
    count = model.processes(k)
    value = model.chain.spectrum(count)[1]

    def aligned(vectors: Array) -> Array:
        return vectors * np.where(model.chain.stationary @ (vectors * value) < 0, -1, 1)

    def exact() -> Array | None:
        if model.series.centers is None:
            return None
        functions = model.truth.eigenfunctions(count, model.series.centers[model.active])
        return None if functions is None else aligned(functions)

    return model.analysis.estimate(
        lambda chain: aligned(chain.spectrum(count)[1]), "linear", exact=exact
    )


def population(model: FittedModel, region: RegionLike) -> Estimate:
    """Return the equilibrium probability of a region, or of a list of labels."""
    shares = shares_in(model.series, model.active, region)
    return summed_populations(model, shares, model.truth.population(region, shares))


def summed_populations(model: FittedModel, shares: Array, exact: Any) -> Estimate:
    """Return ``Σ_i π[i] shares[i]``, for `shares` of shape ``(states,)`` or ``(states, sets)``."""
    each = model.populations
    value, samples = (np.clip(weights @ shares, 0, 1) for weights in (each.value, each.samples))
    return model.population_intervals.estimate(value, samples, "logit", exact=exact)


def mfpt(model: FittedModel, A: RegionLike, B: RegionLike, stopped: bool | None) -> Estimate:
    """Return the first-passage time to B, averaged over A with the stationary weights."""
    source, target, exact, stops = _passage(model, "equilibrium_passage", A, B, stopped)
    known: dict[str, Any] = {"exact": exact, "unit": model.clock.unit}
    if stops and model.correction is not None:
        counted = _counted_passage(model, source, target, known)
        if counted is not None:
            return counted
    if stops:
        frames = model.windows.first_passage(source, target)
        return model.resampled(lambda *draw: frames(*draw) * model.clock.dt, "log", **known)

    def time(chain: Chain) -> float:
        steps = chain.first_passage(target)[source]
        return model.lag_time * np.average(steps, weights=chain.stationary[source])

    return model.analysis.estimate(time, "log", **known)


def flux(model: FittedModel, A: RegionLike, B: RegionLike, stopped: bool | None) -> Estimate:
    """Return the reactive flux that leaves A, in a unit of time."""
    return _reactions(model, _passage(model, "flux", A, B, stopped), as_rate=False)


def rate(model: FittedModel, A: RegionLike, B: RegionLike, stopped: bool | None) -> Estimate:
    """Return the flux divided by ``Σ_i π[i] q⁻[i]``, the share of time with A visited last."""
    return _reactions(model, _passage(model, "rate", A, B, stopped), as_rate=True)


def committor(model: FittedModel, A: RegionLike, B: RegionLike, stopped: bool | None) -> Estimate:
    """Return q⁺ of each state."""
    source, target, exact, stops = _passage(model, "committor", A, B, stopped)
    if stops:
        return model.resampled(model.windows.committor(source, target), "logit", exact=exact)
    return model.analysis.estimate(
        lambda chain: chain.committor(source, target), "logit", exact=exact
    )


def backward_committor(
    model: FittedModel, A: RegionLike, B: RegionLike, stopped: bool | None
) -> Estimate:
    """Return q⁻ of each state."""
    source, target, exact, stops = _passage(model, "backward_committor", A, B, stopped)
    if stops:
        solve = model.windows.backward_committor(source, target)
        return model.resampled(solve, "logit", exact=exact)
    return model.analysis.estimate(
        lambda chain: chain.backward_committor(source, target), "logit", exact=exact
    )


class _Passage(NamedTuple):
    """A checked question about the way from A to B."""

    #: These mark the connected states of A and of B.
    source: Array
    target: Array
    exact: Callable[[], Any]
    #: Whether every frame in A and B counts, and not only those that the chain sees.
    stops: bool


def _passage(model: FittedModel, quantity: str, A: Any, B: Any, stopped: bool | None) -> _Passage:
    """`quantity` names the method of the exact reference that answers the same question."""
    source, target = end_states(model.series, model.active, A, B)
    if stopped is None:
        geometric = is_geometric(model.series, A) or is_geometric(model.series, B)
        # Committors belong to the chain, whether or not the model is corrected.
        stopped = geometric or (model.correction is not None and "committor" not in quantity)
    exact = model.truth.between(quantity, (A, source), (B, target))
    return _Passage(source, target, exact, true_or_false("stopped", stopped))


def _reactions(model: FittedModel, passage: _Passage, as_rate: bool) -> Estimate:
    source, target, exact, stops = passage
    known: dict[str, Any] = {"exact": exact, "unit": model.clock.rate_unit}
    if stops and model.correction is not None:
        rates = _counted_reactions(model, source, target, as_rate)
        # Without a single weighted arrival, the chain's windows answer.
        if rates[0] > 0:
            return model.rate_intervals.estimate(rates[0], rates[1:], "log", **known)
    if stops:
        per_frame = model.windows.arrivals(np.column_stack([source, target]), as_rates=as_rate)
        return model.resampled(
            lambda *draw: per_frame(*draw)[0, 1] / model.clock.dt, "log", **known
        )

    def reactions(chain: Chain) -> float:
        flows, last_in_source = chain.reactive_flux(source, target)
        total = chain.pattern.row_sums(flows) @ source / model.lag_time
        return total / last_in_source if as_rate else total

    return model.analysis.estimate(reactions, "log", **known)


def _counted_reactions(model: FittedModel, source: Array, target: Array, as_rate: bool) -> Array:
    """The long-time flux or rate in a unit of time, and then its draws."""
    flows, share = model.arrivals(np.column_stack([source, target]), 0)
    with np.errstate(invalid="ignore"):
        return (flows / share if as_rate else flows)[:, 1] / model.clock.dt


def _counted_passage(
    model: FittedModel, source: Array, target: Array, known: dict[str, Any]
) -> Estimate | None:
    """The long-time first-passage time, or None if no arrival has any weight.

    Short runs show only the start of the waits. Their tail is then taken to be exponential, which
    fails if B is several steps away. One over the rate, the mean time from first entering A, fails
    instead if many entries are undone at once. Where the two differ, the interval holds both.
    """
    assert model.correction is not None
    waits = _history.first_passage(model.correction.equilibrium, model.active, source, target)
    with np.errstate(divide="ignore"):
        candidates = [waits.mean * model.clock.dt]
        if not waits.settled:
            from_rate = 1 / _counted_reactions(model, source, target, as_rate=True)
            candidates.insert(0 if waits.growing else 1, from_rate)
    found = [
        model.rate_intervals.estimate(times[0], times[1:], "log", **known)
        for times in candidates
        if 0 < times[0] < np.inf
    ]
    if not found or found[0].covers(found[-1].value):
        return found[0] if found else None
    low, high = np.minimum(found[0].low, found[-1].low), np.maximum(found[0].high, found[-1].high)
    return dataclasses.replace(found[0], low=low, high=high)
