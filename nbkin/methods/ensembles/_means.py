"""Functions of an average over blocks, with their error bars.

Block b holds n_b members, which are paths or frames, and S_b is the sum of some quantity over
them. The average is Σ S_b / Σ n_b. A bootstrap draw with the weights w_b gives
Σ w_b S_b / Σ w_b n_b.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nbkin.core._estimate import Estimate
from nbkin.core._limits import require_memory
from nbkin.core._records import record
from nbkin.core._resampling import Bootstrap, Scale
from nbkin.core._types import Array


@record
class EnsembleSums:
    """The sums behind a result, block by block."""

    #: S_b, shape ``(blocks, ...)``.
    sums: Array
    #: n_b, shape ``(blocks,)``. For weighted frames it is the sum of their weights.
    sizes: Array
    bootstrap: Bootstrap

    @property
    def mean(self) -> Array:
        """The average over all members."""
        return self.sums.sum(axis=0) / self.sizes.sum()

    def estimate(
        self, function: Callable[[Array], Array], scale: Scale = "linear", **known: Any
    ) -> Estimate:
        """Return a `function` of the average, which it gets with a leading axis of draws."""
        weights, draws = self.bootstrap.weights, self.bootstrap.draws
        require_memory(32 * draws * self.sums[0].size, "The bootstrap", "Use fewer draws.")
        means = (weights @ self.sums.reshape(len(self.sums), -1)) / (weights @ self.sizes)[:, None]
        samples = function(means.reshape(draws, *self.sums.shape[1:]))
        return self.bootstrap.estimate(function(self.mean[None])[0], samples, scale, **known)
