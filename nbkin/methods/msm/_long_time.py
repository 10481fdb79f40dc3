"""Testing a Markov model against the long-time decay of its states, and correcting it.

The slow functions are the leading eigenvectors of a chain whose lag outlasts the fast processes.
`nbkin.long_time` finds how the slowest combinations of them decay, C(t) = a exp(-t / T). A plain
chain takes a to be 1, so it fails the test where its timescale differs from T by more than the
noise of that difference. None of this depends on the lag of the model, except the test itself.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nbkin.chains._chain import implied_timescales
from nbkin.chains._fit import ChainFit, fit
from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import internals, record
from nbkin.core._resampling import ErrorOptions
from nbkin.core._types import Array
from nbkin.data._lags import longest_lag
from nbkin.long_time._estimates import bootstrap_for, correction_text, long_time_timescales
from nbkin.long_time._processes import (
    FUNCTIONS,
    MOST_PROCESSES,
    Evidence,
    SlowProcess,
    SlowProcesses,
)
from nbkin.methods.msm._equilibrium import Equilibrium, functions_of_states
from nbkin.methods.msm._lag_choice import sliding_fit, timescale_shifts
from nbkin.states._gaps import with_gaps_bridged
from nbkin.states._series import StateSeries

#: Once the last of the slow functions has decayed to this, the others hold all that is slow.
_DECAYED = 0.15
_MOST_FITS = 4
#: Two estimates of one process from the same frames seldom, and hardly ever, differ by these.
_APART, _FAR_APART = 2, 4

#: The search must have covered this share of a chain's frames to say anything about it.
_MOST_FRAMES = 0.9


class _Search(NamedTuple):
    """The slow functions, with a row for each label, and the processes in their span."""

    functions: Array
    processes: SlowProcesses


# The search does not depend on the lag, so a slider or a scan does it once.
_searches: WeakKeyDictionary[StateSeries, _Search | None] = WeakKeyDictionary()


@record
class Correction:
    """What a model that is corrected for memory has beyond its chain."""

    #: In the data's time unit, for as many processes as could be measured.
    timescales: Estimate
    equilibrium: Equilibrium
    #: Where these come from, for a summary.
    text: str


def slow_processes(series: StateSeries, count: int = 1) -> list[SlowProcess]:
    """Return up to `count` of the slowest processes that the states show, at whatever lag."""
    search = _search(series)
    return [] if search is None else search.processes.slowest(count)


def process_shapes(series: StateSeries) -> Array:
    """Return the function of each long-time timescale, shape ``(labels, processes)``.

    It is NaN in states that are not connected.
    """
    processes, search = slow_processes(series, MOST_PROCESSES), _search(series)
    assert search is not None
    return search.functions @ np.transpose([process.direction for process in processes])


def spans(series: StateSeries, point: ChainFit) -> bool:
    """Whether the slow processes were sought on the states where the chain has its frames."""
    search = _search(series)
    if search is None:
        return False
    visits = point.chain.pattern.row_sums(point.counts) / point.factors
    known = ~np.isnan(search.functions[point.active, 0])
    return bool(visits @ known >= _MOST_FRAMES * visits.sum())


def evidence_against(series: StateSeries, point: ChainFit) -> Evidence:
    """Return how strongly the data speak against the slowest timescale of a plain chain."""
    processes, search = slow_processes(series), _search(series)
    if not processes or search is None:
        return Evidence.NONE
    reversible = point.chain.reversible
    here = (
        point if point.mode in ("sliding", "scaled") else sliding_fit(series, point.lag, reversible)
    )
    if here is None or not 0 < here.slowest.timescale < np.inf:
        return Evidence.NONE
    shifts = timescale_shifts(series, here, search.processes.blocks.edges)
    # Without detailed balance a process may turn as it decays, and then decorrelates sooner.
    return processes[0].against(here.slowest.timescale, shifts, here.lag, both_ways=reversible)


def correction(series: StateSeries, options: ErrorOptions) -> Correction:
    """Return the long-time values, for states whose slowest process could be measured."""
    processes, search = slow_processes(series, MOST_PROCESSES), _search(series)
    assert search is not None
    table, edges = search.functions, search.processes.blocks.edges
    slowest, clock = processes[0].plateau, series.codes.clock
    decay, window = slowest.chosen, slowest.for_averages
    # Every process that still shows when the averages begin must be brought to rest.
    lasting = [p.direction for p in processes if p.plateau.shows_at(window.width)]
    equilibrium = Equilibrium(
        series,
        table @ np.transpose(lasting or [processes[0].direction]),
        window.width,
        window.bin_size,
        slowest.timescale,
        np.append(edges[decay.groups], edges[-1]),
        bootstrap_for(decay, options),
    )
    if (missed := missed_by_states(series)) is not None:
        return Correction(missed, equilibrium, internals(series.reduction).correction_text)
    times = long_time_timescales(processes, options, clock)
    return Correction(times, equilibrium, correction_text(decay, clock))


def without_draws(corrected: Correction) -> Correction:
    """Return the same long-time values with no intervals."""
    times, equilibrium = corrected.timescales, corrected.equilibrium
    none = dataclasses.replace(equilibrium.bootstrap, weights=equilibrium.bootstrap.weights[:0])
    return Correction(
        none.estimate(times.value, [], unit=times.unit),
        dataclasses.replace(equilibrium, bootstrap=none),
        corrected.text,
    )


def missed_by_states(series: StateSeries) -> Estimate | None:
    """Return VAC's long-time timescales if the features hold a process that the states lost."""
    times = None if series.reduction is None else internals(series.reduction).long_time_timescales
    if times is None:
        return None
    processes = slow_processes(series)
    shown = processes[0].plateau.timescale * series.codes.dt if processes else 0
    slowest, *others = times.value
    # The states' process is then one of the others, and not a low estimate of the slowest.
    is_another = max(others, default=0) > shown / _FAR_APART
    return times if slowest > (_APART if is_another else _FAR_APART) * shown else None


