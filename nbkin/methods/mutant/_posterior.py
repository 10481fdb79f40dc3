"""The posterior of McGibbon's model, by quadrature over the transfer q.

Row i of the mutant's transition matrix has the prior Dirichlet(q c + ½), where c is the wild
type's row of counts. After the mutant's counts K it is Dirichlet(q c + ½ + K), and q is weighted
by the evidence B(q c + ½ + K) / B(q c + ½), where B is the multivariate beta function.

Reference: R. T. McGibbon, *Notes on Simulating Mutants*, section II.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from nbkin.core._types import Array

#: The parameters of a Beta prior on q, or a fixed q.
Prior = tuple[float, float] | float
DEFAULT_PRIOR = (0.2, 0.2)
#: Which transitions are possible, and with what pseudocounts; see `mutant`.
Support = Literal["shaped", "seen", "all"]

_SPACING = 0.2
#: The nodes reach this far in logit q beyond where the evidence stops changing.
_MARGIN = 9.0
#: Nodes whose log posterior is this far below the best are of no account.
_NEGLIGIBLE = 25.0
_SMALLEST_DRAW = 1e-9
_LARGEST_LOG_FACTOR = 50.0
#: What a transition that the wild type lacks weighs, beside one that it has once.
_UNSEEN = 0.5


class Assumptions(NamedTuple):
    """The keywords of `mutant` that make the prior of the rows."""

    prior: Prior
    shared: bool
    support: str

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Assumptions:
        """Pick them from the settings of a result."""
        return cls(settings["prior"], settings["shared"], settings["support"])

    @property
    def learns_q(self) -> bool:
        """Whether q has a Beta prior, and is not fixed."""
        return isinstance(self.prior, tuple)


class Tilt(NamedTuple):
    """Uncertain factors on the wild type's counts, for the entries of a posterior's `support`."""

    #: The mean logarithm of each factor, shape ``(entries,)``.
    mean: Array
    #: Its change for each of some independent standard normal numbers, ``(numbers, entries)``.
    spread: Array


class Posterior:
    """The joint posterior of q and the transition matrix, given two count matrices.

    A `tilt` changes `wild` and `pseudocounts` by its mean, and each draw by its spread too.

    Attributes
    ----------
    support
        Which transitions are possible, shape ``(states, states)``.
    pseudocounts
        The ½ of the formulas for the support "all", and otherwise `shaped_pseudocounts`.
    q
        The nodes of the quadrature.
    weights
        Their posterior probabilities, shape ``(states, nodes)``.
    """

    def __init__(
        self, wild: Array, counts: Array, assumptions: Assumptions, tilt: Tilt | None = None
    ) -> None:
        self.wild, self.counts = wild, np.array(counts, dtype=float)
        self.assumptions, self._tilt = assumptions, tilt
        self.prior, self.shared = assumptions.prior, assumptions.shared
        seen = wild + counts > 0
        self.support = seen | seen.T | np.eye(len(wild), dtype=bool)
        if assumptions.support != "seen":
            self.support[:] = True
        self.shaped = shaped_pseudocounts(wild, self.support)
        self.pseudocounts = (
            np.full(wild.shape, 0.5) if assumptions.support == "all" else self.shaped
        )
        if tilt is not None:
            self.wild, self.shaped, self.pseudocounts = (
                self._tilted(matrix, tilt.mean) for matrix in (wild, self.shaped, self.pseudocounts)
            )
        self._fit()

    def __len__(self) -> int:
        return len(self.wild)

    def observe(self, row: int, column: int, count: float) -> None:
        """Add to the count of a transition within `support`, in place."""
        self.counts[row, column] += count
        if self.shared or not self._spans_all:
            self._fit()
        else:
            self._evidence[row] = self._row_evidence(row, self.q)
            self.weights[row] = special.softmax(self._log_prior + self._evidence[row])

    def offsets(self, rows: Array | slice, shaped: bool = False) -> Array:
        """Return K + ½, the part of the Dirichlet parameters that does not depend on q."""
        return self.counts[rows] + (self.shaped if shaped else self.pseudocounts)[rows]

    def mean(self, rows: Array | slice = slice(None), shaped: bool = False) -> Array:
        """Return the posterior mean of `rows` of the transition matrix."""
        wild, offsets = self.wild[rows], self.offsets(rows, shaped)
        shares = self.weights[rows] / (
            wild.sum(axis=1)[:, None] * self.q + offsets.sum(axis=1)[:, None]
        )
        return (shares @ self.q)[:, None] * wild + shares.sum(axis=1)[:, None] * offsets

    def borrowed(self) -> Array:
        """Return the share of each row's mean that comes from the wild type."""
        lent = self.wild.sum(axis=1)[:, None] * self.q
        own = self.offsets(slice(None)).sum(axis=1)[:, None]
        return (self.weights * lent / (lent + own)).sum(axis=1)

    def transfer_quantiles(self, probabilities: Array) -> Array:
        """Return quantiles of each state's q, shape ``(len(probabilities), states)``."""
        if len(self.q) == 1:
            return np.full((len(probabilities), len(self)), self.q[0])
        logits = special.logit(self.q)
        half = (logits[1] - logits[0]) / 2
        edges = np.append(logits - half, logits[-1] + half)
        below = np.pad(np.cumsum(self.weights, axis=1), ((0, 0), (1, 0)))
        return special.expit([np.interp(probabilities, row, edges) for row in below]).T

    def log_bayes_factors(self) -> Array:
        """Return how much likelier each row's counts are with a free q than with q = 1."""
        prior = self.prior if isinstance(self.prior, tuple) else DEFAULT_PRIOR
        q, log_prior = _nodes(prior, self._all_logits(), self._all_logits())
        rows = np.array([self._row_evidence(row, np.append(q, 1)) for row in range(len(self))])
        return (
            special.logsumexp(rows[:, :-1] + special.log_softmax(log_prior), axis=1) - rows[:, -1]
        )

    def draw_transfers(self, draws: int, rng: np.random.Generator) -> Array:
        """Return independent draws of q, shape ``(draws, states)``."""
        uniform = rng.random((1 if self.shared else len(self), draws))
        uniform = np.broadcast_to(uniform, (len(self), draws))
        below = np.cumsum(self.weights, axis=1)[:, :-1]
        return self.q[[np.searchsorted(*pair) for pair in zip(below, uniform, strict=True)]].T

    def draw_entries(self, draws: int, rng: np.random.Generator) -> Array:
        """Return independent draws of the matrix on `support`, shape ``(draws, entries)``."""
        q = self.draw_transfers(draws, rng)
        rows, columns = np.nonzero(self.support)
        wild, pseudocounts = self.wild[rows, columns], self.pseudocounts[rows, columns]
        if self._tilt is not None:
            logs = rng.standard_normal((draws, len(self._tilt.spread))) @ self._tilt.spread
            wild, pseudocounts = tilted(wild, logs, rows), tilted(pseudocounts, logs, rows)
        parameters = q[:, rows] * wild + (self.counts[rows, columns] + pseudocounts)
        # Tiny parameters give zeros, which would disconnect the draw.
        entries = np.maximum(rng.standard_gamma(parameters), _SMALLEST_DRAW)
        totals = np.add.reduceat(entries, np.searchsorted(rows, np.arange(len(self))), axis=1)
        entries /= totals[:, rows]
        return entries

    def coarse_nodes(self, spacing: float) -> tuple[Array, Array]:
        """Return values of q, `spacing` apart in logit q, and the log of their prior masses."""
        if not isinstance(self.prior, tuple):
            return self.q, np.zeros(1)
        logits = self._all_logits(spacing)
        return _nodes(self.prior, logits, logits)

    def _tilted(self, matrix: Array, logs: Array) -> Array:
        out = np.zeros(matrix.shape)
        out[self.support] = tilted(matrix[self.support], logs, np.nonzero(self.support)[0])
        return out

    def _all_logits(self, spacing: float = _SPACING) -> Array:
        lowest = -math.log1p(self.wild.sum(axis=1).max()) - _MARGIN
        return np.arange(lowest, _MARGIN + 3, spacing)

    def _fit(self) -> None:
        self._spans_all = True
        if not isinstance(self.prior, tuple):
            self._weigh(np.array([self.prior]), np.zeros(1))
            return
        logits = outermost = self._all_logits()
        # A shared q, or a strong prior, has a narrow posterior: close in on it.
        while True:
            self._weigh(*_nodes(self.prior, logits, outermost))
            matters = self.weights > math.exp(-_NEGLIGIBLE) * self.weights.max(axis=1)[:, None]
            used = np.flatnonzero(matters.any(axis=0))
            first, last = max(used[0] - 1, 0), min(used[-1] + 1, len(logits) - 1)
            if 3 * (last - first) > len(logits):
                return
            logits, self._spans_all = np.linspace(logits[first], logits[last], len(logits)), False

    def _weigh(self, q: Array, log_prior: Array) -> None:
        self.q, self._log_prior = q, log_prior
        self._evidence = np.array([self._row_evidence(row, q) for row in range(len(self))])
        evidence = self._evidence.sum(axis=0) if self.shared else self._evidence
        log_weights = np.broadcast_to(log_prior + evidence, self._evidence.shape)
        self.weights = special.softmax(log_weights, axis=1)

    def _row_evidence(self, row: int, q: Array) -> Array:
        taken = self.counts[row] > 0
        counts = self.counts[row, taken]
        entries = q[:, None] * self.wild[row, taken] + self.pseudocounts[row, taken]
        total = q * self.wild[row].sum() + self.pseudocounts[row].sum()
        gained = (special.gammaln(entries + counts) - special.gammaln(entries)).sum(axis=1)
        return gained - special.gammaln(total + counts.sum()) + special.gammaln(total)


