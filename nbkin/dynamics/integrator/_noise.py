"""Gaussian noise as a pure function of seed, particle and index.

With no state to carry along, threads, chunks and restarts cannot change a number. Philox turns
the counter (pair, particle) and the seed's key into random bits. Those give two uniform numbers u
and v, and the Box–Muller transform gives two normals, √(-2 log u) times (cos 2πv, sin 2πv).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from nbkin.dynamics.codegen._elementary import ONE_BITS, log_of_normal, sin_cos_near_zero, sqrt
from nbkin.dynamics.codegen._lanes import FLOAT, INTEGER, Value, where

_WORD = 2**32 - 1
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_ROUNDS = 10


def key_for(seed: int) -> tuple[int, int]:
    """Return the generator's two 32-bit key words."""
    first, second = np.random.SeedSequence(seed).generate_state(2).tolist()
    return first, second


def philox(counter: tuple[Any, ...], key: tuple[Any, ...]) -> tuple[Any, Any]:
    """Return the four words of Philox4x32-10, two in each 64-bit number and the first on top.

    Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (2011). A round
    takes the words (a, b, c, d), with the products p = M₀ a and q = M₁ c, to

        (upper(q) ^ b ^ key₀, lower(q), upper(p) ^ d ^ key₁, lower(p)).

    Words sit in 64-bit integers whose upper halves are ignored, since that is how vector units
    multiply. A product's lower half meets the key of the next round, so one operation on every
    second product applies the keys of two rounds.
    """
    a, b, c, d = counter
    for turn in range(_ROUNDS):
        p, q = (a & _WORD) * _MULTIPLIERS[0], (c & _WORD) * _MULTIPLIERS[1]
        if turn % 2 == 0:
            p, q = p ^ _two_keys(key, 1, turn), q ^ _two_keys(key, 0, turn)
        if turn < _ROUNDS - 1:
            a, b, c, d = (q >> 32) ^ b, q, (p >> 32) ^ d, p
    return q ^ ((b & _WORD) << 32), p ^ ((d & _WORD) << 32)


def _two_keys(key: tuple[Any, ...], word: int, turn: int) -> Any:
    """One word of the key in round `turn`, above the same word in the round after it."""
    now = key[word] + turn * _KEY_STEPS[word]
    return ((now & _WORD) << 32) | ((now + _KEY_STEPS[word]) & _WORD)


def random_bits(key: tuple[Value, ...], particle: Value, pair: Value) -> tuple[Value, Value]:
    """Return the two 64-bit numbers behind a particle's normals 2 `pair` and 2 `pair` + 1."""
    return philox((pair, pair >> 32, particle, particle >> 32), key)


def box_muller(radial: Value, angular: Value) -> tuple[Value, Value]:
    """Return two independent standard normals, which reach out to 8.57."""
    uniform = _between_one_and_two(radial) - (1 - 2.0**-53)
    radius = sqrt(-2.0 * log_of_normal(uniform))
    # An angle in one quarter of the circle; two spare bits flip and mirror it into the others.
    sine, cosine = sin_cos_near_zero((_between_one_and_two(angular) - 1.5) * (math.pi / 2))
    radius = (radius.view(INTEGER) | (angular << 63)).view(FLOAT)
    mirrored = (angular & 2).equals(0)
    return radius * where(mirrored, sine, cosine), radius * where(mirrored, cosine, sine)


def _between_one_and_two(bits: Value) -> Value:
    return ((bits >> 12) | ONE_BITS).view(FLOAT)
