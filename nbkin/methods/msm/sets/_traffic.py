"""Rates and first-passage times between all pairs of cores.

The rate from set a to set b is the flux that leaves a's core and reaches b's before any other core,
divided by the share of time for which a's core was the last one visited. A first-passage time may
pass through other cores. In both, `cores` marks the states of each, shape ``(states, sets)``.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from nbkin.chains._chain import Chain
from nbkin.core._estimate import Estimate, stacked
from nbkin.core._types import Array
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.sets._tables import PassageTimes


def passage_times(model: FittedModel, cores: Array, notes: tuple[str, ...]) -> PassageTimes:
    """Return the model's own first-passage time for each ordered pair of cores."""
    count, has_exact = cores.shape[1], model.truth.has_positions
    filled, times = np.flatnonzero(cores.any(axis=0)), {}
    for j in filled:
        sources = filled[filled != j]
        for i, time in zip(sources, _times_to(model, cores[:, sources], cores[:, j]), strict=True):
            times[i, j] = time
    draws = max((len(time.samples) for time in times.values()), default=0)

    def fixed(value: float) -> Estimate:
        end, exact = value if draws else np.nan, value if has_exact else None
        samples = np.full(draws, value)
        return Estimate(value, end, end, samples, exact, model.options.level, model.clock.unit)

    entries = [
        times[i, j] if (i, j) in times else fixed(0.0 if i == j else np.nan)
        for i, j in np.ndindex(count, count)
    ]
    table = stacked(entries, (count, count))
    fields = {field.name: getattr(table, field.name) for field in dataclasses.fields(table)}
    return PassageTimes(**fields, notes=notes)


def _times_to(model: FittedModel, sources: Array, target: Array) -> list[Estimate]:
    """The time to `target` from each column of `sources`."""
    end = model.labels[target]
    starts = [model.labels[source] for source in sources.T]
    if model.correction is not None or not model.has_frames:
        return [_kinetics.mfpt(model, start, end, stopped=model.has_frames) for start in starts]
    # These are the same numbers, from one solve for each draw in place of one for each source.
    frames = model.windows.first_passage(sources, target)
    times = model.resampled(
        lambda *draw: frames(*draw) * model.clock.dt, "log", unit=model.clock.unit
    )
    exact = (
        model.truth.between("equilibrium_passage", (start, source), (end, target))
        for start, source in zip(starts, sources.T, strict=True)
    )
    return [dataclasses.replace(time, _exact=ask) for time, ask in zip(times, exact, strict=True)]


def core_rates(model: FittedModel, cores: Array) -> Estimate:
    """Rates from core to core; between whole sets, every recrossing of a border would count."""
    unit = model.clock.rate_unit
    if not model.has_frames:
        return model.analysis.estimate(
            lambda chain: _chain_rates(chain, cores) / model.lag_time, "log", unit=unit
        )
    count, filled = cores.shape[1], np.flatnonzero(cores.any(axis=0))
    if model.correction is not None:
        cases = np.zeros((1 + model.correction.equilibrium.bootstrap.draws, count, count))
        for i in filled:
            flux, share = model.arrivals(cores, int(i))
            with np.errstate(invalid="ignore"):
                cases[:, i] = flux / share / model.clock.dt
        # If some set is never left under these weights, the chain's windows answer.
        if (cases[0, filled].sum(axis=1) > 0).all():
            return model.rate_intervals.estimate(cases[0], cases[1:], "log", unit=unit)
    between_filled = model.windows.arrivals(cores[:, filled], as_rates=True)

    def solve(weights: Array, stationary: Array) -> Array:
        rates = np.zeros((count, count))
        rates[np.ix_(filled, filled)] = between_filled(weights, stationary)
        return rates / model.clock.dt

    return model.resampled(solve, "log", unit=unit)


def _chain_rates(chain: Chain, cores: Array) -> Array:
    anywhere = cores.any(axis=1)
    nearest = np.column_stack([chain.committor(anywhere & ~core, core) for core in cores.T])
    onward = chain.pattern.sparse(chain.probabilities) @ nearest
    with np.errstate(invalid="ignore"):
        rates = (cores.T * chain.stationary) @ onward / (chain.stationary @ nearest)[:, None]
    np.fill_diagonal(rates, 0)
    return rates
