"""The free energy of each ensemble, by the multistate Bennett acceptance ratio.

With N_k frames from ensemble k, the probability that frame n came from ensemble k is

    P[k, n] = N_k exp(f_k - u_kn) / D_n,    D_n = Σ_l N_l exp(f_l - u_ln).

The free energies f minimise the convex function ``Φ = -Σ_n log P[own ensemble of n, n]``. Its
gradient is ``P 1 - N``, and its Hessian ``H = diag(P 1) - P Pᵀ`` is a graph Laplacian, in which
the link ``(P Pᵀ)[k, l]`` counts the frames that k and l share. Newton's method needs a few steps.
P is computed piece by piece, for the ensembles within reach of the piece, and is never stored.

Shirts and Chodera, Statistically optimal analysis of samples from multiple equilibrium states.
"""

from __future__ import annotations

import functools
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from nbkin.core._errors import InputError
from nbkin.core._limits import require_memory
from nbkin.core._parallel import parallel_map
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.methods.reweight._ensembles import Ensembles
from nbkin.methods.reweight._layout import PATTERNS, TOTAL, Layout, Piece

#: A term this many kT above another is below its rounding error.
_NEGLIGIBLE = 37.0
#: Lower exponents are raised to this. Their products would be subnormal numbers, which are slow.
_LOWEST_EXPONENT = -300.0
_GUESS_FRAMES, _COARSE_FRAMES = 64, 1024
_TOLERANCE = 1e-8
_MOST_STEPS = 300
_LEAST_DAMPING = 1e-14
#: Ensembles that share fewer frames than this do not overlap at all.
NO_OVERLAP = 0.05


@record
class Solution:
    """The free energies, with all that their errors follow from."""

    #: f, which is 0 for the first ensemble that has frames, and for those that have none.
    free_energies: Array
    #: log D_n for every frame of the data. It is infinite for those that are left out.
    log_denominators: Array
    #: P Pᵀ.
    shared: Array
    #: ``Σ φ_n P[l, n]`` over the frames of ensemble k, shape ``(k, patterns, l)``.
    pattern_sums: Array

    @cached_property
    def inverse_hessian(self) -> Array:
        """The inverse of H, for changes that keep the first free energy at 0."""
        free = np.ix_(*[np.flatnonzero(self.shared.any(axis=1))[1:]] * 2)
        inverse = np.zeros_like(self.shared)
        inverse[free] = np.linalg.inv(_laplacian(self.shared)[free])
        return inverse

    @cached_property
    def links(self) -> list[tuple[int, int]]:
        """The pairs of ensembles in the tree that joins them all through the most shared frames."""
        sampled = np.flatnonzero(self.shared.any(axis=1))
        shared = np.maximum(self.shared[np.ix_(sampled, sampled)], 1e-300)
        return [(int(sampled[i]), int(sampled[j])) for i, j in tree(-np.log(shared))]

    def beyond(self, link: tuple[int, int]) -> Array:
        """Which ensembles lie on the far side of one of the `links`."""
        beyond = np.zeros(len(self.shared), bool)
        beyond[link[1]] = True
        for parent, child in self.links:
            beyond[child] |= beyond[parent]
        return beyond

    def shared_across(self, link: tuple[int, int]) -> float:
        """The frames shared by all ensembles on one side of a link with all on the other."""
        beyond = self.beyond(link)
        return float(self.shared[beyond][:, ~beyond].sum())

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The links across which nothing overlaps."""
        weak = (link for link in self.links if self.shared[link] < NO_OVERLAP)
        return [link for link in weak if self.shared_across(link) < NO_OVERLAP]


class _Trial(NamedTuple):
    """One pass over the frames, at some free energies."""

    objective: float
    solution: Solution


def solve(ensembles: Ensembles, inputs: Array, layout: Layout) -> Solution:
    """Return the solution. If it has `gaps`, its free energies mean nothing."""
    size = 8 * (4 * PATTERNS * layout.size**2 + 2 * len(inputs))
    require_memory(size, f"Reweighting {layout.size:,} ensembles", "Use fewer of them.")
    free_energies = _first_guess(ensembles, inputs, layout)
    if len(layout.sampled) > 1 and layout.counts.max() > 4 * _COARSE_FRAMES:
        # The early steps, far from the answer, need only a few of the frames.
        taken = [layout.spaced(k, _COARSE_FRAMES) for k in layout.sampled]
        edges = np.cumsum([0, *map(len, taken)])
        thinned = Layout(edges[:-1], edges[1:], layout.sampled, layout.size)
        coarse = _newton(ensembles, inputs[np.concatenate(taken)], thinned, free_energies, 0.01)
        free_energies = coarse.free_energies
    return _newton(ensembles, inputs, layout, free_energies, _TOLERANCE)


def solution_at(
    ensembles: Ensembles, inputs: Array, layout: Layout, free_energies: Array
) -> Solution:
    """Return the solution whose free energies are already known."""
    return _trial(ensembles, inputs, layout, free_energies).solution


def exponents(
    ensembles: Ensembles, inputs: Array, own: int, counts: Array, free_energies: Array
) -> tuple[Array, Array]:
    """Return the ensembles within reach of frames from `own`, and ``log N + f - u`` for those."""
    near = np.flatnonzero(counts)
    levels = np.log(np.maximum(counts, 1)) + free_energies
    if (least := ensembles.least(inputs)) is not None:
        floor = levels[own] - ensembles.reduced(inputs, [own]).max() - _NEGLIGIBLE
        near = near[(levels - least)[near] >= floor]
    energies = ensembles.reduced(inputs, near)
    return near, np.subtract(levels[near, None], energies, out=energies)


def exponentiated(values: Array) -> Array:
    """Return ``exp(values)``, computed in place."""
    return np.exp(np.maximum(values, _LOWEST_EXPONENT, out=values), out=values)


def tree(costs: Array) -> list[tuple[int, int]]:
    """Return the cheapest tree as (parent, child) pairs, each parent before its children."""
    # SciPy takes a cost of 0 for no link, so all are made positive.
    links = minimum_spanning_tree(np.triu(costs - costs.min() + 1, 1))
    order, parents = breadth_first_order(links, 0, directed=False)
    return [(int(parents[child]), int(child)) for child in order[1:]]


def _first_guess(ensembles: Ensembles, inputs: Array, layout: Layout) -> Array:
    """Chain the ensembles, with f_l - f_k halfway between the typical u_l - u_k in k and in l."""
    sampled = layout.sampled
    rises = np.empty((len(sampled), len(sampled)))
    for i, k in enumerate(sampled):
        energies = ensembles.reduced(inputs[layout.spaced(k, _GUESS_FRAMES)], sampled)
        # The median, since atoms that overlap in another state give enormous energies.
        rises[i] = np.median(np.minimum(energies - energies[i], 1e12), axis=1)
    free_energies = np.zeros(layout.size)
    for i, j in tree(np.abs(rises + rises.T)):
        forward, backward = rises[i, j], -rises[j, i]
        is_finite = max(abs(forward), abs(backward)) < 1e12
        step = (forward + backward) / 2 if is_finite else min(forward, backward, key=abs)
        free_energies[sampled[j]] = free_energies[sampled[i]] + step
    return free_energies


def _newton(
    ensembles: Ensembles, inputs: Array, layout: Layout, start: Array, tolerance: float
) -> Solution:
    """Newton's method, damped as by Levenberg and Marquardt wherever a step fails to descend."""
    counts, free = layout.counts, layout.sampled[1:]
    best, damping = _trial(ensembles, inputs, layout, start), _LEAST_DAMPING
    for _ in range(_MOST_STEPS):
        found = best.solution
        gradient = (found.pattern_sums[:, TOTAL].sum(axis=0) - counts)[free]
        hessian = _laplacian(found.shared)[np.ix_(free, free)]
        step = np.linalg.solve(hessian + damping * np.diag(counts[free]), gradient)
        is_undamped, gain = damping == _LEAST_DAMPING, gradient @ step
        if is_undamped and np.abs(step).max(initial=0) < tolerance:
            return found
        # Across a gap, Φ is flat and no step is small.
        if np.abs(gradient).max() < NO_OVERLAP / 10 and (found.gaps or gain < 1e-18):
            return found
        moved = found.free_energies.copy()
        moved[free] -= step
        trial = _trial(ensembles, inputs, layout, moved)
        if trial.objective <= best.objective * (1 + 1e-10):
            best, damping = trial, max(damping / 10 if gain > 1 else 0, _LEAST_DAMPING)
        else:
            damping = max(10 * damping, 1e-6)
    if best.solution.gaps:
        return best.solution
    raise InputError(
        "The free energies did not converge. Check the units of the energies, and that each run "
        "is matched with its own ensemble."
    )