def tilted(values: Array, logs: Array, rows: Array) -> Array:
    """Return `values` times exp(`logs`), scaled so that each row keeps its sum.

    `rows` holds the row of each value, in rising order. `logs` may have a first axis of draws.
    """
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    raised = values * np.exp(np.clip(logs, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR))
    sums = np.maximum(np.add.reduceat(raised, starts, axis=-1), np.finfo(float).tiny)
    return raised * (np.add.reduceat(values, starts) / sums)[..., rows]


def shaped_pseudocounts(wild: Array, support: Array) -> Array:
    """Return pseudocounts in the wild type's proportions, which leave its kinetics as they are.

    Each row gets half a count for each of the destinations that its entropy amounts to.
    """
    shares = np.maximum(wild, _UNSEEN * min(wild[wild > 0].min(), 1)) * support
    shares /= shares.sum(axis=1)[:, None]
    destinations = np.exp(special.entr(shares).sum(axis=1))
    return shares * np.maximum(destinations / 2, 1)[:, None]


def _nodes(prior: tuple[float, float], logits: Array, outermost: Array) -> tuple[Array, Array]:
    """The q at evenly spaced `logits`, and the log of the prior mass that each stands for."""
    a, b = prior
    step = logits[1] - logits[0]
    log_mass = a * special.log_expit(logits) + b * special.log_expit(-logits)
    log_mass += math.log(step) - special.betaln(a, b)
    # Beyond the outermost nodes the evidence is constant, so they take the prior's tails.
    for end, sign, shapes in ((0, 1, (a, b)), (-1, -1, (b, a))):
        tail = special.betainc(*shapes, special.expit(sign * logits[end] - step / 2))
        if logits[end] == outermost[end] and tail > 0:
            log_mass[end] = np.logaddexp(log_mass[end], math.log(tail))
    return special.expit(logits), log_mass
