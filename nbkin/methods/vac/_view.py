"""What a VAC result keeps of its data: the drivers of each component, and its pictures."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from nbkin.bases._fitted import dense, row_width, values_at
from nbkin.bases._global import fit_linear
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._frames import CHUNK_VALUES, FrameStore
from nbkin.methods.vac._fit import VacFit
from nbkin.methods.vac._sums import Reader, spread_frames
from nbkin.methods.vac._transform import Projection
from nbkin.methods.vac._weights import GivenWeights, KoopmanWeights
from nbkin.states._grid import Grid

#: The components whose shape is kept for plots.
COMPONENTS_SHOWN = 6

_MOST_KEPT = 200
_SAMPLE = 100_000
_BINS = 48
_CURVE_POINTS = 400
_SCATTER_POINTS = 1000


@record
class EigenfunctionShapes:
    """The leading eigenfunctions, in a form to draw. `values` has a column for each.

    A "curve" has them at `points` along one feature. A "map" has them on a square grid over two,
    NaN without data; `points` are the middles of its first and last cells. A "scatter" has them at
    some frames; column i of `points` is the feature ``axes[i]``, which best explains component i.
    """

    kind: str
    points: Array
    values: Array
    axes: tuple[str, ...]


@record
class VacView:
    """Small summaries of the eigenfunctions."""

    #: Names, and their correlation with each component, shape ``(names, components)``.
    drivers: tuple[str, ...]
    correlations: Array
    #: The weighted histogram of the first one or two components, and its edges on each axis.
    density: Array
    edges: Array
    shapes: EigenfunctionShapes

    def strongest(self, component: int) -> Array:
        """Return the rows of the drivers of `component`, counted from 0, strongest first."""
        # Rounding keeps the order of equally strong drivers the same on every machine.
        return np.argsort(-np.abs(self.correlations[:, component]).round(6), kind="stable")


class ViewSample(NamedTuple):
    """Frames spread over the data, with their basis values, first components and weights."""

    frames: Array
    values: Any
    slow: Array
    weights: Array


def projection_and_view(
    data: FrameStore, fit: VacFit, texts: Array | None, seed: int
) -> tuple[Projection, VacView]:
    """Return the eigenfunctions, each signed to rise with its strongest driver, and their view."""
    spectrum = fit.spectrum.leading(_MOST_KEPT)
    mean = spectrum.mean if fit.reader.shift is None else spectrum.mean + fit.reader.shift
    projection = Projection(fit.reader.basis, mean, spectrum.vectors, texts)
    sample = view_sample(data, fit.reader, projection, seed)
    drivers, correlations = _drivers(data, fit, spectrum.vectors, sample)
    strongest = np.argmax(np.abs(correlations).round(6), axis=0)
    signs = np.where(correlations[strongest, np.arange(len(strongest))] < 0, -1.0, 1.0)
    projection = projection.leading(len(signs), signs)
    sample = sample._replace(slow=sample.slow * signs[:COMPONENTS_SHOWN])
    counts, edges = np.histogramdd(sample.slow[:, :2], _BINS, weights=sample.weights)
    density = (counts / (counts.sum() or 1)).astype(np.float32)
    shapes = _shapes(data, projection, sample)
    return projection, VacView(drivers, correlations * signs, density, np.array(edges), shapes)


def kurtosis_of(data: FrameStore, fit: VacFit, projection: Projection, seed: int) -> Array:
    """Return E[u⁴] of the first components u, under the weights that give them variance 1."""
    sample = view_sample(data, fit.reader, projection, seed)
    return sample.weights @ sample.slow**4 / (sample.weights.sum() or 1)


def _drivers(
    data: FrameStore, fit: VacFit, vectors: Array, sample: ViewSample
) -> tuple[tuple[str, ...], Array]:
    """The names of the drivers, and their correlations with the eigenfunctions `vectors`."""
    basis, mean = fit.reader.basis, fit.spectrum.mean
    if basis.sparse and not data.holds_labels:
        # "Cell 17" would tell no one anything, so the drivers are the features.
        linear = fit_linear(data)
        scores, roots = _standardised(linear.evaluate(sample.frames), sample.weights)
        return linear.names, np.clip((sample.values.T @ (scores * roots)).T @ vectors, -1, 1)
    covariance = dense(fit.total.same) / fit.total.weight - np.outer(mean, mean)
    # A function that never varies has no part in any eigenfunction, and a correlation of 0.
    spread = np.sqrt(np.where(vectors.any(axis=1), np.diag(covariance), np.inf))
    return basis.names, covariance @ vectors / spread[:, None]


def view_sample(data: FrameStore, reader: Reader, projection: Projection, seed: int) -> ViewSample:
    """Return frames spread over `data`, with the weights that `reader` gives their windows."""
    basis = projection.basis
    # Rows of a sparse basis are seldom more than half full.
    width = max(row_width(basis) // (2 if basis.sparse else 1), len(data.names))
    indices = spread_frames(data, basis.history, min(_SAMPLE, CHUNK_VALUES // width), seed)
    frames = data.take(indices)
    values = values_at(basis, data, indices) if basis.history else basis.evaluate(frames)
    slow, weights = projection.leading(COMPONENTS_SHOWN).of_values(values), np.ones(len(frames))
    if isinstance(reader.weigher, GivenWeights):
        weights = reader.weigher.at(indices, lambda: frames)
    elif isinstance(reader.weigher, KoopmanWeights):
        weights = reader.weigher(None, None, values if basis.sparse else reader.shifted(values))
    known = np.flatnonzero(np.isfinite(slow[:, 0]))
    if len(known) < len(slow):
        return ViewSample(frames[known], values[known], slow[known], weights[known])
    return ViewSample(frames, values, slow, weights)


def _standardised(columns: Array, weights: Array) -> tuple[Array, Array]:
    """Centred columns of norm 1, or 0 if constant; each row holds the root of its share."""
    shares = weights / (weights.sum() or 1)
    roots = np.sqrt(shares)[:, None]
    columns = columns - columns[:1]
    columns -= shares @ columns
    columns *= roots
    norms = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    columns /= np.where(norms > 0, norms, 1)
    return columns, roots


def _shapes(data: FrameStore, projection: Projection, sample: ViewSample) -> EigenfunctionShapes:
    frames = sample.frames
    all_vary = (frames != frames[:1]).any(axis=0).all()
    if len(data.names) > 2 or projection.basis.history or not all_vary:
        return _scatter(data, sample)
    if len(data.names) == 2:
        return _map(data, sample)
    # At frames, since the user's functions need not be defined between them.
    ordered = np.unique(frames)
    marks = np.linspace(ordered[0], ordered[-1], _CURVE_POINTS)
    points = np.unique(ordered[np.searchsorted(ordered[:-1], marks)])[:, None]
    values = projection.leading(COMPONENTS_SHOWN)(points)
    return EigenfunctionShapes("curve", points, values.astype(np.float32), data.names)


def _scatter(data: FrameStore, sample: ViewSample) -> EigenfunctionShapes:
    frames, slow = sample.frames, sample.slow
    # The feature behind each linear function; a periodic one has a cosine and a sine.
    owners = np.repeat(np.arange(len(data.names)), [2 if p else 1 for p in data.periods])
    scores, roots = _standardised(fit_linear(data).evaluate(frames), sample.weights)
    best = owners[np.abs(scores.T @ (slow * roots)).argmax(axis=0)]
    rows = slice(None, None, len(frames) // _SCATTER_POINTS + 1)
    axes = tuple(data.names[i] for i in best)
    return EigenfunctionShapes(
        "scatter", frames[rows][:, best], slow[rows].astype(np.float32), axes
    )


def _map(data: FrameStore, sample: ViewSample) -> EigenfunctionShapes:
    frames = sample.frames
    grid = Grid(frames.min(axis=0), frames.max(axis=0), (_BINS, _BINS), (None, None))
    cells = grid.cells(frames.T, nearest=True)
    counts = grid.totals(cells)
    sums = np.transpose([grid.totals(cells, column) for column in sample.slow.T])
    means = sums / np.where(counts > 0, counts, np.nan)[:, None]
    corners = np.transpose(grid.centers)[[0, -1]]
    return EigenfunctionShapes("map", corners, means.astype(np.float32), data.names)
