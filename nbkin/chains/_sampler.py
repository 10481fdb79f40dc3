"""Sampling the posterior of a transition matrix.

The reversible posterior is that of Trendelkamp-Schroer, Wu, Paul and Noé, Estimation and
uncertainty of reversible Markov models (2015): ``Π x[i, j]⁻¹ Π (x[i, j] / x[i])^c[i, j]`` over the
symmetric flux x. Writing each ``x[i]^-c[i]`` as a Gamma integral over v[i] makes every conditional
a Gamma distribution, so no move on x is rejected. Gibbs sweeps are slow to move weight between
metastable sets, so each is joined by Metropolis moves of log v along those slow directions, with
x integrated out. All is kept in logarithms, since scaled counts can be far below 1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from nbkin.chains._chain import Chain
from nbkin.chains._draws import PosteriorDraws
from nbkin.chains._inefficiency import independent_share
from nbkin.chains._pattern import Pattern
from nbkin.chains._reversible import reversible_flux
from nbkin.core._jit import kernel
from nbkin.core._limits import require_memory
from nbkin.core._parallel import parallel_map
from nbkin.core._progress import progress
from nbkin.core._types import Array

CHAINS = 4

_SWEEPS_PER_SAMPLE = 3
_MOST_DIRECTIONS = 10
_SLOW_EIGENVALUE = 0.6
#: The width of a Metropolis proposal in standard deviations, and how often it is a step instead.
_WIDENING, _RANDOM_STEP_SHARE = 1.2, 0.2
_ENTRIES_PER_TASK = 100_000


def sample_posterior(
    pattern: Pattern, counts: Array, reversible: bool, draws: int, burn_in: int, seed: int
) -> PosteriorDraws:
    """Return `draws` samples, rounded up to `CHAINS` equal chains, one chain after another."""
    length = math.ceil(draws / CHAINS)
    width = int(np.sum(pattern.rows <= pattern.columns)) if reversible else len(counts)
    require_memory(
        4 * CHAINS * length * width, f"{draws:,} posterior samples", "Ask for fewer draws."
    )
    out = np.empty((CHAINS, length, width), np.float32)
    generators = np.random.default_rng([seed, pattern.size]).spawn(CHAINS)
    sampler = _Reversible(pattern, counts, generators) if reversible else None
    step = max(_ENTRIES_PER_TASK // width, 1)

    def advance(task: tuple[int, int]) -> None:
        chain, start = task
        discarded = np.empty((min(step, max(-start, 0)), width), np.float32)
        rows = discarded if start < 0 else out[chain, start : start + step]
        if sampler is None:
            _dirichlet_rows(generators[chain], pattern, counts, rows)
        else:
            sampler.fill(chain, rows)

    # Samples with negative numbers are the burn-in, which independent Dirichlet rows do not need.
    first = -burn_in if reversible else 0
    starts = [*range(first, 0, step), *range(0, length, step)]
    with progress(len(starts), "Sampling") as done:
        for start in starts:
            list(parallel_map(advance, [(chain, start) for chain in range(CHAINS)]))
            done(1)
    return PosteriorDraws(pattern, out.reshape(-1, width), reversible)


def _dirichlet_rows(
    generator: np.random.Generator, pattern: Pattern, counts: Array, out: Array
) -> None:
    """Fill each row of `out` with a `_log_gamma_draw` for each count, less its state's largest."""
    is_small = (counts > 0) & (counts < 1)
    # A Gamma draw of shape 1 is the exponential that a small count needs. One of shape 0 is 0.
    shapes = np.column_stack([counts + is_small, is_small])
    gammas, exponentials = generator.standard_gamma(shapes, (len(out), *shapes.shape)).T
    with np.errstate(divide="ignore", over="ignore"):
        out[:] = np.log(gammas.T) - exponentials.T / np.where(is_small, counts, 1)
    out -= np.maximum.reduceat(out, pattern.starts[:-1], axis=1)[:, pattern.rows]


class _FluxPosterior(NamedTuple):
    """What all chains of the reversible sampler share."""

    #: The pairs of states with i ≤ j, and the Gamma shape of each pair's flux.
    rows: Array
    columns: Array
    shapes: Array
    #: The counts from each state to the others.
    leaving: Array
    #: The most likely log v, and the result of `_slow_directions`.
    mode: Array
    directions: Array
    duals: Array


def mixing(samples: Array) -> tuple[float, float]:
    """Return the least effective sample size and the largest R-hat among columns of `samples`.

    Both use rank-normalised half-chains (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021).
    """
    samples = samples[:, (samples != samples[0]).any(axis=0) & ~np.isnan(samples).any(axis=0)]
    half = len(samples) // CHAINS // 2
    if half < 2 or not samples.size:
        return (math.nan, math.nan) if samples.size else (float(len(samples)), 1.0)
    scores = special.ndtri((stats.rankdata(samples, axis=0) - 0.375) / (len(samples) + 0.25))
    halves = scores.reshape(CHAINS, -1, scores.shape[1])[:, : 2 * half].reshape(
        2 * CHAINS, half, -1
    )
    within, between = (
        halves.var(axis=1, ddof=1).mean(axis=0),
        halves.mean(axis=1).var(axis=0, ddof=1),
    )
    r_hat = np.sqrt((half - 1) / half + between / np.maximum(within, 1e-300))
    lengths = np.full(len(halves), half)
    shares = [independent_share(column, lengths) for column in halves.reshape(-1, len(r_hat)).T]
    return len(samples) * min(shares), float(r_hat.max())


