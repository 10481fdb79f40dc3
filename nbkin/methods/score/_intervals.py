"""Intervals on scores and on their differences, from what each fold adds to them.

The folds' shifts d give the variance σ² = Σ d², and Student's interval. Two things lengthen an end.

- A score that rests on a rare state grows with the visits to it, and so does its variance. Data
  with few visits then give both a low score and a narrow interval. The skew of the shifts shows
  this: at a distance x from the estimate, the variance is about σ² + c x, with c = Σ d³ / σ². The
  end solves x² = t² (σ² + c x), as Wilson's interval on a proportion does.
- Components that are fitted to all the data do a little better than those fitted without a fold.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from nbkin.core._estimate import Estimate
from nbkin.core._resampling import Bootstrap
from nbkin.core._types import Array


def with_interval(draws: Bootstrap, value: Array, shifts: Array, shortfall: Array) -> Estimate:
    """Return `value`, for `shifts` of shape ``(folds, *value.shape)``.

    `shortfall` is how far too low the value is expected to be, for having left out a fold.
    """
    plain = draws.linearised(value, shifts)
    if not draws.draws:
        return plain
    slope = (shifts**3).sum(axis=0) / np.maximum((shifts**2).sum(axis=0), 1e-200)
    lean = draws.intervals.multiple(draws.draws) ** 2 * slope / 2
    reach = (plain.high - plain.low) / 2
    below, above = (
        np.maximum(reach, np.hypot(reach, lean) + side * lean) + np.maximum(side * shortfall, 0)
        for side in (-1, 1)
    )
    return dataclasses.replace(plain, low=value - below, high=value + above)
