"""The routes that reactive flux takes between metastable sets.

With the equilibrium flux F between the sets' cores and the committor q of each set, the net
reactive flux from i to j is ``F[i, j] max(q[j] - q[i], 0)``. A route carries as much as its
narrowest step. The widest route is taken out of the net flux, then the widest that is left, and
so on.
"""

from __future__ import annotations

import itertools

import numpy as np

from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._resampling import Intervals
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array

_SMALLEST_SHARE = 1e-6


@record
class Pathways(Result):
    """A decomposition of the flux from A to B, strongest route first.

    Attributes
    ----------
    paths
        Each route, as the numbers of the sets along it.
    shares
        The share of the flux that takes each route, shape ``(paths,)``.
    net_flux
        The net reactive flux from row to column in a unit of time, shape ``(sets, sets)``.
    populations
        The equilibrium probability of each set, shape ``(sets,)``.
    """

    paths: tuple[tuple[int, ...], ...]
    shares: Estimate
    net_flux: Estimate
    populations: Estimate

    _plots = "_msm_sets"
    _default_plot = "flux_network"

    def _summary(self) -> Summary:
        names = (" → ".join(map(str, path)) for path in self.paths)
        return Summary(
            "Pathways, by their share of the flux", {}, list(zip(names, self.shares, strict=True))
        )


def pathways(
    rates: Estimate, populations: Estimate, intervals: Intervals, source: Array, target: Array
) -> Pathways:
    """Apply transition path theory to the core-to-core rates, and peel off the widest routes."""
    net = _net_flux(rates.value, source, target)
    draws = [_net_flux(draw, source, target) for draw in rates.samples]
    paths: list[tuple[int, ...]] = []
    left, total = net.copy(), net[source].sum()
    while path := _widest_path(left, source, target):
        carried = _take(left, path)
        if not carried > _SMALLEST_SHARE * total:
            break
        paths.append(path)

    def shares(flux: Array) -> list[float]:
        rest = flux.copy()
        return [_take(rest, path) / flux[source].sum() for path in paths]

    return Pathways(
        tuple(paths),
        intervals.estimate(shares(net), [shares(draw) for draw in draws], "logit"),
        intervals.estimate(net, draws, "log", unit=rates.unit),
        populations,
        settings={"A": np.flatnonzero(source).tolist(), "B": np.flatnonzero(target).tolist()},
    )


def _net_flux(rates: Array, source: Array, target: Array) -> Array:
    rates = np.nan_to_num(rates)
    # The share of time for which each core was the last visited is the equilibrium of the rates.
    balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T / rates.max(), rates.any(axis=1)])
    shares = np.linalg.lstsq(balance, np.arange(len(balance)) == len(rates))[0]
    flux = np.maximum(shares, 0)[:, None] * rates
    flux = (flux + flux.T) / 2
    between = ~(source | target) & (flux.sum(axis=1) > 0)
    committor = target.astype(float)
    laplacian = (np.diag(flux.sum(axis=1)) - flux)[between][:, between]
    committor[between] = np.linalg.lstsq(laplacian, flux[between] @ target)[0]
    return flux * np.maximum(committor - committor[:, None], 0)


def _widest_path(flux: Array, source: Array, target: Array) -> tuple[int, ...]:
    """The route whose narrowest step is widest; the flux has no cycles, so relaxing converges."""
    widths = np.where(source, np.inf, 0.0)
    routes: dict[int, tuple[int, ...]] = {
        int(start): (int(start),) for start in np.flatnonzero(source)
    }
    for _, (i, j) in itertools.product(range(len(flux)), np.argwhere(flux > 0).tolist()):
        if min(widths[i], flux[i, j]) > widths[j]:
            widths[j], routes[j] = min(widths[i], flux[i, j]), (*routes[i], j)
    return routes.get(int(np.argmax(np.where(target, widths, -1))), ())


def _take(flux: Array, path: tuple[int, ...]) -> float:
    """Remove as much from `flux` as `path` can carry, and return that amount."""
    steps = list(path[:-1]), list(path[1:])
    amount = float(flux[steps].min())
    flux[steps] -= amount
    return amount
