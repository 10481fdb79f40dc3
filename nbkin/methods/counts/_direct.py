"""Sliding counts straight from the labels, for long runs whose labels are small whole numbers.

Such labels can index the count matrix as they are. So each piece of a run is checked and counted
while it is in the cache, and no codes are made.
"""

from __future__ import annotations

import numpy as np

from nbkin.core._jit import kernel
from nbkin.core._parallel import parallel_map
from nbkin.core._records import read_only
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore

_TASK_WINDOWS = 2**21
#: Each task fills a matrix of its own, which must cost less than its windows do.
_MOST_LABELS = 1024
_SHORTEST_RUN = 2**17


def direct_counts(data: FrameStore, lag: int) -> tuple[Array, Array] | None:
    """Return the labels that occur and their sliding counts; None if `data` are of another kind."""
    if any(part.dtype.kind != "i" or not part.dtype.isnative for part in data.parts):
        return None
    # In a run of two lags, each frame starts or ends a window, so the counts show every label.
    if data.lengths.min() < max(_SHORTEST_RUN, 2 * lag):
        return None

    def count(span: tuple[int, int]) -> Array | None:
        labels = read_only(np.ascontiguousarray(data.read(*span)[:, 0]))
        # Read as unsigned, a negative label is larger than any other.
        highest = int(labels.view(f"u{labels.itemsize}").max())
        if highest >= min(_MOST_LABELS, np.iinfo(labels.dtype).max + 1):
            return None
        counts = np.zeros((highest + 1, highest + 1), np.int32)
        _tally_pairs(labels[:-lag], labels[lag:], counts)
        return counts

    spans = [
        (start, min(start + _TASK_WINDOWS + lag, stop))
        for first, stop in zip(data.offsets[:-1], data.offsets[1:], strict=True)
        for start in range(first, stop - lag, _TASK_WINDOWS)
    ]
    total = np.zeros((0, 0))
    for counts in parallel_map(count, spans):
        if counts is None:
            return None
        if len(counts) > len(total):
            total = np.pad(total, (0, len(counts) - len(total)))
        total[: len(counts), : len(counts)] += counts
    labels = np.flatnonzero(total.any(axis=0) | total.any(axis=1))
    return labels, total[np.ix_(labels, labels)]


@kernel
def _tally_pairs(sources: Array, targets: Array, counts: Array) -> None:
    for t in range(len(sources)):
        # Unsigned indices skip numba's test for negative ones.
        counts[np.uint32(sources[t]), np.uint32(targets[t])] += 1
