"""One analysis from A to B: choosing the lag, and turning the fit into estimates and notes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nbkin.core._estimate import Estimate
from nbkin.core._text import percent
from nbkin.data._regions import RegionLike, describe
from nbkin.dynamics.reference._answers import ExactAnswers
from nbkin.methods.dga._field import Linearised
from nbkin.methods.dga._fit import DgaFit, fit
from nbkin.methods.dga._maps import solutions_at
from nbkin.methods.dga._notes import (
    dga_notes,
    drift,
    effective_events,
    event_notes,
    has_momentum,
    has_settled,
    negative_share,
)
from nbkin.methods.dga._paths import FORWARD, WEIGHT, Regions
from nbkin.methods.dga._setup import Setup
from nbkin.methods.dga._transition import Transition

#: While the flux drifts, the lag grows by at least and at most these factors.
_LEAST_GROWTH, _MOST_GROWTH = 2, 16
_DRIFT_AIMED_AT = 0.04
#: A longer lag costs little beside the bias from momentum, so few standard errors are enough.
_SIGN_OF_MOMENTUM = 1.5
_GROWTH_WITH_MOMENTUM = 4
#: With memory, a drift can show only from this lag on.
_LEAST_LAG_FOR_MEMORY = 4


def analyse(
    setup: Setup, A: RegionLike, B: RegionLike, lag: Any, other_settings: dict[str, Any]
) -> Transition:
    """Solve at one lag, or at the best one if `lag` is None."""
    space, clock = setup.space, setup.space.clock
    regions = Regions(space.region(A), space.region(B), space.names, space.periods)
    found, notes, reason = _fit_at(setup, regions, lag)
    chose_memory = lag is None and _needs_memory(setup, found)
    if chose_memory:
        setup = setup.with_memory(1)
        found, notes, reason = _fit_at(setup, regions, None)
        reason += "; memory was added, since without it the flux drifts at every lag"
    bootstrap = setup.options.bootstrap(found.layout.blocks, effective_events(found))
    answers = ExactAnswers(setup.data.system, space.names)

    def estimate(number: Linearised, unit: str, question: Callable[[Any], Any]) -> Estimate:
        exact = answers.later(question)
        return bootstrap.linearised(number.value, number.shifts, "log", exact=exact, unit=unit)

    zones = regions.zones(found.sample.points)
    values = solutions_at(zones, found.sample.rows(space), found.fields)
    negative = negative_share(np.nan_to_num(values[WEIGHT]) * found.sample.counts)
    committors = np.append(values[FORWARD], [0, 1])
    committor_range = float(np.nanmin(committors)), float(np.nanmax(committors))
    facts = {**setup.facts(found.layout, reason), "A": describe(A), "B": describe(B)}
    notes += dga_notes(found, space, values, zones)
    notes += setup.block_notes(found.layout) or event_notes(found, bootstrap)
    return Transition(
        flux=estimate(found.flux / clock.dt, clock.rate_unit, lambda exact: exact.flux(A, B)),
        rate=estimate(found.rate / clock.dt, clock.rate_unit, lambda exact: exact.rate(A, B)),
        first_passage=estimate(
            found.passage * clock.dt, clock.unit, lambda exact: exact.equilibrium_passage(A, B)
        ),
        lag=found.layout.lag,
        negative_weight=negative,
        committor_range=committor_range,
        space=space,
        regions=regions,
        fields=found.fields,
        bootstrap=bootstrap,
        sample=found.sample,
        zones=zones,
        values=values,
        usual_current=found.current,
        answers=answers,
        facts=facts | _checks(negative, *committor_range),
        notes=(*setup.data.notes, *notes),
        settings={"A": A, "B": B, **setup.settings(found.layout.lag), **other_settings},
        origins=setup.data.frame_origins,
        data=setup.data,
        client=setup.passes.client,
        chose_memory=chose_memory,
    )


def _checks(negative: float, lowest: float, highest: float) -> dict[str, str]:
    """The summary's line on negative weights and on the committor's range, if either shows."""
    checks = []
    if negative > 0:
        checks.append(f"{percent(negative)} of the stationary weight is negative")
    if lowest < -5e-4 or highest > 1 + 5e-4:
        checks.append(f"the committor spans {lowest:z.3f} to {highest:.3f}")
    return {"checks": "; ".join(checks)} if checks else {}


def _needs_memory(setup: Setup, found: DgaFit) -> bool:
    """Whether the default basis leaves a bias that falls too slowly for any lag to remove it.

    That happens where the features hide a slow variable. Projection error then adds c / lag to the
    flux, and one memory term cancels it.
    """
    if not setup.reason or setup.steps > 1 or setup.longest_lag < _LEAST_LAG_FOR_MEMORY:
        return False
    change, noise = drift(found)
    return change > 2 * noise and not has_settled(found)


def _fit_at(setup: Setup, regions: Regions, lag: Any) -> tuple[DgaFit, list[str], str]:
    """Fit at `lag`, or at ever longer lags until the flux settles; say which."""
    trial = setup.first_lag() if lag is None else lag
    while True:
        layout, notes = setup.layout(trial)
        found = fit(setup.passes, layout, setup.space, regions, setup.options.seed)
        if lag is not None:
            return found, notes, ""
        if trial >= setup.longest_lag:
            reason = "chosen as the longest that leaves many windows, since that has the least bias"
            return found, notes, reason
        if not has_settled(found):
            wanted = 2 ** np.ceil(np.log2(abs(drift(found)[0]) / _DRIFT_AIMED_AT))
            growth = np.clip(wanted, _LEAST_GROWTH, _MOST_GROWTH)
        elif has_momentum(found, _SIGN_OF_MOMENTUM):
            growth = _GROWTH_WITH_MOMENTUM
        else:
            return found, notes, "chosen as the shortest tried at which the flux has settled"
        trial = min(setup.rounded(trial * growth), setup.longest_lag)
