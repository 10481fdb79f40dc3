"""The three passes over the data that give everything about the transition from A to B.

The first gives the stationary weights, the forward committor and the first-passage time. The
backward committor needs those weights, and the flux needs all of them. Each pass also gives the
residuals of the one before it, from which the error bars follow.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._parallel import serial_blas
from nbkin.core._types import Array
from nbkin.data._regions import describe
from nbkin.methods.dga._bins import CURRENT_BINS, Bins, binned_current, bins_over, slope_lags
from nbkin.methods.dga._field import Field, Space
from nbkin.methods.dga._paths import (
    BACKWARD,
    FORWARD,
    IN_A,
    IN_B,
    PASSAGE,
    WEIGHT,
    Paths,
    Regions,
    boundary_of,
)
from nbkin.methods.dga._rows import is_local
from nbkin.methods.dga._sample import Sample, merged, sample_of
from nbkin.methods.dga._solve import Equations, Support
from nbkin.methods.dga._stopped import Stopped, galerkin_sums, stationary_residuals
from nbkin.methods.dga._windows import DgaWindows, Passes, WindowLayout

#: A region with less stationary weight than this has none, but for round-off.
_NO_WEIGHT = 1e-13


@dataclass(frozen=True)
class DgaFit:
    """The solutions, and sums over all windows, in frames of time.

    Each of `flux` to `passage` is a value followed by its shifts. `early_flux` is the flux from
    the first half of each window, or None at too short a lag.
    """

    layout: WindowLayout
    fields: tuple[Field, ...]
    supports: tuple[Support, ...]
    sample: Sample
    flux: Array
    early_flux: Array | None
    rate: Array
    passage: Array
    current: Array
    #: The windows that were used, and those among them that start in a connected function.
    windows: int
    connected: float


def fit(passes: Passes, layout: WindowLayout, space: Space, regions: Regions, seed: int) -> DgaFit:
    """Solve for one lag and basis."""
    local = is_local(space.basis)
    (free, ahead, to_b), parts, frames_in = passes.sum(
        layout, partial(_first_pass, regions, space, seed), "DGA, pass 1 of 3"
    )
    for name, zone, region in (("A", IN_A, regions.A), ("B", IN_B, regions.B)):
        if not frames_in[zone]:
            raise InputError(f"No frame lies in {name} ({describe(region)}). Choose a larger one.")
    sample = merged(parts, space)
    if not len(sample.points):
        raise InputError("Every window begins or ends on the label -1. Use another lag.")
    count = sample.counts.sum()
    with serial_blas():
        equations = {
            WEIGHT: Equations(free, free, local, "the stationary distribution"),
            FORWARD: Equations(ahead, free, local, "the committor"),
            PASSAGE: Equations(to_b, free, local, "the first-passage time"),
        }
    unknowns = np.zeros((4, *free.gains.shape))
    unknowns[WEIGHT] = equations[WEIGHT].solve(free.gains, count)
    unknowns[FORWARD] = equations[FORWARD].solve(ahead.gains)
    unknowns[PASSAGE] = equations[PASSAGE].solve(to_b.gains)

    behind, totals, residuals = passes.sum(
        layout, partial(_second_pass, regions, unknowns.copy()), "DGA, pass 2 of 3"
    )
    shifts = np.zeros((4, layout.blocks, unknowns.shape[2]))
    shifts[WEIGHT] = equations[WEIGHT].solve(residuals[0], -totals)[0]
    shifts[FORWARD] = equations[FORWARD].solve(residuals[1])[0]
    shifts[PASSAGE] = equations[PASSAGE].solve(residuals[2])[0]
    with serial_blas():
        equations[BACKWARD] = Equations(behind, free, local, "the backward committor")
    unknowns[BACKWARD] = equations[BACKWARD].solve(behind.gains)

    bins = bins_over(space, sample.points, None, CURRENT_BINS)
    spans = _spans(layout)
    lags = sorted({lag for span in spans for lag in span} - {0})
    residual, couplings, tallies, current = passes.sum(
        layout, partial(_third_pass, regions, unknowns, lags, bins), "DGA, pass 3 of 3"
    )
    residual = residual + np.array([(coupling @ shifts[WEIGHT].T).T for coupling in couplings])
    shifts[BACKWARD] = equations[BACKWARD].solve(residual)[0]

    in_a, in_b, from_a, waiting, *progress = (t.total(list(shifts)) / count for t in tallies)
    made = {0: 0.0, **dict(zip(lags, progress, strict=True))}
    flux, *early = ((made[long] - made[short]) / (long - short) for long, short in spans)
    passage = _ratio(waiting, in_a)
    supports = tuple(equations[solution].support for solution in range(4))
    unknown = [support.unknown(space) for support in supports]
    if (unknown[PASSAGE] & (tallies[3].gradients[PASSAGE] > 0.5)).any():
        passage = passage * np.nan
    if not min(abs(in_a[0]), abs(in_b[0])) > _NO_WEIGHT:
        flux, early, current = flux * np.nan, [], current * np.nan
        unknown[BACKWARD] = np.ones_like(unknown[BACKWARD])
    mass = free.matrices[0].sum(axis=1) if local else np.ones(len(unknown[WEIGHT]))
    return DgaFit(
        layout,
        tuple(Field(unknowns[s, 0], shifts[s], unknown[s]) for s in range(4)),
        supports,
        sample,
        flux,
        early[0] if early else None,
        _ratio(flux, from_a),
        passage,
        current[0] / count,
        round(count),
        float(1 - mass[supports[WEIGHT].stuck].sum() / mass.sum()),
    )


def _spans(layout: WindowLayout) -> list[tuple[int, int]]:
    """The lags between which the flux is taken, and then about half of each, as a check."""
    long, short = slope_lags(layout.lag, layout.steps)
    return [(long, short), *([(long // 2, short // 2)] if long // 2 > short // 2 else [])]


def _ratio(top: Array, bottom: Array) -> Array:
    if not abs(bottom[0]) > _NO_WEIGHT:
        return top * np.nan
    value = top[0] / bottom[0]
    return np.append(value, (top[1:] - value * bottom[1:]) / bottom[0])


def _forward_problems(windows: DgaWindows, zones: Array) -> list[Stopped]:
    return [
        Stopped(windows, *boundary_of(FORWARD, zones)),
        Stopped(windows, *boundary_of(PASSAGE, zones), source=np.ones(len(zones))),
    ]


def _backward_problem(windows: DgaWindows, zones: Array, weights: Array) -> Stopped:
    # Negative weights are noise, and could make the equations singular.
    return Stopped(windows, *boundary_of(BACKWARD, zones), weights=np.maximum(weights, 0))


def _first_pass(regions: Regions, space: Space, seed: int, windows: DgaWindows) -> tuple[Any, ...]:
    zones = regions.zones(windows.frames, windows.assigned)
    free = Stopped(windows, *boundary_of(WEIGHT, zones))
    return (
        galerkin_sums(free, *_forward_problems(windows, zones)),
        sample_of(windows, space, seed),
        np.bincount(zones[windows.chunk.own], minlength=3),
    )


def _second_pass(regions: Regions, unknowns: Array, windows: DgaWindows) -> tuple[Any, ...]:
    zones = regions.zones(windows.frames, windows.assigned)
    weights = (windows.rows @ unknowns[WEIGHT, 0])[windows.starts]
    ahead, to_b = _forward_problems(windows, zones)
    residuals = (
        stationary_residuals(windows, unknowns[WEIGHT]),
        ahead.residuals(ahead.errors(unknowns[FORWARD])),
        to_b.residuals(to_b.errors(unknowns[PASSAGE])),
    )
    (behind,) = galerkin_sums(_backward_problem(windows, zones, weights))
    return behind, windows.block_totals(weights), residuals


def _third_pass(
    regions: Regions, unknowns: Array, lags: list[int], bins: Bins, windows: DgaWindows
) -> tuple[Any, ...]:
    zones, starts = regions.zones(windows.frames, windows.assigned), windows.starts
    paths = Paths(windows, zones)
    weights, forward, backward, passage = (paths.values(s, unknowns[s, 0]) for s in range(4))
    weights = weights[starts]
    behind = _backward_problem(windows, zones, np.sign(weights))
    errors = behind.errors(unknowns[BACKWARD])
    active = np.flatnonzero(behind.active)
    # How the backward equations move with the coefficients of the weights.
    couplings = tuple(
        windows.rows.pairs(behind.origins[active], starts[active], error[active])
        for error in errors
    )
    in_a, in_b = (zones[starts] == IN_A).astype(float), (zones[starts] == IN_B).astype(float)
    tallies = (
        paths.tally(weights, in_a),
        paths.tally(weights, in_b),
        paths.tally(weights, backward[starts], (BACKWARD, starts, np.ones(len(starts)))),
        paths.tally(weights, in_a * passage[starts], (PASSAGE, starts, in_a)),
        *(paths.progress(lag, weights, forward, backward) for lag in lags),
    )
    return (
        behind.residuals([weights * error for error in errors]),
        couplings,
        tallies,
        binned_current(paths, bins, unknowns[None, :, 0]),
    )
