"""The most likely reversible chain whose stationary distribution π is given.

Detailed balance then gives the rate of every climb from the descent that was seen, so short runs
need only go downhill. With one multiplier v > 0 for each state, the equilibrium flux is
``x[i, j] = (c[i, j] + c[j, i]) / (v[i] + v[j])``, as in `_reversible`. Here v minimises the convex
function ``Σ_i π[i] v[i] - Σ_ij c[i, j] log(v[i] + v[j])``, whose gradient ``π[i] - Σ_j x[i, j]``
vanishes where the chain has that equilibrium.

Trendelkamp-Schroer and Noé, Efficient estimation of rare-event kinetics, Phys. Rev. X 6, 011009.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nbkin.chains._chain import Chain
from nbkin.chains._connectivity import largest_connected_set
from nbkin.chains._counts import raw_counts, row_factors
from nbkin.chains._draws import BootstrapDraws
from nbkin.chains._fit import ChainFit
from nbkin.chains._pattern import Pattern, solve_within
from nbkin.core._records import record
from nbkin.core._text import percent
from nbkin.core._types import Array
from nbkin.states._series import StateSeries

_MOST_STEPS = 200
_TOLERANCE = 1e-9
#: A state in which no window stays gets this share of the smallest count on its diagonal. That
#: keeps its v above zero, and lets the diagonal take up the weight that its links cannot.
_LEAST_STAY = 1e-4
_NOTABLE_LOSS = 0.01


@record
class KnownEquilibrium:
    """The equilibrium probability of every state, from other data than the counts."""

    populations: Array
    #: Shape ``(draws, states)``, and the degrees of freedom behind their spread.
    samples: Array
    freedom: float


def constrained_flux(
    pattern: Pattern, counts: Array, stationary: Array, start: Array | None = None
) -> tuple[Array, Array, bool]:
    """Return the flux on `pattern`, the multipliers, and whether Newton's method converged."""
    rows, columns = pattern.rows, pattern.columns
    both = counts + counts[pattern.mirror]
    both[(rows == columns) & (both == 0)] = _LEAST_STAY * both[both > 0].min()
    v = pattern.row_sums(both) / (2 * stationary) if start is None else start
    everywhere = np.ones(pattern.size, bool)
    for _ in range(_MOST_STEPS):
        pairs = v[rows] + v[columns]
        flux = both / pairs
        missing = pattern.row_sums(flux) - stationary
        if np.abs(missing / stationary).max() < _TOLERANCE:
            return flux, v, True
        # The step is solved for as a share of v, since v spans as many powers of ten as π does.
        mine = v[rows] / pairs
        diagonal, coupling = pattern.row_sums(both * mine**2), both * mine * (v[columns] / pairs)
        step = solve_within(everywhere, diagonal, rows, columns, -coupling, v * missing)
        for length in 0.5 ** np.arange(40):
            # Both forms agree to first order, and neither can make v negative.
            change = v * length * step / (1 + length * np.maximum(-step, 0))
            growth = np.log1p((change[rows] + change[columns]) / pairs)
            if stationary @ change - both @ growth / 2 <= 1e-14 * (both @ np.abs(growth)):
                break
        v = v + change
    return flux, v, False


def constrained_fit(series: StateSeries, lag: int, mode: str, known: KnownEquilibrium) -> ChainFit:
    """Count transitions at `lag` frames, and estimate. A link seen one way holds both ways."""
    has_weight = sparse.diags_array((known.populations > 0).astype(float))
    raw = sparse.csr_array(has_weight @ raw_counts(series, lag, mode) @ has_weight)
    raw.eliminate_zeros()
    active, notes = largest_connected_set(sparse.csr_array(raw + raw.T), series.labels)
    kept, factors = raw[active][:, active], row_factors(series, lag, mode)[active]
    pattern = Pattern.of(kept)
    counts = pattern.values(kept) * pattern.spread(factors)
    flux, _, converged = constrained_flux(pattern, counts, _within(known.populations, active))
    if (lost := 1 - known.populations[active].sum()) > _NOTABLE_LOSS:
        notes.append(
            f"The connected states hold only {percent(1 - lost)} of the equilibrium weight. Start "
            "more runs, so that they connect all the states that hold weight."
        )
    if not converged:
        notes.append("The estimate did not converge to the given equilibrium. Use fewer states.")
    chain = Chain.from_flux(pattern, flux)
    return ChainFit(lag, mode, active, factors, counts, chain, tuple(notes))


