"""`Reweighting`: the result of `nbkin.reweight`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._errors import InputError, whole_number
from nbkin.core._estimate import Estimate, estimate_columns
from nbkin.core._parallel import serial_blas
from nbkin.core._records import internals, read_only, record
from nbkin.core._resampling import ErrorOptions
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted, number
from nbkin.core._types import Array, Variables
from nbkin.data._columns import Columns, select_columns
from nbkin.data._energies import EnergyUnit
from nbkin.data._regions import RegionLike, inside
from nbkin.methods.ensembles._free_energy import FreeEnergy, weighted_free_energy
from nbkin.methods.reweight._analysis import Analysis, analyse, solved
from nbkin.methods.reweight._averages import Weighted
from nbkin.methods.reweight._ensembles import PrintedBias, Tabulated, Temperatures
from nbkin.methods.reweight._exact import exact_answers, exact_free_energies, target_system
from nbkin.methods.reweight._questions import BetweenRegions
from nbkin.methods.reweight.kinds._scale import target_of
from nbkin.methods.reweight.kinds._source import reading_notes

if TYPE_CHECKING:
    import pandas as pd


@record
class Reweighting(Result):
    """Biased runs, weighted to one ensemble: the unbiased one, one temperature, or one state."""

    _internals: Analysis

    _plots = "_reweight"
    _default_plot = "overview"
    _widget = "_reweight"

    @cached_property
    def free_energies(self) -> Estimate:
        """The free energy of each ensemble in kT, in the order given. The first is 0."""
        found, runs = self._internals, self._internals.runs

        def exact() -> Array | None:
            each = exact_free_energies(runs)
            return None if each is None else each[runs.listed]

        energies = found.weighted.free_energies[runs.listed]
        return found.spread.estimate(energies, exact=exact, unit="kT")

    @cached_property
    def overlap(self) -> Array:
        """Entry (i, j) is the mean chance that a frame of ensemble i is taken for one of j.

        Its rows sum to 1. Neighbours should reach 0.03. An ensemble without frames has zeros.
        """
        runs = self._internals.runs
        shared = self._internals.weighted.solution.shared[np.ix_(runs.listed, runs.listed)]
        of_all = np.maximum(runs.layout.counts[runs.listed], 1)
        return read_only(shared / of_all[:, None] * (runs.listed_counts / of_all))

    @property
    def weights(self) -> list[Array]:
        """Each frame's weight, as one array for each trajectory. Together they sum to 1.

        Frames before `start` have the weight 0.
        """
        return np.split(self._internals.weighted.weights, self._internals.runs.data.offsets[1:-1])

    @property
    def effective_frames(self) -> float:
        """``1 / Σ weights²``: the frames that carry the weight. It ignores correlations in time."""
        return self._internals.weighted.effective_frames

    def population(self, region: RegionLike) -> Estimate:
        """Return the equilibrium probability of a region.

        Parameters
        ----------
        region
            A condition such as ``"x < 0"``, or a function that turns frames into booleans.

        Returns
        -------
        Estimate
            A single number from 0 to 1.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> left = result.population("x < 0")
        >>> round(left.value, 2), round(left.exact, 2)
        (0.68, 0.72)
        """
        found, data = self._internals, self._internals.runs.data

        def sides(points: Array) -> tuple[Array, Array]:
            within = inside(region, points, data.names, data.periods)
            return within, ~within

        def cells(frames: slice) -> Array:
            return sides(data.numbers(frames.start, frames.stop))[1]

        exact = exact_answers(found.weighted).later(lambda truth: truth.population(region))
        share = found.weighted.shares(cells, 1)[0]
        return found.spread_between(sides).estimate(share, "logit", exact=exact)

    def free_energy_difference(self, A: RegionLike, B: RegionLike) -> Estimate:
        """Return the free energy of the region B above the region A, ``-log(p_B / p_A)``.

        Parameters
        ----------
        A, B
            Conditions such as ``"x < 0"``, or functions that turn frames into booleans.

        Returns
        -------
        Estimate
            A single number, in kT. It is positive if B is the less populated.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> difference = result.free_energy_difference("x < 0", "x > 0")
        >>> round(difference.value, 1), round(difference.exact, 1)
        (0.8, 0.9)
        """
        return self._internals.estimate(BetweenRegions(A, B))

    def expectation(self, observable: Any) -> Estimate:
        """Return the equilibrium average of an observable; for an angle, its circular mean.

        Parameters
        ----------
        observable
            A feature's name, a formula in the features, or one value for each frame, laid out like
            the data.

        Returns
        -------
        Estimate
            A single number, in the observable's own unit.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> square = result.expectation("x**2")
        >>> round(square.value, 2), round(square.exact, 2)
        (0.93, 0.93)
        """
        return self._internals.expectation(observable)

    def free_energy(
        self,
        columns: Columns = None,
        *,
        bins: int | tuple[int, int] | None = None,
        box: Any = None,
        unit: str = "kT",
        temperature: Any = None,
    ) -> FreeEnergy:
        """Return the unbiased free-energy profile or surface.

        Parameters
        ----------
        columns
            One or two features; by default the biased ones.
        bins
            The number of equal bins, or one number for each feature.
        box
            The range (low, high), or one for each feature. The default holds all frames.
        unit
            ``"kT"``, ``"kJ/mol"`` or ``"kcal/mol"``.
        temperature
            Such as ``"300K"``. It is needed for a unit other than kT, unless the runs were given
            one.

        Returns
        -------
        FreeEnergy
            With ``energy``, shape ``(bins,)`` or ``(bins, bins)``, ``edges`` and ``centers``.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> result.free_energy(bins=5, box=(-1.25, 1.25)).energy.value.round(1)
        array([0. , 1.8, 3.9, 2.2, 0.8])
        """
        found = self._internals
        if columns is None and not (columns := found.main_features):
            raise InputError("These runs have no feature but their energies. Name the columns.")
        data = select_columns(found.runs.data, columns)
        if len(data.names) > 2:
            raise InputError(f"A profile is in one or two features; got {len(data.names)}.")
        shown = EnergyUnit.checked(unit, found.kelvin if temperature is None else temperature)
        data = data.replace(system=target_system(found.weighted))
        profile = weighted_free_energy(data, found, bins=bins, box=box, unit=shown)
        return dataclasses.replace(profile, notes=self.notes)

    def error_shares(self, A: RegionLike | None = None, B: RegionLike | None = None) -> Array:
        """Return each ensemble's share of the variance of a free-energy difference.

        Extending the run with the largest share narrows the interval most. Replicas that exchange
        have no shares of their own, and are refused.

        Parameters
        ----------
        A, B
            Two regions, such as ``"x < 0"`` and ``"x > 0"``. By default the difference is the one
            that the summary shows.

        Returns
        -------
        numpy.ndarray
            Shape ``(ensembles,)``, in the order given. The shares sum to 1.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> worst = result.error_shares("x < 0", "x > 0").argmax()
        >>> print(centers[worst].round(1))
        0.2
        """
        found, runs = self._internals, self._internals.runs
        if found.spread.exchange:
            raise InputError(
                "Replicas that exchange have one common error, which cannot be split among them. "
                "To lower it, extend all of them together."
            )
        shares = found.spread.error(found.answer(self._internals.question(A, B))).shares[
            runs.listed
        ]
        return shares * runs.listed_counts / np.maximum(runs.layout.counts[runs.listed], 1)

    def convergence(
        self,
        A: RegionLike | None = None,
        B: RegionLike | None = None,
        *,
        steps: int = 6,
        from_end: bool = False,
    ) -> Estimate:
        """Return a free-energy difference from growing parts of the runs, to see if it settles.

        Parameters
        ----------
        A, B
            Two regions, such as ``"x < 0"`` and ``"x > 0"``. By default the difference is the one
            that the summary shows.
        steps
            The number of equal parts into which every run is cut. Entry i uses i + 1 of them.
        from_end
            Whether to use the last parts of the runs, and not the first.

        Returns
        -------
        Estimate
            ``F_B - F_A`` in kT, shape ``(steps,)``. It is NaN where a part is too short to give it.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> result.convergence("x < 0", "x > 0", steps=3).value.round(1)
        array([1.2, 0.9, 0.8])
        """
        steps = whole_number("steps", steps, most=1000)
        fractions = np.arange(1, steps + 1) / steps
        with serial_blas():
            return self._internals.convergence(
                self._internals.question(A, B), fractions, bool(from_end)
            )

    def at(self, ensemble: Any) -> Reweighting:
        """Return the same runs weighted to another temperature or state.

        Parameters
        ----------
        ensemble
            A temperature, given like those of the runs: such as ``"310K"``, or as a bare kT. For
            reduced energies, the index of a state.

        Returns
        -------
        Reweighting
            A result whose weights, averages and populations are those of that ensemble.

        Examples
        --------
        In the well x² / 2, the mean of x² is kT.

        >>> import numpy as np
        >>> import nbkin
        >>> noise = np.random.default_rng(0).normal(size=(2, 5000))
        >>> runs = [noise[0], np.sqrt(2) * noise[1]]
        >>> result = nbkin.reweight(runs, energy="x**2 / 2", kT=[1, 2])
        >>> round(result.at(1.5).expectation("x**2").value, 1)
        1.5
        """
        found = self._internals
        target = target_of(found.runs, ensemble)
        weighted = Weighted(found.runs, found.weighted.solution, target)
        settings = {**self.settings, "at": ensemble}
        return result_of(weighted, found.spread.options, found.spread.exchange, settings)

    def plot_profile(
        self,
        ax: Any = None,
        columns: Columns = None,
        *,
        variables: Variables = None,
        vmax: float | None = None,
        cmap: Any = None,
        contours: Any = None,
    ) -> Any:
        """Draw the free energy in one or two features.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        columns, variables
            The features along the axes, under either name; by default the biased ones.
        vmax
            The top of the colour scale. An arrow on the colour bar marks values beyond it.
        cmap
            A matplotlib colour map, or its name.
        contours
            Whether to draw contour lines, or their number, or a list of their levels.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> ax = result.plot_profile()
        """
        return self._draw(
            "profile",
            ax,
            columns=columns,
            variables=variables,
            vmax=vmax,
            cmap=cmap,
            contours=contours,
        )

    def plot_free_energies(self, ax: Any = None) -> Any:
        """Draw the free energy of each ensemble.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> ax = result.plot_free_energies()
        """
        return self._draw("free_energies", ax)

    def plot_histograms(self, ax: Any = None, column: str | int | None = None) -> Any:
        """Draw what each ensemble sampled of one feature, without weights.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        column
            The feature, by name or by position from 0. The default is the quantity that the bias
            depends on.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> ax = result.plot_histograms()
        """
        return self._draw("histograms", ax, column=column)

    def plot_overlap(self, ax: Any = None) -> Any:
        """Draw how much each ensemble overlaps with each other one; see `overlap`.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> ax = result.plot_overlap()
        """
        return self._draw("overlap", ax)

    def plot_error_shares(
        self, A: RegionLike | None = None, B: RegionLike | None = None, ax: Any = None
    ) -> Any:
        """Draw each ensemble's share of the variance of a difference; see `error_shares`.

        Parameters
        ----------
        A, B
            Two regions, such as ``"x < 0"`` and ``"x > 0"``. By default the difference is the one
            that the summary shows.
        ax
            The matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> ax = result.plot_error_shares()
        """
        return self._draw("error_shares", ax, A=A, B=B)

    def plot_convergence(
        self, A: RegionLike | None = None, B: RegionLike | None = None, ax: Any = None
    ) -> Any:
        """Draw `convergence` from both ends of the runs. The two should agree early.

        Parameters
        ----------
        A, B
            Two regions, such as ``"x < 0"`` and ``"x > 0"``. By default the difference is the one
            that the summary shows.
        ax
            The matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> ax = result.plot_convergence()
        """
        return self._draw("convergence", ax, A=A, B=B)

    def to_frame(self) -> pd.DataFrame:
        """Return the ensembles as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each ensemble, with its number of frames and its free energy in kT.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> well, centers = "4*(x**2 - 1)**2 + x/2", np.linspace(-1.4, 1.4, 15)
        >>> windows = nbkin.bd_simulate(
        ...     well, centers=centers, springs=60, steps=50_000, dt=0.001, stride=50, seed=1
        ... )
        >>> result = nbkin.reweight(windows)
        >>> result.to_frame()[["at", "frames"]].head(2)
                      at  frames
        window
        0       x = -1.4    1001
        1       x = -1.2    1001
        """
        import pandas as pd

        runs = self._internals.runs
        places = [runs.ensembles.place(k) for k in runs.listed]
        columns = {"at": places} if any(places) else {}
        numbers = {
            "frames": runs.listed_counts,
            **estimate_columns("free_energy", self.free_energies),
        }
        return pd.DataFrame(columns | numbers).rename_axis(runs.ensembles.noun)

    @cached_property
    def _headline(self) -> list[tuple[str, Estimate]]:
        found = self._internals
        if found.headline is None:
            return []
        return [(found.headline.describe(found.runs), found.estimate(found.headline))]

    def _summary(self) -> Summary:
        found, runs = self._internals, self._internals.runs
        start = self.settings["start"]
        left_out = f"; the first {runs.data.clock.describe(start)} left out" if start else ""
        facts = {"data": runs.data.describe() + left_out, **runs.facts}
        facts["weights"] = self._target() + counted(round(self.effective_frames), "effective frame")
        if found.spread.options.errors != "none" and found.headline is not None:
            facts["errors"] = self._sources_of_error()
        return Summary("Reweighting", facts, self._headline)

    def _target(self) -> str:
        runs, at = self._internals.runs, self._internals.weighted.at
        if isinstance(runs.ensembles, Temperatures):
            return f"for {runs.ensembles.spelled(at)}; "
        return f"for {runs.name(at)}; " if isinstance(runs.ensembles, Tabulated) else ""

    def _sources_of_error(self) -> str:
        found, runs = self._internals, self._internals.runs
        if isinstance(runs.ensembles, PrintedBias) or len(runs.layout.sampled) == 1:
            events = found.spread.events
            crossings = f", with {counted(int(events), 'crossing')}" if np.isfinite(events) else ""
            return f"estimated from the slowest fluctuations in time{crossings}"
        if found.spread.exchange:
            return "from all runs together, which allows for exchanges"
        shares = found.spread.error(found.headline_answer).shares
        worst = int(np.argmax(shares))
        return (
            "supposing no exchanges (if there were, give exchange=True); extend "
            f"{runs.name(worst)} first, which causes {number(100 * shares[worst], 2)}% of the "
            "variance"
        )


def result_of(
    weighted: Weighted, options: ErrorOptions, exchange: bool | None, settings: Mapping[str, Any]
) -> Reweighting:
    """Judge solved runs, and return them as a result."""
    with serial_blas():
        analysis = analyse(weighted, options, exchange)
        notes = (*reading_notes(weighted.runs.data), *analysis.doubts)
    return Reweighting(
        analysis, notes=notes, settings={**settings, "exchange": analysis.spread.exchange}
    )


def with_start(result: Reweighting, start: int) -> Reweighting:
    """Return the result of the same runs without their first `start` frames."""
    found = internals(result)
    with serial_blas():
        weighted = solved(found.runs.from_frame(start), found.weighted.at)
    settings = {**result.settings, "start": start}
    return result_of(weighted, found.spread.options, found.spread.exchange, settings)
