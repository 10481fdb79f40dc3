"""The rate against the lag and the basis."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.bases._fitted import call_of
from nbkin.bases._recipes import basis_size, resized
from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate, stacked
from nbkin.core._progress import progress
from nbkin.core._records import record
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._lags import lags_to_scan
from nbkin.data._units import Clock
from nbkin.methods.dga._analysis import analyse
from nbkin.methods.dga._setup import Setup, set_up
from nbkin.methods.dga._transition import Transition

if TYPE_CHECKING:
    import pandas as pd

#: Rates that are closer than this share lie on a plateau.
_LEVEL = 0.05


@record
class ScanAxis:
    """What a scan needs to show its lags as times."""

    clock: Clock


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
        The estimates of `DGA` for each basis and lag, shape ``(bases, lags)``.
    """

    bases: tuple[str, ...]
    lags: Array
    rate: Estimate
    flux: Estimate
    first_passage: Estimate
    _internals: ScanAxis

    _plots = "_dga"
    _default_plot = "rates"

    def to_frame(self) -> pd.DataFrame:
        """Return the rates as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each basis and lag in frames, with the columns value, low, high and exact.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> found.scan(lags=[5, 10], bases=[15]).to_frame().index.tolist()
        [('gaussians(15)', 5), ('gaussians(15)', 10)]
        """
        import pandas as pd

        index = pd.MultiIndex.from_product([self.bases, self.lags], names=["basis", "lag"])
        return self.rate.to_frame().set_axis(index)

    def _summary(self) -> Summary:
        rows = [
            (f"{basis}, lag {self._internals.clock.describe(lag)}", self.rate[i, j])
            for (i, basis), (j, lag) in itertools.product(
                enumerate(self.bases), enumerate(self.lags.tolist())
            )
        ]
        return Summary("DGA: the rate against basis and lag", {}, rows)


def setup_like(transition: Transition, basis: Any) -> Setup:
    """Return what is needed to repeat `transition` with another basis."""
    given = transition.settings
    options = ErrorOptions(
        given.get("errors", "bootstrap"),
        given["level"],
        given.get("draws", DEFAULT_DRAWS),
        given["seed"],
    )
    return set_up(_own_data(transition), basis, given["memory"], options, transition.client)


def _own_data(transition: Transition) -> FrameStore:
    if transition.data is None:
        raise InputError("A saved result does not hold its trajectories. Run dga on them again.")
    return transition.data


def scan(
    transition: Transition, lags: Sequence[Any] | None, bases: Sequence[Any] | None
) -> DgaScan:
    """Repeat `transition` for each basis and lag."""
    given, clock, data = transition.settings, transition.space.clock, _own_data(transition)
    own, size = given["basis"], basis_size(given["basis"])
    if bases is None:
        bases = [own] if size is None else sorted({max(size // k, min(size, 2)) for k in (4, 2, 1)})
    recipes = [resized(own, b) if isinstance(b, numbers.Real) else b for b in _listed(bases)]
    if not recipes:
        raise InputError("A scan needs at least one basis.")
    frames = lags_to_scan(_lags_around(transition) if lags is None else lags, data.lengths, clock)
    # The user did not ask for this memory, so it must not rule out the lags that they do ask for.
    drops_memory = transition.chose_memory and any(lag % transition.steps for lag in frames)
    names, rates, fluxes, passages = [], [], [], []
    with progress(len(recipes) * len(frames), "Scanning") as advance:
        for recipe in recipes:
            setup = setup_like(transition, recipe)
            if drops_memory:
                setup = setup.with_memory(0)
            names.append(call_of(setup.space.basis))
            is_own_basis = size is not None and repr(setup.recipe) == repr(own)
            for lag in frames:
                if is_own_basis and lag == transition.lag and not drops_memory:
                    found = transition
                else:
                    found = analyse(setup, given["A"], given["B"], lag, {})
                rates.append(found.rate)
                fluxes.append(found.flux)
                passages.append(found.first_passage)
                advance(1)
    shape = len(recipes), len(frames)
    rate = stacked(rates, shape)
    notes = _plateau_notes(names, frames, rate, clock)
    if drops_memory:
        notes.append("This scan leaves out the result's memory term, which needs even lags.")
    return DgaScan(
        tuple(names),
        np.array(frames),
        rate,
        stacked(fluxes, shape),
        stacked(passages, shape),
        ScanAxis(clock),
        notes=tuple(notes),
        settings={"lags": frames, "bases": recipes},
    )


def _listed(items: Any) -> list[Any]:
    return list(items) if np.iterable(items) and not isinstance(items, str) else [items]


def _lags_around(transition: Transition) -> list[int]:
    """Four lags a factor of 2 apart, up to twice the result's if most trajectories allow."""
    own, steps = transition.lag, transition.steps
    room = int(np.median(_own_data(transition).lengths)) - 1 - transition.space.basis.history
    longest = max(own, min(max(2 * own, 8 * steps), room * 3 // 4))
    ladder = [own * 2.0**k for k in range(-3, 4)]
    lags = sorted({max(int(min(lag, longest)) // steps, 1) * steps for lag in ladder})
    return sorted({*lags[-4:], own})


def _change(before: Estimate, after: Estimate) -> tuple[float, bool]:
    """The relative change of a rate, or 0 if it is slight, and whether it is more than noise."""
    if not (before.value > 0 and after.value > 0):
        return 0.0, False
    step = np.log(after.value / before.value)
    # Both come from the same draws, so much of their noise cancels.
    steps = np.log(after.samples / before.samples)
    steps = steps[~np.isnan(steps)]
    noise = steps.std() if len(steps) else 0.0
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
                "memory terms, or longer trajectories."
            )
    moved, is_clear = _change(rate[max(len(names) - 2, 0), -1], rate[-1, -1])
    if is_clear:
        notes.append(
            f"The rate has no plateau in the basis: at the longest lag it changes by {moved:+.0%} "
            f"from {names[-2]} to {names[-1]}. Try a larger one."
        )
    return notes
