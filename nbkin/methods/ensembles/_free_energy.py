"""Free energies and histograms of one or two features.

With p the probability of a bin, its free energy in kT is F = -log(p / p_max), where p_max belongs
to the fullest bin. That p_max is a fixed number: the draws and the exact curve are shifted by the
same constant, so the fullest bin has an error bar like any other.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from nbkin.core._errors import listing
from nbkin.core._estimate import Estimate
from nbkin.core._records import read_only, record
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import number, percent
from nbkin.core._types import Array
from nbkin.data._columns import Columns, Periodic
from nbkin.data._energies import EnergyUnit
from nbkin.data._frames import FrameStore
from nbkin.dynamics.potentials._domain import grid_points
from nbkin.io._input import Reading
from nbkin.methods.ensembles._binned import BinCounts, count_in_bins, grid_for, weighted_bins
from nbkin.methods.ensembles._weighted import HasWeights

if TYPE_CHECKING:
    import pandas as pd


@record
class Binned(Result):
    """What histograms and free energies share."""

    _internals: BinCounts

    _plots = "_ensembles"
    #: The member that `to_frame` lists.
    _quantity: ClassVar[str]

    @property
    def names(self) -> tuple[str, ...]:
        """The one or two features."""
        return self._internals.names

    @property
    def edges(self) -> tuple[Array, ...]:
        """The bin edges of each feature."""
        return self._internals.edges

    @property
    def centers(self) -> tuple[Array, ...]:
        """The middles of the bins of each feature."""
        return tuple((edges[:-1] + edges[1:]) / 2 for edges in self.edges)

    def to_frame(self) -> pd.DataFrame:
        """Return the probability or the free energy of each bin as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each bin, indexed by its middle, with the columns value, low, high and
            exact.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> nbkin.histogram(run, bins=3, box=(-9, 9)).to_frame().round(2)
              value   low  high  exact
        x
        -6.0   0.43  0.35  0.50   0.41
         0.0   0.30  0.26  0.35   0.30
         6.0   0.27  0.22  0.33   0.29
        """
        import pandas as pd

        estimate: Estimate = getattr(self, self._quantity)
        index = pd.MultiIndex.from_arrays(grid_points(self.centers).T, names=self.names)
        return estimate.to_frame().set_axis(index if index.nlevels > 1 else index.levels[0])

    def _facts(self) -> dict[str, str]:
        spans = [
            f"{len(edges) - 1} in {name} from {number(edges[0])} to {number(edges[-1])}"
            for name, edges in zip(self.names, self.edges, strict=True)
        ]
        found = self._internals
        held, of = found.shares.sum(), "weight" if found.weights_description else "frames"
        outside = f"; they hold {percent(held)} of the {of}" if held < 1 - 1e-9 else ""
        facts = {
            "data": found.data_description,
            "weights": found.weights_description,
            "bins": listing(spans) + outside,
            "unit": found.unit.describe(),
        }
        return {name: fact for name, fact in facts.items() if fact}


@record
class Histogram(Binned):
    """The share of the frames in each bin, beside Boltzmann's where that is known."""

    _default_plot = "histogram"
    _quantity = "probability"

    @cached_property
    def probability(self) -> Estimate:
        """The share of all frames in each bin, shape ``(bins,)`` or ``(bins, bins)``."""
        found = self._internals
        if isinstance(found.counts, Estimate):
            return dataclasses.replace(found.counts, _exact=lambda: found.boltzmann)
        return found.counts.estimate(lambda shares: shares, "logit", exact=lambda: found.boltzmann)

    @cached_property
    def standard_error(self) -> Array:
        """The standard error of `probability`, from the scatter between trajectories or blocks."""
        counts = self._internals.counts
        if isinstance(counts, Estimate):
            known = len(counts.samples) > 1
            return read_only(counts.samples.std(axis=0, ddof=1) if known else counts.value * np.nan)
        sums, sizes = counts.sums, counts.sizes
        if len(sizes) < 2:
            return read_only(np.full(sums.shape[1:], np.nan))
        residuals = sums - np.multiply.outer(sizes, self.probability.value)
        return read_only(np.sqrt(len(sizes)) * residuals.std(axis=0, ddof=1) / sizes.sum())

    @property
    def within_one_error(self) -> float | None:
        """The share of the visited bins within one standard error of Boltzmann; 0.68 by chance."""
        visited = self.standard_error > 0
        if self._internals.boltzmann is None or not visited.any():
            return None
        near = np.abs(self.probability.value - self._internals.boltzmann) <= self.standard_error
        return float(near[visited].mean())

    def _summary(self) -> Summary:
        facts = self._facts()
        if (share := self.within_one_error) is not None:
            facts["Boltzmann"] = f"{share:.0%} of bins within one standard error (68% expected)"
        return Summary("Histogram", facts)


