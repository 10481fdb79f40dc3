"""The rate at which one slow function decorrelates, measured at one range of lags.

A *window* holds three averages of the function, each over `width` frames. The average f starts at
time 0, x at 2 widths, and y at 6 widths. If all faster processes have died out between f and x,

    cov(f, y) = exp(-rate × 4 widths) × cov(f, x).

Whatever the function misses of the slow process scales both covariances alike, and cancels. Both
are taken over the same windows, so the equation holds however the runs were started. The *apparent
rate* solves it at a given width, and falls to the slowest rate as the width grows.

A quantity's *shifts* are its derivatives with respect to the weight of each block of the data.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from nbkin.core._types import Array
from nbkin.long_time._bins import TimeBins, moving_average

#: Where x and y start, and where a window ends, in widths.
NEAR, FAR, SPAN = 2, 6, 7
#: Blocks are merged until they are this many windows long, as long as enough of them remain.
_WINDOWS_PER_BLOCK = 3
_FEWEST_BLOCKS = 8


class WindowAverages(NamedTuple):
    """The bin at which each window starts, and its three averages."""

    starts: Array
    first: Array
    near: Array
    far: Array


@dataclass(frozen=True)
class Blocks:
    """The blocks of the data, whose scatter gives all errors."""

    edges: Array
    #: Whether any border between blocks lies within a run.
    cut_runs: bool

    def __len__(self) -> int:
        return len(self.edges) - 1

    def groups(self, width: int) -> Array:
        """The first block of each group of neighbours that is long beside a window."""
        length = self.edges[-1] / len(self)
        wanted = math.ceil(_WINDOWS_PER_BLOCK * SPAN * width / length) if self.cut_runs else 1
        count = max(len(self) // wanted, min(_FEWEST_BLOCKS, len(self)))
        return np.arange(count) * len(self) // count


@dataclass(frozen=True)
class Decay:
    """The covariances of one function over the windows of one width, by block."""

    width: int
    #: The frames in a bin. A width is one, two or three bins.
    bin_size: int
    groups: Array
    #: What each block adds to var(f), cov(f, x) and cov(f, y).
    same: Array
    near: Array
    far: Array
    #: E[f⁴] / E[f²]², which is large for a state that is seldom visited.
    kurtosis: float
    #: The frames that the windows cover, and the share of the data that was read for them.
    frames: int
    share: float

    @property
    def shift(self) -> int:
        """The frames from x to y."""
        return (FAR - NEAR) * self.width

    @cached_property
    def amplitude(self) -> float:
        """cov(f, x)."""
        return float(self.near.sum())

    @cached_property
    def rate(self) -> float:
        """The apparent rate, per frame; infinite if no correlation is left at y."""
        ratio = self.far.sum() / self.amplitude if self.amplitude > 0 else 0
        return -math.log(ratio) / self.shift if ratio > 0 else math.inf

    @cached_property
    def rate_shifts(self) -> Array:
        """The shifts of `rate`."""
        return (self.near / self.amplitude - self.far / self.far.sum()) / self.shift

    @cached_property
    def signal(self) -> float:
        """By how many standard errors cov(f, x) lies above zero."""
        if not self.amplitude > 0:
            return 0.0
        variance = self.same.sum()
        correlation = self.amplitude / variance
        # The scatter of blocks says nothing of a function that varies in one block alone.
        chance = math.sqrt(self.kurtosis * self.width / self.frames)
        return correlation / max(self.error(self.near - correlation * self.same) / variance, chance)

    @property
    def events(self) -> float:
        """The transitions, both ways, of two states that had this rate and this kurtosis."""
        return 2 * self.frames * max(self.rate, 0) / (self.kurtosis + 3)

    @property
    def events_in_data(self) -> float:
        """The `events`, and those in the frames that were not read."""
        return self.events / self.share

    @cached_property
    def rate_error(self) -> float:
        """The standard error of `rate`, which is at least about that of counting the events."""
        if math.isinf(self.rate):
            return math.inf
        counting = 0.8 * abs(self.rate) / math.sqrt(max(self.events, 1))
        return max(self.error(self.rate_shifts), counting)

    @property
    def relative_error(self) -> float:
        """The standard error of the logarithm of the timescale."""
        return self.rate_error / self.rate if 0 < self.rate < math.inf else math.inf

    def error(self, shifts: Array) -> float:
        """The standard error of a quantity with these `shifts`."""
        grouped = np.add.reduceat(shifts - shifts.sum() / len(shifts), self.groups)
        return math.sqrt(grouped @ grouped * len(grouped) / (len(grouped) - 1))

    def slower_than(self, rate: float, shifts: Array, margin: float) -> float:
        """By how many standard errors this decay is slower than an estimated `rate` foretells.

        The score is negative where it is faster, and zero where the two rates differ by less than
        the share `margin`. It tests cov(f, y) - exp(-rate × shift) cov(f, x), which is close to
        normal even where little correlation is left. `shifts` are those of `rate`, so the noise
        that both estimates share cancels.
        """
        if abs(self.rate - rate) < margin * rate:
            return 0.0
        kept = math.exp(-rate * self.shift)
        excess = self.far - kept * self.near
        slope = kept * self.amplitude * self.shift
        # With few events the scatter of blocks can be far too small, as in `rate_error`.
        events = max(2 * self.frames * rate / (self.kurtosis + 3), 1)
        least = abs(slope) * rate * math.sqrt(min(rate * self.shift, 2) / (3 * events))
        error = max(self.error(excess + slope * shifts), least, 1e-12 * self.same.sum(), 1e-300)
        return float(excess.sum() / error / _heavy_tails(len(self.groups)))


@cache
def _heavy_tails(blocks: int) -> float:
    """How much farther Student's distribution reaches than the normal one, at 95%."""
    return float(special.stdtrit(blocks - 1, 0.975) / special.ndtri(0.975))


