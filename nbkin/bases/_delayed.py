"""A time-delay embedding of another basis φ.

With d delays that lie s frames apart, the functions at frame t are

    φ(x(t)), φ(x(t - s)), …, φ(x(t - d s)).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.bases._fitted import Basis, Family, check_size, given_functions, row_width, values_at
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore


@record
class DelayedFamily(Family):
    """Another basis, now and at `delays` earlier frames that lie `step` apart."""

    inner: Basis
    delays: int
    step: int

    @property
    def history(self) -> int:
        return self.inner.history + self.delays * self.step

    @property
    def sparse(self) -> bool:
        return self.inner.sparse

    @property
    def spans_constant(self) -> bool:
        return self.inner.spans_constant

    @property
    def row_width(self) -> int:
        return row_width(self.inner) * (self.delays + 1)

    @property
    def given_functions(self) -> tuple[Any, ...]:
        return given_functions(self.inner)

    def evaluate(self, frames: Array) -> Any:
        now, rows = self.inner.evaluate(frames), np.arange(len(frames))
        return self._side_by_side(lambda delay: now[np.maximum(rows - delay, 0)])

    def values_at(self, data: FrameStore, indices: Array) -> Any:
        return self._side_by_side(lambda delay: values_at(self.inner, data, indices - delay))

    def _side_by_side(self, earlier: Callable[[int], Any]) -> Any:
        copies = [earlier(i * self.step) for i in range(self.delays + 1)]
        return sparse.hstack(copies, format="csr") if self.sparse else np.hstack(copies)


def fit_delayed(inner: Basis, delays: int, step: int) -> DelayedFamily:
    """Return `inner` with its earlier copies, named like ``x[t-10]`` with delays in frames."""
    check_size(inner.size * (delays + 1))
    earlier = [f"{name}[t-{i * step}]" for i in range(1, delays + 1) for name in inner.names]
    return DelayedFamily(
        inner, delays, step, names=(*inner.names, *earlier), features=inner.features
    )