@record
class FreeEnergy(Binned):
    """Minus the logarithm of the probability of each bin."""

    _default_plot = "free_energy"
    _quantity = "energy"

    @cached_property
    def energy(self) -> Estimate:
        """The free energy of each bin in ``energy.unit``: 0 in the fullest, infinite if empty."""
        found = self._internals
        fullest = found.shares.max()

        def in_kT(shares: Array) -> Array:
            with np.errstate(divide="ignore", over="ignore"):
                return np.log(fullest / np.maximum(shares, 0))

        def exact() -> Array | None:
            return None if found.boltzmann is None else in_kT(found.boltzmann)

        if isinstance(shares := found.counts, Estimate):
            value, low, high = map(in_kT, (shares.value, shares.high, shares.low))
            energy = Estimate(value, low, high, in_kT(shares.samples), exact, shares.level)
            return found.unit.from_kT(energy)
        return found.unit.from_kT(shares.estimate(in_kT, exact=exact))

    def plot_error(self, ax: Any = None, *, vmax: float | None = None, cmap: Any = None) -> Any:
        """Draw half the width of each bin's interval.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        vmax
            The top of the colour scale. An arrow on the colour bar marks values beyond it.
        cmap
            A matplotlib colour map, or its name.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> ax = nbkin.free_energy(run, bins=30).plot_error()
        """
        return self._draw("free_energy_error", ax, vmax=vmax, cmap=cmap)

    def _summary(self) -> Summary:
        facts, energy, shares = self._facts(), self.energy, self._internals.shares
        visited, where = shares > 0, f"{energy.unit}, RMS over the frames"

        def typical(errors: Array) -> float:
            return float(np.sqrt(np.average(errors[visited] ** 2, weights=shares[visited])))

        with np.errstate(invalid="ignore"):
            if len(energy.samples):
                half = typical((energy.high - energy.low) / 2)
                facts[f"{100 * energy.level:g}% interval"] = f"±{half:.2g} {where}"
            if energy.exact is not None:
                facts["from exact"] = f"{typical(energy.value - energy.exact):.2g} {where}"
        return Summary("Free energy", facts)


def histogram(
    data: Any,
    *,
    columns: Columns = None,
    bins: int | tuple[int, int] | None = None,
    box: Any = None,
    start: int | str = 0,
    weights: Any = None,
    errors: Literal["bootstrap", "none"] = "bootstrap",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
) -> Histogram:
    """Count the frames of one or two features in bins, and compare with Boltzmann where known.

    Parameters
    ----------
    data
        Trajectories, arrays, a DataFrame, a path or a glob.
    columns
        One or two features. The default is the first two.
    bins
        The number of equal bins, or one number for each feature.
    box
        The range (low, high), or one for each feature. The default holds all frames.
    start
        The frames, or the time, to leave out at the beginning of each trajectory.
    weights
        A weight for each frame from `start` on: one array, or one for each trajectory. Or a result,
        as for `free_energy`.
    errors
        ``"bootstrap"`` gives intervals by reweighting blocks of the data, and ``"none"`` skips
        them.
    level
        The probability that each interval is meant to hold the true value.
    draws
        The number of bootstrap draws.
    seed
        The seed of the random draws.
    dt
        The time between frames, such as ``"10 ps"``, where the data do not give it.
    periodic
        ``"degrees"``, ``"radians"`` or a period, for all features; or a dict of these by feature
        name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.

    Returns
    -------
    Histogram
        With ``probability``, shape ``(bins,)`` or ``(bins, bins)``, its ``standard_error``,
        ``within_one_error``, ``edges`` and ``centers``.

    References
    ----------
    P. Sapir, *Using Brownian Dynamics Simulation in the Construction of Benchmark Trajectories for
    Use in Optimizing Markov State Models Generation* (2019).

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> shares = nbkin.histogram(run, bins=3, box=(-9, 9)).probability
    >>> shares.value.round(2), shares.exact.round(2)
    (array([0.43, 0.3 , 0.27]), array([0.41, 0.3 , 0.29]))
    """
    options = ErrorOptions.checked(errors, level, draws, seed)
    reading = Reading(columns, dt, periodic, top, features)
    counts, keywords = count_in_bins(
        data, reading, options, bins=bins, box=box, start=start, weights=weights
    )
    return Histogram(counts, **keywords)


