"""The data, basis and weights of a VAC analysis, ready to be solved at any lag."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbkin.bases._fitted import row_width
from nbkin.core._progress import progress
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._lags import lag_ladder, longest_lag
from nbkin.methods.vac._fit import VacFit, fit
from nbkin.methods.vac._lag_choice import (
    MOST_AUTOMATIC,
    Advice,
    LagPoint,
    advise,
    climb,
    excerpt,
    naming_frames_of,
)
from nbkin.methods.vac._sums import Reader
from nbkin.methods.vac._wide import WideSums, is_wide, uses_every_frame

#: Nearer to 1, single precision would keep too few digits of 1 - λ.
_SLOWEST_IN_SINGLE = 0.999


@dataclass(frozen=True)
class VacProblem:
    """All that stays the same when the lag changes."""

    data: FrameStore
    reader: Reader
    koopman: bool
    #: The labels of data that held text, and now hold positions in this.
    texts: Array | None
    notes: tuple[str, ...]
    client: Any = None
    #: How a wide basis is summed. It can hold much work that lags share, so no result keeps it.
    wide: WideSums | None = None

    @property
    def usable_lengths(self) -> Array:
        """The frames of each run that have the past which the basis needs."""
        return np.maximum(self.data.lengths - self.reader.basis.history, 0)

    @property
    def ladder(self) -> list[int]:
        """The lags worth trying: 1, 2, 5, …, beyond any delays if the runs are long enough."""
        lags = lag_ladder(longest_lag(self.usable_lengths))
        return [lag for lag in lags if lag > self.reader.basis.history] or lags[-1:]

    def fit(self, lag: int, last: int, components: int, rough: bool = False) -> VacFit:
        """Solve over the lags `lag` to `last`; the other arguments are those of `_fit.fit`."""
        source = self.wide or self
        found = fit(
            source.data,
            source.reader.at(lag, last),
            koopman=self.koopman,
            components=components,
            client=self.workers,
            wide=self.wide,
            rough=rough,
        )
        # Kept values stand in for the basis only within the fit.
        reader = dataclasses.replace(found.reader, basis=self.reader.basis)
        return dataclasses.replace(found, reader=reader)

    def scan(
        self, lags: Sequence[int] | None, k: int | None, rough: bool = False
    ) -> Iterator[VacFit]:
        """Yield a fit at each of `lags`, or at 1, 2, 5, … until `k` components have decayed.

        With `rough`, a wide basis is fitted in single precision where that keeps enough digits.
        """
        exact, quick = self, None
        if is_wide(self.reader):
            sums = WideSums.for_scan(self.data, self.reader, self.workers)
            exact = dataclasses.replace(self, wide=sums)
            if rough and not self.koopman and (single := sums.in_single()):
                quick = dataclasses.replace(self, wide=single)
        # (1 - λ₁) / lag at the last lag, which foretells where a rough fit would be thrown away.
        rate = np.inf

        def fit_at(lag: int) -> VacFit:
            nonlocal rate
            components, found = max(k or 0, MOST_AUTOMATIC), None
            if quick and uses_every_frame(self.data, lag) and 1 - rate * lag <= _SLOWEST_IN_SINGLE:
                found = quick.fit(lag, lag, components, rough=True)
            if found is None or found.spectrum.values[0] > _SLOWEST_IN_SINGLE:
                found = exact.fit(lag, lag, components)
            rate = (1 - found.spectrum.values[0]) / lag
            advance(1)
            return found

        ladder = lags or self.ladder
        with progress(len(ladder), "Scanning lags") as advance:
            yield from map(fit_at, lags) if lags else climb(fit_at, ladder, k)

    def advice(self, k: int | None) -> Advice:
        """Recommend a lag. Large data are judged by an excerpt, unless they have given weights."""
        basis, data = self.reader.basis, self.data
        if self.reader.weigher is None:
            width = row_width(basis) ** 2 // 4 if self.reader.shift is None else basis.size
            part = excerpt(data, max(width, len(data.names)))
            data = part if part.lengths.max() > 4 * basis.history + 1 else data
        fits = dataclasses.replace(self, data=data, wide=None).scan(None, k, rough=True)
        share = data.frame_count / self.data.frame_count
        with naming_frames_of(self.data, data):
            points = [LagPoint.of(found, share) for found in fits]
        return advise(points, k)

    @property
    def workers(self) -> Any:
        """The Dask client, unless the result has outlived its cluster."""
        return None if getattr(self.client, "status", "") == "closed" else self.client

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "client": None}
