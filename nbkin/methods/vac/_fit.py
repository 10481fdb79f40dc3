"""One VAC estimate at one lag, with its sampling error from the spread between blocks.

To first order, the noise in the sampled matrices Ĉ acts on the eigenpairs (λ, v) through

    Lᵢⱼ = vᵢᵀ [Ĉ(τ) - λⱼ Ĉ(0)] vⱼ.

Eigenvalue j moves by Lⱼⱼ, and the mean square error in the span of the first k eigenfunctions is

    Σ Var(Lᵢⱼ) / (λᵢ - λⱼ)²,   over j ≤ k < i.

Each block adds its own part to L, and the spread of these parts gives the variances. The intervals
come from a bootstrap, which reweights the blocks and solves again within the leading span.

See J. Weare, "Characterizing long timescale phenomena with trajectory data".
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nbkin.core._estimate import Estimate
from nbkin.core._limits import require_memory
from nbkin.core._parallel import in_batches, serial_blas
from nbkin.core._resampling import ErrorOptions, Intervals, effective_blocks
from nbkin.core._types import Array
from nbkin.data._blocks import add_sums, block_edges
from nbkin.data._frames import FrameStore
from nbkin.methods.vac._spectrum import Spectrum, solve, timescales_of
from nbkin.methods.vac._sums import CorrelationSums, Reader, sums_times, symmetrised_sums
from nbkin.methods.vac._weights import fit_koopman
from nbkin.methods.vac._wide import WideSums, is_wide

#: The leading components get intervals, from a bootstrap within their own span.
COMPONENTS_WITH_ERRORS = 30

#: Block sums beyond this many bytes are not kept, but computed a second time.
_KEPT_BYTES = 2**27
_TIMESCALES_PER_BLOCK = 5
_MOST_HIDDEN = 0.5
_SHIFTS_KEPT = 3
_DRAWS_AT_ONCE = 1000
_BLOCKS_AT_ONCE = 8


@dataclass(frozen=True)
class Spread:
    """What each nearly independent block adds to the matrices of the leading m eigenfunctions.

    All are shares of the total weight, so that `same` adds up to the identity. The fields mean
    what they do in `CorrelationSums`, and have the blocks along their first axis.
    """

    weight: Array
    first: Array
    same: Array
    lagged: Array
    drift: Array
    #: The variance of Lᵢⱼ for all i and leading j, shape ``(rank, m)``.
    variances: Array

    def draws(self, weights: Array) -> Array:
        """Return the eigenvalues under each row of block `weights`, shape ``(draws, m)``."""
        batches = np.array_split(weights, math.ceil(len(weights) / _DRAWS_AT_ONCE))
        with serial_blas():
            return np.concatenate([self._eigenvalues(batch) for batch in batches])

    def _eigenvalues(self, weights: Array) -> Array:
        weights = weights / (weights @ self.weight)[:, None]
        mean, same = weights @ self.first, np.tensordot(weights, self.same, 1)
        decay = same - np.tensordot(weights, self.lagged, 1)
        # As in `solve`: the eigenvalues of C(0) - C(τ), on a basis in which C(0) is the identity.
        white = np.linalg.inv(np.linalg.cholesky(same - mean[:, :, None] * mean[:, None, :]))
        return 1 - np.clip(np.linalg.eigvalsh(white @ decay @ white.mT), 0, 2)


class BlockShifts(NamedTuple):
    """What each block, before any are merged, adds to the leading eigenvalues to first order."""

    edges: Array
    #: Shape ``(blocks, m)``.
    eigenvalues: Array


@dataclass(frozen=True)
class VacFit:
    """The solution at one lag. `spread` is None without errors, or with a single block."""

    reader: Reader
    total: CorrelationSums
    spectrum: Spectrum
    spread: Spread | None
    #: How many borders between blocks lie within a trajectory.
    cuts: int = 0
    block_shifts: BlockShifts | None = None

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
        """Return roughly how often the slowest process happens, counting both directions."""
        reader, slowest = self.reader, self.spectrum.values[0]
        time = float(timescales_of(slowest, reader.lag, reader.last))
        # Two equal states that relax in a time t swap once in every 2 t.
        events = self.total.windows / (2 * time) if time else math.inf
        if self.spread is not None and slowest > 0.5 and self.standard_errors()[0] > 0:
            # A rarely visited state has fewer, which shows as a Poisson count's relative error.
            events = min(events, 2 * ((1 - slowest) / self.standard_errors()[0]) ** 2)
        return events

    def eigenvalues(self, options: ErrorOptions) -> Estimate:
        """Return the eigenvalues that have intervals; all, without intervals, if none has."""
        values, level = self.spectrum.values, options.level
        if self.spread is None:
            return Intervals("none", level).estimate(values, [])
        samples = self.spread.draws(options.bootstrap(len(self.spread.weight)).weights)
        values = values[: samples.shape[1]]
        # Blocks with little weight count for little.
        blocks = max(2, effective_blocks(self.spread.weight))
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
    data: FrameStore,
    reader: Reader,
    *,
    koopman: bool,
    components: int,
    client: Any = None,
    wide: WideSums | None = None,
    rough: bool = False,
) -> VacFit:
    """Solve VAC, with errors for the leading `components`, which may be 0.

    `wide` says how to sum a wide basis on these data. A `rough` fit serves only to choose a lag. It
    solves its eigenproblem in single precision, and merges its blocks before it reads them.
    """
    size, span = reader.basis.size, reader.last + reader.basis.history
    require_memory(80 * size**2, f"VAC with {size:,} basis functions", "Use a smaller basis.")
    edges = block_edges(data.lengths, span)
    reweighting = fit_koopman(reader, data, edges, client) if koopman else None
    if reweighting is not None:
        reader = dataclasses.replace(reader, weigher=reweighting.weights)
    over_blocks = functools.partial(reader.over_blocks, data, client=client)
    kept: list[CorrelationSums] = []
    if is_wide(reader):
        total = (wide or WideSums(data, reader, client)).total(reader)
    else:
        total, kept = _add_and_keep(
            over_blocks(edges, symmetrised_sums), _KEPT_BYTES if components else 0
        )
    with serial_blas() if size < 300 else contextlib.nullcontext():
        spectrum = solve(total, reader.shift, np.float32 if rough else np.float64)
    # Only now is the slowest timescale known, so blocks are merged until they outlast it.
    slowest = float(timescales_of(spectrum.values[0], reader.lag, reader.last))
    longer = block_edges(data.lengths, span, _TIMESCALES_PER_BLOCK * slowest)
    groups = np.searchsorted(longer, (edges[:-1] + edges[1:]) // 2, side="right")
    if not components or groups[0] == groups[-1]:
        return VacFit(reader, total, spectrum, None)
    if rough:
        groups, first_members = np.unique(groups, return_index=True)
        edges = np.append(edges[first_members], edges[-1])
    leading = spectrum.leading(components)
    sensitivity = np.zeros_like(leading.vectors)
    if reweighting is not None:
        sensitivity = reweighting.sensitivity(reader, data, edges, leading, client)
    # The errors need each block's matrices only where they act on the leading eigenvectors.
    vectors = np.ascontiguousarray(spectrum.vectors[:, : max(components, _SHIFTS_KEPT)])
    if is_wide(reader):
        blocks = over_blocks(edges, functools.partial(sums_times, vectors))
    else:
        whole = kept or over_blocks(edges, symmetrised_sums)
        blocks = (b._replace(same=b.same @ vectors, lagged=b.lagged @ vectors) for b in whole)
    shifts: list[Array] = []
    shifted = spectrum.leading(_SHIFTS_KEPT)

    def noted(block: CorrelationSums) -> CorrelationSums:
        shifts.append(_eigenvalue_shifts(block, shifted) / total.weight)
        return block

    spread = _spread(_merged(map(noted, blocks), groups), total, spectrum, sensitivity)
    borders = edges[1:-1][np.diff(groups) > 0]
    cuts = int(np.isin(borders, data.offsets, invert=True).sum())
    return VacFit(reader, total, spectrum, spread, cuts, BlockShifts(edges, np.array(shifts)))


def _eigenvalue_shifts(block: CorrelationSums, spectrum: Spectrum) -> Array:
    """Σ u(x) u(y) - λ u² over a block's windows, for each eigenfunction u = values @ v - offset.

    The matrices of `block` are already multiplied by the leading eigenvectors.
    """
    vectors, offsets = spectrum.vectors, spectrum.mean @ spectrum.vectors
    centring = offsets * (2 * block.first @ vectors - offsets * block.weight)
    same, lagged = (
        np.einsum("ij,ij->j", vectors, product[:, : vectors.shape[1]]) - centring
        for product in (block.same, block.lagged)
    )
    return lagged - spectrum.values * same


def _merged(blocks: Iterable[CorrelationSums], groups: Array) -> Iterator[CorrelationSums]:
    """Add up neighbouring `blocks` that have the same number in `groups`."""
    numbered = zip(groups, blocks, strict=True)
    for _, members in itertools.groupby(numbered, key=lambda pair: pair[0]):
        yield functools.reduce(add_sums, (sums for _, sums in members))


def _add_and_keep(
    blocks: Iterator[CorrelationSums], room: int
) -> tuple[CorrelationSums, list[CorrelationSums]]:
    """Return the total, and the blocks too if they fit in `room` bytes."""
    total = None
    kept: list[CorrelationSums] = []
    for sums in blocks:
        total = sums if total is None else add_sums(total, sums)
        room -= _bytes_of(sums.same) + _bytes_of(sums.lagged)
        kept = [*kept, sums] if room >= 0 else []
    assert total is not None
    return total, kept


def _bytes_of(matrix: Any) -> int:
    # A sparse entry has a value of 8 bytes and an index of 4.
    return 12 * matrix.nnz if sparse.issparse(matrix) else matrix.nbytes


class _BlockShare(NamedTuple):
    """One block's row of `Spread`."""

    weight: float
    first: Array
    same: Array
    lagged: Array
    drift: Array


