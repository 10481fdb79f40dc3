"""A committor as a function of one or two variables, for pictures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nbkin.bases._fitted import given_functions
from nbkin.core._estimate import Estimate
from nbkin.core._types import Array
from nbkin.methods.dga._bins import Bins, Variables
from nbkin.methods.dga._paths import IN_A, IN_B, WEIGHT
from nbkin.methods.dga._transition import Transition, without_draws

_FINE_BINS, _COARSE_BINS = 100, 40


@dataclass(frozen=True)
class ProjectedCommittor:
    """`values` in `bins`, NaN where there are no data, and each bin's share in A and in B."""

    bins: Bins
    values: Estimate
    shares: dict[int, Array]


def committor_projection(
    transition: Transition, solution: int, variables: Variables
) -> ProjectedCommittor:
    """Evaluate on a grid if the variables are all the features, and else average in each bin."""
    bins, points = transition.bins(variables, _FINE_BINS), transition.sample.points
    if sorted(bins.variables) != sorted(bins.features) or not _can_evaluate(transition):
        return _averaged(transition, solution, transition.bins(variables, _COARSE_BINS))
    grids = np.meshgrid(*bins.centers, indexing="ij")
    nodes = np.column_stack([grids[bins.variables.index(name)].ravel() for name in bins.features])
    texts = transition.space.texts
    # A plane shows no intervals, so it spares the draws.
    bootstrap = without_draws(transition.bootstrap) if len(grids) > 1 else None
    places = nodes if texts is None else texts[nodes.astype(int)]
    found = transition.at(places, solution, bootstrap)
    seen = bins.grid.totals(bins.cells(bins.coordinates(points))) > 0
    # Gaps of a few bins between the sampled frames are closed.
    near = ndimage.grey_closing(seen.reshape(bins.shape), size=7)
    value, low, high, exact = (
        None if part is None else np.where(near, part.reshape(bins.shape), np.nan)
        for part in (found.value, found.low, found.high, found.exact)
    )
    zones = transition.regions.zones(nodes).reshape(bins.shape)
    shares = {zone: 1.0 * ((zones == zone) & near) for zone in (IN_A, IN_B)}
    return ProjectedCommittor(bins, Estimate(value, low, high, _exact=exact), shares)


def binned_mean(bins: Bins, cells: Array, values: Array, weights: Array) -> Array:
    """Return the weighted mean of the known `values` in each bin, and NaN where there are none."""
    weights = weights * ~np.isnan(values)
    totals = bins.grid.totals(cells, weights)
    sums = bins.grid.totals(cells, weights * np.nan_to_num(values))
    means = sums / np.where(totals, totals, np.nan)
    return means.reshape(bins.shape)


def _averaged(transition: Transition, solution: int, bins: Bins) -> ProjectedCommittor:
    points, counts = transition.sample.points, transition.sample.counts
    cells = bins.cells(bins.coordinates(points))
    # The floor lets a bin without stationary weight show its plain mean.
    weights = np.fmax(transition.values[WEIGHT], 1e-12) * counts
    value = binned_mean(bins, cells, transition.values[solution], weights)
    exact = transition.exact_at(solution, points) if _can_evaluate(transition) else None
    exact = None if exact is None else binned_mean(bins, cells, exact, weights)
    shares = {
        z: binned_mean(bins, cells, 1.0 * (transition.zones == z), weights) for z in (IN_A, IN_B)
    }
    return ProjectedCommittor(
        bins, Estimate(value, value * np.nan, value * np.nan, _exact=exact), shares
    )


def _can_evaluate(transition: Transition) -> bool:
    """Whether single points will do, also after saving, which keeps no function of the user's."""
    basis, regions = transition.space.basis, transition.regions
    own = given_functions(basis)
    return not basis.history and not any(map(callable, (regions.A, regions.B, *own)))
