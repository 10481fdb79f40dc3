"""Weights that bring any choice of a model's frames to equilibrium.

Frame n has the weight ``c · z(n)``, where the *terms* z depend on the frame and its past alone. The
coefficients c are those under which some *tests* have the averages that the model gives them.

- For a plain chain, the frames of state i share its population π[i]. Within the state they count in
  proportion to ``π[j] / visits[j]`` of the state j that they were in a lag before. That lets the
  frames forget where in a state the runs were started.
- For a model that is corrected for memory, a state is not at equilibrium within itself. The terms
  are then 1 and the slow functions averaged over an earlier stretch, as in `_equilibrium`, and the
  tests are 1 and the slow functions now.

A draw reweights the blocks, and solves again with its own populations. So it holds both the error
of the chain and the noise of the averaged quantity within the states.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from nbkin.core._errors import InputError
from nbkin.core._resampling import Bootstrap
from nbkin.core._text import percent
from nbkin.core._types import Array
from nbkin.data._blocks import add_sums
from nbkin.data._observables import require_same_runs
from nbkin.long_time._decay import NEAR
from nbkin.methods.ensembles._weighted import Cells, Shares

if TYPE_CHECKING:
    from nbkin.methods.msm._model import FittedModel

_CHUNK_FRAMES = 2**19
#: An average is refused if states with more than this share of the population have no frame in it.
_MOST_MISSING = 0.02
#: A plain chain gives up at most this share of a typical run, for the frames to settle.
_MOST_SETTLING = 0.25
#: The slow functions and their width are chosen from the data, which no draw repeats. The
#: long-time timescales allow the same for it.
_WIDENING_FOR_CHOICES = 1.1


class StatesWithoutFrames(InputError):
    """The frames at hand leave out too many states for an average."""


class Frames(NamedTuple):
    """Some frames that can be weighed. They lie in connected states, and not too early in a run."""

    #: Counted across trajectories, in rising order.
    indices: Array
    #: The position of each one's state among the connected states.
    states: Array
    #: The frames that follow each in its run.
    room: Array
    #: z in the rows of the frame's block, shape ``(blocks × terms, frames)``.
    terms: sparse.csc_array
    #: Shape ``(frames, tests)``.
    tests: Array

    def sums(self, values: Any, kept: Array | None = None) -> Sums:
        """Return the sums of `values`, shape ``(frames, quantities)``, dense or sparse.

        If only the frames marked in `kept` are to count, `values` must be zero at the others.
        """
        tests = self.tests if kept is None else self.tests * kept[:, None]
        return Sums(self.terms @ values, self.terms @ tests)


class Sums(NamedTuple):
    """Of each term times each quantity, and times each test; a row for each block and term."""

    values: Any
    tests: Array


class FrameWeights:
    """The weights of one model. Each average has a row for the estimate, and then one a draw."""

    def __init__(
        self, model: FittedModel, edges: Array, bootstrap: Bootstrap, drawn: Array, history: int
    ) -> None:
        self.model, self.edges, self.bootstrap = model, edges, bootstrap
        #: The frames that must come before a frame in its run.
        self.history = history
        value = model.populations.value
        self.populations = np.vstack([value, np.reshape(drawn, (-1, len(value)))])
        self._block_weights = np.vstack([np.ones(bootstrap.blocks), bootstrap.weights])
        self._codes = model.series.flat
        self._positions = model.analysis.point.positions(model.series)

    def states_at(self, indices: Array) -> Array:
        """Return the position of each frame's state among the connected states, or -1."""
        return self._positions[self._codes[indices]]

    def frames(self, indices: Array) -> Frames:
        """Return those of the frames with the sorted `indices` that can be weighed."""
        codes = self.model.series.codes
        runs, ages = codes.locate(indices)
        states = self.states_at(indices)
        usable = (states >= 0) & (ages >= self.history)
        indices, states = indices[usable], states[usable]
        room = (codes.lengths[runs] - 1 - ages)[usable]
        places, amounts = self._terms(indices, states)
        rows = (np.searchsorted(self.edges, indices, side="right") - 1)[:, None] * self._size
        layout = (
            amounts.ravel(),
            (rows + places).ravel(),
            amounts.shape[1] * np.arange(len(rows) + 1),
        )
        terms = sparse.csc_array(layout, shape=(self.bootstrap.blocks * self._size, len(rows)))
        return Frames(indices, states, room, terms, self._tests(states))

    def chunks(self) -> Iterator[Frames]:
        """Yield all frames that can be weighed."""
        count = len(self._codes)
        for start in range(0, count, _CHUNK_FRAMES):
            frames = self.frames(np.arange(start, min(start + _CHUNK_FRAMES, count)))
            if len(frames.indices):
                yield frames

    def over_all(self, values: Callable[[Frames], Any]) -> Array:
        """Return the `averages` of ``values(frames)`` over all frames."""
        return self.averages(functools.reduce(add_sums, (f.sums(values(f)) for f in self.chunks())))

    def averages(self, sums: Sums) -> Array:
        """Return the equilibrium average of each quantity, shape ``(1 + draws, quantities)``."""
        blocks, weights = self.bootstrap.blocks, self._block_weights
        tests = sums.tests.reshape(blocks, self._size, -1)
        coefficients = self._coefficients(np.tensordot(weights, tests, 1))
        if sparse.issparse(sums.values):
            rows = sparse.csr_array(sums.values)
            by_block = [rows[b * self._size : (b + 1) * self._size] for b in range(blocks)]
            found, own = np.zeros((len(weights), rows.shape[1])), np.empty((blocks, rows.shape[1]))
            for block, values in enumerate(by_block):
                part = coefficients @ values
                found += weights[:, block, None] * part
                own[block] = part[0]
            totals = sum(by_block[1:], by_block[0])
        else:
            values = sums.values.reshape(blocks, self._size, -1)
            found = np.einsum("dt,dtq->dq", coefficients, np.tensordot(weights, values, 1))
            own, totals = coefficients[0] @ values, values.sum(axis=0)
        residuals = own - self._explained(coefficients[0], tests, totals)
        factors = _variance_factors(residuals)
        # Quantities that are combined later must keep erring together.
        factors = factors if sparse.issparse(sums.values) else factors.max()
        found = found + (np.sqrt(factors) - 1) * ((weights - 1) @ residuals)
        if self.model.correction is None:
            return found
        return found[0] + _WIDENING_FOR_CHOICES * (found - found[0])

    @property
    def _size(self) -> int:
        """The number of terms."""
        raise NotImplementedError

    def _terms(self, indices: Array, states: Array) -> tuple[Array, Array]:
        """Which terms each frame has, and their values, with a row for each frame."""
        raise NotImplementedError

    def _tests(self, states: Array) -> Array:
        raise NotImplementedError

    def _coefficients(self, tests: Array) -> Array:
        """c, from the sums of terms times tests, shape ``(1 + draws, terms, tests)``."""
        raise NotImplementedError

    def _explained(self, coefficients: Array, tests: Array, totals: Any) -> Array:
        """What each block would add to the averages if the tests foretold the quantities."""
        raise NotImplementedError


