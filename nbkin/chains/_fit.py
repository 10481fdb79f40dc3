"""The most likely chain for given states and lag, and the draws around it.

With the counts c of `_counts`, the estimate maximises the likelihood ``Π P[i, j]^c[i, j]`` on the
largest connected set. Without detailed balance that is ``P[i, j] = c[i, j] / Σ_k c[i, k]``; with
it, see `_reversible`. If block b has the counts c_b, a bootstrap draw with the weights w is the
same estimate from ``Σ_b w[b] c_b``.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from nbkin.chains._chain import Chain, implied_timescales, most_likely
from nbkin.chains._connectivity import largest_connected_set
from nbkin.chains._counts import block_counts, raw_counts, row_factors
from nbkin.chains._draws import BootstrapDraws
from nbkin.chains._pattern import Pattern
from nbkin.core._errors import InputError
from nbkin.core._records import record
from nbkin.core._resampling import ErrorOptions
from nbkin.core._types import Array
from nbkin.data._blocks import block_edges
from nbkin.states._cleanup import count_switches
from nbkin.states._labels import UNASSIGNED
from nbkin.states._series import StateSeries

_MANY_RUNS = 16
#: The matrix entries in all the fits that are kept for one data set; each takes about 60 bytes.
_ENTRIES_KEPT = 2**18


class Process(NamedTuple):
    """A relaxation of a chain."""

    #: In frames; NaN if there is none.
    timescale: float
    eigenvector: Array


@record
class ChainFit:
    """A point estimate on the largest connected set."""

    lag: int
    mode: str
    #: The codes of the connected states; all else here is in their order.
    active: Array
    #: What the count mode multiplied each row by, and the resulting counts on the pattern.
    factors: Array
    counts: Array
    chain: Chain
    notes: tuple[str, ...] = ()

    @cached_property
    def slowest(self) -> Process:
        """The slowest process."""
        if len(self.active) < 2:
            return Process(math.nan, np.zeros(1))
        values, vectors = self.chain.spectrum(1)
        return Process(float(self.lag * implied_timescales(values)[0]), vectors[:, 0])

    @property
    def noise(self) -> float:
        """A bound on the eigenvalues that counts with no kinetics at all would give by chance."""
        windows = self.chain.pattern.row_sums(self.counts) @ (1 / self.factors)
        # Half as much again as the edge of Wigner's semicircle.
        return 1.5 * math.sqrt(2 * len(self.active) / windows) if windows else 0.0

    @property
    def multipliers(self) -> Array | None:
        """The v of the reversible estimate (see `_reversible`); None if it is not reversible."""
        if not self.chain.reversible:
            return None
        multipliers = self.chain.pattern.row_sums(self.counts) / self.chain.stationary
        return multipliers / multipliers.mean()

    def positions(self, series: StateSeries) -> Array:
        """Each code's position among the connected states. Indexed by UNASSIGNED, it gives that."""
        table = np.full(len(series.labels) + 1, UNASSIGNED)
        table[self.active] = np.arange(len(self.active))
        return table


# The choice of a lag, the test for memory, a scan and a slider all ask for the same fits.
_recent_fits: WeakKeyDictionary[StateSeries, dict[tuple[int, str, bool], ChainFit]]
_recent_fits = WeakKeyDictionary()


def fit(series: StateSeries, lag: int, mode: str = "sliding", reversible: bool = True) -> ChainFit:
    """Count transitions at `lag` frames, and estimate."""
    key = lag, mode, reversible
    point = _recent_fits.get(series, {}).get(key)
    if point is None:
        raw, factors = raw_counts(series, lag, mode), row_factors(series, lag, mode)
        point = fit_counts(raw, series.labels, lag, mode, reversible, factors)
        # The dict is replaced and never changed, so that threads need no lock.
        fits = {**_recent_fits.get(series, {}), key: point}
        while len(fits) > 1 and sum(len(kept.counts) for kept in fits.values()) > _ENTRIES_KEPT:
            del fits[next(iter(fits))]
        _recent_fits[series] = fits
    return point


