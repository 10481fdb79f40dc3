"""Seeded k-means, and the search for the nearest centre.

k-means seeks the centres m that minimise ``Σ_x min_k |x - m[k]|²`` over the points x. Lloyd's
iteration moves each centre to the mean of the points that are nearest to it.
"""

from __future__ import annotations

import math

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple
from scipy import sparse

from nbkin.core._jit import kernel
from nbkin.core._parallel import parallel_map
from nbkin.core._records import read_only
from nbkin.core._types import Array

#: Lloyd's iteration runs on growing samples: (points for each centre, iterations).
_STAGES = ((60, 24), (300, 20), (1500, 8))
POINTS_PER_CENTER = _STAGES[-1][0]

#: A state is a stray if it has both fewer frames than this, and under this share of the mean.
_FEWEST_FRAMES, _SMALLEST_SHARE = 30, 0.02

_TILE = 256
_MOST_UNROLLED = 16
_TASK_WORK = 2**23
# Stepping past the mean converges to the same centres in about half the iterations.
_OVERSHOOT = 1.8


def nearest(points: Array, centers: Array) -> Array:
    """Return the index of the nearest of `centers`, shape ``(k, d)``, for each point."""
    count, dimensions = centers.shape
    points = np.ascontiguousarray(points, dtype=float)
    origin = centers.mean(axis=0)
    # Padded to a multiple of four with centres that never win.
    shifted = np.zeros((4 * math.ceil(count / 4), dimensions))
    shifted[:count] = centers - origin
    half_norms = np.full(len(shifted), np.finfo(float).max)
    half_norms[:count] = 0.5 * (shifted[:count] ** 2).sum(axis=1)
    found = np.empty(len(points), np.int32)
    step = max(_TILE, _TASK_WORK // (count * (dimensions + 2)) * 8)

    def search(start: int) -> None:
        rows, out = points[start : start + step], found[start : start + step]
        if dimensions <= _MOST_UNROLLED:
            _nearest(read_only(rows), tuple(origin), shifted, half_norms, out)
            return
        for low in range(0, len(rows), _TILE):
            scores = (rows[low : low + _TILE] - origin) @ shifted.T
            out[low : low + _TILE] = np.argmax(scores - half_norms, axis=1)

    list(parallel_map(search, range(0, len(points), step)))
    return found


def kmeans(points: Array, count: int, seed: int, frames_per_point: float = 1) -> Array:
    """Return up to `count` centres, shape ``(k, d)``; fewer where the points have fewer values.

    `points` may be a sample, in which each stands for `frames_per_point` frames.
    """
    generator = np.random.default_rng([seed, count])
    points = np.take(points, generator.permutation(len(points)), axis=0)
    first = points[: _STAGES[0][0] * max(count, 100)]
    # With few centres, one that starts in the wrong well is a large error, and retrying is cheap.
    starts = [_spread_centers(first, count, generator) for _ in range(np.clip(100 // count, 1, 8))]
    if len(starts[0]) < count:
        starts = [_spread_centers(points, count, generator)]
    tries = [_refined(first, centers, _STAGES[0][1]) for centers in starts]
    centers = min(tries, key=lambda found: np.sum((first - found[nearest(first, found)]) ** 2))
    for share, iterations in _STAGES[1:]:
        centers = _refined(points[: share * max(count, 100)], centers, iterations)
    fewest = min(_FEWEST_FRAMES / frames_per_point, _SMALLEST_SHARE * len(points) / count)
    return _without_strays(points, centers, fewest) if fewest > 1 else centers


def _without_strays(points: Array, centers: Array, fewest: float) -> Array:
    """Move centres with under `fewest` points to where they split the widest clusters.

    Whether one brief excursion gets a state of its own would otherwise depend on the seed, and
    such a state can shift a timescale on the evidence of a single visit.
    """
    labels = nearest(points, centers)
    stray = np.bincount(labels, minlength=len(centers)) < fewest
    if not stray.any():
        return centers
    squares = np.sum((points - centers[labels]) ** 2, axis=1)
    scatter = np.bincount(labels, squares, len(centers)) * ~stray
    moved = centers.copy()
    for center, widest in zip(np.flatnonzero(stray), np.argsort(-scatter), strict=False):
        if scatter[widest] > 1e-12 * np.sum(centers**2):
            members = np.flatnonzero(labels == widest)
            moved[center] = points[members[np.argsort(squares[members])[len(members) // 2]]]
    return _refined(points, moved, _STAGES[-1][1])


def _refined(points: Array, centers: Array, iterations: int) -> Array:
    """Lloyd's iteration."""
    previous = np.empty(0)
    for left in reversed(range(iterations)):
        labels = nearest(points, centers)
        shift = _shift_to_means(points, labels, centers)
        if left == 0 or np.array_equal(labels, previous):
            return centers + shift
        centers, previous = centers + (_OVERSHOOT if left > 1 else 1) * shift, labels
    return centers


def _spread_centers(points: Array, count: int, generator: np.random.Generator) -> Array:
    """Greedy k-means++ (Arthur and Vassilvitskii, k-means++: the advantages of careful seeding)."""
    columns = np.ascontiguousarray(points.T)
    trials = 2 + int(math.log(count))
    distances = np.full(len(points), np.inf)
    best, trial = np.empty_like(distances), np.empty_like(distances)
    chosen: list[int] = []
    candidates = np.zeros(1, np.intp)
    while len(chosen) < count:
        chosen.append(_best_candidate(columns, candidates, distances, trial, best))
        distances, best = best, distances
        running = np.cumsum(distances)
        if running[-1] == 0:
            break
        candidates = np.searchsorted(running, generator.random(trials) * running[-1], side="right")
    return points[chosen]


@kernel(fastmath={"contract", "nnan", "reassoc", "nsz"})
def _best_candidate(
    columns: Array, candidates: Array, distances: Array, trial: Array, best: Array
) -> int:
    """Return the candidate that lowers the squared distances most, and put those in `best`."""
    winner, lowest = candidates[0], np.inf
    for candidate in candidates:
        for p in range(len(trial)):
            trial[p] = 0.0
        for axis in range(len(columns)):
            column, center = columns[axis], columns[axis, candidate]
            for p in range(len(trial)):
                trial[p] += (column[p] - center) ** 2
        total = 0.0
        for p in range(len(trial)):
            total += min(trial[p], distances[p])
        if total < lowest:
            winner, lowest = candidate, total
            for p in range(len(trial)):
                best[p] = min(trial[p], distances[p])
    return winner


def _shift_to_means(points: Array, labels: Array, centers: Array) -> Array:
    # Column p of this matrix has a 1 in the row of the centre of point p.
    layout = np.ones(len(labels)), labels, np.arange(len(labels) + 1, dtype=labels.dtype)
    membership = sparse.csc_array(layout, shape=(len(centers), len(labels)))
    # Sums of the points themselves would round far more. On a lattice, or far from the origin,
    # that is enough to change which centre is nearest.
    offsets = centers.take(labels, axis=0)
    np.subtract(points, offsets, out=offsets)
    members = np.bincount(labels, minlength=len(centers))[:, None]
    return membership @ offsets / np.maximum(members, 1)


@kernel(fastmath={"contract", "nnan", "nsz"})
def _nearest(
    points: Array, origin: tuple[float, ...], centers: Array, half_norms: Array, out: Array
) -> None:
    # The length of a tuple is known when compiling, so the loops over axes unroll and the loop
    # over a tile of points becomes vector code.
    dimensions = len(origin)
    tile = np.zeros(dimensions * _TILE)
    lowest, winner = np.empty(_TILE), np.empty(_TILE)
    for start in range(0, len(out), _TILE):
        size = min(_TILE, len(out) - start)
        for p in range(size):
            for axis in range(dimensions):
                tile[axis * _TILE + p] = points[start + p, axis] - origin[axis]
        for p in range(_TILE):
            lowest[p], winner[p] = np.inf, 0.0
        for c in range(0, len(centers), 4):
            c0, c1 = (
                to_fixed_tuple(centers[c], dimensions),
                to_fixed_tuple(centers[c + 1], dimensions),
            )
            c2 = to_fixed_tuple(centers[c + 2], dimensions)
            c3 = to_fixed_tuple(centers[c + 3], dimensions)
            h0, h1, h2, h3 = half_norms[c], half_norms[c + 1], half_norms[c + 2], half_norms[c + 3]
            for p in range(_TILE):
                s0, s1, s2, s3 = h0, h1, h2, h3
                for axis in range(dimensions):
                    x = tile[axis * _TILE + p]
                    s0, s1 = s0 - x * c0[axis], s1 - x * c1[axis]
                    s2, s3 = s2 - x * c2[axis], s3 - x * c3[axis]
                # Only the best group of four is tracked here; that saves a third of the work.
                score, so_far, group = min(min(s0, s1), min(s2, s3)), lowest[p], winner[p]
                lowest[p] = min(score, so_far)
                winner[p] = group + (score < so_far) * (c - group)
        for p in range(size):
            first = int(winner[p])
            best, so_far = first, np.inf
            for c in range(first, first + 4):
                score = half_norms[c]
                for axis in range(dimensions):
                    score -= tile[axis * _TILE + p] * centers[c, axis]
                best = c if score < so_far else best
                so_far = min(score, so_far)
            out[start + p] = best