def window_averages(bins: TimeBins, values: Array, per_width: int) -> WindowAverages:
    """Return the averages of `values`, one row for each bin, for widths of `per_width` bins."""
    starts, means = bins.windows(SPAN * per_width).starts, moving_average(values, per_width)
    shifted = (means[widths * per_width :] for widths in (0, NEAR, FAR))
    # Within one unbroken run, the windows start at every bin from the first on.
    if not len(starts) or starts[-1] == len(starts) - 1:
        return WindowAverages(starts, *(part[: len(starts)] for part in shifted))
    return WindowAverages(starts, *(part.take(starts, axis=0) for part in shifted))


def decay_of(bins: TimeBins, values: Array, per_width: int, blocks: Blocks) -> Decay | None:
    """Return the decay of the function that has `values` in the bins; None without windows."""
    windows = bins.windows(SPAN * per_width)
    if len(windows.blocks) < 2:
        return None
    starts, *averages = window_averages(bins, values, per_width)
    products = np.empty((3, len(starts)))
    for row, average in zip(products, averages, strict=True):
        np.subtract(average, average.sum() / len(starts), out=row)
    products[1:] *= products[0]
    squares = np.square(products[0], out=products[0])
    by_block = np.zeros((3, len(blocks)))
    by_block[:, windows.blocks] = np.add.reduceat(products, windows.firsts, axis=1) / len(starts)
    same, near, far = by_block
    variance, width = same.sum(), per_width * bins.size
    if not variance > 1e-20:
        return None
    kurtosis = float(squares @ squares / len(starts) / variance**2)
    # The last window of each unbroken row covers bins in which no other starts.
    frames = int(len(starts) + windows.rows * (SPAN * per_width - 1)) * bins.size
    groups = blocks.groups(width)
    return Decay(width, bins.size, groups, same, near, far, kurtosis, frames, bins.share)