@record
class ConstrainedDraws(BootstrapDraws):
    """Chains for reweighted blocks, each held to its own draw of the equilibrium."""

    #: Shape ``(draws, connected states)``.
    stationary: Array

    def chain(self, draw: int) -> Chain:
        return self.chain_for(self.bootstrap.weights[draw], self.stationary[draw])

    def chains(self, draws: range) -> Iterable[Chain]:
        return map(self.chain, draws)

    def chain_for(self, weights: Array, stationary: Array) -> Chain:
        """The chain for any weights of the blocks. Here `start` is v π, which changes little."""
        counts = self._by_entry @ weights
        flux = constrained_flux(self.pattern, counts, stationary, self.start / stationary)[0]
        return Chain.from_flux(self.pattern, flux)


def constrained(
    draws: BootstrapDraws, point: ChainFit, known: KnownEquilibrium | None
) -> BootstrapDraws:
    """Return `draws` with the error of a known equilibrium added, if there is one."""
    if known is None:
        return draws
    # An event counts as two degrees of freedom; see `Intervals.bootstrap`.
    events = min(draws.bootstrap.events, known.freedom / 2)
    stationary = point.chain.stationary
    return ConstrainedDraws(
        draws.pattern,
        draws.edges,
        draws.counts,
        dataclasses.replace(draws.bootstrap, events=events),
        constrained_flux(draws.pattern, point.counts, stationary)[1] * stationary,
        _within(known.samples, point.active),
    )


@dataclass(frozen=True)
class ChainPassages:
    """Passages between sets of states, in frames, as functions of block weights and π.

    Other models follow windows until they arrive. That cannot show a climb that no run made, so
    for a constrained model the chain answers in their place.
    """

    draws: BootstrapDraws
    lag: int

    def first_passage(self, source: Array, target: Array) -> Callable[[Array, Array], Array]:
        """The mean time from equilibrium within `source`, or each column of it, to `target`."""

        def time(chain: Chain) -> Array:
            # An infinite time from a state outside the source must not count.
            steps = np.where(source.T, chain.first_passage(target), 0.0)
            return self.lag * (steps @ chain.stationary) / (source.T @ chain.stationary)

        return self._solver(time)

    def committor(self, source: Array, target: Array) -> Callable[[Array, Array], Array]:
        """Each state's probability of reaching `target` before `source`."""
        return self._solver(lambda chain: chain.committor(source, target))

    def backward_committor(self, source: Array, target: Array) -> Callable[[Array, Array], Array]:
        """Each state's probability of having visited `source` later than `target`."""
        return self._solver(lambda chain: chain.backward_committor(source, target))

    def arrivals(self, sets: Array, as_rates: bool) -> Callable[[Array, Array], Array]:
        """The flux, or else the rate, from each column of `sets` straight to each other one."""
        anywhere = sets.any(axis=1)

        def fluxes(chain: Chain) -> Array:
            came = chain.stationary * np.array(
                [chain.backward_committor(source, anywhere & ~source) for source in sets.T]
            )
            arriving = came @ chain.pattern.sparse(chain.probabilities) @ sets / self.lag
            np.fill_diagonal(arriving, 0)
            return arriving / came.sum(axis=1, keepdims=True) if as_rates else arriving

        return self._solver(fluxes)

    def _solver(self, quantity: Callable[[Chain], Array]) -> Callable[[Array, Array], Array]:
        draws = self.draws
        assert isinstance(draws, ConstrainedDraws)
        return lambda weights, stationary: quantity(draws.chain_for(weights, stationary))


def _within(populations: Array, active: Array) -> Array:
    kept = populations[..., active]
    return kept / kept.sum(axis=-1, keepdims=True)