def _spread(
    blocks: Iterable[CorrelationSums],
    total: CorrelationSums,
    spectrum: Spectrum,
    sensitivity: Array,
) -> Spread | None:
    """Express each block's sums in the eigenfunctions, and gather the variances of L.

    The matrices of `blocks` are already multiplied by the leading eigenvectors.
    `sensitivity` is how a block's drift moves the leading eigenvalues through Koopman's weights.
    """
    count = sensitivity.shape[1]
    vectors, leading = spectrum.vectors, np.ascontiguousarray(spectrum.vectors[:, :count])
    # An eigenfunction is (basis values) @ vector - offset.
    offsets = spectrum.mean @ vectors
    squares, shares = np.zeros((len(offsets), count)), []
    with serial_blas():
        for block, rotated in _rotated((b for b in blocks if b.weight), vectors, count):
            weight, rotated = block.weight / total.weight, rotated / total.weight
            uncentred = rotated[:, 0]
            first = uncentred - weight * offsets
            # Σ (a - α)(b - β) = Σ a b - [β Σ (a - α) + α Σ b]
            centring = np.outer(first, offsets[:count]) + np.outer(offsets, uncentred[:count])
            same, lagged = (part - centring for part in np.hsplit(rotated[:, 1:], 2))
            excess_drift = block.drift - weight * total.drift
            lagged[np.diag_indices(count)] += excess_drift @ sensitivity / total.weight
            # The blocks' parts of L add up to zero, so their squares need no centring.
            squares += (lagged - same * spectrum.values[:count]) ** 2
            drift = block.drift @ leading / total.weight
            shares.append(
                _BlockShare(
                    weight, first[:count], same[:count].copy(), lagged[:count].copy(), drift
                )
            )
    if len(shares) < 2:
        return None
    columns = {name: np.array([getattr(s, name) for s in shares]) for name in _BlockShare._fields}
    return Spread(**columns, variances=squares * len(shares) / (len(shares) - 1))


def _rotated(
    blocks: Iterable[CorrelationSums], vectors: Array, count: int
) -> Iterator[tuple[CorrelationSums, Array]]:
    """Each block with ``vectors.T`` times its `first`, and `count` columns of `same` and `lagged`.

    Several blocks share a product, since reading many vectors takes longer than using them.
    """
    for batch in in_batches(blocks, _BLOCKS_AT_ONCE):
        columns = [
            part for b in batch for part in (b.first, b.same[:, :count], b.lagged[:, :count])
        ]
        products = vectors.T @ np.column_stack(columns)
        yield from zip(batch, np.hsplit(products, len(batch)), strict=True)
