"""The rate against the lag and the basis."""

from __future__ import annotations

import dataclasses
import itertools
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.bases._recipes import BasisRecipe, as_recipe
from nbkin.core._errors import InputError, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._progress import progress
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._units import Clock
from nbkin.methods.dga._call import solve
from nbkin.methods.dga._result import DGA
from nbkin.methods.dga._setup import Setup, set_up

if TYPE_CHECKING:
    import pandas as pd

#: Rates that are closer than this share lie on a plateau.
_LEVEL = 0.05


@record
class DgaScan(Result):
    """The rate from A to B for several bases and lags.

    Attributes
    ----------
    bases
        The name of each basis.
    lags
        The lags, in frames.
    rate, flux, first_passage
        Shape ``(bases, lags)``.
    """

    bases: tuple[str, ...]
    lags: Array
    rate: Estimate
    flux: Estimate
    first_passage: Estimate
    _clock: Clock

    _plots = "_dga"
    _default_plot = "rates"

    def to_frame(self) -> pd.DataFrame:
        """Return the rate for each basis and lag, with the columns value, low, high and exact."""
        import pandas as pd

        index = pd.MultiIndex.from_product([self.bases, self.lags], names=["basis", "lag"])
        return self.rate.to_frame().set_axis(index)

    def _summary(self) -> Summary:
        rows = [
            (f"{basis}, lag {self._clock.describe(lag)}", self.rate[i, j])
            for (i, basis), (j, lag) in itertools.product(
                enumerate(self.bases), enumerate(self.lags.tolist())
            )
        ]
        return Summary("DGA: the rate against basis and lag", {}, rows)


def basis_size(recipe: Any) -> int | None:
    """Return the count or degree in a call such as ``gaussians(40)``, if there is one."""
    arguments = recipe._arguments if isinstance(recipe, BasisRecipe) else ()
    return arguments[0] if len(arguments) == 1 and isinstance(arguments[0], int) else None


def resized(recipe: Any, size: Any) -> Any:
    """Return the same kind of basis with another count or degree."""
    if basis_size(recipe) is None:
        raise InputError(f"{recipe!r} has no size to vary. Give bases, such as [gaussians(50)].")
    return as_recipe(repr(dataclasses.replace(recipe, _arguments=(whole_number("A size", size),))))


def setup_like(result: DGA, basis: Any, memory: int | None = None) -> Setup:
    """Return what is needed to repeat `result` with another basis or memory."""
    if result._data is None:
        raise InputError("A saved result does not hold its trajectories. Run dga on them again.")
    given = result.settings
    return set_up(
        result._data,
        basis,
        given["memory"] if memory is None else memory,
        given.get("errors", "bootstrap"),
        given["level"],
        given.get("draws", 2),
        given["seed"],
        result._client,
    )


def scan(result: DGA, lags: Sequence[Any] | None, bases: Sequence[Any] | None) -> DgaScan:
    """Repeat `result` for each basis and lag."""
    own, clock, steps = result.settings["basis"], result._space.clock, result.settings["memory"] + 1
    if bases is None:
        size = basis_size(own)
        bases = [own] if size is None else sorted({max(size // k, min(size, 2)) for k in (4, 2, 1)})
    recipes = [resized(own, b) if isinstance(b, numbers.Real) else b for b in _listed(bases)]
    if lags is None:
        lags = _lags_around(result, steps)
    frames = sorted({clock.frames(lag) for lag in _listed(lags)})
    if not recipes or not frames:
        raise InputError("A scan needs at least one lag and one basis.")
    names, table = [], []
    with progress(len(recipes) * len(frames), "Scanning") as advance:
        for recipe in recipes:
            setup = setup_like(result, recipe)
            names.append(setup.space.basis._call)
            for lag in frames:
                found = result
                if (lag, repr(setup.recipe)) != (result.lag, repr(own)) or basis_size(own) is None:
                    found = solve(setup, result.settings["A"], result.settings["B"], lag, {})
                table.append((found.rate, found.flux, found.first_passage))
                advance(1)
    rate, flux, passage = (_stacked(column, len(recipes)) for column in zip(*table, strict=True))
    return DgaScan(
        tuple(names),
        np.array(frames),
        rate,
        flux,
        passage,
        clock,
        notes=tuple(_plateau_notes(names, frames, rate, clock)),
        settings={"lags": frames, "bases": recipes},
    )


def _listed(items: Any) -> list[Any]:
    return list(items) if np.iterable(items) and not isinstance(items, str) else [items]


def _lags_around(result: DGA, steps: int) -> list[int]:
    """Four lags a factor of 2 apart, up to twice the result's if most trajectories allow."""
    longest = result.lag
    if result._data is not None:
        room = int(np.median(result._data.lengths)) - 1 - result._space.basis.history
        longest = max(longest, min(max(2 * longest, 8 * steps), room * 3 // 4))
    ladder = [result.lag * 2.0**k for k in range(-3, 4)]
    lags = sorted({max(int(min(lag, longest)) // steps, 1) * steps for lag in ladder})
    return sorted({*lags[-4:], result.lag})


def _stacked(estimates: Sequence[Estimate], rows: int) -> Estimate:
    value, low, high = (
        np.reshape([getattr(e, name) for e in estimates], (rows, -1))
        for name in ("value", "low", "high")
    )
    first, draws = estimates[0], min(len(e.samples) for e in estimates)
    samples = np.array([e.samples[:draws] for e in estimates]).T.reshape(draws, *value.shape)

    def exact() -> Array | None:
        return None if first.exact is None else np.full(value.shape, first.exact)

    return Estimate(value, low, high, samples, exact, first.level, first.unit)


def _change(before: Estimate, after: Estimate) -> tuple[float, bool]:
    """The relative change of a rate, or 0 if it is slight, and whether it is more than noise."""
    if not (before.value > 0 and after.value > 0):
        return 0.0, False
    step = np.log(after.value / before.value)
    # Both come from the same draws, so much of their noise cancels.
    noise = np.log(after.samples / before.samples).std() if len(after.samples) else 0.0
    return (np.expm1(step), abs(step) > 2 * noise) if abs(step) > _LEVEL else (0.0, False)


def _plateau_notes(names: list[str], lags: list[int], rate: Estimate, clock: Clock) -> list[str]:
    def halved(index: int) -> int:
        # Neighbouring lags could be too close to show a drift.
        return int(np.abs(np.log(2 * np.array(lags[:index] or lags[:1]) / lags[index])).argmin())

    notes = []
    half = halved(len(lags) - 1)
    for i, name in enumerate(names):
        moved, is_clear = _change(rate[i, half], rate[i, -1])
        earlier, was_clear = _change(rate[i, halved(half)], rate[i, half])
        # The longest lag is the noisiest, so a clear trend that seems to go on counts too.
        if is_clear or (was_clear and moved * earlier > 0):
            notes.append(
                f"With {name} the rate has no plateau: it changes by {moved:+.0%} from a lag of "
                f"{clock.describe(lags[half])} to {clock.describe(lags[-1])}. Use a larger basis, "
                "memory, or longer trajectories."
            )
    moved, is_clear = _change(rate[max(len(names) - 2, 0), -1], rate[-1, -1])
    if is_clear:
        notes.append(
            f"The rate has no plateau in the basis: at the longest lag it changes by {moved:+.0%} "
            f"from {names[-2]} to {names[-1]}. Try a larger one."
        )
    return notes
