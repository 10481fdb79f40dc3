"""The sums behind C(0) and C(τ) from 1¼ products a frame, in place of two.

A comb is m frames x₀, …, xₘ₋₁ of one run, each a lag after the one before. Its cosine transform,

    zₖ = √(cₖ / m) Σⱼ xⱼ cos(π k (j + ½) / m),   with c₀ = 1 and otherwise cₖ = 2,

is orthogonal, and the cosines are the eigenvectors of the second difference with free ends. So

    Σⱼ xⱼ xⱼᵀ = Σₖ zₖ zₖᵀ,
    Σⱼ (xⱼ₊₁ - xⱼ)(xⱼ₊₁ - xⱼ)ᵀ = Σₖ μₖ zₖ zₖᵀ,   with μₖ = 4 sin²(π k / 2m),

and the same m products give both sums. The first is that of C(0), and half the second is that of
C(0) - C(τ). The window from a comb's last frame needs a product of its own, which makes m + 1 for m
frames. Frames and windows that lie in no comb take one each. Nothing is approximated.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from nbkin.bases._fitted import dense
from nbkin.core._types import Array
from nbkin.methods.vac._sums import (
    CorrelationSums,
    Moments,
    VacWindows,
    difference,
    moments,
    rows_at,
)

#: The frames in a comb, m. More would need longer chunks to keep each product efficient.
_TEETH = 4
#: The numbers that stay in the processor's cache from one NumPy operation to the next.
_CACHED_VALUES = 2**16

_ANGLES = np.pi * np.arange(_TEETH) / _TEETH
_COSINES = np.cos(np.outer(_ANGLES, np.arange(_TEETH) + 0.5))
_COSINES /= np.linalg.norm(_COSINES, axis=1, keepdims=True)
_STEP_FACTORS = (4 * np.sin(_ANGLES / 2) ** 2).tolist()


def combed_sums(precision: Any, windows: VacWindows) -> CorrelationSums:
    """Return `symmetrised_sums` for dense values at one lag; the products have this `precision`."""
    values, shift, lag = dense(windows.unshifted), windows.shift, windows.lag
    as_start = np.bincount(windows.starts, windows.weights, len(values))
    as_frame = windows.row_weights()
    # The transform gives equal weights to its frames, so a comb takes only those that count fully.
    combs = _combs((as_frame == 1) & (as_start == 1), lag)

    # What the combs cover is struck out, and the rest is multiplied in the plain way.
    as_frame[combs], as_start[combs[:-1]] = 0, 0
    frames, starts = np.flatnonzero(as_frame), np.flatnonzero(as_start)
    first, same = moments(difference(rows_at(values, frames), shift, precision), as_frame[frames])
    drift, squares = moments(
        difference(rows_at(values, starts + lag), rows_at(values, starts), precision),
        as_start[starts],
    )

    if combs.size:
        for k, mode in enumerate(_modes(values, shift, combs, precision)):
            total, product = moments(mode)
            # The inverse transform is xⱼ = Σₖ cosines[k, j] zₖ.
            first += _COSINES[k].sum() * total
            drift += (_COSINES[k, -1] - _COSINES[k, 0]) * total
            same += product
            squares += np.multiply(product, _STEP_FACTORS[k], out=product)
    first, same = Moments(first, same).in_double()
    return CorrelationSums(*windows.counts, first, same, same - squares / 2, drift.astype(float))


def _modes(values: Array, shift: Any, combs: Array, precision: Any) -> Array:
    """The transform zₖ of each comb, shape ``(m, combs, functions)``."""
    size, cosines = values.shape[1], _COSINES.astype(precision)
    modes = np.empty((_TEETH, combs.shape[1] * size), precision)
    at_once = max(_CACHED_VALUES // (_TEETH * size), 1)
    for start in range(0, combs.shape[1], at_once):
        teeth = difference(values[combs[:, start : start + at_once]], shift, precision)
        place = modes[:, start * size : (start + at_once) * size]
        np.matmul(cosines, teeth.reshape(_TEETH, -1), out=place)
    return modes.reshape(*combs.shape, size)


def _combs(usable: Array, lag: int) -> Array:
    """The rows of the combs that fit in the stretches of `usable` rows, shape ``(m, combs)``."""
    low, high = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2).T
    # A group of `lag` combs, side by side, fills m lags of a stretch.
    span = _TEETH * lag
    groups = (high - low) // span
    earlier = np.repeat(np.cumsum(groups) - groups, groups)
    group_starts = np.repeat(low, groups) + span * (np.arange(groups.sum()) - earlier)
    return lag * np.arange(_TEETH)[:, None] + np.add.outer(group_starts, np.arange(lag)).ravel()
