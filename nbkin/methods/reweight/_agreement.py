"""Tests of whether neighbouring ensembles agree with each other where they overlap.

Let ``Δ = (u_l - f_l) - (u_k - f_k)``. Frames of k with the weight ``1 / (1 + exp(Δ))``, and those
of l with ``1 / (1 + exp(-Δ))``, sample one and the same density. So any function of the
configuration has the same average in both, if the runs are at equilibrium and u is right.

- If a feature's averages differ, the two runs have not sampled the same thing. That shows a slow
  coordinate even where no run ever moves along it, so that no run's own scatter could.
- If the true energies are α times those given, the averages of Δ itself differ by about
  ``(α - 1) Var Δ``. That shows a missing ½, a wrong unit or a wrong temperature.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.methods.reweight._ensembles import Temperatures, Windows
from nbkin.methods.reweight._layout import cosines, normalised
from nbkin.methods.reweight._mbar import Solution
from nbkin.methods.reweight._runs import BiasedRuns

_FRAMES = 2000
_MOST_FEATURES = 32
_WAVES = 6
#: A side that has fewer effective frames in the overlap is not tested.
_FEWEST_FRAMES = 30
#: The chance of a note where all is well, and the least effects that are worth one.
_FALSE_ALARMS = 0.002
_NOTABLE_SHIFT, _NOTABLE_FACTOR = 0.5, 1.3


class _Side(NamedTuple):
    """The average, the variance, and the squared error of the average; Δ comes first."""

    mean: Array
    variance: Array
    error: Array


def agreement_notes(runs: BiasedRuns, solution: Solution) -> list[str]:
    """Return a note if neighbouring ensembles contradict each other."""
    columns = [runs.data.names.index(name) for name in runs.coordinates[:_MOST_FEATURES]]
    links, sides = [], []
    for link in solution.links:
        first, second = (_side(runs, solution, *pair, columns) for pair in (link, link[::-1]))
        if first is not None and second is not None:
            links.append(link)
            # Seen from the second, Δ has the other sign.
            second.mean[0] *= -1
            sides.append((first, second))
    if not links:
        return []
    # Each of these is links × sides × quantities.
    means, variances, errors = np.moveaxis(np.array(sides), 2, 0)
    shifts, variances = means[:, 0] - means[:, 1], variances.mean(axis=1)
    if _scale_is_off(shifts[:, 0], errors[..., 0]):
        factor = _likeliest_scale(runs, solution, links)
        if not 1 / _NOTABLE_FACTOR < factor < _NOTABLE_FACTOR:
            return [_scale_note(runs, factor)]
    names = [runs.data.names[i] for i in columns for _ in range(2 if runs.data.periods[i] else 1)]
    sizes = _significant(shifts[:, 1:], variances[:, 1:], errors[..., 1:])
    if sizes.max(initial=0) < _NOTABLE_SHIFT:
        return []
    pair, feature = np.unravel_index(np.argmax(sizes), sizes.shape)
    first_name, second_name = map(runs.name, sorted(links[pair]))
    cause = (
        "It is a slow coordinate that the runs have not equilibrated, so the result may be wrong "
        "beyond its intervals. Run much longer, or bias that coordinate too."
    )
    if isinstance(runs.ensembles, Windows) and names[feature] in runs.ensembles.names:
        cause = (
            "The result may be wrong beyond its intervals. Check that the runs are in the order of "
            "their centres, which a glob does not give for negative numbers. If they are, "
            "run longer."
        )
    return [
        f"The runs of {first_name} and {second_name} disagree about {names[feature]!r} where they "
        f"overlap, by {number(sizes.max(), 2)} standard deviations. {cause}"
    ]


def _side(
    runs: BiasedRuns, solution: Solution, own: int, other: int, columns: list[int]
) -> _Side | None:
    """The frames of `own`, weighted towards `other`."""
    frames, rises = runs.layout.spaced(own, _FRAMES), _rises(runs, solution, own, other)
    weights = special.expit(-rises)
    weights /= weights.sum()
    if weights @ weights > 1 / _FEWEST_FRAMES:
        return None
    quantities = [rises]
    points = runs.data.take(frames) if columns else np.empty((0, 0))
    for column in columns:
        values, period = points[:, column], runs.data.periods[column]
        angles = 2 * np.pi * values / (period or 1)
        quantities += [np.cos(angles), np.sin(angles)] if period else [values]
    mean = np.array(quantities) @ weights
    deviations = np.transpose(quantities) - mean
    times = (np.arange(len(frames)) + 0.5) / len(frames)
    contrasts = (normalised(cosines(times)[:_WAVES], np.ones(len(frames))) * weights) @ deviations
    # The floor keeps the rounding error of a constant feature from counting as a difference.
    variance = weights @ deviations**2 + (1e-9 * mean) ** 2
    return _Side(mean, variance, (contrasts**2).mean(axis=0))


def _rises(runs: BiasedRuns, solution: Solution, own: int, other: int) -> Array:
    """Δ from `own` to `other`, on frames of `own`."""
    frames, pair = runs.layout.spaced(own, _FRAMES), [own, other]
    energies = runs.ensembles.reduced(runs.inputs[frames], pair)
    energies -= solution.free_energies[pair, None]
    return np.clip(energies[1] - energies[0], -700, 700)


def _significant(shifts: Array, variances: Array, errors: Array) -> Array:
    """Each shift in standard deviations, or 0 where chance can explain it."""
    with np.errstate(all="ignore"):
        total = errors.sum(axis=1)
        freedom = np.nan_to_num(_WAVES * total**2 / (errors**2).sum(axis=1), nan=_WAVES)
        chances = 2 * special.stdtr(freedom, -np.abs(shifts) / np.sqrt(total))
        sizes = np.minimum(np.abs(shifts) / np.sqrt(variances), 1e3)
    return np.where(chances * shifts.size < _FALSE_ALARMS, sizes, 0)


def _scale_is_off(shifts: Array, errors: Array) -> bool:
    """Whether α differs from 1, over all links together."""
    total = errors.sum()
    if not total > 0:
        return False
    freedom = _WAVES * total**2 / (errors**2).sum()
    chance = 2 * special.stdtr(freedom, -abs(shifts.sum()) / np.sqrt(total))
    return bool(chance < _FALSE_ALARMS / 4)


def _likeliest_scale(runs: BiasedRuns, solution: Solution, links: list[tuple[int, int]]) -> float:
    """α, by a logistic regression on Δ of which side a frame is from. Links have offsets."""
    sides = [_rises(runs, solution, *pair) for link in links for pair in (link, link[::-1])]
    side = np.repeat(np.arange(len(sides)), list(map(len, sides)))
    link, sign, rises = side // 2, 1 - 2 * (side % 2), np.concatenate(sides)
    spread = rises.std()

    def misfit(parameters: Array) -> tuple[float, Array]:
        odds = parameters[-1] * rises / spread + sign * parameters[link]
        slopes = -special.expit(-odds)
        gradient = np.append(np.bincount(link, slopes * sign), slopes @ rises / spread)
        return np.logaddexp(0, -odds).sum(), gradient

    start = np.append(np.zeros(len(links)), spread)
    return float(optimize.minimize(misfit, start, jac=True, method="L-BFGS-B").x[-1] / spread)


def _scale_note(runs: BiasedRuns, factor: float) -> str:
    if isinstance(runs.ensembles, Windows):
        what = "springs"
        causes = (
            "the ½ in spring / 2 · (x - center)², which some programs leave out; degrees against "
            "radians; an angle that is not marked periodic; the energy unit; the temperature; and "
            "the order of the runs"
        )
    elif isinstance(runs.ensembles, Temperatures):
        what = "differences in 1 / kT"
        causes = "the energy unit, and that each run holds one temperature and not one replica"
    else:
        what, causes = "reduced energies", "the energy unit, the temperature, and the runs' order"
    size = f"about {number(factor, 2)} times" if factor > 0.05 else "far from"
    return (
        f"The runs behave as if the {what} were {size} those given, so the result is probably "
        f"wrong. Check {causes}."
    )
