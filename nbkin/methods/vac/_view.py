"""What a VAC result keeps of its data: the drivers of each component, and its pictures."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.bases._fitted import row_width, values_at
from nbkin.bases._global import fit_linear
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._frames import CHUNK_VALUES, FrameStore
from nbkin.methods.vac._fit import VacFit
from nbkin.methods.vac._sums import dense, spread_frames
from nbkin.methods.vac._transform import Projection
from nbkin.methods.vac._weights import GivenWeights, KoopmanWeights

#: The components whose shape is kept for plots.
COMPONENTS_SHOWN = 6

_MOST_KEPT = 200
_SAMPLE = 100_000
_BINS = 48
_CURVE_POINTS = 400
_SCATTER_POINTS = 1000


@record
class VacView:
    """Small summaries of the eigenfunctions.

    Attributes
    ----------
    drivers, correlations
        Names, and their correlation with each component, shape ``(names, components)``.
    density, edges
        The weighted histogram of the first one or two components, and its edges on each axis.
    kind, points, values, axes
        A "curve" has the eigenfunctions `values` at `points` along one feature, and a "map" has
        them on a square grid over two, NaN without data. A "scatter" has them at some frames;
        there column i of `points` is the feature ``axes[i]``, which best explains component i.
    """

    drivers: tuple[str, ...]
    correlations: Array
    density: Array
    edges: Array
    kind: str
    points: Array
    values: Array
    axes: tuple[str, ...]


def projection_and_view(
    data: FrameStore, fit: VacFit, texts: Array | None, seed: int
) -> tuple[Projection, VacView]:
    """Return the eigenfunctions, each signed to rise with its strongest driver, and their view."""
    basis, spectrum = fit.reader.basis, fit.spectrum.leading(_MOST_KEPT)
    mean = spectrum.mean if fit.reader.shift is None else spectrum.mean + fit.reader.shift
    projection = Projection(basis, mean, spectrum.vectors, texts)
    frames, values, slow, weights = _sample(data, fit, projection, seed)
    if basis.sparse and not data.holds_labels:
        # "Cell 17" would tell no one anything.
        linear = fit_linear(data)
        scores, roots = _standardised(linear.evaluate(frames), weights)
        correlations = np.clip((values.T @ (scores * roots)).T @ spectrum.vectors, -1, 1)
        drivers = linear.names
    else:
        covariance = dense(fit.total.same) / fit.total.weight - np.outer(*[spectrum.mean] * 2)
        spread = np.sqrt(np.where(spectrum.vectors.any(axis=1), np.diag(covariance), np.inf))
        drivers, correlations = basis.names, covariance @ spectrum.vectors / spread[:, None]
    strongest = np.argmax(np.abs(correlations).round(6), axis=0)
    signs = np.where(correlations[strongest, np.arange(len(strongest))] < 0, -1.0, 1.0)
    projection = projection.leading(len(signs), signs)
    slow = slow * signs[:COMPONENTS_SHOWN]
    density, edges = np.histogramdd(slow[:, :2], _BINS, weights=weights)
    kind, points, shapes, axes = _shapes(data, projection, frames, slow, weights)
    view = VacView(
        drivers,
        correlations * signs,
        (density / (density.sum() or 1)).astype(np.float32),
        np.array(edges),
        kind,
        points,
        shapes.astype(np.float32),
        axes,
    )
    return projection, view


def _sample(
    data: FrameStore, fit: VacFit, projection: Projection, seed: int
) -> tuple[Array, Any, Array, Array]:
    """Frames spread over the data, with their basis values, first components and weights."""
    basis, reader = projection.basis, fit.reader
    # Rows of a sparse basis are seldom more than half full.
    width = max(row_width(basis) // (1 + basis.sparse), len(data.names))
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
        return frames[known], values[known], slow[known], weights[known]
    return frames, values, slow, weights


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


def _shapes(
    data: FrameStore, projection: Projection, frames: Array, slow: Array, weights: Array
) -> tuple[str, Array, Array, tuple[str, ...]]:
    """The fields of `VacView` from `kind` on."""
    shown = projection.leading(COMPONENTS_SHOWN)
    if len(data.names) > 2 or shown.basis.history or not (frames != frames[:1]).any(axis=0).all():
        linear = fit_linear(data)
        owners = np.repeat(np.arange(len(data.names)), [2 if p else 1 for p in data.periods])
        scores, roots = _standardised(linear.evaluate(frames), weights)
        best = owners[np.abs(scores.T @ (slow * roots)).argmax(axis=0)]
        rows = slice(None, None, len(frames) // _SCATTER_POINTS + 1)
        return "scatter", frames[rows][:, best], slow[rows], tuple(data.names[i] for i in best)
    if len(data.names) == 1:
        # At frames, since the user's functions need not be defined between them.
        ordered = np.unique(frames)
        marks = np.linspace(ordered[0], ordered[-1], _CURVE_POINTS)
        points = np.unique(ordered[np.searchsorted(ordered[:-1], marks)])[:, None]
        return "curve", points, shown(points), data.names
    low, step = frames.min(axis=0), np.ptp(frames, axis=0) / _BINS
    cells = np.minimum((frames - low) // step, _BINS - 1).astype(int) @ [_BINS, 1]
    counts = np.bincount(cells, minlength=_BINS**2)
    sums = np.transpose([np.bincount(cells, column, _BINS**2) for column in slow.T])
    means = sums / np.where(counts > 0, counts, np.nan)[:, None]
    # The middles of the first and last cells stand for the whole grid.
    return "map", low + step * np.array([[0.5], [_BINS - 0.5]]), means, data.names
