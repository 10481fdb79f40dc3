"""Doubts about a DGA result, each with its cause and remedy."""

from __future__ import annotations

import numpy as np

from nbkin.core._errors import listing
from nbkin.core._notes import FEW_BLOCKS, few_events_notes
from nbkin.core._resampling import Bootstrap
from nbkin.core._text import counted, number, percent
from nbkin.core._types import Array
from nbkin.methods.dga._field import Space
from nbkin.methods.dga._fit import DgaFit
from nbkin.methods.dga._paths import BACKWARD, FORWARD, IN_A, PASSAGE, WEIGHT
from nbkin.methods.dga._solve import Support

#: An error that fewer blocks than this carry comes from single events.
_FEWEST_CARRIERS = 5
#: A committor that is off [0, 1] by less than this, or at fewer frames than this, earns no note.
_OVERSHOOT, _OVERSHOOT_SHARE = 0.01, 0.005
_NEGATIVE_SHARE = 0.005
#: A drift with the lag does not matter below this share, or below this share of the flux's error.
_SLIGHT_DRIFT, _DRIFT_OF_ERROR = 0.02, 0.25
_LARGE_DRIFT = 0.05
_SLIGHT_PERSISTENCE = 0.015


def drift(found: DgaFit) -> tuple[float, float]:
    """Return by what share the flux is higher at half the lag, and that share's standard error.

    At long lags, projection error adds c / lag to the flux, and this is the flux's own bias. At
    short ones the bias is a few times larger.
    """
    if found.early_flux is None or not found.flux.value > 0:
        return 0.0, 0.0
    change = (found.early_flux - found.flux) / found.flux.value
    return float(change.value), change.standard_error


def has_settled(found: DgaFit) -> bool:
    """Whether a longer lag is not worth its wider interval. A large drift needs less proof."""
    change, noise = drift(found)
    if not change:
        return True
    proof = min(2 * noise, max(noise, _LARGE_DRIFT))
    error = found.flux.standard_error / found.flux.value
    return abs(change) <= max(_SLIGHT_DRIFT, proof, _DRIFT_OF_ERROR * error)


def has_momentum(found: DgaFit, sigmas: float) -> bool:
    """Whether q₊ keeps its direction from one lag to the next, by so many standard errors.

    Velocities do that, and so does smoothing. The flux then comes out too low, and `drift` is too
    noisy to show it. A coarse basis has the opposite sign, and memory terms correct for either.
    """
    persistence, layout = found.persistence, found.layout
    if layout.steps > 1 or layout.blocks < FEW_BLOCKS:
        return False
    return persistence.value > max(_SLIGHT_PERSISTENCE, sigmas * persistence.standard_error)


def effective_events(found: DgaFit) -> float:
    """Return how many blocks carry the rate's error; with few transitions, about their number."""
    squares = (found.rate.shifts - found.rate.shifts.mean()) ** 2
    return float(squares.sum() ** 2 / (squares**2).sum()) if squares.sum() > 1e-150 else np.inf


def negative_share(weights: Array) -> float:
    """Return the negative weights as a share of all, in absolute value."""
    share = float(np.maximum(-weights, 0).sum() / np.abs(weights).sum())
    return share if share > 1e-9 else 0.0


def stuck_notes(support: Support, space: Space, trouble: str) -> list[str]:
    """Name the functions that have data, but were dropped for `trouble`."""
    if not support.stuck.any():
        return []
    names = _names(space, support.stuck)
    return [
        f"Dropped basis functions that {trouble} ({names}); the solution there is NaN. If those "
        "places matter, add trajectories that leave them."
    ]


