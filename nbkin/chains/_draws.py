"""Bootstrap and posterior draws of a Markov chain, kept small and rebuilt on demand."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.chains._chain import Chain
from nbkin.chains._pattern import Pattern
from nbkin.chains._reversible import flux_for, reversible_flux
from nbkin.core._parallel import parallel_map, serial_blas
from nbkin.core._records import record
from nbkin.core._resampling import Bootstrap
from nbkin.core._types import Array

# Newton's method then leaves an error far below the spread of the draws.
_DRAW_TOLERANCE = 0.1


def worth_threads(states: int) -> bool:
    """Whether threads help. Small draws are many brief calls, which only contend for the GIL."""
    return states > 250


def each_draw(function: Callable[[int], Any], draws: int, states: int) -> Array:
    """Return ``function(draw)`` for all draws, stacked along the first axis."""
    return in_groups(lambda group: map(function, group), draws, states)


def in_groups(function: Callable[[range], Iterable[Any]], draws: int, states: int) -> Array:
    """The same, where `function` gives the answers for a range of draws."""
    size = int(np.clip(4000 // states, 1, 25))
    groups = [range(start, min(start + size, draws)) for start in range(0, draws, size)]
    with serial_blas():
        answers = parallel_map(
            lambda group: list(function(group)),
            groups,
            label="Intervals",
            threads=worth_threads(states),
        )
        return np.array([answer for group in answers for answer in group])


class Draws:
    """Chains on one pattern."""

    pattern: Pattern

    def __len__(self) -> int:
        raise NotImplementedError

    def chain(self, draw: int) -> Chain:
        """One of the chains."""
        raise NotImplementedError

    def chains(self, draws: range) -> Iterable[Chain]:
        """Several of the chains."""
        return map(self.chain, draws)

    def map(self, function: Callable[[Chain], Any]) -> Array:
        """``function(chain)`` for all draws, stacked along the first axis."""
        return in_groups(
            lambda group: map(function, self.chains(group)), len(self), self.pattern.size
        )


@record
class BootstrapDraws(Draws):
    """Maximum-likelihood chains for reweighted blocks."""

    pattern: Pattern
    #: The edges of the blocks, in frames, and each block's counts on the pattern.
    edges: Array
    counts: sparse.csr_array
    bootstrap: Bootstrap
    #: The multipliers of the reversible estimate, from which each draw's search starts.
    start: Array | None

    def __len__(self) -> int:
        return self.bootstrap.draws

    def chain(self, draw: int) -> Chain:
        return self._most_likely(draw, self._by_entry @ self.bootstrap.weights[draw])

    def chains(self, draws: range) -> Iterable[Chain]:
        # One product for all of them reads the table once.
        counts = np.ascontiguousarray((self._by_entry @ self.bootstrap.weights[draws].T).T)
        return map(self._most_likely, draws, counts)

    def _most_likely(self, draw: int, counts: Array) -> Chain:
        pattern = self.pattern
        if self.start is None:
            return Chain.from_rows(pattern, counts)
        if draw in self._multipliers:
            flux = flux_for(pattern, counts + counts.take(pattern.mirror), self._multipliers[draw])
        else:
            flux, self._multipliers[draw], _ = reversible_flux(
                pattern, counts, self.start, _DRAW_TOLERANCE
            )
        return Chain.from_flux(pattern, flux)

    @cached_property
    def _multipliers(self) -> dict[int, Array]:
        """Those of each draw that has been solved. They are small, and most of the work."""
        return {}

    @cached_property
    def _by_entry(self) -> Any:
        return self.counts.T.tocsr()


@record
class PosteriorDraws(Draws):
    """Samples of the posterior.

    `logarithms` has a row for each: the upper triangle of the equilibrium flux if reversible, and
    otherwise the unnormalised probabilities. Single precision keeps both exactly normalised.
    """

    pattern: Pattern
    logarithms: Array
    reversible: bool

    def __len__(self) -> int:
        return len(self.logarithms)

    def chain(self, draw: int) -> Chain:
        values = self.logarithms[draw].astype(float)
        # Counts far below 1 give draws beyond the range of floats; the floor keeps them connected.
        values = np.where(np.isinf(values), 0, np.exp(np.maximum(values - values.max(), -300)))
        if self.reversible:
            return Chain.from_flux(self.pattern, values[self._from_upper])
        return Chain.from_rows(self.pattern, values)

    @cached_property
    def _from_upper(self) -> Array:
        upper = self.pattern.rows <= self.pattern.columns
        position = np.cumsum(upper) - 1
        return np.where(upper, position, position[self.pattern.mirror])