def _search(series: StateSeries) -> _Search | None:
    if series not in _searches:
        bridged = with_gaps_bridged(series.codes)
        has_gaps = bridged is not series.codes
        search = _search_in(dataclasses.replace(series, codes=bridged) if has_gaps else series)
        # Only a first search can tell which gaps were too long to bridge.
        if has_gaps and search and (found := search.processes.slowest(1)):
            fewer = with_gaps_bridged(series.codes, found[0].plateau.timescale)
            everything = 0, fewer.frame_count
            if not np.array_equal(fewer.read(*everything), bridged.read(*everything)):
                search = _search_in(dataclasses.replace(series, codes=fewer))
        _searches[series] = search
    return _searches[series]


def _search_in(series: StateSeries) -> _Search | None:
    table = _slow_functions(series)
    if table is None:
        return None
    return _Search(table, SlowProcesses(functions_of_states(series.codes, table)))


def _slow_functions(series: StateSeries) -> Array | None:
    """The leading eigenvectors at a lag past the fast processes, shape ``(labels, functions)``.

    They are NaN in states that are not connected.
    """
    table, lag = None, 1
    longest = longest_lag(series.codes.lengths) // 16
    for _ in range(_MOST_FITS):
        try:
            point = fit(series, lag)
        except InputError:
            break
        if len(point.active) < 2:
            break
        values, vectors = point.chain.spectrum(min(FUNCTIONS, len(point.active) - 1))
        table = np.full((len(series.labels), len(values)), np.nan)
        table[point.active] = _standardised(vectors, point.chain.pattern.row_sums(point.counts))
        if len(point.active) <= FUNCTIONS + 1 or values[-1] < _DECAYED or lag >= longest:
            break
        lag = int(min(lag * max(2 * implied_timescales(values)[-1], 4), longest))
    return table


def _standardised(vectors: Array, visits: Array) -> Array:
    """Make the columns orthonormal over the frames, which need not be at equilibrium."""
    shares = visits / visits.sum()
    roots = np.sqrt(shares)[:, None]
    return np.linalg.qr((vectors - shares @ vectors) * roots).Q / roots
