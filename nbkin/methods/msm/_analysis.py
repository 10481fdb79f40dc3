"""A chain at one lag, with its draws, its rule for intervals, and its doubts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nbkin.chains._chain import Chain, implied_timescales
from nbkin.chains._constrained import KnownEquilibrium, constrained, constrained_fit
from nbkin.chains._draws import BootstrapDraws, Draws
from nbkin.chains._fit import ChainFit, bootstrap, fit, slow_events
from nbkin.core._estimate import Estimate
from nbkin.core._notes import few_blocks_notes, few_events_notes
from nbkin.core._records import record
from nbkin.core._resampling import DEFAULT_DRAWS, Bootstrap, ErrorOptions, Intervals, Scale
from nbkin.core._text import counted, number
from nbkin.core._types import Array
from nbkin.data._lags import check_lag
from nbkin.states._series import StateSeries

_MOST_R_HAT = 1.05
_POSTERIOR_DRAWS = 1000
_POSTERIOR_ENTRIES = 10_000_000
_EIGENVALUES_KEPT = 6
_SPARE_VECTORS = 9
_CLEARLY_NEGATIVE = 0.2


@record
class Options:
    """The checked keywords of `nbkin.msm` that apply once the states are known."""

    counts: str
    errors: str
    reversible: bool
    level: float
    draws: int | None
    burn_in: int
    seed: int
    #: The populations of the states, where biased runs fix them.
    equilibrium: KnownEquilibrium | None = None

    @property
    def block_options(self) -> ErrorOptions:
        """The options of a bootstrap. Beside a posterior, `draws` counts that one's samples."""
        draws = self.draws if self.errors == "bootstrap" else None
        errors = "none" if self.errors == "none" else "bootstrap"
        return ErrorOptions(errors, self.level, draws or DEFAULT_DRAWS, self.seed)


@record
class Analysis:
    """All that depends on the lag."""

    point: ChainFit
    draws: Draws | None
    intervals: Intervals
    #: The transitions of the slowest process; infinite where there is nothing to count them in.
    events: float
    #: The slowest few eigenvalues and the populations of each draw, which most uses need.
    eigenvalues: Array
    stationary: Array
    #: For a posterior: the sampler's least effective sample size, and its largest R-hat.
    effective_sample_size: float | None
    r_hat: float | None
    #: How the intervals were made, for a summary.
    method: str
    notes: tuple[str, ...] = ()

    def samples(self, function: Callable[[Chain], Any]) -> Any:
        """``function(chain)`` for each draw."""
        return () if self.draws is None else self.draws.map(function)

    def estimate(self, function: Callable[[Chain], Any], scale: Scale, **more: Any) -> Estimate:
        """``function(chain)`` with its interval."""
        return self.intervals.estimate(
            function(self.point.chain), self.samples(function), scale, **more
        )

    def eigenvalue_samples(self, count: int) -> Array:
        """The slowest eigenvalues of each draw, shape ``(draws, count)``."""
        if count <= self.eigenvalues.shape[1]:
            return self.eigenvalues[:, :count]
        return np.reshape(
            self.samples(_eigenvalue_rule(self.point, self.draws, count)), (-1, count)
        )

    def timescales(self, count: int, dt: float, **more: Any) -> Estimate:
        """The slowest timescales, for frames `dt` apart."""
        lag = self.point.lag * dt
        value = lag * implied_timescales(self.point.chain.eigenvalues(count))
        # A draw whose eigenvalue is lost in noise is faster than anything that the lag resolves.
        samples = lag * implied_timescales(self.eigenvalue_samples(count), negative=0.0)
        return self.intervals.estimate(value, samples, "log", **more)


def analyse_at(series: StateSeries, lag: int, options: Options) -> Analysis:
    """Estimate a chain at `lag` frames from the states of all frames."""
    if options.equilibrium is not None:
        point = constrained_fit(series, lag, options.counts, options.equilibrium)
        return analyse(series, point, options)
    return analyse(series, fit(series, lag, options.counts, options.reversible), options)


def analyse(
    series: StateSeries, point: ChainFit, options: Options, events: float | None = None
) -> Analysis:
    """Add draws and doubts to a chain. By default it counts the `events` of its slowest process."""
    notes = check_lag(series.codes.lengths, point.lag, series.codes.clock)
    events = slow_events(series, point) if events is None else events
    notes += few_events_notes(events)
    return with_errors(series, point, options, events, notes)


