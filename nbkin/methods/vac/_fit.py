"""One VAC estimate at one lag, with its sampling error from the spread between blocks."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.core._estimate import Estimate
from nbkin.core._limits import require_memory
from nbkin.core._parallel import serial_blas
from nbkin.core._resampling import Intervals, block_weights
from nbkin.core._types import Array
from nbkin.data._blocks import block_edges
from nbkin.data._frames import FrameStore
from nbkin.methods.vac._spectrum import Spectrum, solve, timescales_of
from nbkin.methods.vac._sums import CorrelationSums, Reader, symmetrised_sums
from nbkin.methods.vac._weights import fit_koopman

#: The leading components get intervals, from a bootstrap within their own span.
COMPONENTS_WITH_ERRORS = 30

#: Block sums beyond this many bytes are not kept, but computed a second time.
_KEPT_BYTES = 2**27
_TIMESCALES_PER_BLOCK = 5
_MOST_HIDDEN = 0.5
_DRAWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Spread:
    """What each nearly independent block adds to the matrices of the leading m eigenfunctions.

    All are shares of the total weight, so that `same` adds up to the identity.
    """

    weight: Array
    first: Array
    same: Array
    lagged: Array
    drift: Array
    #: The variance of vᵢᵀ [Ĉ(τ) - λⱼ Ĉ(0)] vⱼ for all i and leading j, shape ``(rank, m)``.
    variances: Array

    def draws(self, count: int, seed: int) -> Array:
        """Return bootstrap eigenvalues, shape ``(count, m)``."""
        weights = block_weights(len(self.weight), count, seed)
        batches = np.array_split(weights, math.ceil(count / _DRAWS_AT_ONCE))
        with serial_blas():
            return np.concatenate([self._eigenvalues(batch) for batch in batches])

    def _eigenvalues(self, weights: Array) -> Array:
        weights = weights / (weights @ self.weight)[:, None]
        mean, same = weights @ self.first, np.tensordot(weights, self.same, 1)
        decay = same - np.tensordot(weights, self.lagged, 1)
        white = np.linalg.inv(np.linalg.cholesky(same - mean[:, :, None] * mean[:, None, :]))
        return 1 - np.clip(np.linalg.eigvalsh(white @ decay @ white.mT), 0, 2)


@dataclass(frozen=True)
class VacFit:
    """The solution at one lag. `spread` is None without errors, or with a single block."""

    reader: Reader
    total: CorrelationSums
    spectrum: Spectrum
    spread: Spread | None
    #: How many borders between blocks lie within a trajectory.
    cuts: int = 0

    def estimation_errors(self) -> Array:
        """Return the asymptotic RMS error of the span of the first 1, 2, … eigenfunctions."""
        values = self.spectrum.values
        if self.spread is None:
            return np.empty(0)
        variances = self.spread.variances
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = variances / (values[:, None] - values[: variances.shape[1]]) ** 2
        terms[np.isnan(terms)] = np.inf
        # No two spans of k functions are farther apart than √k.
        return np.sqrt([min(terms[k:, :k].sum(), k) for k in range(1, variances.shape[1] + 1)])

    def standard_errors(self) -> Array:
        """Return those of the leading eigenvalues, to first order."""
        return np.empty(0) if self.spread is None else np.sqrt(np.diag(self.spread.variances))

    def events(self) -> float:
        """Return roughly how many transitions of the slowest process the data hold."""
        reader, slowest = self.reader, self.spectrum.values[0]
        time = float(timescales_of(slowest, reader.lag, reader.last))
        events = self.total.windows / (2 * time) if time else math.inf
        if self.spread is not None and slowest > 0.5 and self.standard_errors()[0] > 0:
            # A rarely visited state has fewer, which shows as a Poisson count's relative error.
            events = min(events, 2 * ((1 - slowest) / self.standard_errors()[0]) ** 2)
        return events

    def eigenvalues(self, level: float, draws: int, seed: int) -> Estimate:
        """Return the eigenvalues that have intervals; all, without intervals, if none has."""
        values = self.spectrum.values
        if self.spread is None:
            return Intervals("none", level).estimate(values, [])
        samples = self.spread.draws(draws, seed)
        values = values[: samples.shape[1]]
        # Blocks with little weight count for little.
        blocks = max(2, round(1 / (self.spread.weight**2).sum()))
        rule = Intervals.bootstrap(level, blocks, self.events())
        # Each cut hides the correlation across it, which lasts for about a timescale.
        times = timescales_of(values, self.reader.lag, self.reader.last)
        hidden = np.minimum(times, self.total.windows) * self.cuts / self.total.windows
        widening = rule.widening * np.sqrt(1 + np.fmin(hidden, _MOST_HIDDEN))
        rule = dataclasses.replace(rule, widening=widening)
        # 1 - λ is a rate times the lag where λ is near 1, so it is near normal on a log scale.
        loss = rule.estimate(1 - values, 1 - samples, "log")
        low, high = np.clip(1 - loss.high, -1, values), np.maximum(1 - loss.low, values)
        return Estimate(values, low, high, samples, None, level)


def fit(
    data: FrameStore, reader: Reader, *, koopman: bool, components: int, client: Any = None
) -> VacFit:
    """Solve VAC, with errors for the leading `components`, which may be 0."""
    size, span = reader.basis.size, reader.last + reader.basis.history
    require_memory(80 * size**2, f"VAC with {size:,} basis functions", "Use a smaller basis.")
    edges = block_edges(data.lengths, span)
    reweighting = fit_koopman(reader, data, edges, client) if koopman else None
    if reweighting is not None:
        reader = dataclasses.replace(reader, weigher=reweighting.weights)
    blocks = functools.partial(reader.over_blocks, data, edges, symmetrised_sums, client)
    total, kept = _add_and_keep(blocks(), _KEPT_BYTES if components else 0)
    with serial_blas() if size < 300 else contextlib.nullcontext():
        spectrum = solve(total, reader.shift)
    memory = _TIMESCALES_PER_BLOCK * float(
        timescales_of(spectrum.values[0], reader.lag, reader.last)
    )
    longer = block_edges(data.lengths, span, memory)
    groups = np.searchsorted(longer, (edges[:-1] + edges[1:]) // 2, side="right")
    if not components or groups[0] == groups[-1]:
        return VacFit(reader, total, spectrum, None)
    leading = spectrum.leading(components)
    sensitivity = np.zeros_like(leading.vectors)
    if reweighting is not None:
        sensitivity = reweighting.sensitivity(reader, data, edges, leading, client)
    merged = (
        functools.reduce(_add, (sums for _, sums in group))
        for _, group in itertools.groupby(
            zip(groups, kept or blocks(), strict=True), lambda x: x[0]
        )
    )
    cuts = np.isin(edges[1:-1][np.diff(groups) > 0], data.offsets, invert=True).sum()
    return VacFit(reader, total, spectrum, _spread(merged, total, spectrum, sensitivity), int(cuts))


def _add(left: CorrelationSums, right: CorrelationSums) -> CorrelationSums:
    with np.errstate(over="ignore", invalid="ignore"):
        return CorrelationSums(*map(operator.add, left, right))


def _add_and_keep(
    blocks: Iterator[CorrelationSums], room: int
) -> tuple[CorrelationSums, list[CorrelationSums]]:
    """Return the total, and the blocks too if they fit in `room` bytes."""
    total = None
    kept: list[CorrelationSums] = []
    for sums in blocks:
        total = sums if total is None else _add(total, sums)
        room -= sum(
            12 * m.nnz if sparse.issparse(m) else m.nbytes for m in (sums.same, sums.lagged)
        )
        kept = [*kept, sums] if room >= 0 else []
    assert total is not None
    return total, kept


def _spread(
    blocks: Iterable[CorrelationSums],
    total: CorrelationSums,
    spectrum: Spectrum,
    sensitivity: Array,
) -> Spread | None:
    """`sensitivity` is how a block's drift moves the eigenvalues through Koopman's weights."""
    count = sensitivity.shape[1]
    everything, offsets = spectrum.vectors, spectrum.mean @ spectrum.vectors
    vectors, offset = np.ascontiguousarray(everything[:, :count]), offsets[:count]
    squares, rows = np.zeros((len(offsets), count)), []
    with serial_blas():
        for block in blocks:
            if not block.weight:
                continue
            weight, raw = block.weight / total.weight, block.first @ everything / total.weight
            first = raw - weight * offsets
            centring = np.outer(first, offset) + np.outer(offsets, raw[:count])
            same, lagged = (
                everything.T @ (matrix @ vectors) / total.weight - centring
                for matrix in (block.same, block.lagged)
            )
            excess = block.drift - weight * total.drift
            lagged[np.diag_indices(count)] += excess @ sensitivity / total.weight
            squares += (lagged - same * spectrum.values[:count]) ** 2
            drift = block.drift @ vectors / total.weight
            rows.append((weight, first[:count], same[:count].copy(), lagged[:count].copy(), drift))
    if len(rows) < 2:
        return None
    weights, firsts, sames, laggeds, drifts = map(np.array, zip(*rows, strict=True))
    return Spread(weights, firsts, sames, laggeds, drifts, squares * len(rows) / (len(rows) - 1))
