"""The one rule by which a user's state labels become codes 0, 1, …

A code is a position among the sorted labels. The label -1, as a number or as text, marks a frame
that has no state, and has the code `UNASSIGNED`.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore

UNASSIGNED = -1


def holds_text(data: FrameStore) -> bool:
    """Whether `data` are labels in the form of text."""
    return data.parts[0].dtype.kind == "U"


def distinct_labels(data: FrameStore) -> Array:
    """Return the sorted labels that occur in one column of labels, without the label -1."""
    starts = range(0, data.frame_count, data.chunk_frames)
    chunks = (np.unique(data.read(start, start + data.chunk_frames)) for start in starts)
    labels = functools.reduce(np.union1d, chunks)
    if labels.dtype.kind == "f" and np.abs(labels).max() >= 2.0**63:
        raise InputError("The labels are too large to be whole numbers. Give states= to cluster.")
    if labels.dtype.kind in "fb":
        labels = labels.astype(np.int64)
    labels = labels[labels != (str(UNASSIGNED) if labels.dtype.kind == "U" else UNASSIGNED)]
    if not len(labels):
        raise InputError("Every frame has the label -1, which means that it has no state.")
    return labels


def label_codes(values: Any, labels: Array) -> Array:
    """Return the position of each of `values` in the sorted `labels`, or else `UNASSIGNED`."""
    values = np.asarray(values).astype(str) if labels.dtype.kind == "U" else np.asarray(values)
    positions = np.searchsorted(labels[:-1], values)
    return np.where(labels[positions] == values, positions, UNASSIGNED)


def with_codes(data: FrameStore, labels: Array) -> FrameStore:
    """Return label `data` with each label replaced by its code."""
    return data.replace(parts=tuple(label_codes(part[:], labels) for part in data.parts))
