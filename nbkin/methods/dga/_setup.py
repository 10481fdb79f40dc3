"""What `dga` and `feynman_kac` share: checking the input, and choosing a basis and a first lag."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbkin.bases._fitted import row_width
from nbkin.bases._metric import relaxation_time
from nbkin.bases._recipes import Basis, BasisRecipe, as_recipe, fit_basis, gaussians, indicators
from nbkin.core._errors import InputError, whole_number
from nbkin.core._limits import require_memory
from nbkin.core._notes import few_blocks_notes
from nbkin.core._resampling import ErrorOptions
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._lags import check_lag
from nbkin.io._input import Reading
from nbkin.methods.dga._field import Space
from nbkin.methods.dga._rows import is_local
from nbkin.methods.dga._windows import Passes, WindowLayout, lay_out
from nbkin.states._labels import distinct_labels, holds_text, with_codes
from nbkin.states._metric import sampled_windows

_MOST_MEMORY = 20
_FEWEST_GAUSSIANS, _MOST_ON_A_LINE, _MOST_GAUSSIANS = 8, 60, 900
_LONGEST_GUESS = 32
#: Windows count as having crossed a Gaussian once its autocorrelation has fallen to this.
_OVERLAP = 0.7
_PROBES = 2000
_FEWEST_LAGS_IN_DATA = 200


@dataclass(frozen=True)
class Setup:
    """Data and a fitted basis, with the options that do not depend on the lag.

    `reason` says why the basis was chosen, and is empty if the user gave it.
    """

    data: FrameStore
    space: Space
    passes: Passes
    recipe: BasisRecipe | Basis
    reason: str
    steps: int
    options: ErrorOptions

    def with_memory(self, memory: int) -> Setup:
        """Return the same with another number of memory terms."""
        _require_room(self.space.basis, memory + 1)
        return dataclasses.replace(self, steps=memory + 1)

    def layout(self, lag: Any) -> tuple[WindowLayout, list[str]]:
        """Return the windows for a lag in any form, and a note on trajectories that have none."""
        clock, history = self.space.clock, self.space.basis.history
        frames = clock.frames(lag)
        notes = check_lag(np.maximum(self.data.lengths - history, 1), frames, clock)
        if frames % self.steps:
            near = {max(frames // self.steps, 1), frames // self.steps + 1}
            raise InputError(
                f"With memory={self.steps - 1}, the lag must be a multiple of {self.steps} frames. "
                f"Use {' or '.join(str(k * self.steps) for k in sorted(near))} frames."
            )
        return lay_out(self.data, frames, self.steps, history, self.options.seed), notes

    def block_notes(self, layout: WindowLayout) -> list[str]:
        """Say where intervals were asked for, and the data give too few blocks."""
        return [] if self.options.errors == "none" else few_blocks_notes(layout.blocks)

    @functools.cached_property
    def longest_lag(self) -> int:
        """Half of a typical trajectory, and short enough for the data to hold many windows."""
        lengths = np.sort(np.maximum(self.data.lengths - self.space.basis.history, 1))
        typical = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]
        return self.rounded(min((typical - 1) // 2, lengths.sum() // _FEWEST_LAGS_IN_DATA))

    def first_lag(self) -> int:
        """The shortest lag worth trying. It has a half, so that a drift can show.

        Until trajectories cross a smooth function, its projection error does not change with the
        lag, which looks like a plateau.
        """
        basis, longest = self.space.basis, self.longest_lag
        if not is_local(basis) or row_width(basis) == 1 or longest <= 2 * self.steps:
            return min(self.rounded(max(min(longest / 4, _LONGEST_GUESS), 2 * self.steps)), longest)
        lags = sorted({self.rounded(x) for x in np.geomspace(2 * self.steps, longest + 0.5, 16)})
        # The overlap Σ φ(start)·φ(start + lag), over windows that start at random.
        frames = sampled_windows(self.passes.data, lags, _PROBES, self.options.seed)
        first, *later = map(basis.evaluate, frames)
        limit = _OVERLAP * first.multiply(first).sum()
        crossed = (
            lag for lag, x in zip(lags, later, strict=True) if first.multiply(x).sum() < limit
        )
        return next(crossed, longest)

    def rounded(self, lag: float) -> int:
        """Return the usable lag at or below `lag`."""
        return max(int(lag) // self.steps, 1) * self.steps

    def settings(self, lag: int) -> dict[str, Any]:
        """The keywords that repeat these choices."""
        options = self.options
        errors = {"errors": "none"} if options.errors == "none" else {"draws": options.draws}
        basics = {"lag": lag, "basis": self.recipe, "memory": self.steps - 1}
        return {**basics, "level": options.level, **errors, "seed": options.seed}

    def facts(self, layout: WindowLayout, lag_reason: str) -> dict[str, str]:
        """The lines of a summary that describe these choices."""
        memory = f", with {counted(self.steps - 1, 'memory term')}" if self.steps > 1 else ""
        pieces = "whole trajectories" if layout.whole else "consecutive frames"
        basis, lag = repr(self.space.basis), self.space.clock.describe(layout.lag) + memory
        facts = {
            "data": self.data.describe(),
            "basis": f"{basis}; {self.reason}" if self.reason else basis,
            "lag": f"{lag}; {lag_reason}" if lag_reason else lag,
        }
        if self.options.errors != "none" and layout.blocks > 1:
            facts["errors"] = f"bootstrap of {layout.blocks} blocks of {pieces}"
        return facts


def set_up(
    data: FrameStore,
    basis: Any,
    memory: Any,
    options: ErrorOptions,
    client: Any,
    signal: Callable[[Array], Array] | None = None,
) -> Setup:
    """Check the options, and fit the basis.

    The default basis is made to resolve `signal`, a function of the frames that tells the regions
    apart.
    """
    steps = whole_number("memory", memory, least=0, most=_MOST_MEMORY) + 1
    texts = distinct_labels(data) if holds_text(data) else None
    coded = data if texts is None else with_codes(data, texts)
    if basis is None:
        assert signal is not None
        recipe: BasisRecipe | Basis
        recipe, reason = _default_basis(coded, signal, options.seed)
    else:
        recipe, reason = as_recipe(basis), ""
    fitted = fit_basis(recipe, coded, options.seed)
    _require_room(fitted, steps)
    space = Space(fitted, data.periods, data.clock, coded.holds_labels, texts)
    passes = Passes(coded, fitted, client)
    return Setup(data, space, passes, recipe, reason, steps, options)


def _require_room(basis: Basis, steps: int) -> None:
    require_memory(
        8 * (12 * steps + 4) * basis.size**2,
        f"DGA with {basis.size:,} functions",
        "Use a smaller basis, or less memory.",
    )


def given_keywords(reading: Reading) -> dict[str, Any]:
    """Return those keywords for reading data that were given, for a result's settings.

    Other analyses list all five. DGA's settings leave out the rest, because programs rely on adding
    one, as in ``dga(other, **result.settings, dt=2)``, which a repeated keyword would break.
    """
    return {name: value for name, value in reading.settings.items() if value is not None}


def _default_basis(
    data: FrameStore, signal: Callable[[Array], Array], seed: int
) -> tuple[BasisRecipe, str]:
    if data.holds_labels:
        return indicators(), "one for each label, so the basis misses nothing"
    # Projection error falls, and the windows behind each function thin out, as the count grows.
    root = math.sqrt(data.frame_count)
    reason = "spread evenly, and as many as the data support"
    if len(data.names) == 1:
        count = np.clip(root / 3, _FEWEST_GAUSSIANS, _MOST_ON_A_LINE)
        return gaussians(_to_two_digits(count)), reason
    count = np.clip(root / 2, _FEWEST_GAUSSIANS, _MOST_GAUSSIANS)
    timescale = relaxation_time(data, signal, seed)
    return gaussians(_to_two_digits(count), timescale=_to_two_digits(timescale)), reason


def _to_two_digits(number: float) -> int:
    return int(float(f"{number:.2g}"))
