"""The geometry of a network: where its discs and the labels of its arrows go.

All lengths are in typographic points. A segment is a pair of points, so that an array of segments
has the shape ``(…, 2, 2)``.
"""

from __future__ import annotations

import functools

import numpy as np

from nbkin.core._types import Array

_STARTS, _SWEEPS, _PLACES = 5, 4, 80
#: The length that an arrow needs for its head and its label, and the room that it likes beside it.
_SHORTEST_ARROW, _ELBOW_ROOM = 50, 30
#: The cost of an overlap, where that of a crossing is 1.
_OVERLAP = 100
#: A label keeps the first distance from everything else, and the second where it can.
_LEAST_GAP, _CLEAR_GAP = 1.5, 7
_ALONG = np.linspace(0.08, 0.92, 29)


@functools.lru_cache(32)
def disc_places(
    links: tuple[tuple[int, int], ...], count: int, radius: float, size: tuple[float, float]
) -> Array:
    """Return the middles of `count` discs in a rectangle of `size`, shape ``(count, 2)``.

    From a few starting orders around an ellipse, each disc in turn moves to the best place on a
    lattice: clear of other discs and of the straight `links`, which should seldom cross.
    """
    # An upright link at the edge needs room for a label beside it.
    half = np.maximum(np.array(size) / 2 - radius - (7, 1), 1)
    angles = np.pi - 2 * np.pi * np.arange(count) / count
    ring = half * np.column_stack([np.cos(angles), np.sin(angles)])
    if count <= 3:
        return np.array(size) / 2 + 0.8 * (ring - (ring.max(axis=0) + ring.min(axis=0)) / 2)
    pairs = np.array(links, dtype=int).reshape(-1, 2)
    shape = np.ceil(np.sqrt(max(_PLACES, 4 * count) * half / half[::-1])).astype(int) | 1
    lattice = np.stack(np.meshgrid(*map(np.linspace, -half, half, shape)), axis=-1).reshape(-1, 2)
    generator, layouts = np.random.default_rng(0), []
    for _ in range(_STARTS):
        places = generator.permutation(ring)
        for _ in range(_SWEEPS):
            before, total = places.copy(), 0.0
            for disc in range(count):
                choices = np.vstack([places[disc], lattice])
                costs = _costs(choices, disc, places, pairs, radius)
                places[disc], total = choices[costs.argmin()], total + costs.min()
            if np.array_equal(before, places):
                break
        layouts.append((total, places))
    return np.array(size) / 2 + min(layouts, key=lambda layout: layout[0])[1]


def _costs(choices: Array, disc: int, places: Array, pairs: Array, radius: float) -> Array:
    """How crowded the picture is around `disc`, if that moves to each of `choices`."""
    is_own = (pairs == disc).any(axis=1)
    partners, rest = pairs[is_own].sum(axis=1) - disc, pairs[~is_own]
    others = np.delete(np.arange(len(places)), disc)
    own = np.stack(np.broadcast_arrays(choices[:, None], places[partners]), axis=-2)
    gaps = np.linalg.norm(choices[:, None] - places, axis=-1) - 2 * radius
    lengths = gaps[:, partners]
    passing = distances(places[others], own[:, :, None]) - radius
    passing[:, partners[:, None] == others] = np.inf
    passed = distances(choices[:, None], places[rest]) - radius
    crossings = _cross(own[:, :, None], places[rest]) & (partners[:, None, None] != rest).all(
        axis=2
    )
    return (
        _crowding(gaps[:, others], 3 * _ELBOW_ROOM, weight=1)
        + _crowding(lengths, _SHORTEST_ARROW, weight=12)
        + _crowding(passing.reshape(len(choices), -1), _ELBOW_ROOM, weight=5)
        + _crowding(passed, _ELBOW_ROOM, weight=5)
        + crossings.sum(axis=(1, 2))
        + ((lengths / 500) ** 2).sum(axis=1)
    )


def _crowding(gaps: Array, wanted: float, weight: float) -> Array:
    """The cost of gaps below `wanted`. Below 5 points, the arrows beside a link touch a disc."""
    return (weight * np.maximum(1 - gaps / wanted, 0) ** 2 + _OVERLAP * (gaps < 5)).sum(axis=1)