class _WithinStates(FrameWeights):
    """For a plain chain. There is a term for each state, and it is its own test."""

    @property
    def _size(self) -> int:
        return len(self.model.active)

    @cached_property
    def _weight_of_a_visit(self) -> Array:
        chunks = (
            self._codes[i : i + _CHUNK_FRAMES] for i in range(0, len(self._codes), _CHUNK_FRAMES)
        )
        visits = sum(np.bincount(self._positions[c] + 1, minlength=self._size + 1) for c in chunks)
        return self.populations[0] / np.maximum(np.asarray(visits)[1:], 1)

    def _terms(self, indices: Array, states: Array) -> tuple[Array, Array]:
        earlier = self.states_at(indices - self.history)
        amounts = self._weight_of_a_visit[np.where(earlier < 0, states, earlier)]
        return states[:, None], amounts[:, None]

    def _tests(self, states: Array) -> Array:
        return np.ones((len(states), 1))

    def _coefficients(self, tests: Array) -> Array:
        visits = tests[..., 0]
        populations = self.populations * (visits[0] > 0)
        if (missing := 1 - populations[0].sum()) > _MOST_MISSING:
            raise StatesWithoutFrames(
                f"States with {percent(missing)} of the population have no frame to average over. "
                "If the model was opened from a file, pass its trajectories as data."
            )
        populations /= populations.sum(axis=1, keepdims=True)
        return np.divide(populations, visits, out=np.zeros(visits.shape), where=visits > 0)

    def _explained(self, coefficients: Array, tests: Array, totals: Any) -> Array:
        visits = tests[..., 0]
        shares = np.divide(visits, visits.sum(axis=0), out=np.zeros(visits.shape), where=visits > 0)
        return (shares * coefficients) @ totals


