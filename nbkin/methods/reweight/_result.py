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
        """Return the equilibrium probability of a region, such as ``"x < 0"``."""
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
        """Return ``F_B - F_A = -log(p_B / p_A)`` in kT, for two regions."""
        return self._internals.estimate(BetweenRegions(A, B))

    def expectation(self, observable: Any) -> Estimate:
        """Return the equilibrium average of a feature, a formula, or per-frame values.

        Values are laid out like the data. The average of an angle is its circular mean.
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
        """Return the profile or surface in one or two features, by default the biased ones.

        The keywords are those of `nbkin.free_energy`. For a `unit` other than kT, `temperature` is
        needed only if the runs were not given one.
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
        """Return each ensemble's share of the variance of ``F_B - F_A``. Extend the largest.

        Without regions, this is for the difference that the summary shows.
        """
        found, runs = self._internals, self._internals.runs
        if found.spread.exchange:
            raise InputError("Replicas that exchange share their errors, and run on together.")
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
        """Return ``F_B - F_A`` from the first 1, 2, … `steps` equal parts of every run.

        With `from_end`, the last parts are used. Without regions, this is the difference that the
        summary shows. It is NaN where a part is too short to give it.
        """
        steps = whole_number("steps", steps, most=1000)
        fractions = np.arange(1, steps + 1) / steps
        with serial_blas():
            return self._internals.convergence(
                self._internals.question(A, B), fractions, bool(from_end)
            )

    def at(self, ensemble: Any) -> Reweighting:
        """Return the same runs weighted to another temperature, or to the state with this index.

        A temperature is given like those of the runs: such as ``"310K"``, or as a bare kT.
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
        """Draw the free energy in one or two features; return the axes.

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
        """Draw the free energy of each ensemble."""
        return self._draw("free_energies", ax)

    def plot_histograms(self, ax: Any = None, column: str | int | None = None) -> Any:
        """Draw what each ensemble sampled of one feature, without weights."""
        return self._draw("histograms", ax, column=column)

    def plot_overlap(self, ax: Any = None) -> Any:
        """Draw `overlap`."""
        return self._draw("overlap", ax)

    def plot_error_shares(
        self, A: RegionLike | None = None, B: RegionLike | None = None, ax: Any = None
    ) -> Any:
        """Draw `error_shares`."""
        return self._draw("error_shares", ax, A=A, B=B)

    def plot_convergence(
        self, A: RegionLike | None = None, B: RegionLike | None = None, ax: Any = None
    ) -> Any:
        """Draw `convergence` from both ends of the runs. The two should agree early."""
        return self._draw("convergence", ax, A=A, B=B)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each ensemble, with its frames and its free energy."""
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
            return f"from the slowest changes in time{crossings}"
        if found.spread.exchange:
            return "from all runs together, which allows for exchanges"
        shares = found.spread.error(found.headline_answer).shares
        worst = int(np.argmax(shares))
        return (
            "supposing no exchanges (else give exchange=True); "
            f"extend {runs.name(worst)} first, which causes "
            f"{number(100 * shares[worst], 2)}% of the variance"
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
