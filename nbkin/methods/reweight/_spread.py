"""From the contrasts of an estimate to its interval.

Each contrast c_kj of ensemble k is one sample of that ensemble's part of the error; see `_layout`.
Independent ensembles add their variances, ``Var = Σ_k mean_j c_kj²``, where j runs over the q
slowest cosines. If the variance is spread over K ensembles, the interval is Student's with q K
degrees of freedom. So many windows can afford a small q, which is what sees a slow coordinate.
The variance is then raised by the share that even these cosines miss; see `_memory`.

Replicas that exchange are not independent. Their contrasts are added first, which makes K = 1.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from nbkin.core._estimate import Estimate
from nbkin.core._limits import require_memory
from nbkin.core._records import record
from nbkin.core._resampling import SCALES, ErrorOptions, Scale
from nbkin.core._types import Array
from nbkin.methods.reweight._layout import COSINES, WAVES
from nbkin.methods.reweight._memory import variance_factor

#: q is the least that gives about this many degrees of freedom, within these bounds.
_FREEDOM_WANTED = 16
_FEWEST_WAVES, _MOST_WAVES = 2, 6
#: The ensembles' shares of the variance are judged from this many cosines, to be less noisy.
_WAVES_FOR_SHARES = 8


@record
class Linearised:
    """An estimate, and how it responds to each pattern of weights on each ensemble's frames."""

    value: Array
    #: Shape ``(ensembles, patterns, *value.shape)``.
    responses: Array

    def __getitem__(self, index: Any) -> Linearised:
        return Linearised(np.asarray(self.value[index]), self.responses[:, :, index])

    def __sub__(self, other: Linearised) -> Linearised:
        ours, theirs = self.responses, other.responses
        theirs = theirs.reshape(theirs.shape + (1,) * (ours.ndim - theirs.ndim))
        return Linearised(self.value - other.value, ours - theirs)

    def mapped(self, value: Any, slope: Any) -> Linearised:
        """A function of this estimate, given its `value` and its derivative."""
        slope = np.where(np.isfinite(slope), slope, 0.0)
        return Linearised(np.asarray(value), self.responses * slope)

    def minus_log(self) -> Linearised:
        """The free energy of a probability, in kT."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.mapped(-np.log(self.value), -1 / self.value)


@record
class Spread:
    """The rule by which one reweighting makes intervals."""

    options: ErrorOptions
    exchange: bool
    #: The fewest runs in any ensemble. Cosines that are slower than a run compare whole runs.
    repeats: int = 1
    #: The crossings that a single biased ensemble rests on. Few of them widen the intervals.
    events: float = math.inf

    def contrasts(self, found: Linearised) -> Array:
        """The responses of each independent group of ensembles, shape ``(groups, patterns, …)``."""
        return found.responses.sum(axis=0, keepdims=True) if self.exchange else found.responses

    def error(self, found: Linearised) -> Error:
        """The sampling error of `found`."""
        return Error(self.contrasts(found)[:, COSINES], self)

    def estimate(self, found: Linearised, scale: Scale = "linear", **known: Any) -> Estimate:
        """Return `found` with its interval. On the logit scale it must be a probability."""
        value, level = found.value, self.options.level
        if self.options.errors == "none":
            nothing = np.full(value.shape, np.nan)
            return Estimate(value, nothing, nothing, level=level, **_keywords(**known))
        forward, back = SCALES[scale]
        with np.errstate(all="ignore"):
            if scale != "linear":
                found = found.mapped(forward(value), 1 / (value * (1 - value)))
            error = self.error(found)
            half = special.stdtrit(error.freedom, (1 + level) / 2) * np.sqrt(error.variance)
            # Walkers that never cross only show where they were started.
            half = half if self.events else np.full(value.shape, np.inf)
            low, high, samples = (back(found.value + d) for d in (-half, half, error.draws()))
        # A region without a frame has no error to measure, which is not the same as none.
        unseen = ~np.isfinite(found.value)
        low = np.where(unseen, np.nan, np.minimum(low, value))
        high = np.where(unseen, np.nan, np.maximum(high, value))
        return Estimate(value, low, high, samples, level=level, **_keywords(**known))


@record
class Error:
    """The variance of an estimate, entry by entry."""

    #: c_kj, shape ``(groups, WAVES, *shape)``.
    contrasts: Array
    rule: Spread

    @cached_property
    def shares(self) -> Array:
        """The share of the variance that each group causes, shape ``(groups, *shape)``."""
        each = (self.contrasts[:, :_WAVES_FOR_SHARES] ** 2).sum(axis=1)
        total = each.sum(axis=0)
        return np.divide(each, total, out=np.full(each.shape, 1 / len(each)), where=total > 0)

    @cached_property
    def groups(self) -> Array:
        """K, the number of equal groups that would spread the variance as evenly."""
        return 1 / (self.shares**2).sum(axis=0)

    @cached_property
    def waves(self) -> Array:
        """q, the number of cosines in use."""
        wanted = np.clip(np.round(_FREEDOM_WANTED / self.groups), _FEWEST_WAVES, _MOST_WAVES)
        return np.maximum(wanted, min(self.rule.repeats // 2, WAVES)).astype(int)

    @cached_property
    def power(self) -> Array:
        """``Σ_k c_kj²``, shape ``(WAVES, *shape)``."""
        return (self.contrasts**2).sum(axis=0)

    @property
    def freedom(self) -> Array:
        """The degrees of freedom of `variance`."""
        return 1 / (1 / (self.waves * self.groups) + 1 / max(2 * self.rule.events, 1))

    @property
    def variance(self) -> Array:
        return (self._in_use**2).sum(axis=(0, 1))

    def draws(self) -> Array:
        """Errors with this covariance, shape ``(draws, *shape)``.

        The same random numbers serve all estimates of a result, so their draws can be combined.
        """
        return self._drawn(self._in_use)

    def joint_draws(self) -> tuple[Array, float]:
        """Draws for a function of all entries, and their degrees of freedom.

        Entries that err together must stay together, so all are treated like the typical one.
        """
        varies = self.power.any(axis=0)
        if not varies.any():
            return self.draws(), math.inf
        waves = np.full(varies.shape, int(np.median(self.waves[varies])))
        factor = np.median(variance_factor(self.power, self.groups, waves)[varies])
        return self._drawn(self._scaled(waves, factor)), float(np.median(self.freedom[varies]))

    def _drawn(self, contrasts: Array) -> Array:
        options, count = self.rule.options, len(self.contrasts) * WAVES
        size = 8 * options.draws * (4 * self.contrasts[0, 0].size + count)
        require_memory(size, "The draws", "Use fewer of them.")
        normals = np.random.default_rng(options.seed).standard_normal((options.draws, count))
        return np.tensordot(normals, contrasts.reshape(count, *contrasts.shape[2:]), 1)

    @cached_property
    def _in_use(self) -> Array:
        """The first q contrasts, scaled so that their squares sum to the variance; then zeros."""
        return self._scaled(self.waves, variance_factor(self.power, self.groups, self.waves))

    def _scaled(self, waves: Array, factor: Any) -> Array:
        order = np.arange(WAVES).reshape(-1, *[1] * waves.ndim)
        return self.contrasts * ((order < waves) * np.sqrt(factor))


def _keywords(exact: Any = None, unit: str = "") -> dict[str, Any]:
    return {"_exact": exact, "unit": unit}