def dga_notes(found: DgaFit, space: Space, values: Array, zones: Array) -> list[str]:
    """Return the doubts about the four solutions, whose `values` at the sample are given."""
    notes = _connection_notes(found, space, values, zones)
    notes += stuck_notes(found.supports[FORWARD], space, "lead to neither A nor B")
    if (found.supports[PASSAGE].stuck & ~found.supports[FORWARD].stuck).any():
        notes += stuck_notes(found.supports[PASSAGE], space, "never lead to B")
    if skipped := found.layout.windows - found.windows:
        notes.append(
            f"Skipped {counted(skipped, 'window')} with the unassigned label -1 at an end."
        )
    counts = found.sample.counts
    if (share := negative_share(np.nan_to_num(values[WEIGHT]) * counts)) > _NEGATIVE_SHARE:
        notes.append(
            f"Negative weights make up {percent(share)} of the stationary distribution, although "
            "no probability can be negative. Use a larger or more local basis, or a longer lag."
        )
    for solution, name in ((FORWARD, "committor"), (BACKWARD, "backward committor")):
        q = values[solution]
        share = counts[abs(q - 0.5) > 0.5 + _OVERSHOOT].sum() / counts.sum()
        if share > _OVERSHOOT_SHARE:
            notes.append(
                f"The {name} lies outside [0, 1] by over {_OVERSHOOT} at {percent(share)} of the "
                f"frames, from {number(np.nanmin(q))} to {number(np.nanmax(q))}. These values are "
                "errors of the fit, and are not clipped. Try another basis, or more data."
            )
    change, noise = drift(found)
    if found.flux.value <= 0:
        notes.append("The flux is not positive, so the data do not resolve it. Add trajectories.")
    elif abs(change) > max(_LARGE_DRIFT, 2 * noise) and not has_settled(found):
        notes.append(
            f"The rate has no plateau: at half the lag it changes by {change:+.0%}, a sign of "
            "bias that the interval leaves out. Use a longer lag, a larger basis or one more "
            "memory term (memory=); scan() compares lags and bases."
        )
    elif has_momentum(found, sigmas=3):
        notes.append(
            "At this lag the committor tends to keep moving the way it has just moved, as with "
            "velocities or smoothed features. That makes the rate too low, which the interval "
            "leaves out. Use a longer lag, or one more memory term (memory=)."
        )
    return notes


def event_notes(found: DgaFit, bootstrap: Bootstrap) -> list[str]:
    """Say where the rate is no better known than from counting a few transitions.

    Fragments need not hold a whole one. But n counted transitions, half of them from A to B, give
    a relative variance of 2 / n, and that turns any error into a number of events.
    """
    rate = found.rate
    if not (bootstrap.draws and rate.value > 0 and rate.standard_error > 0):
        return []
    events = 2 * (rate.value / rate.standard_error) ** 2
    if bootstrap.events < min(_FEWEST_CARRIERS, bootstrap.blocks / 8):
        events = min(events, 2 * bootstrap.events)
    remedy = "Start more trajectories where the committor is near 0.5."
    return few_events_notes(events, "In effect, the rate", remedy)


def _connection_notes(found: DgaFit, space: Space, values: Array, zones: Array) -> list[str]:
    notes, support = [], found.supports[WEIGHT]
    if np.isnan(found.flux.value):
        reaches_b = not np.isnan(values[PASSAGE][zones == IN_A]).all()
        start, goal = "BA" if reaches_b else "AB"
        notes.append(
            f"Nothing in the data leads from {start} to {goal}, or the two lie apart from most of "
            "the data, so there is no flux, rate or backward committor. Add trajectories that "
            f"start in {start} and on the way."
        )
    if support.stuck.any():
        notes.append(
            "The stationary distribution covers the largest connected part, with "
            f"{percent(found.connected)} of the windows. It leaves out "
            f"{_names(space, support.stuck)}. To include these, add trajectories that lead there "
            "and back."
        )
    unused = (~support.kept & ~support.stuck)[: space.basis.size]
    # Each copy in a delayed basis may repeat the constant, which is no fault.
    if unused.any() and not (space.basis.history and space.basis.spans_constant):
        notes.append(
            f"Dropped {counted(int(unused.sum()), 'function')} of the basis that too few windows "
            f"start in, or that repeat others: {_names(space, unused)}."
        )
    return notes


def _names(space: Space, chosen: Array) -> str:
    names = space.basis.names
    if space.texts is not None and len(names) == len(space.texts):
        names = tuple(f"state {text}" for text in space.texts)
    return listing((names[i] for i in np.flatnonzero(chosen[: len(names)])), most=5)