class _Reversible:
    """The state of each chain, with what all chains share."""

    def __init__(
        self, pattern: Pattern, counts: Array, generators: list[np.random.Generator]
    ) -> None:
        upper, moving = pattern.rows <= pattern.columns, pattern.rows != pattern.columns
        self.generators = generators
        both = counts + counts[pattern.mirror]
        v = reversible_flux(pattern, counts)[1]
        mine, theirs = pattern.spread(v), v[pattern.columns]
        curvatures = moving * both * mine * theirs / (mine + theirs) ** 2
        directions, duals = _slow_directions(pattern, curvatures)
        self.posterior = _FluxPosterior(
            rows=pattern.rows[upper],
            columns=pattern.columns[upper],
            shapes=np.where(moving, both, counts)[upper],
            leaving=pattern.row_sums(counts * moving),
            mode=np.log(v),
            directions=directions,
            duals=duals,
        )
        # The chains start further apart than the posterior is wide, so that R-hat means something.
        self.states = [
            self.posterior.mode + 2 * generator.standard_normal(len(directions)) @ directions
            for generator in generators
        ]

    def fill(self, chain: int, out: Array) -> None:
        _sample(self.generators[chain], self.posterior, self.states[chain], out)


def _slow_directions(pattern: Pattern, curvatures: Array) -> tuple[Array, Array]:
    """Slow directions of log v, each one standard deviation long, and their dual vectors."""
    if pattern.size < 3:
        return np.zeros((2, 0, pattern.size))  # type: ignore[return-value]
    # A Gibbs sweep relaxes like this chain, whose generator is the Hessian of the log posterior.
    walk = Chain.from_flux(pattern, curvatures)
    values, vectors = walk.spectrum(min(_MOST_DIRECTIONS, pattern.size - 1))
    slow = values > _SLOW_EIGENVALUE
    spread = 1 / np.sqrt(np.maximum(1 - values[slow], 1e-14) * curvatures.sum())
    directions = vectors[:, slow].T * spread[:, None]
    duals = vectors[:, slow].T * walk.stationary / spread[:, None]
    return np.ascontiguousarray(directions), np.ascontiguousarray(duals)


@kernel
def _log_gamma_draw(generator: np.random.Generator, shape: float) -> float:
    """The logarithm of a Gamma draw. Below 1, Gamma(a) = Gamma(a + 1) U^(1/a) cannot underflow."""
    if shape >= 1:
        return math.log(generator.standard_gamma(shape))
    if shape == 0:
        return -np.inf
    return math.log(generator.standard_gamma(shape + 1)) - generator.standard_exponential() / shape


@kernel
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log(1 + math.exp(-abs(a - b)))


@kernel
def _log_density(rows: Array, columns: Array, shapes: Array, leaving: Array, u: Array) -> float:
    """The log posterior of u = log v, with the flux integrated out."""
    total = 0.0
    for i in range(len(u)):
        total += leaving[i] * u[i]
    for k in range(len(rows)):
        if rows[k] != columns[k]:
            total -= shapes[k] * _log_sum(u[rows[k]], u[columns[k]])
    return total


@kernel
def _sample(
    generator: np.random.Generator, posterior: _FluxPosterior, u: Array, out: Array
) -> None:
    """Advance one chain, whose state is u = log v, and put a log flux in each row of `out`."""
    rows, columns, shapes, leaving, mode, directions, duals = posterior
    size = len(u)
    trial, largest, total = np.empty(size), np.empty(size), np.empty(size)
    flux = np.empty(len(rows))
    for sample in out:
        density = _log_density(rows, columns, shapes, leaving, u)
        for d in range(len(directions)):
            # Propose a fresh draw from the normal approximation, a little widened. `here` and
            # `there` are in standard deviations, and `correction` is the log of Hastings' ratio.
            here, there = 0.0, _WIDENING * generator.standard_normal()
            for i in range(size):
                here += duals[d, i] * (u[i] - mode[i])
            correction = (there**2 - here**2) / (2 * _WIDENING**2)
            if generator.random() < _RANDOM_STEP_SHARE:
                # Now and then a random step, which can leave a heavy tail.
                there, correction = here + 2 * there, 0.0
            for i in range(size):
                trial[i] = u[i] + (there - here) * directions[d, i]
            proposed = _log_density(rows, columns, shapes, leaving, trial)
            if proposed - density + correction > -generator.standard_exponential():
                density = proposed
                for i in range(size):
                    u[i] = trial[i]
        for _ in range(_SWEEPS_PER_SAMPLE):
            for i in range(size):
                largest[i], total[i] = -np.inf, 0.0
            for k in range(len(rows)):
                i, j = rows[k], columns[k]
                flux[k] = _log_gamma_draw(generator, shapes[k]) - (
                    u[i] if i == j else _log_sum(u[i], u[j])
                )
                if i != j:
                    largest[i], largest[j] = max(largest[i], flux[k]), max(largest[j], flux[k])
            for k in range(len(rows)):
                i, j = rows[k], columns[k]
                if i != j:
                    total[i] += math.exp(flux[k] - largest[i])
                    total[j] += math.exp(flux[k] - largest[j])
            if size == 1:
                continue
            # The diagonal of the flux is integrated out here, or it would pin v in place.
            drift = 0.0
            for i in range(size):
                u[i] = _log_gamma_draw(generator, leaving[i]) - largest[i] - math.log(total[i])
                drift += (u[i] - mode[i]) / size
            for i in range(size):
                u[i] -= drift
        top = flux.max()
        for k in range(len(rows)):
            sample[k] = flux[k] - top