def free_energy(
    data: Any,
    *,
    columns: Columns = None,
    bins: int | tuple[int, int] | None = None,
    box: Any = None,
    start: int | str = 0,
    weights: Any = None,
    errors: Literal["bootstrap", "none"] = "bootstrap",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
    temperature: float | str | None = None,
    unit: Literal["kT", "kJ/mol", "kcal/mol"] | None = None,
) -> FreeEnergy:
    """Estimate the free energy along one or two features, at equilibrium or under weights.

    A bin with the probability p has the free energy ``-kT log(p / p_max)``, so that the fullest bin
    lies at zero.

    Parameters
    ----------
    data
        Trajectories, arrays, a DataFrame, a path or a glob.
    columns
        One or two features. The default is the first two.
    bins
        The number of equal bins, or one number for each feature.
    box
        The range (low, high), or one for each feature. The default holds all frames.
    start
        The frames, or the time, to leave out at the beginning of each trajectory.
    weights
        For data that are not at equilibrium: the result of `msm`, `dga` or `reweight` for the same
        frames, in these or any other features. The intervals are then made with its draws and its
        level, and include the error of its weights. Or a fixed weight for each frame from `start`.
    errors
        ``"bootstrap"`` gives intervals by reweighting blocks of the data, and ``"none"`` skips
        them.
    level
        The probability that each interval is meant to hold the true value.
    draws
        The number of bootstrap draws.
    seed
        The seed of the random draws.
    dt
        The time between frames, such as ``"10 ps"``, where the data do not give it.
    periodic
        ``"degrees"``, ``"radians"`` or a period, for all features; or a dict of these by feature
        name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.
    temperature
        Such as ``"300K"``. It is needed for any unit but kT.
    unit
        The unit of the free energy. The default is kT, or kJ/mol if there is a temperature.

    Returns
    -------
    FreeEnergy
        With ``energy``, shape ``(bins,)`` or ``(bins, bins)``, ``edges`` and ``centers``.

    Examples
    --------
    >>> import nbkin
    >>> angles = nbkin.load("alanine_reference")
    >>> surface = nbkin.free_energy(angles, bins=20, temperature="550K")
    >>> surface.names, surface.energy.shape, surface.energy.unit
    (('phi', 'psi'), (20, 20), 'kJ/mol')
    """
    shown = EnergyUnit.checked(unit, temperature)
    options = ErrorOptions.checked(errors, level, draws, seed)
    reading = Reading(columns, dt, periodic, top, features)
    counts, keywords = count_in_bins(
        data, reading, options, bins=bins, box=box, start=start, weights=weights
    )
    keywords["settings"] |= {"temperature": shown.kelvin, "unit": shown.name}
    return FreeEnergy(dataclasses.replace(counts, unit=shown), **keywords)


def weighted_free_energy(
    data: FrameStore, weights: HasWeights, *, bins: Any, box: Any, unit: EnergyUnit
) -> FreeEnergy:
    """Return the free energy of one or two features, for a result's own ``free_energy``."""
    found, notes = weighted_bins(data, grid_for(data, bins, box), weights)
    return FreeEnergy(dataclasses.replace(found, unit=unit), notes=tuple(notes))
