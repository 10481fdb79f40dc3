"""The error bars of averages over blocks of data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nbkin.core._errors import confidence_level, one_of, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._limits import MAX_DRAWS, require_memory
from nbkin.core._records import record
from nbkin.core._resampling import Intervals, Scale, block_weights
from nbkin.core._types import Array


@record
class BlockAverages:
    """Sums over independent blocks, shape ``(blocks, ...)``, and the size of each block."""

    sums: Array
    sizes: Array
    errors: str
    level: float
    draws: int
    seed: int

    def estimate(
        self, function: Callable[[Array], Array], scale: Scale = "linear", **known: Any
    ) -> Estimate:
        """Return a function of the averages, which it gets with a leading axis of draws."""
        blocks = len(self.sizes)
        draws = self.draws if self.errors == "bootstrap" and blocks > 1 else 0
        require_memory(32 * draws * self.sums[0].size, "The bootstrap", "Use fewer draws.")
        weights = block_weights(blocks, draws, self.seed)
        totals = (weights @ self.sums.reshape(blocks, -1)) / (weights @ self.sizes)[:, None]
        value = function(self.sums.sum(axis=0, keepdims=True) / self.sizes.sum())[0]
        samples = function(totals.reshape(draws, *self.sums.shape[1:]))
        return Intervals.bootstrap(self.level, blocks).estimate(value, samples, scale, **known)


def error_options(errors: Any, level: Any, draws: Any, seed: Any) -> dict[str, Any]:
    """Return the checked keywords of `BlockAverages` that users choose."""
    return {
        "errors": one_of("errors", errors, ("bootstrap", "none")),
        "level": confidence_level(level),
        "draws": whole_number("draws", draws, least=2, most=MAX_DRAWS),
        "seed": whole_number("seed", seed, least=0),
    }