def _trial(ensembles: Ensembles, inputs: Array, layout: Layout, free_energies: Array) -> _Trial:
    log_denominators = np.full(len(inputs), np.inf)
    shared = np.zeros((layout.size, layout.size))
    pattern_sums, objective = np.zeros((layout.size, PATTERNS, layout.size)), 0.0
    work = functools.partial(
        _piece_sums, ensembles, inputs, layout.counts, free_energies, log_denominators
    )
    answers = parallel_map(work, layout.pieces, label="Reweighting")
    for (near, misfit, products, sums), piece in zip(answers, layout.pieces, strict=True):
        objective += misfit
        shared[near[:, None], near] += products
        pattern_sums[piece.ensemble][:, near] += sums
    return _Trial(objective, Solution(free_energies, log_denominators, shared, pattern_sums))


def _piece_sums(
    ensembles: Ensembles,
    inputs: Array,
    counts: Array,
    free_energies: Array,
    log_denominators: Array,
    piece: Piece,
) -> tuple[Array, float, Array, Array]:
    """Fill in log D. Return the ensembles within reach, and the parts of Φ, P Pᵀ and Σ φ P."""
    near, terms = exponents(ensembles, inputs[piece.frames], piece.ensemble, counts, free_energies)
    largest = terms.max(axis=0)
    terms -= largest
    own = terms[np.searchsorted(near, piece.ensemble)].sum()
    probabilities = exponentiated(terms)
    totals = probabilities.sum(axis=0)
    probabilities *= 1 / totals
    log_totals = np.log(totals)
    log_denominators[piece.frames] = largest + log_totals
    misfit = float(log_totals.sum() - own)
    return near, misfit, probabilities @ probabilities.T, piece.sums(probabilities)


def _laplacian(shared: Array) -> Array:
    """H from the links alone, which keeps the digits that ``P 1 - diag(P Pᵀ)`` would lose."""
    links = shared - np.diag(np.diag(shared))
    return np.diag(links.sum(axis=1)) - links
