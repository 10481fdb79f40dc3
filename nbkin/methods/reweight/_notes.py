"""Doubts about a reweighting, and the error for ensembles that do not overlap."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage, special

from nbkin.core._errors import InputError, listing
from nbkin.core._text import counted, number, percent
from nbkin.core._types import Array
from nbkin.methods.reweight._averages import Weighted
from nbkin.methods.reweight._ensembles import PrintedBias, Temperatures, Windows
from nbkin.methods.reweight._layout import COSINES, EARLY, settled
from nbkin.methods.reweight._mbar import Solution
from nbkin.methods.reweight._memory import evidence_of_long_memory
from nbkin.methods.reweight._runs import BiasedRuns
from nbkin.methods.reweight._spread import Linearised, Spread

#: Neighbours should share this part of their frames, and this many.
_POOR_OVERLAP, _FEW_SHARED = 0.03, 10
_FEW_FRAMES = 50
#: In kT. An error this small is that of arithmetic.
_ROUNDING = 1e-9
#: The log-likelihood of a long memory that earns a note, and the chance of a false note on drift.
_SLOW_EVIDENCE, _DRIFT_CHANCE = 1.0, 0.005
#: Neighbours whose errors are correlated by this many standard errors are taken to exchange.
_EXCHANGE_SCORE = 3.5
#: So are those that follow each other by this many, which chance gives to 3 in 100,000.
_SWAP_SCORE = 4.0
_SWAP_FRAMES, _SWAP_DECAY, _SMOOTHED_COSINES = 8192, 0.6, 25
#: With this share of the weight in the last quarter, a bias is taken to be still growing.
_LATE_WEIGHT = 0.8


def refuse_gaps(runs: BiasedRuns, solution: Solution) -> None:
    """Raise `InputError` if the ensembles fall into groups that do not overlap."""
    if not solution.gaps:
        return
    # Across a gap the free energies are arbitrary, so the nearest pair is found afresh.
    first, second = _nearest_across(runs, solution, solution.gaps[0])
    others = len(solution.gaps) - 1
    more = (
        f", and there {'is' if others == 1 else 'are'} {counted(others, 'more gap')}"
        if others
        else ""
    )
    hint = " Check also the units of the energies." if others else ""
    if isinstance(runs.ensembles, Windows) and others:
        hint = " Check also the unit of the springs, and degrees against radians."
    raise InputError(
        f"There is a gap between {runs.name(first)} and {runs.name(second)}{more}: they do not "
        f"overlap, so the free energy across it is unknown. "
        f"Add a {runs.ensembles.noun} between them.{hint}"
    )


def overlap_notes(runs: BiasedRuns, solution: Solution) -> list[str]:
    """Return notes on neighbours that overlap little, and on ensembles with few frames."""
    counts, notes, poor = runs.layout.counts, [], []
    for link in solution.links:
        frames = counts[list(link)].min()
        enough = max(_POOR_OVERLAP * frames, min(_FEW_SHARED, frames / 10))
        if solution.shared[link] < enough and (shared := solution.shared_across(link)) < enough:
            poor.append((shared / frames, *sorted(link)))
    if poor:
        share, first, second = min(poor)
        more = f" So do {counted(len(poor) - 1, 'more pair')}." if len(poor) > 2 else ""
        more = " So does one more pair." if len(poor) == 2 else more
        notes.append(
            f"The runs of {runs.name(first)} and {runs.name(second)} overlap poorly: they share "
            f"{percent(float(f'{share:.2g}'))} of their frames.{more} The free energy across such "
            f"a link may be off by more than its interval. "
            f"Add a {runs.ensembles.noun} between them."
        )
    if len(short := np.flatnonzero((counts > 0) & (counts < _FEW_FRAMES))):
        names = listing(map(runs.name, short.tolist()), 2)
        notes.append(
            f"There are fewer than {_FEW_FRAMES} frames in {names}, which is too few to measure an "
            "error. Run longer."
        )
    return notes


def has_few_frames(weighted: Weighted) -> bool:
    """Whether a few frames of many carry the weight."""
    return bool(weighted.effective_frames < _FEW_FRAMES <= weighted.runs.layout.counts.sum() / 4)


def weight_notes(weighted: Weighted) -> list[str]:
    """Return notes on weights that few frames carry, or that reach beyond the runs."""
    runs, notes = weighted.runs, []
    ensembles = runs.ensembles
    if isinstance(ensembles, Temperatures):
        low, high = ensembles.kTs.min(), ensembles.kTs.max()
        if not low * (1 - 1e-6) <= weighted.at <= high * (1 + 1e-6):
            notes.append(
                f"{ensembles.spelled(weighted.at)} lies outside the runs, which go from "
                f"{ensembles.spelled(low)} to {ensembles.spelled(high)}. The intervals do not "
                "allow for states that only a run at that temperature would visit. Add such a run."
            )
    if has_few_frames(weighted):
        remedy = "Check the units of the energies, and add runs that are closer to the target."
        if isinstance(ensembles, Windows):
            heaviest = ensembles.spelled(runs.inputs[np.argmax(weighted.weights)])
            remedy = f"They lie near {heaviest}. If that region matters, add a window there."
        notes.append(
            f"The weights are so uneven that they amount to {number(weighted.effective_frames, 2)} "
            f"effective frames, too few for reliable populations and averages. {remedy}"
        )
    unsampled = np.flatnonzero(runs.layout.counts == 0).tolist()
    if far := [k for k in unsampled if _is_out_of_reach(weighted, k)]:
        notes.append(
            f"There are no frames from {listing(map(runs.name, far), 3)}, and the other states "
            f"supply under {_FEW_FRAMES} effective frames there. Such a free energy may be wrong "
            "beyond its interval. Run that state too."
        )
    if isinstance(ensembles, PrintedBias):
        late = runs.layout.part(0.75, 1)
        spans = zip(late.starts, late.stops, strict=True)
        if (share := sum(weighted.weights[a:b].sum() for a, b in spans)) > _LATE_WEIGHT:
            notes.append(
                f"The last quarter of the frames carries {percent(share)} of the weight, so the "
                "bias may still be growing. For metadynamics, use its rbias and not its bias."
            )
    return notes


def sampling_notes(found: Linearised, spread: Spread, subject: str) -> list[str]:
    """Return a note if the single number `found` drifts, or varies as slowly as the runs last."""
    error, contrasts = spread.error(found), spread.contrasts(found)
    if not error.variance > _ROUNDING**2:
        return []
    waves, groups = int(error.waves), float(error.groups)
    notes = []

    # A transient inflates the cosines too, so they are no yardstick for it as they are.
    yardstick = (settled(contrasts[:, COSINES])[:, :waves] ** 2).sum(axis=0).mean()
    early = contrasts[:, EARLY].sum()
    if 2 * special.stdtr(waves * groups, -abs(early) / np.sqrt(yardstick)) < _DRIFT_CHANCE:
        # The contrast is √3 / 4 of the difference between the two parts.
        notes.append(
            f"The result drifts: {subject} differs by about "
            f"{number(abs(early) * 4 / 3**0.5, 2)} kT between the first quarter of the runs and "
            "the rest. Leave out the beginning with start=, and run longer if the drift remains."
        )
    if evidence_of_long_memory(error.power, error.groups) > _SLOW_EVIDENCE:
        notes.append(
            "Something changes about as slowly as the runs are long, so the intervals may be too "
            "narrow. It may be a coordinate that the bias does not act on. Run longer."
        )
    return notes


def seems_to_exchange(weighted: Weighted) -> bool:
    """Whether ensembles whose runs are equally long show signs of swapping configurations."""
    return _neighbours_follow_each_other(weighted) or _errors_go_together(weighted)


def _neighbours_follow_each_other(weighted: Weighted) -> bool:
    """Whether a run resembles what its neighbour was a few frames before, as after a swap.

    The signal is each frame's chance of belonging to the second of the two ensembles. Its
    cross-correlations at the lags t ≠ 0 are summed with the weights ``r^|t|``. That is done on
    cosines in time, whose products have random signs in independent runs, whatever their memory.
    """
    runs, layout, solution = weighted.runs, weighted.runs.layout, weighted.solution
    length = int(layout.counts[layout.sampled].min())
    # The first tenth is left out, since a transient that all runs share would pass for swaps.
    positions = np.arange(length // 10, length)[:_SWAP_FRAMES]
    if len(positions) < _FEW_FRAMES:
        return False

    def whitened(own: int, link: list[int]) -> Array:
        energies = runs.ensembles.reduced(runs.inputs[layout.frames_at(own, positions)], link)
        energies -= solution.free_energies[link, None]
        amplitudes = fft.dct(special.expit(energies[0] - energies[1]))[1:]
        power = ndimage.uniform_filter1d(amplitudes**2, _SMOOTHED_COSINES)
        return amplitudes / np.sqrt(np.maximum(power, _ROUNDING**2))

    products = sum(whitened(k, [k, m]) * whitened(m, [k, m]) for k, m in solution.links)
    cosine, r = np.cos(np.pi * np.arange(1, len(positions)) / len(positions)), _SWAP_DECAY
    terms = products * (cosine - r) / (1 - 2 * r * cosine + r**2)
    return bool(terms.sum() > _SWAP_SCORE * np.linalg.norm(terms))


def _errors_go_together(weighted: Weighted) -> bool:
    """Whether the errors of neighbouring ensembles rise and fall together in time."""
    products = []
    for first, second in weighted.solution.links:
        change = weighted.free_energies[second] - weighted.free_energies[first]
        # A transient that all runs share would pass for exchanges.
        products.append(settled(change.responses[[first, second], COSINES]).prod(axis=0))
    size = np.linalg.norm(products)
    return bool(size > 0 and np.sum(products) > _EXCHANGE_SCORE * size)


def _is_out_of_reach(weighted: Weighted, state: int) -> bool:
    return Weighted(weighted.runs, weighted.solution, state).effective_frames < _FEW_FRAMES


def _nearest_across(runs: BiasedRuns, solution: Solution, link: tuple[int, int]) -> list[int]:
    """The two windows on either side of a gap whose centres are nearest."""
    windows = runs.ensembles
    if not isinstance(windows, Windows):
        return sorted(link)
    beyond = solution.beyond(link)
    here, there = np.flatnonzero(~beyond), np.flatnonzero(beyond)
    distances = windows.reduced(windows.centers[there], here)
    i, j = np.unravel_index(np.argmin(distances), distances.shape)
    return sorted((int(here[i]), int(there[j])))
