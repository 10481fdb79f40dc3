"""Bootstrap weights for blocks, and the step from draws to an interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy import special

from nbkin.core._errors import confidence_level, one_of, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._limits import MAX_DRAWS
from nbkin.core._records import record
from nbkin.core._types import Array

Scale = Literal["linear", "log", "logit"]

DEFAULT_DRAWS = 200
_LARGEST_EXPONENT = 300

SCALES: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "linear": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
}


def block_weights(blocks: int, draws: int, seed: int) -> Array:
    """Return Bayesian-bootstrap weights, shape ``(draws, blocks)``, with mean 1 in each row.

    No weight is zero, so a draw never disconnects a model.
    """
    weights = np.random.default_rng([seed, blocks]).standard_exponential((draws, blocks))
    return weights / weights.mean(axis=1, keepdims=True)


def effective_blocks(amounts: Array) -> int:
    """The number of equal blocks that would share a total as evenly as blocks with `amounts` do."""
    total = float(amounts.sum())
    return round(1 / float(np.sum((amounts / total) ** 2))) if total else 0


@record
class Intervals:
    """The rule by which a result turns draws into intervals.

    A bootstrap interval is Student's, around the value, on a scale where the draws are near
    normal. It needs far fewer draws than percentiles do, and it widens when few independent
    pieces of data stand behind it. A posterior interval holds equal tails of the draws.
    """

    method: str = "none"
    level: float = 0.95
    freedom: float = math.inf
    widening: float = 1.0

    @classmethod
    def bootstrap(cls, level: float, blocks: int, events: float = math.inf) -> Intervals:
        """The rule for draws made with `block_weights`, where `events` rare events matter."""
        if blocks < 2:
            return cls("none", level)
        freedom = 1 / (1 / (blocks - 1) + 1 / max(2 * events, 1))
        # Dirichlet weights give (n - 1) / (n + 1) of the unbiased variance.
        return cls("bootstrap", level, freedom, math.sqrt((blocks + 1) / (blocks - 1)))

    def estimate(
        self,
        value: Any,
        samples: Any,
        scale: Scale = "linear",
        *,
        exact: Any = None,
        unit: str = "",
    ) -> Estimate:
        """Return `value` with its interval from `samples`, shape ``(draws, *value.shape)``.

        Use the log scale for times and rates, and logit for probabilities. `exact` may be a
        function without arguments, which is called when first needed.
        """
        value = np.asarray(value, dtype=float)
        samples = np.asarray(samples, dtype=float).reshape(len(samples), *value.shape)
        if self.method == "none" or len(samples) < 2:
            low = high = np.full(value.shape, np.nan)
        elif self.method == "posterior":
            low, high = self._equal_tails(samples)
        else:
            low, high = self._student(value, samples, scale)
        unknown = np.isnan(value)
        low, high = np.where(unknown, np.nan, low), np.where(unknown, np.nan, high)
        return Estimate(value, low, high, samples, exact, self.level, unit)

    def multiple(self, draws: int) -> float:
        """The standard errors from the value to either end of a bootstrap interval."""
        freedom = 1 / (1 / self.freedom + 1 / (draws - 1))
        return float(special.stdtrit(freedom, (1 + self.level) / 2))

    def _equal_tails(self, samples: Array) -> tuple[Array, Array]:
        # By hand, because nanquantile loops in Python and interpolates infinities to NaN.
        ordered = np.sort(samples, axis=0)
        last = np.maximum((~np.isnan(samples)).sum(axis=0) - 1, 0)
        rank = np.clip(np.rint((1 - self.level) / 2 * (last + 2) - 1), 0, last).astype(int)
        low, high = (np.take_along_axis(ordered, i[None], axis=0)[0] for i in (rank, last - rank))
        return low, high

    def _student(self, value: Array, samples: Array, scale: Scale) -> tuple[Array, Array]:
        forward, back = SCALES[scale]
        factor = self.widening * self.multiple(len(samples))
        with np.errstate(all="ignore"):
            half = factor * forward(samples).std(axis=0, ddof=1)
            low, high = back(forward(value) - half), back(forward(value) + half)
        off_scale = np.isnan(low) | np.isnan(high)
        if off_scale.any():
            lowest, highest = self._equal_tails(samples)
            low, high = np.where(off_scale, lowest, low), np.where(off_scale, highest, high)
        return np.minimum(low, value), np.maximum(high, value)


@record
class ErrorOptions:
    """The keywords that choose intervals, checked; they go into `settings` as they are."""

    errors: str
    level: float
    draws: int
    seed: int

    @classmethod
    def checked(cls, errors: Any, level: Any, draws: Any, seed: Any) -> ErrorOptions:
        """Check what the user gave."""
        return cls(
            one_of("errors", errors, ("bootstrap", "none")),
            confidence_level(level),
            whole_number("draws", draws, least=2, most=MAX_DRAWS),
            whole_number("seed", seed, least=0),
        )

    def bootstrap(self, blocks: int, events: float = math.inf) -> Bootstrap:
        """Draw weights for `blocks` blocks; none if there is one block, or no wish for errors."""
        draws = self.draws if self.errors != "none" and blocks > 1 else 0
        return Bootstrap(block_weights(blocks, draws, self.seed), self.level, events)


@record
class Bootstrap:
    """The draws of one result: a weight for each block in each draw.

    An analysis either solves again on the weighted sums and calls `estimate`, or gives each
    block's first-order effect on the value to `linearised`.
    """

    #: Shape ``(draws, blocks)``, with no rows where there are no intervals.
    weights: Array
    level: float
    #: The rare events that the result rests on. Few of them widen the intervals.
    events: float = math.inf

    @property
    def draws(self) -> int:
        return self.weights.shape[0]

    @property
    def blocks(self) -> int:
        return self.weights.shape[1]

    @property
    def intervals(self) -> Intervals:
        """The rule that turns these draws into intervals."""
        return Intervals.bootstrap(self.level, self.blocks if self.draws else 0, self.events)

    def estimate(self, value: Any, samples: Any, scale: Scale = "linear", **known: Any) -> Estimate:
        """Return `value` with the interval from its `samples`; see `Intervals.estimate`."""
        return self.intervals.estimate(value, samples, scale, **known)

    def linearised(
        self, value: Any, shifts: Array, scale: Scale = "linear", **known: Any
    ) -> Estimate:
        """The same from ``∂ value / ∂ weight`` of each block, shape ``(blocks, *value.shape)``."""
        return self.moved(value, np.tensordot(self.weights - 1, shifts, 1), scale, **known)

    def moved(self, value: Any, moves: Array, scale: Scale, **known: Any) -> Estimate:
        """The same from each draw's first-order change of the value, applied on `scale`."""
        value = np.asarray(value, dtype=float)
        samples = value + moves
        if scale != "linear":
            on_scale = (value > 0) & ((value < 1) | (scale == "log"))
            safe = np.where(on_scale, value, 0.5)
            steps = moves / (safe if scale == "log" else safe * (1 - safe))
            steps = np.clip(steps, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
            if scale == "log":
                scaled = safe * np.exp(steps)
            else:
                scaled = special.expit(special.logit(safe) + steps)
            samples = np.where(on_scale, scaled, samples)
        return self.estimate(value, samples, scale, **known)