def distances(points: Array, segments: Array) -> Array:
    """Return the distances between points and segments, which are broadcast together."""
    (x, y), (dx, dy) = _from_start(points, segments), _from_start(segments[..., 1, :], segments)
    along = np.clip((x * dx + y * dy) / (dx * dx + dy * dy + 1e-12), 0, 1)
    return np.hypot(x - along * dx, y - along * dy)


def _from_start(points: Array, segments: Array) -> tuple[Array, Array]:
    return points[..., 0] - segments[..., 0, 0], points[..., 1] - segments[..., 0, 1]


def _cross(first: Array, second: Array) -> Array:
    def separates(line: Array, ends: Array) -> Array:
        dx, dy = _from_start(line[..., 1, :], line)
        (ax, ay), (bx, by) = (_from_start(ends[..., i, :], line) for i in (0, 1))
        return (dx * ay - dy * ax) * (dx * by - dy * bx) < 0

    return separates(first, second) & separates(second, first)


def right_of(segments: Array) -> Array:
    """Return the unit vector to the right of each segment, seen from its start."""
    dx, dy = _from_start(segments[:, 1], segments)
    return np.column_stack([dy, -dx]) / (np.hypot(dx, dy)[:, None] + 1e-12)


def label_places(
    arrows: Array, widths: Array, sizes: Array, discs: Array, radii: Array, box: Array
) -> Array:
    """Return the middle of each arrow's label, or NaN where it has no room.

    A label stands to the right of its arrow, or to the left where no opposite arrow is in the way.
    `widths` are those of the arrows, and `sizes` the width and height of each label. The labels
    stay within `box`, which is its lower left and upper right corner, and touch nothing.
    """
    # Everything that is in the way, as circles: the discs, and a chain along each arrow.
    counts = (
        np.minimum(np.linalg.norm(arrows[:, 1] - arrows[:, 0], axis=1) // 2, 400).astype(int) + 2
    )
    chains = [np.linspace(a, b, count) for (a, b), count in zip(arrows, counts, strict=True)]
    heads = arrows[:, 1] + 5 * right_of(arrows)[:, ::-1] * (1, -1)
    circles = np.vstack([*chains, heads, discs])
    reaches = np.concatenate([np.repeat(widths / 2, counts), widths / 2 + 2.5, radii])
    owners = np.append(np.repeat(np.arange(len(arrows)), counts), [-1] * (len(heads) + len(discs)))

    spots, rooms = [], []
    for i, (arrow, right, half) in enumerate(zip(arrows, right_of(arrows), sizes / 2, strict=True)):
        aside = np.abs(right) @ half + widths[i] / 2 + _LEAST_GAP
        on_line = arrow[0] + _ALONG[:, None] * (arrow[1] - arrow[0])
        spot = np.vstack([on_line + aside * right, on_line - aside * right])
        near = (owners != i) & (distances(circles, arrow) < reaches + 2 * aside + _CLEAR_GAP)
        room = _gaps(spot[:, None] - circles[near], half) - reaches[near]
        inside = ((spot - half >= box[0]) & (spot + half <= box[1])).all(axis=1)
        spots.append(spot)
        rooms.append(np.where(inside, room.min(axis=1, initial=_CLEAR_GAP), -1))

    places = np.full((len(arrows), 2), np.nan)
    # The labels with the fewest places to go choose first.
    for i in np.argsort([np.sum(room >= _LEAST_GAP) for room in rooms], kind="stable"):
        taken = ~np.isnan(places[:, 0])
        apart = _gaps(spots[i][:, None] - places[taken], (sizes[i] + sizes[taken]) / 2)
        room = np.minimum(rooms[i], apart.min(axis=1, initial=_CLEAR_GAP))
        if room.max() >= _LEAST_GAP:
            merit = np.where(
                room >= _LEAST_GAP, room - 4 * np.abs(np.tile(_ALONG, 2) - 0.5), -np.inf
            )
            places[i] = spots[i][merit.argmax()]
    return places


def _gaps(offsets: Array, half: Array) -> Array:
    """The distances from a rectangle of sizes 2 `half` to points at `offsets` from its middle."""
    outside = np.maximum(np.abs(offsets) - half, 0)
    return np.hypot(outside[..., 0], outside[..., 1])
