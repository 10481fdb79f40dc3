"""The three passes over the data that give everything about the transition from A to B.

The first gives the stationary weights, the forward committor and the first-passage time. The
backward committor needs those weights, and the flux needs all of them. Each pass also gives the
residuals of the one before it, from which the error bars follow.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._parallel import serial_blas
from nbkin.core._types import Array
from nbkin.data._regions import describe
from nbkin.methods.dga._bins import CURRENT_BINS, Bins, binned_current, bins_over, slope_lags
from nbkin.methods.dga._field import Field, Linearised, Space
from nbkin.methods.dga._paths import (
    BACKWARD,
    FORWARD,
    IN_A,
    IN_B,
    PASSAGE,
    SOLUTIONS,
    WEIGHT,
    Paths,
    PathSum,
    Regions,
    Slope,
    StepProducts,
    boundary_of,
)
from nbkin.methods.dga._rows import is_local
from nbkin.methods.dga._sample import Sample, merged, sample_of
from nbkin.methods.dga._solve import Equations, Support
from nbkin.methods.dga._stopped import GalerkinSums, Stopped, galerkin_sums, stationary_residuals
from nbkin.methods.dga._windows import DgaWindows, Passes, WindowLayout

#: A region with less stationary weight than this has none, but for round-off.
_NO_WEIGHT = 1e-13


@dataclass(frozen=True)
class DgaFit:
    """The solutions, and sums over all windows, in frames of time.

    `early_flux` is the flux from the first half of each window, or None at too short a lag.
    `persistence` is the share of a change in q₊ that goes on in the next lag.
    """

    layout: WindowLayout
    fields: tuple[Field, ...]
    supports: tuple[Support, ...]
    sample: Sample
    flux: Linearised
    early_flux: Linearised | None
    rate: Linearised
    passage: Linearised
    persistence: Linearised
    current: Array
    #: The windows that were used, and those among them that start in a connected function.
    windows: int
    connected: float


class _FirstSums(NamedTuple):
    #: The equations without stopping, of the committor, and of the first-passage time.
    free: GalerkinSums
    forward: GalerkinSums
    passage: GalerkinSums
    samples: list[Sample]
    frames_by_zone: Array


class _SecondSums(NamedTuple):
    backward: GalerkinSums
    weight_by_block: Array
    #: Each block's share of the first pass's equations, shape ``(steps, blocks, functions)``.
    weight_residuals: Array
    forward_residuals: Array
    passage_residuals: Array


class _ThirdSums(NamedTuple):
    backward_residuals: Array
    #: For each step, how the backward equations move with the coefficients of the weights.
    couplings: tuple[Any, ...]
    #: Σ w over the windows that start in A, and in B.
    in_a: PathSum
    in_b: PathSum
    #: Σ w q₋, the time in which A was visited last.
    from_a: PathSum
    #: Σ w · first-passage time, over the windows that start in A.
    waiting: PathSum
    #: The reactive progress within each of several lags.
    progress: tuple[PathSum, ...]
    step_products: StepProducts
    current: Array


def fit(passes: Passes, layout: WindowLayout, space: Space, regions: Regions, seed: int) -> DgaFit:
    """Solve for one lag and basis."""
    local = is_local(space.basis)
    first = passes.sum(layout, partial(_first_pass, regions, space, seed), "DGA, pass 1 of 3")
    free, sample = first.free, _checked_sample(first, regions, space)
    count = sample.counts.sum()
    with serial_blas():
        equations = {
            WEIGHT: Equations(free, free, local, "the stationary distribution"),
            FORWARD: Equations(first.forward, free, local, "the committor"),
            PASSAGE: Equations(first.passage, free, local, "the first-passage time"),
        }
    # For each solution, the coefficients and then the memory corrections.
    unknowns = np.zeros((len(SOLUTIONS), layout.steps, free.gains.shape[1]))
    unknowns[WEIGHT] = equations[WEIGHT].solve(free.gains, count)
    unknowns[FORWARD] = equations[FORWARD].solve(first.forward.gains)
    unknowns[PASSAGE] = equations[PASSAGE].solve(first.passage.gains)

    second = passes.sum(layout, partial(_second_pass, regions, unknowns.copy()), "DGA, pass 2 of 3")
    shifts = np.zeros((len(SOLUTIONS), layout.blocks, unknowns.shape[2]))
    shifts[WEIGHT] = equations[WEIGHT].solve(second.weight_residuals, -second.weight_by_block)[0]
    shifts[FORWARD] = equations[FORWARD].solve(second.forward_residuals)[0]
    shifts[PASSAGE] = equations[PASSAGE].solve(second.passage_residuals)[0]
    with serial_blas():
        equations[BACKWARD] = Equations(second.backward, free, local, "the backward committor")
    unknowns[BACKWARD] = equations[BACKWARD].solve(second.backward.gains)

    bins = bins_over(space, sample.points, None, CURRENT_BINS)
    spans = _spans(layout)
    lags = sorted({lag for span in spans for lag in span} - {0})
    third = passes.sum(
        layout, partial(_third_pass, regions, unknowns, lags, bins), "DGA, pass 3 of 3"
    )
    through_weights = np.array([(coupling @ shifts[WEIGHT].T).T for coupling in third.couplings])
    shifts[BACKWARD] = equations[BACKWARD].solve(third.backward_residuals + through_weights)[0]

    def mean(path_sum: PathSum) -> Linearised:
        return path_sum.total(list(shifts)) / count

    progress = dict(zip(lags, map(mean, third.progress), strict=True))
    progress[0] = Linearised(0.0, np.zeros(layout.blocks))
    flux, *early = ((progress[long] - progress[short]) / (long - short) for long, short in spans)
    in_a, in_b, current = mean(third.in_a), mean(third.in_b), third.current / count
    passage = _ratio(mean(third.waiting), in_a)

    supports = tuple(equations[solution].support for solution in SOLUTIONS)
    unknown = [support.unknown(space) for support in supports]
    matters_in_a = third.waiting.gradients[PASSAGE] > 0.5
    if (unknown[PASSAGE] & matters_in_a).any():
        passage = passage * np.nan
    if not min(abs(in_a.value), abs(in_b.value)) > _NO_WEIGHT:
        flux, early, current = flux * np.nan, [], current * np.nan
        unknown[BACKWARD] = np.ones_like(unknown[BACKWARD])
    across, squares = third.step_products
    mass = free.matrices[0].sum(axis=1) if local else np.ones(len(unknown[WEIGHT]))
    return DgaFit(
        layout=layout,
        fields=tuple(Field(unknowns[s, 0], shifts[s], unknown[s]) for s in SOLUTIONS),
        supports=supports,
        sample=sample,
        flux=flux,
        early_flux=early[0] if early else None,
        rate=_ratio(flux, mean(third.from_a)),
        passage=passage,
        persistence=_ratio(Linearised(across.sum(), across), Linearised(squares.sum(), squares)),
        current=current,
        windows=round(count),
        connected=float(1 - mass[supports[WEIGHT].stuck].sum() / mass.sum()),
    )


def _checked_sample(first: _FirstSums, regions: Regions, space: Space) -> Sample:
    for name, zone, region in (("A", IN_A, regions.A), ("B", IN_B, regions.B)):
        if not first.frames_by_zone[zone]:
            raise InputError(f"No frame lies in {name} ({describe(region)}). Choose a larger one.")
    sample = merged(first.samples, space)
    if not len(sample.points):
        raise InputError("Every window begins or ends on the label -1. Use another lag.")
    return sample


def _spans(layout: WindowLayout) -> list[tuple[int, int]]:
    """The lags between which the flux is taken, and then about half of each, as a check."""
    long, short = slope_lags(layout.lag, layout.steps)
    if long // 2 == short // 2:
        return [(long, short)]
    return [(long, short), (long // 2, short // 2)]


def _ratio(top: Linearised, bottom: Linearised) -> Linearised:
    return top / bottom if abs(bottom.value) > _NO_WEIGHT else top * np.nan


def _forward_problems(windows: DgaWindows, zones: Array) -> list[Stopped]:
    return [
        Stopped(windows, *boundary_of(FORWARD, zones)),
        Stopped(windows, *boundary_of(PASSAGE, zones), source=np.ones(len(zones))),
    ]


def _backward_problem(windows: DgaWindows, zones: Array, weights: Array) -> Stopped:
    # Negative weights are noise, and could make the equations singular.
    return Stopped(windows, *boundary_of(BACKWARD, zones), weights=np.maximum(weights, 0))


def _first_pass(regions: Regions, space: Space, seed: int, windows: DgaWindows) -> _FirstSums:
    zones = regions.zones(windows.frames, windows.assigned)
    unstopped = Stopped(windows, *boundary_of(WEIGHT, zones))
    free, forward, passage = galerkin_sums(unstopped, *_forward_problems(windows, zones))
    frames_by_zone = np.bincount(zones[windows.chunk.own], minlength=3)
    return _FirstSums(free, forward, passage, sample_of(windows, space, seed), frames_by_zone)


def _second_pass(regions: Regions, unknowns: Array, windows: DgaWindows) -> _SecondSums:
    zones = regions.zones(windows.frames, windows.assigned)
    weights = (windows.rows @ unknowns[WEIGHT, 0])[windows.starts]
    forward, passage = _forward_problems(windows, zones)
    (backward,) = galerkin_sums(_backward_problem(windows, zones, weights))
    return _SecondSums(
        backward=backward,
        weight_by_block=windows.block_totals(weights),
        weight_residuals=stationary_residuals(windows, unknowns[WEIGHT]),
        forward_residuals=forward.residuals(forward.errors(unknowns[FORWARD])),
        passage_residuals=passage.residuals(passage.errors(unknowns[PASSAGE])),
    )


def _third_pass(
    regions: Regions, unknowns: Array, lags: list[int], bins: Bins, windows: DgaWindows
) -> _ThirdSums:
    zones, starts = regions.zones(windows.frames, windows.assigned), windows.starts
    paths = Paths(windows, zones)
    weights, forward, backward, passage = (paths.values(s, unknowns[s, 0]) for s in SOLUTIONS)
    weights = weights[starts]
    # The errors leave out the size of each weight, so that they are also derivatives by it.
    behind = _backward_problem(windows, zones, np.sign(weights))
    errors = behind.errors(unknowns[BACKWARD])
    active = np.flatnonzero(behind.active)
    in_a, in_b = (zones[starts] == IN_A).astype(float), (zones[starts] == IN_B).astype(float)
    return _ThirdSums(
        backward_residuals=behind.residuals([weights * error for error in errors]),
        couplings=tuple(
            windows.rows.pairs(behind.origins[active], starts[active], error[active])
            for error in errors
        ),
        in_a=paths.tally(weights, in_a),
        in_b=paths.tally(weights, in_b),
        from_a=paths.tally(
            weights, backward[starts], Slope(BACKWARD, starts, np.ones(len(starts)))
        ),
        waiting=paths.tally(weights, in_a * passage[starts], Slope(PASSAGE, starts, in_a)),
        progress=tuple(paths.progress(lag, weights, forward, backward) for lag in lags),
        step_products=paths.step_products(forward),
        current=binned_current(paths, bins, unknowns[None, :, 0])[0],
    )
