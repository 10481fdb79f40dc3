"""How much variance even the slowest cosines miss, judged from how their power falls.

Without correlations, every cosine has the same mean square as the plain sum. If the correlation
time is a fair share r of the run, they have less, and the less the faster they are. The models here
add white noise to a process with the correlation ``exp(-|t - s| / r)``. Each is weighed by the
likelihood of the observed powers, with the contrasts taken as independent and normal.
"""

from __future__ import annotations

import numpy as np

from nbkin.core._types import Array
from nbkin.methods.reweight._layout import WAVES

#: Each model's r, and the share of the variance that is white. Beyond the last r, a run says too
#: little to extrapolate from. The last model has no memory.
_MEMORIES = np.append(np.repeat(np.geomspace(0.005, 0.4, 14), 4), 0.005)
_WHITE = np.append(np.tile([0, 0.05, 0.15, 0.4], 14), 1)[:, None]
_PRIOR = np.append(np.ones(len(_MEMORIES) - 1), len(_MEMORIES) / 2)
#: Runs of over 14 correlation times are long enough, and those of under 7 are not.
_SHORT_MEMORY, _LONG_MEMORY = 0.07, 0.14


def _expected_powers() -> Array:
    """The mean of c_j² over the variance of the sum, shape ``(models, WAVES)``.

    Both are double integrals of the correlation times the pattern, over the unit square.
    """
    rate, j = 1 / _MEMORIES[:, None], np.arange(1, WAVES + 1)
    lorentzian = rate / (rate**2 + (np.pi * j) ** 2)
    of_cosines = 2 * lorentzian - 4 * lorentzian**2 * (1 - (-1.0) ** j * np.exp(-rate))
    of_sum = 2 / rate - 2 * (1 - np.exp(-rate)) / rate**2
    return _WHITE + (1 - _WHITE) * of_cosines / of_sum


_POWERS = _expected_powers()


def variance_factor(power: Array, groups: Array, waves: Array) -> Array:
    """Return what turns the summed power of the first `waves` cosines into the variance.

    `power` has the shape ``(WAVES, *shape)``, and is a sum over about `groups` equal groups.
    """
    fits = _log_likelihoods(power, groups)
    weights = _PRIOR * np.exp(fits - fits.max(axis=-1, keepdims=True))
    seen = np.cumsum(_POWERS, axis=1).T[waves - 1]
    return (weights / seen).sum(axis=-1) / weights.sum(axis=-1)


def evidence_of_long_memory(power: Array, groups: Array) -> float:
    """Return the log-likelihood by which a long memory beats a short one, for a single number."""
    fits = _log_likelihoods(power, groups)
    return float(fits[_MEMORIES > _LONG_MEMORY].max() - fits[_MEMORIES < _SHORT_MEMORY].max())


def _log_likelihoods(power: Array, groups: Array) -> Array:
    """Of each model at its best overall scale, along the last axis."""
    scales = np.moveaxis(power, 0, -1) @ (1 / _POWERS.T)
    misfits = WAVES * np.log(np.maximum(scales, 1e-300)) + np.log(_POWERS).sum(axis=1)
    return -np.asarray(groups)[..., None] / 2 * misfits