def fit_counts(
    raw: sparse.csr_array, labels: Array, lag: int, mode: str, reversible: bool, factors: Array
) -> ChainFit:
    """Estimate from counts. Connectivity is decided here, once, before any scaling."""
    active, notes = largest_connected_set(raw, labels)
    kept = raw if len(active) == len(labels) else raw[active][:, active]
    pattern = Pattern.of(kept)
    counts = pattern.values(kept) * pattern.spread(factors[active])
    chain, converged = most_likely(pattern, counts, reversible)
    if not np.isfinite(chain.stationary).all():
        raise InputError(
            "Some states are linked so weakly that their populations cannot be computed. "
            "Set the smallest entries of the matrix to zero."
        )
    if not converged:
        notes.append("The reversible estimate did not converge. Compare it with reversible=False.")
    return ChainFit(lag, mode, active, factors[active], counts, chain, tuple(notes))


def connected_counts(
    series: StateSeries, point: ChainFit, edges: Array, lag: int, step: int = 1
) -> tuple[Array, Array, sparse.csr_array]:
    """Return `block_counts` within the connected states of `point`, by position among them."""
    starts, ends, table = block_counts(series, edges, lag, step)
    positions = point.positions(series)
    rows, columns = positions[starts], positions[ends]
    kept = (rows >= 0) & (columns >= 0)
    return rows[kept], columns[kept], table if kept.all() else table[:, kept]


def bootstrap(
    series: StateSeries, point: ChainFit, errors: ErrorOptions, events: float
) -> BootstrapDraws:
    """Return draws from blocks that outlast the slowest process, where the data allow."""
    memory = np.nan_to_num(point.slowest.timescale, posinf=series.codes.frame_count)
    edges = block_edges(series.codes.lengths, point.lag, memory)
    step = point.lag if point.mode == "sample" else 1
    rows, columns, table = connected_counts(series, point, edges, point.lag, step)
    pattern = point.chain.pattern
    entries = pattern.find(rows, columns).astype(np.int32)[table.indices]
    layout = table.data * point.factors[rows][table.indices], entries, table.indptr.astype(np.int32)
    counts = sparse.csr_array(layout, shape=(len(edges) - 1, len(pattern.rows)))
    weights = errors.bootstrap(len(edges) - 1, events)
    return BootstrapDraws(pattern, edges, counts, weights, point.multipliers)


def slow_events(series: StateSeries, point: ChainFit) -> float:
    """Count the transitions of the slowest process, in both directions.

    Its eigenvector is rescaled to a *progress*, which is about 0 on one side and 1 on the other.
    An event is a passage from below 1/4 to above 3/4, or back.
    """
    timescale, vector = point.slowest
    if not 0 < timescale < math.inf:
        return math.inf
    weights = point.chain.stationary * vector**2
    low, high = (
        np.average(vector[half], weights=weights[half]) for half in (vector < 0, vector > 0)
    )
    progress = (vector - low) / (high - low)
    side = np.zeros(len(series.labels))
    side[point.active] = (progress > 0.75).astype(int) - (progress < 0.25)
    # A crossing that is undone at once is an intrusion, not an event.
    brief = min(point.lag, timescale / 4)
    events = float(sum(count_switches(series, side, max(timescale / 20, brief), brief)))
    if len(series.codes) < _MANY_RUNS or np.median(series.codes.lengths) > timescale / 4:
        return events
    # Short runs seldom hold a whole transition, but their parts add up to whole ones: each
    # transition adds about 1 to the sum of the squared changes in progress over distinct windows.
    pattern = point.chain.pattern
    overlap = 1 if point.mode == "sample" else point.lag
    windows = point.counts / pattern.spread(point.factors) / overlap
    changes = pattern.spread(progress) - progress[pattern.columns]
    return max(events, float(np.rint(windows @ changes**2)))
