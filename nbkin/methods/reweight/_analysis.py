"""From biased runs to a solved reweighting with its doubts: ``internals(result)``."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate, stacked
from nbkin.core._notes import few_events_notes
from nbkin.core._records import record
from nbkin.core._resampling import ErrorOptions
from nbkin.core._types import Array
from nbkin.data._expressions import parse
from nbkin.data._observables import observable_of, require_same_runs
from nbkin.data._regions import RegionLike
from nbkin.methods.ensembles._weighted import Cells, Shares
from nbkin.methods.reweight._agreement import agreement_notes
from nbkin.methods.reweight._averages import Weighted
from nbkin.methods.reweight._basins import crossings, find_basins, in_formula
from nbkin.methods.reweight._ensembles import PrintedBias, Tabulated, Temperatures, Windows
from nbkin.methods.reweight._exact import exact_answers, target_system
from nbkin.methods.reweight._layout import COSINES
from nbkin.methods.reweight._mbar import solve
from nbkin.methods.reweight._notes import (
    has_few_frames,
    overlap_notes,
    refuse_gaps,
    sampling_notes,
    seems_to_exchange,
    weight_notes,
)
from nbkin.methods.reweight._questions import BetweenEnsembles, BetweenRegions, Question
from nbkin.methods.reweight._runs import BiasedRuns
from nbkin.methods.reweight._spread import Linearised, Spread

#: Basins are looked for along this many features.
_FEATURES_SEARCHED = 8


@record
class Analysis:
    """Weights, the rule for their intervals, and the question by which they are judged."""

    weighted: Weighted
    spread: Spread
    #: None for a single run that has no feature besides its bias.
    headline: Question | None

    @property
    def runs(self) -> BiasedRuns:
        return self.weighted.runs

    @property
    def kelvin(self) -> float | None:
        """The temperature of the target, if it is known."""
        ensembles = self.runs.ensembles
        if isinstance(ensembles, Temperatures) and ensembles.boltzmann:
            return self.weighted.at / ensembles.boltzmann
        return self.runs.kelvin

    @cached_property
    def headline_answer(self) -> Linearised:
        assert self.headline is not None
        return self.headline.answer(self.weighted)

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """The notes on the weights, without those on reading the data."""
        runs, solution = self.runs, self.weighted.solution
        notes = [
            *agreement_notes(runs, solution),
            *overlap_notes(runs, solution),
            *weight_notes(self.weighted),
        ]
        if self.headline is not None:
            subject, remedy = self.headline.describe(runs), "Run until there are more crossings."
            few = few_events_notes(self.spread.events, subject, remedy)
            notes += few or sampling_notes(self.headline_answer, self.spread, subject)
        return tuple(notes)

    def question(self, A: RegionLike | None, B: RegionLike | None) -> Question:
        """The difference between two regions; without them, the headline."""
        if A is not None and B is not None:
            return BetweenRegions(A, B)
        if A is not None or B is not None or self.headline is None:
            raise InputError("Give two regions, A and B.")
        return self.headline

    @cached_property
    def main_features(self) -> tuple[str, ...]:
        """What a profile is drawn in by default: the biased features, or that of the headline."""
        runs = self.runs
        if isinstance(runs.ensembles, Windows):
            return runs.ensembles.names[:2]
        if isinstance(self.headline, BetweenRegions) and isinstance(self.headline.A, str):
            return tuple(parse(self.headline.A).names)
        return runs.coordinates[:1]

    def answer(self, question: Question) -> Linearised:
        """The free energy that `question` asks for."""
        return self.headline_answer if question is self.headline else question.answer(self.weighted)

    def estimate(self, question: Question) -> Estimate:
        """The same with its interval and its exact value."""
        spread = self.spread
        if isinstance(question, BetweenRegions):
            spread = self.spread_between(lambda frames: question.members(self.runs.data, frames))
        exact = question.exact(self.weighted)
        return spread.estimate(self.answer(question), exact=exact, unit="kT")

    def spread_between(self, regions: Callable[[Array], tuple[Array, Array]]) -> Spread:
        """The rule for intervals, which with a printed bias counts the crossings of `regions`."""
        if not isinstance(self.runs.ensembles, PrintedBias):
            return self.spread
        events = min(self.spread.events, crossings(self.runs, regions))
        return dataclasses.replace(self.spread, events=events)

    def convergence(self, question: Question, fractions: Array, from_end: bool) -> Estimate:
        """The answer from the first, or the last, of each of `fractions` of every run."""
        unknown = Estimate(np.nan, np.nan, np.nan, level=self.spread.options.level, unit="kT")

        def from_part(fraction: float) -> Estimate:
            if fraction == 1:
                return self.estimate(question)
            runs = self.runs.part(1 - fraction, 1) if from_end else self.runs.part(0, fraction)
            solution = solve(runs.ensembles, runs.inputs, runs.layout)
            if solution.gaps:
                return unknown
            spread = dataclasses.replace(self.spread, events=self.spread.events * fraction)
            part = Analysis(Weighted(runs, solution, self.weighted.at), spread, None)
            try:
                return part.estimate(question)
            except InputError:  # This part has no frame in one of the regions.
                return unknown

        found = stacked([from_part(fraction) for fraction in fractions])
        whole = question.exact(self.weighted)

        def exact() -> Array | None:
            return None if (value := whole()) is None else np.full(len(fractions), value)

        return dataclasses.replace(found, _exact=exact)

    def expectation(self, given: Any) -> Estimate:
        """The average of an observable. That of an angle is the direction of its mean vector."""
        observable = observable_of(given, self.runs.data)
        turn = observable.period and 2 * np.pi / observable.period

        def terms(values: Array) -> Array:
            if not turn:
                return values[:, None]
            return np.column_stack([np.cos(turn * values), np.sin(turn * values)])

        means = self.weighted.averages(
            lambda frames: terms(observable.read(frames.start, frames.stop)), 2 if turn else 1
        )
        if not turn:
            exact = exact_answers(self.weighted).later(lambda truth: truth.expectation(given))
            return self.spread.estimate(means[0], exact=exact if observable.function else None)
        x, y = means.value
        responses = means.responses @ [-y, x] / (turn * (x**2 + y**2))
        return self.spread.estimate(Linearised(np.arctan2(y, x) / turn, responses))

    def weighted_shares(self, lengths: Array, cells: Cells, size: int) -> Shares:
        """What ``free_energy(data, weights=result)`` asks for; see `HasWeights`."""
        require_same_runs(lengths, self.runs.data.lengths, "The data")
        probability = self.spread.estimate(self.weighted.shares(cells, size), "logit")
        return Shares(probability, target_system(self.weighted), "a reweighting")

    def joint_shares(
        self, cells: Cells, size: int, options: ErrorOptions
    ) -> tuple[Array, Array, float]:
        """The probabilities of cells, draws of all of them together, and their freedom."""
        shares = self.weighted.shares(cells, size)
        spread = dataclasses.replace(self.spread, options=options)
        moves, freedom = spread.error(shares.minus_log()).joint_draws()
        return shares.value, shares.value * np.exp(-moves), freedom


def solved(runs: BiasedRuns, at: Any) -> Weighted:
    """Return the weights of `runs` in the ensemble `at`."""
    solution = solve(runs.ensembles, runs.inputs, runs.layout)
    refuse_gaps(runs, solution)
    return Weighted(runs, solution, at)


def analyse(weighted: Weighted, options: ErrorOptions, exchange: bool | None) -> Analysis:
    """Choose the headline and the rule for intervals. If `exchange` is None, the data decide."""
    layout = weighted.runs.layout
    repeats = int(np.bincount(layout.ensembles)[layout.sampled].min())
    headline, events = _headline(weighted)
    spread = Spread(options, _exchanges(weighted, exchange), repeats, events)
    return Analysis(weighted, spread, headline)


def _exchanges(weighted: Weighted, exchange: bool | None) -> bool:
    layout = weighted.runs.layout
    counts = layout.counts[layout.sampled]
    in_step = np.ptp(counts) <= 0.02 * counts.max()
    if exchange and not in_step:
        raise InputError(
            f"Replicas that exchange run side by side, but these have from {counts.min():,} to "
            f"{counts.max():,} frames. Cut them to one length, or give exchange=False."
        )
    if exchange is not None:
        return exchange
    if len(counts) < 2 or not in_step:
        return False
    # To suppose exchanges is safe where there are none, and temperatures usually have them.
    return isinstance(weighted.runs.ensembles, Temperatures) or seems_to_exchange(weighted)


def _headline(weighted: Weighted) -> tuple[Question | None, float]:
    """The question that a user is likeliest to ask, and the crossings that limit the answer."""
    runs = weighted.runs
    ensembles = runs.ensembles
    names = ensembles.names if isinstance(ensembles, Windows) else runs.coordinates
    found = find_basins(weighted, names[:_FEATURES_SEARCHED])
    if isinstance(ensembles, PrintedBias) and not found:
        found = find_basins(weighted, names[:_FEATURES_SEARCHED], rare=True)
    if isinstance(ensembles, PrintedBias) and found:
        events = [crossings(runs, basins.cores) for basins in found]
        return BetweenRegions(*found[np.argmin(events)].regions), float(min(events))
    if found and not has_few_frames(weighted):
        return BetweenRegions(*max(found, key=lambda basins: basins.depth).regions), math.inf
    if isinstance(ensembles, Tabulated | Temperatures) and len(ensembles) > 1:
        return BetweenEnsembles(0, len(ensembles) - 1), math.inf
    if len(ensembles) > 1:
        return _least_certain_pair(weighted), math.inf
    return None if has_few_frames(weighted) else _halves(weighted), math.inf


def _least_certain_pair(weighted: Weighted) -> BetweenEnsembles:
    """The windows whose difference is least certain: the ends of a row, or opposite in a ring."""

    def furthest_from(window: int) -> int:
        differences = weighted.free_energies - weighted.free_energies[window]
        return int(np.argmax((differences.responses[:, COSINES] ** 2).sum(axis=(0, 1))))

    first = furthest_from(0)
    return BetweenEnsembles(*sorted((first, furthest_from(first))))


def _halves(weighted: Weighted) -> BetweenRegions | None:
    """The two sides of the median of the first feature that varies."""
    runs = weighted.runs
    points = runs.data.take(runs.layout.spaced(runs.layout.sampled[0], 2000))
    for name in runs.coordinates:
        values = points[:, runs.data.names.index(name)]
        middle = float(f"{np.median(values):.3g}")
        if 0.1 < np.mean(values < middle) < 0.9:
            return BetweenRegions(
                f"{in_formula(name)} < {middle}", f"{in_formula(name)} >= {middle}"
            )
    return None