def with_errors(
    series: StateSeries, point: ChainFit, options: Options, events: float, notes: list[str]
) -> Analysis:
    """Add the draws that `options` ask for to a point estimate."""
    draws, intervals, method = _draws(series, point, options, events, notes)
    count = min(_EIGENVALUES_KEPT, len(point.active) - 1)
    eigenvalues, stationary = np.empty((0, count)), np.empty((0, len(point.active)))
    size = r_hat = None
    if draws is not None:
        slowest = _eigenvalue_rule(point, draws, count)
        both = draws.map(lambda chain: np.concatenate([slowest(chain), chain.stationary]))
        eigenvalues, stationary = both[:, :count].copy(), both[:, count:].copy()
        if options.errors == "bayes":
            from nbkin.chains._sampler import mixing

            size, r_hat = mixing(np.hstack([eigenvalues[:, :1], stationary]))
            method += f"; effective sample size {size:.0f}, R-hat {r_hat:.2f}"
            if options.reversible and not r_hat <= _MOST_R_HAT + 10 / len(draws):
                notes.append(
                    "The sampler's chains disagree, so the intervals are not reliable. Raise "
                    "draws and burn_in."
                )
    notes = [*point.notes, *notes, *_spectrum_notes(point)]
    return Analysis(
        point, draws, intervals, events, eigenvalues, stationary, size, r_hat, method, tuple(notes)
    )


def bare_analysis(point: ChainFit, options: Options) -> Analysis:
    """Return a chain as it is: with no draws, no count of events and no doubts."""
    none, states = Intervals("none", options.level), len(point.active)
    eigenvalues = np.empty((0, min(_EIGENVALUES_KEPT, states - 1)))
    return Analysis(
        point, None, none, np.inf, eigenvalues, np.empty((0, states)), None, None, "none"
    )


def _eigenvalue_rule(point: ChainFit, draws: Draws | None, count: int) -> Callable[[Chain], Array]:
    """How to get a draw's eigenvalues. The bootstrap needs their spread alone, which is cheap."""
    size = count + _SPARE_VECTORS
    if (
        not (isinstance(draws, BootstrapDraws) and point.chain.reversible)
        or len(point.active) < 2 * size
    ):
        return lambda chain: chain.eigenvalues(count)
    basis = np.column_stack([np.ones(len(point.active)), point.chain.spectrum(size)[1]])
    return lambda chain: chain.eigenvalues_within(basis, count)


def _draws(
    series: StateSeries, point: ChainFit, options: Options, events: float, notes: list[str]
) -> tuple[Draws | None, Intervals, str]:
    if options.errors == "none":
        return None, Intervals("none", options.level), "none"
    if options.errors == "bayes":
        from nbkin.chains._sampler import sample_posterior

        affordable = np.clip(
            _POSTERIOR_ENTRIES // len(point.counts), DEFAULT_DRAWS, _POSTERIOR_DRAWS
        )
        count, pattern = options.draws or int(affordable), point.chain.pattern
        posterior = sample_posterior(
            pattern, point.counts, options.reversible, count, options.burn_in, options.seed
        )
        if point.mode in ("sliding", "effective"):
            notes.append(
                f"The interval may be too narrow: the posterior takes {point.mode} counts to be "
                "independent, and they seldom are. Use errors='bootstrap', which does not assume "
                "that."
            )
        return (
            posterior,
            Intervals("posterior", options.level),
            f"{len(posterior):,} posterior samples",
        )
    draws = bootstrap(series, point, options.block_options, events)
    blocks = draws.bootstrap.blocks
    notes += few_blocks_notes(blocks)
    if not len(draws):
        return None, Intervals("none", options.level), "none"
    method = bootstrap_text(draws.bootstrap)
    if options.equilibrium is not None:
        draws = constrained(draws, point, options.equilibrium)
        method += ", each with a draw of the equilibrium"
    return draws, draws.bootstrap.intervals, method


def bootstrap_text(draws: Bootstrap) -> str:
    """Describe a bootstrap for a summary."""
    if not draws.draws:
        return "none"
    return f"bootstrap of {counted(draws.blocks, 'block')}, {draws.draws:,} draws"


def _spectrum_notes(point: ChainFit) -> list[str]:
    chain, size = point.chain, len(point.active)
    if size == 1:
        return ["A single state has no kinetics: the model has no timescale."]
    values = chain.eigenvalues(size - 1 if size <= 50 else 1)
    if -values[-1] > max(values[0], _CLEARLY_NEGATIVE):
        return [
            f"The eigenvalue {number(values[-1])} is negative: the states alternate from lag to "
            "lag. Such a process is not a relaxation, so it has no timescale."
        ]
    if point.mode not in ("given", "none") and values[0] < point.noise:
        return [
            "No process stands out from the noise at this lag, so the timescales mean little. Try "
            "a shorter lag, or states that separate the slow motion."
        ]
    return []
