"""The sums of VAC for a dense basis of middling size, in one pass through memory.

At these sizes BLAS spends as long on NumPy's temporary arrays as on the products.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nbkin.core._jit import kernel
from nbkin.core._records import read_only
from nbkin.core._types import Array

#: The sizes for which the kernel beats BLAS by enough to pay for compiling it.
SIZES = range(12, 257)

#: Windows at a time: few enough for the second cache, and no power of two, which would collide.
_TILE = 264
_CACHE_LINE = 64


class PairSums(NamedTuple):
    """The weighted sums of s, d, s sᵀ and d dᵀ, for s = x + y - 2 shift and d = y - x."""

    s: Array
    d: Array
    ss: Array
    dd: Array


def pair_sums(values: Array, shift: Array, starts: Array, lag: int, weights: Array) -> PairSums:
    """Sum over the windows from x = ``values[start]`` to y = ``values[start + lag]``."""
    size = len(shift)
    # The products work on 4 × 4 blocks, in tiles that begin on a cache line.
    padded = (size + 3) // 4 * 4
    room = np.zeros(2 * padded * _TILE + _CACHE_LINE)
    aligned = room[-room.ctypes.data % _CACHE_LINE // room.itemsize :]
    tiles = aligned[: 2 * padded * _TILE].reshape(2, padded, _TILE)
    firsts, seconds = np.zeros((2, size)), np.zeros((2, padded, padded))
    # One signature, and so one compilation, whether or not the arrays are writable.
    inputs = [read_only(np.ascontiguousarray(array)) for array in (values, shift, starts, weights)]
    _accumulate(*inputs, lag, tiles, firsts, seconds)
    return PairSums(firsts[0], firsts[1], seconds[0, :size, :size], seconds[1, :size, :size])


@kernel(fastmath={"reassoc", "contract"})
def _add_products(tile: Array, out: Array) -> None:
    """Add the lower triangle of ``tile @ tile.T``, with 4 × 4 sums in vector registers."""
    for i in range(0, len(tile), 4):
        for j in range(0, i + 1, 4):
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = 0.0
            a0, a1, a2, a3 = tile[i], tile[i + 1], tile[i + 2], tile[i + 3]
            b0, b1, b2, b3 = tile[j], tile[j + 1], tile[j + 2], tile[j + 3]
            for t in range(tile.shape[1]):
                p, q, u, v = b0[t], b1[t], b2[t], b3[t]
                a, b, c, d = a0[t], a1[t], a2[t], a3[t]
                s00, s01, s02, s03 = s00 + a * p, s01 + a * q, s02 + a * u, s03 + a * v
                s10, s11, s12, s13 = s10 + b * p, s11 + b * q, s12 + b * u, s13 + b * v
                s20, s21, s22, s23 = s20 + c * p, s21 + c * q, s22 + c * u, s23 + c * v
                s30, s31, s32, s33 = s30 + d * p, s31 + d * q, s32 + d * u, s33 + d * v
            sums = s00, s01, s02, s03, s10, s11, s12, s13, s20, s21, s22, s23, s30, s31, s32, s33
            for k in range(16):
                out[i + k // 4, j + k % 4] += sums[k]


@kernel
def _accumulate(
    values: Array,
    shift: Array,
    starts: Array,
    weights: Array,
    lag: int,
    tiles: Array,
    firsts: Array,
    seconds: Array,
) -> None:
    """Add to `firsts` and `seconds`. In these and in `tiles`, index 0 is for s and 1 for d."""
    sums, steps = tiles[0], tiles[1]
    for low in range(0, len(starts), _TILE):
        for t in range(_TILE):
            # The last tile is filled up with a window of no weight.
            window = min(low + t, len(starts) - 1)
            weight = weights[window] if window == low + t else 0.0
            x, y, root = values[starts[window]], values[starts[window] + lag], np.sqrt(weight)
            for i in range(len(shift)):
                firsts[0, i] += weight * ((x[i] - shift[i]) + (y[i] - shift[i]))
                firsts[1, i] += weight * (y[i] - x[i])
            for i in range(len(shift)):
                sums[i, t] = root * ((x[i] - shift[i]) + (y[i] - shift[i]))
                steps[i, t] = root * (y[i] - x[i])
        _add_products(sums, seconds[0])
        _add_products(steps, seconds[1])
    for i in range(len(shift)):
        for j in range(i):
            seconds[0, j, i], seconds[1, j, i] = seconds[0, i, j], seconds[1, i, j]
