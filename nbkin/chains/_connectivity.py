"""The largest set of states that all reach one another."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nbkin.core._errors import InputError, listing
from nbkin.core._text import counted, percent
from nbkin.core._types import Array

_SETS_NAMED = 3


def largest_connected_set(counts: sparse.csr_array, labels: Array) -> tuple[Array, list[str]]:
    """Return the positions of the states to keep, and a note on those dropped.

    The set kept has the most counts among those with two or more states.
    """
    pairs = counts.tocoo()
    count, component = connected_components(counts, connection="strong")
    start, end = component[pairs.row], component[pairs.col]
    inner = np.bincount(start[start == end], pairs.data[start == end], minlength=count)
    if not inner.any():
        raise InputError(
            "No state is visited again after the lag, so no connected model can be built. Use "
            "fewer states, a shorter lag or more data."
        )
    _, first_state, sizes = np.unique(component, return_index=True, return_counts=True)
    order = np.lexsort((first_state, -inner, sizes < 2))
    kept = order[0]
    # States that no window starts or ends in, such as empty cells of a grid, are no loss.
    others = order[1:][np.isin(order[1:], np.concatenate([start, end]))]
    active = np.flatnonzero(component == kept)
    if not len(others):
        return active, []

    def named(other: int) -> str:
        enters, leaves = (
            np.any((start == kept) & (end == other)),
            np.any((start == other) & (end == kept)),
        )
        way = "entered, no way back" if enters else "left, no way in" if leaves else "no link"
        return f"{{{listing(labels[component == other], 6)}}} ({way})"

    sets = [named(other) for other in others[:_SETS_NAMED]]
    if len(others) > _SETS_NAMED:
        sets.append(f"{len(others) - _SETS_NAMED:,} more")
    total = len(active) + int(sizes[others].sum())
    return active, [
        f"The states fall into {len(others) + 1:,} sets that are not connected both ways. Kept "
        f"{len(active):,} of {counted(total, 'state')} ({listing(labels[active], 6)}), with "
        f"{percent(inner[kept] / pairs.data.sum())} of the counts. Dropped {'; '.join(sets)}. To "
        "keep them, add runs that make the missing transitions."
    ]
