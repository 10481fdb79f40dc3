"""The two main basins along a feature, and the crossings between two regions.

A result has to say how far it can be trusted before anyone has asked it a question. The question
that it asks itself is the usual one: the free energy between the two basins of the profile that
the highest barrier parts.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._regions import wrapped
from nbkin.methods.reweight._averages import Weighted
from nbkin.methods.reweight._runs import BiasedRuns

_BINS = 64
_FRAMES = 200_000
#: A second basin lies this many kT below its barrier, and holds this share of the frames.
_LEAST_DEPTH, _LEAST_SHARE = 1.5, 0.03
#: Where a rare visit matters, this many frames are enough.
_LEAST_FRAMES = 50
#: A basin's core reaches this far towards the other basin.
_CORE = 0.25


@record
class Basins:
    """Two basins along one feature."""

    feature: int
    period: float | None
    bottoms: tuple[float, float]
    #: Conditions that divide the feature's whole range between the two.
    regions: tuple[str, str]
    #: From the bottom of the higher basin to the barrier, in kT.
    depth: float

    def cores(self, frames: Array) -> tuple[Array, Array]:
        """Return which `frames` lie well within each basin."""
        values, (first, second) = frames[:, self.feature], self.bottoms
        if not self.period:
            reach = _CORE * (second - first)
            return values < first + reach, values > second - reach
        reach = _CORE * abs(wrapped(second - first, self.period))
        near = [np.abs(wrapped(values - bottom, self.period)) < reach for bottom in self.bottoms]
        return near[0], near[1]


def find_basins(weighted: Weighted, names: tuple[str, ...], *, rare: bool = False) -> list[Basins]:
    """Return the basins along each of the features `names` that has two, however `rare` one is."""
    data, layout = weighted.runs.data, weighted.runs.layout
    if not names:
        return []
    most = max(min(_FRAMES, 20 * _FRAMES // len(data.names)) // len(layout.sampled), 1)
    taken = [layout.spaced(k, most) for k in layout.sampled]
    strides = np.concatenate([np.full(len(own), 1 / len(own)) for own in taken])
    strides *= np.repeat(layout.counts[layout.sampled], list(map(len, taken)))
    order = np.argsort(frames := np.concatenate(taken))
    points, weights = data.take(frames[order]), (weighted.weights[frames] * strides)[order]
    least = min(_LEAST_SHARE * len(points), _LEAST_FRAMES if rare else math.inf)
    found = (
        _along(i, data.names[i], data.periods[i], points[:, i], weights, least)
        for i in map(data.names.index, names)
    )
    return [basins for basins in found if basins is not None]


def crossings(runs: BiasedRuns, regions: Callable[[Array], tuple[Array, Array]]) -> int:
    """Count the passages from one of two regions to the other, in both directions."""
    count, data = 0, runs.data
    for start, stop in zip(runs.layout.starts.tolist(), runs.layout.stops.tolist(), strict=True):
        visits = np.empty(0, np.int8)
        for first in range(start, stop, data.chunk_frames):
            in_A, in_B = regions(data.numbers(first, min(first + data.chunk_frames, stop)))
            sides = in_A.astype(np.int8) - in_B
            visits = np.concatenate([visits[-1:], sides[sides != 0]])
            count += int(np.count_nonzero(np.diff(visits)))
    return count


def in_formula(name: str) -> str:
    """Return a feature's name as it is written in a region."""
    return name if name.isidentifier() else f"`{name}`"


def _along(
    feature: int, name: str, period: float | None, values: Array, weights: Array, least: float
) -> Basins | None:
    """The basins along one feature, if the second has at `least` this many frames."""
    if period:
        low, span = -period / 2, period
        values = wrapped(values, period)
    else:
        low, high = np.quantile(values, [0.001, 0.999])
        span = high - low
    if not span > 1e-9 * abs(low) or not weights.any():
        return None
    counts, masses = (
        np.histogram(values, _BINS, (low, low + span), weights=w)[0] for w in (None, weights)
    )
    masses = gaussian_filter1d(masses, 1.0, mode="wrap" if period else "nearest", truncate=2)
    energies = -np.log(np.maximum(masses, 1e-300))
    main = int(np.argmin(energies))
    # The bins in order of their distance from the main basin, going up and going down.
    ways = [np.arange(main, main + _BINS), np.arange(main, main - _BINS, -1)]
    if not period:
        ways = [way[(way >= 0) & (way < _BINS)] for way in ways]
    barriers = np.full(_BINS, np.inf)
    for way in ways:
        bins = way % _BINS
        barriers[bins] = np.minimum(barriers[bins], np.maximum.accumulate(energies[bins]))
    # The bins behind one barrier have the same highest point on their way.
    behind = (barriers[:, None] == barriers) @ counts
    depths = np.where(behind >= least, barriers - energies, 0)
    other = int(np.argmax(depths))
    if depths[other] < _LEAST_DEPTH:
        return None

    def position(index: float) -> float:
        digits = 1 - math.floor(math.log10(3 * span / _BINS))
        return round(float(low + (index + 0.5) * span / _BINS), digits) + 0.0

    def top(first: int, last: int) -> float:
        between = energies[np.arange(first, last) % _BINS]
        return position(first + float(np.median(np.flatnonzero(between == between.max()))))

    left, right = sorted((main, other))
    shown = in_formula(name)
    border = top(left, right)
    regions = f"{shown} < {border:.10g}", f"{shown} > {border:.10g}"
    if period:
        far = top(right, left + _BINS)
        middle = f"{border:.10g}"
        # The first basin goes round the back. It is written in the turn that lies nearer to 0.
        turn = period if far + border < 0 else 0
        first = f"{far - period + turn:.4g} < {shown} < {border + turn:.4g}"
        regions = first, f"{middle} < {shown} < {far:.4g}"
    bottoms = position(left), position(right)
    return Basins(feature, period, bottoms, regions, float(depths[other]))