class _BySlowFunctions(FrameWeights):
    """For a model that is corrected for memory."""

    @cached_property
    def _functions(self) -> Array:
        """1 and the slow functions in each connected state; last comes a row for no state."""
        assert self.model.correction is not None
        slow = np.nan_to_num(self.model.correction.equilibrium.functions[self.model.active])
        return np.column_stack([np.ones(len(slow) + 1), np.vstack([slow, np.zeros(slow.shape[1])])])

    @property
    def _size(self) -> int:
        return self._functions.shape[1]

    def _terms(self, indices: Array, states: Array) -> tuple[Array, Array]:
        width, starts = self.history // NEAR, indices - self.history
        amounts = np.empty((len(indices), self._size))
        pieces = np.flatnonzero(np.diff(starts // _CHUNK_FRAMES)) + 1
        for rows in filter(len, np.split(np.arange(len(starts)), pieces)):
            low, high = starts[rows[0]], starts[rows[-1]] + width
            running = np.zeros((high - low + 1, self._size))
            along = self._functions[self._positions[self._codes[low:high]]]
            np.cumsum(along, axis=0, out=running[1:])
            amounts[rows] = (
                running[starts[rows] - low + width] - running[starts[rows] - low]
            ) / width
        return np.arange(self._size), amounts

    def _tests(self, states: Array) -> Array:
        return self._functions[states]

    def _coefficients(self, tests: Array) -> Array:
        targets = self.populations @ self._functions[:-1]
        return (targets[:, None] @ np.linalg.pinv(tests))[:, 0]

    def _explained(self, coefficients: Array, tests: Array, totals: Any) -> Array:
        return coefficients @ tests @ np.linalg.pinv(tests.sum(axis=0)) @ totals


def frame_weights(model: FittedModel) -> FrameWeights:
    """Return the weights of a model that has frames."""
    if model.correction is not None:
        found = model.correction.equilibrium
        drawn, history = model.populations.samples, NEAR * found.width
        return _BySlowFunctions(model, found.block_edges, found.bootstrap, drawn, history)
    lengths, draws = model.series.codes.lengths, model.block_draws
    typical = np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf")
    history = min(model.lag, int(_MOST_SETTLING * typical))
    return _WithinStates(model, draws.edges, draws.bootstrap, model.block_populations, history)


def weighted_shares(model: FittedModel, lengths: Array, cells: Cells, size: int) -> Shares:
    """Return the probability of each cell; see `nbkin.methods.ensembles._weighted`."""
    model.need_frames("Weighing frames")
    require_same_runs(lengths, model.series.codes.lengths, "With a model as weights, the data")

    def indicators(frames: Frames) -> Any:
        first, last = frames.indices[[0, -1]].tolist()
        own = cells(slice(first, last + 1))[frames.indices - first]
        return one_in_each_row(own, np.ones(len(own)), size)

    weights = model.frame_weights
    found = weights.over_all(indicators)
    probability = weights.bootstrap.moved(np.clip(found[0], 0, 1), found[1:] - found[0], "logit")
    kind = (
        "corrected for memory"
        if model.correction
        else f"at a lag of {model.clock.describe(model.lag)}"
    )
    return Shares(probability, model.series.codes.system, f"a Markov model, {kind}")


def one_in_each_row(columns: Array, amounts: Array, size: int) -> sparse.csr_array:
    """Return a matrix of `size` columns that has `amounts` in the `columns` that lie within it."""
    within = (columns >= 0) & (columns < size)
    layout = amounts[within], columns[within], np.append(0, np.cumsum(within))
    return sparse.csr_array(layout, shape=(len(columns), size))


def _variance_factors(residuals: Array) -> Array:
    """By how much correlation between blocks raises the variance of each column's sum.

    The blocks outlast the model's slowest process, but an observable may have a slower one. The
    factor is ``1 + 2 Σ ρ_k``, for as long as the correlation ρ_k of blocks k apart stands out.
    """
    blocks, squares = len(residuals), (residuals**2).sum(axis=0)
    factors, lasting = np.ones(len(squares)), squares > 0
    for apart in range(1, blocks // 4 + 1):
        products = (residuals[apart:] * residuals[:-apart]).sum(axis=0)
        lasting &= products > squares / np.sqrt(blocks)
        if not lasting.any():
            break
        factors[lasting] += 2 * products[lasting] / squares[lasting]
    return factors
