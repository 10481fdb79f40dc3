"""The result of `nbkin.msm`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.chains._counts import dense
from nbkin.core._errors import InputError, true_or_false, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._parallel import serial_blas
from nbkin.core._records import internals, read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import time_text
from nbkin.core._types import Array, Variables
from nbkin.data._columns import Columns
from nbkin.data._lags import check_lag
from nbkin.data._regions import RegionLike
from nbkin.io._input import Reading
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._analysis import Options, bootstrap_text
from nbkin.methods.msm._building import build_model, model_without_errors
from nbkin.methods.msm._chapman import ChapmanKolmogorov, chapman_kolmogorov
from nbkin.methods.msm._lag_choice import LagChoice
from nbkin.methods.msm._lag_scan import LagScan, lag_scan
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm._split import between_regions
from nbkin.methods.msm._structures import region_frames
from nbkin.methods.msm.observables._curves import correlation, relaxation
from nbkin.methods.msm.observables._expectation import expectation, population
from nbkin.methods.msm.observables._result import Curve
from nbkin.methods.msm.sets._metastable import MetastableSets, metastable_sets
from nbkin.methods.msm.sets._projection import ProjectedModel, project
from nbkin.methods.structures._reader import StructureReader
from nbkin.states._series import StateSeries

_POPULATIONS_SHOWN = 6


@record
class MarkovModel(Result):
    """A Markov state model on the largest connected set of states; made by `nbkin.msm`.

    Arrays over states are in the order of `labels`.
    """

    _internals: FittedModel

    _plots = "_msm"
    _default_plot = "states"
    _widget = "_msm"

    @property
    def lag(self) -> int:
        """The lag in frames."""
        return self._internals.lag

    @property
    def long_time(self) -> bool:
        """Whether the model is corrected for memory.

        If so, timescales, populations, rates, fluxes and first-passage times are long-time values.
        The matrices, eigenvalues, eigenvectors, committors and tests belong to the chain at `lag`.
        """
        return self._internals.correction is not None

    @property
    def dt(self) -> float:
        """The time between frames, in `unit`."""
        return self._internals.clock.dt

    @property
    def unit(self) -> str:
        """The unit of all times."""
        return self._internals.clock.unit

    @property
    def labels(self) -> Array:
        """The label of each state in the model, shape ``(states,)``."""
        return self._internals.labels

    @property
    def centers(self) -> Array | None:
        """Where each state lies, shape ``(states, features)``; None if the data were labels."""
        centers = self._internals.series.centers
        return None if centers is None else read_only(centers[self._internals.active])

    @cached_property
    def count_matrix(self) -> Array:
        """The counts that the estimate used, shape ``(states, states)``."""
        return read_only(dense(self.to_sparse()[0]))

    @cached_property
    def transition_matrix(self) -> Array:
        """The probability of going from row to column in one lag, shape ``(states, states)``."""
        return read_only(dense(self.to_sparse()[1]))

    @property
    def inefficiency(self) -> Array:
        """What the count mode multiplied each row of raw counts by, shape ``(states,)``."""
        return self._internals.analysis.point.factors

    @property
    def events(self) -> float | None:
        """The transitions of the slowest process in the data, both ways; None where unknown."""
        events = self._internals.analysis.events
        return events if np.isfinite(events) else None

    @property
    def effective_sample_size(self) -> float | None:
        """For ``errors="bayes"``: the least among the populations and the slowest eigenvalue."""
        return self._internals.analysis.effective_sample_size

    @property
    def r_hat(self) -> float | None:
        """For ``errors="bayes"``: the largest R-hat among the same; near 1 when chains agree."""
        return self._internals.analysis.r_hat

    def to_sparse(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the count matrix and the transition matrix as SciPy sparse arrays."""
        model = self._internals
        pattern = model.chain.pattern
        counts = pattern.sparse(model.analysis.point.counts).copy()
        counts.eliminate_zeros()
        probabilities = pattern.sparse(model.chain.probabilities).copy()
        probabilities.eliminate_zeros()
        return counts, probabilities

    def timescales(self, k: int | None = None) -> Estimate:
        """Return the `k` slowest relaxation times (default 3), shape ``(k,)``, in the time unit.

        Unless `long_time` is true, they follow from `eigenvalues`; a negative one gives NaN.
        """
        return _kinetics.timescales(self._internals, k)

    def eigenvalues(self, k: int | None = None) -> Estimate:
        """Return the `k` largest eigenvalues after the stationary one, shape ``(k,)``.

        A complex eigenvalue is given by its modulus, with the sign of its real part.
        """
        return _kinetics.eigenvalues(self._internals, k)

    def eigenvectors(self, k: int | None = None) -> Estimate:
        """Return the right eigenvectors of the `k` slowest processes, shape ``(states, k)``.

        Each has mean 0 and variance 1 at equilibrium. Times `populations` gives the left ones of
        a reversible model. The exact values are the eigenfunctions at the states' centres.
        """
        return _kinetics.eigenvectors(self._internals, k)

    @property
    def populations(self) -> Estimate:
        """The equilibrium probability of each state, shape ``(states,)``."""
        return self._internals.populations

    def population(self, region: RegionLike) -> Estimate:
        """Return the equilibrium probability of a region, or of a list of labels."""
        return population(self._internals, region)

    def expectation(self, observable: Any, *, data: Any = None) -> Estimate:
        """Return the equilibrium mean of an observable; for an angle, its circular mean.

        An observable is a feature's name, a formula in the features, a function of an array
        ``(points, features)``, or one value for each frame, laid out like the model's data.
        `data` are the model's own frames with any features, to which the names then refer.
        """
        return expectation(self._internals, observable, data)

    def correlation(
        self, observable: Any, times: Any = None, *, centered: bool = False, data: Any = None
    ) -> Curve:
        """Return ⟨a(0) a(t)⟩ at equilibrium; for an angle, ⟨cos(a(t) - a(0))⟩.

        Like lags, `times` are whole numbers of frames, or times such as ``"2 ns"``. By default they
        span four slowest timescales. If `centered`, the limit at long times is subtracted. The
        other arguments are as in `expectation`.
        """
        return correlation(self._internals, observable, times, centered, data, self.notes)

    def relaxation(
        self, observable: Any, start: RegionLike, times: Any = None, *, data: Any = None
    ) -> Curve:
        """Return the mean of an observable at `times` after equilibrium within the region `start`.

        The other arguments are as in `correlation`.
        """
        return relaxation(self._internals, observable, start, times, data, self.notes)

    def mfpt(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return the mean first-passage time from equilibrium within A to B, in the time unit.

        A and B are lists of labels, conditions such as ``"x < -2"``, or functions of points.
        With ``stopped=False``, the default for labels, this is the chain's own time, which sees
        the system once in a lag. With ``stopped=True``, the default for regions of feature space
        and wherever `long_time` is true, every frame in B counts as an arrival, so the answer does
        not grow with the lag.
        """
        return between_regions(self._internals, "mfpt", A, B, stopped)

    def flux(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return the transitions from A to B in a unit of time; the arguments are as in `mfpt`."""
        return between_regions(self._internals, "flux", A, B, stopped)

    def rate(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return `flux` divided by the share of time for which A was visited later than B."""
        return between_regions(self._internals, "rate", A, B, stopped)

    def committor(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return each state's probability of reaching B before A, shape ``(states,)``.

        The arguments are as in `mfpt`. The exact values are those at the states' centres.
        """
        return _kinetics.committor(self._internals, A, B, stopped)

    def backward_committor(
        self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None
    ) -> Estimate:
        """Return each state's probability of having come from A rather than B; see `committor`."""
        return _kinetics.backward_committor(self._internals, A, B, stopped)

    def with_lag(self, lag: int | str, *, long_time: bool = False) -> MarkovModel:
        """Return the model of the same states at another lag, in frames or as a time.

        Its values are those of the plain chain, unless `long_time` is true.
        """
        model = self._internals
        choice = LagChoice(_other_lag(model, lag))
        long_time = true_or_false("long_time", long_time)
        with serial_blas():
            return model_at(model.series, choice, model.options, long_time, self.settings, model)

    def lag_scan(self, lags: Sequence[int | str] | None = None, k: int | None = None) -> LagScan:
        """Return the `k` slowest timescales (default 3) at each of `lags`, with intervals."""
        model = self._internals
        model.need_frames("A scan of lags")
        return lag_scan(model, lags, model.processes(k))

    def chapman_kolmogorov(self, sets: Any = None, steps: int = 5) -> ChapmanKolmogorov:
        """Test whether the model predicts the data at 1 to `steps` times its lag.

        `sets` is a number of metastable sets (by default, chosen at the spectral gap), or a list
        of regions or of lists of labels.
        """
        self._internals.need_frames("The Chapman–Kolmogorov test")
        return chapman_kolmogorov(self._internals, sets, whole_number("steps", steps, most=100))

    def pcca(self, sets: int | None = None, *, keep_rare: bool = False) -> MetastableSets:
        """Lump the states into `sets` metastable sets; by default, at the spectral gap.

        A process that rests on a few brief visits makes no set, unless `keep_rare` is true.
        """
        return metastable_sets(self._internals, sets, keep_rare, self.notes)

    def project(self, sets: Any = None, *, labels: Any = None) -> ProjectedModel:
        """Return Hummer and Szabo's transition matrix between sets of states.

        `sets` is a list or a dict of regions or of lists of labels, which hold each state once.
        Or `labels` gives the set of each frame, in any form that `load` takes.
        """
        return project(self._internals, sets, labels)

    def assign(
        self,
        data: Any = None,
        *,
        columns: Columns = None,
        top: Any = None,
        features: str | None = None,
    ) -> list[Array]:
        """Return the labels along each trajectory of `data`, by default the model's own.

        Features are matched to the model's by name; those of a bare array are taken in order.
        The keywords are those of `load`. Unassigned frames have the label -1. Cores and the
        removal of short visits apply only to the model's own data.
        """
        series = self._internals.series
        if data is None:
            return series.labelled(series.flat, series.codes.offsets)
        return series.assign(Reading(columns=columns, top=top, features=features).read(data))

    def per_frame(self, values: Any) -> list[Array]:
        """Spread one value for each state over the frames; NaN where a frame's state was dropped.

        `values` has shape ``(states, …)``, and each trajectory's array ``(frames, …)``.
        """
        model = self._internals
        model.need_frames("per_frame")
        values = np.asarray(values, dtype=float)
        if values.shape[:1] != model.active.shape:
            raise InputError(f"Give one value for each of the {len(model.active)} states.")
        table = np.full((len(model.series.labels) + 1, *values.shape[1:]), np.nan)
        table[model.active] = values
        return np.split(table[model.series.flat], model.series.codes.offsets[1:-1])

    def representatives(
        self, region: RegionLike, n: int = 1, seed: int = 0
    ) -> list[tuple[int, int]]:
        """Return up to `n` (trajectory, frame) pairs from equilibrium within a region or labels."""
        return self._internals.representatives(region, n, seed)

    def structures(
        self,
        region: RegionLike,
        n: int = 10,
        *,
        atoms: str | None = None,
        superpose: bool | str = True,
        seed: int = 0,
        coordinates: Any = None,
        top: Any = None,
    ) -> Any:
        """Return up to `n` frames from equilibrium within `region`, as an ``mdtraj.Trajectory``.

        `atoms`, `superpose`, `coordinates` and `top` are as in `nbkin.structures`.
        """
        reader = StructureReader(self._internals.series.codes, coordinates, top)
        frames = region_frames(self._internals, reader, region, n, seed)
        return reader.read([frames], atoms, superpose)[0]

    def save_structures(
        self,
        path: str | os.PathLike[str],
        region: RegionLike,
        n: int = 10,
        *,
        atoms: str | None = None,
        superpose: bool | str = True,
        seed: int = 0,
        coordinates: Any = None,
        top: Any = None,
    ) -> list[str]:
        """Write `structures` to `path`, or each frame to a file if that holds ``{}``.

        The answer is the names of the files.
        """
        reader = StructureReader(self._internals.series.codes, coordinates, top)
        frames = region_frames(self._internals, reader, region, n, seed)
        return reader.save_group(path, frames, atoms, superpose)

    def plot_states(
        self,
        ax: Any = None,
        *,
        variables: Variables = None,
        vmax: float | None = None,
        cmap: Any = None,
        contours: Any = None,
        unit: str | None = None,
        temperature: float | str | None = None,
    ) -> Any:
        """Draw the states on the free-energy surface, or their populations; return the axes.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            The one or two features along the axes; by default the first two. If VAC reduced the
            features, the default is the components ``slow1`` and ``slow2``.
        vmax
            The top of the colour scale. An arrow on the colour bar marks values beyond it.
        cmap
            A matplotlib colour map, or its name.
        contours
            Whether to draw contour lines, or their number, or a list of their levels.
        unit, temperature
            The unit of energy, such as ``"kJ/mol"``, and the temperature that it needs. The default
            is kT.
        """
        return self._draw(
            "states",
            ax,
            variables=variables,
            vmax=vmax,
            cmap=cmap,
            contours=contours,
            unit=unit,
            temperature=temperature,
        )

    def plot_timescales(
        self, ax: Any = None, k: int | None = None, *, time_unit: str | None = None
    ) -> Any:
        """Draw implied timescales against the lag; return the axes.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        k
            The number of processes; by default 3.
        time_unit
            The unit of the times on the ticks, such as ``"ns"``; by default one that fits. What you
            draw on the axes stays in the unit of the data.
        """
        scan = self._scan if k is None else self.lag_scan(k=k)
        return scan.plot(ax, time_unit=time_unit)

    def plot_eigenvector(
        self,
        k: int = 1,
        ax: Any = None,
        *,
        variables: Variables = None,
        vmax: float | None = None,
        cmap: Any = None,
    ) -> Any:
        """Draw the right eigenvector of one process; return the axes.

        Parameters
        ----------
        k
            The process, where 1 is the slowest.
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            The one or two features along the axes; by default the first two. If VAC reduced the
            features, the default is the components ``slow1`` and ``slow2``.
        vmax
            The colours run from ``-vmax`` to `vmax`; by default they span all states.
        cmap
            A matplotlib colour map, or its name.
        """
        k = self._internals.processes(k)
        return self._draw("eigenvector", ax, k=k, variables=variables, vmax=vmax, cmap=cmap)

    def plot_committor(
        self,
        A: RegionLike,
        B: RegionLike,
        ax: Any = None,
        *,
        variables: Variables = None,
        cmap: Any = None,
    ) -> Any:
        """Draw each state's probability of reaching B before A; return the axes.

        Parameters
        ----------
        A, B
            Lists of labels, conditions such as ``"x < -2"``, or functions of points.
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            The one or two features along the axes; by default the first two. If VAC reduced the
            features, the default is the components ``slow1`` and ``slow2``.
        cmap
            A matplotlib colour map, or its name.
        """
        return self._draw("committor", ax, A=A, B=B, variables=variables, cmap=cmap)

    def plot_trajectory(
        self, index: int = 0, ax: Any = None, *, time_unit: str | None = None
    ) -> Any:
        """Draw the state against time for one trajectory; return the axes.

        Parameters
        ----------
        index
            The trajectory, counted from 0.
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        time_unit
            The unit of the times on the ticks, such as ``"ns"``; by default one that fits. What you
            draw on the axes stays in the unit of the data.
        """
        self._internals.need_frames("This plot")
        index = whole_number("index", index, least=0, most=len(self._internals.series.codes) - 1)
        return self._draw("trajectory", ax, index=index, time_unit=time_unit)

    @cached_property
    def _scan(self) -> LagScan:
        return self.lag_scan()

    def _summary(self) -> Summary:
        model = self._internals
        facts = dict(model.series.facts)
        reason = f" (chosen: {model.lag_reason})" if model.lag_reason else ""
        facts["lag"] = model.clock.describe(self.lag) + reason
        mode = model.analysis.point.mode
        source = "as given" if mode == "none" else f"{mode} counts"
        kind = "reversible" if model.chain.reversible else "non-reversible"
        facts["model"] = f"{kind}, {source}, {len(model.active):,} connected"
        facts["intervals"] = model.analysis.method
        if model.correction is not None:
            draws = model.correction.equilibrium.bootstrap
            plain = _kinetics.plain_timescales(model, 1)[0]
            facts["intervals"] = bootstrap_text(draws)
            facts["long time"] = (
                f"{model.correction.text}; the plain chain at this lag gives a slowest timescale "
                f"of {time_text(plain.value, plain.unit)}"
            )
        # Processes much faster than the lag are noise.
        measured = 1 if model.correction is None else len(model.correction.timescales)
        rows = [
            (f"timescale {i + 1}", time)
            for i, time in enumerate(self.timescales())
            if i < measured or time.value > model.lag_time / 2
        ]
        if len(model.active) <= _POPULATIONS_SHOWN:
            rows += [
                (f"population of {label}", p)
                for label, p in zip(self.labels, self.populations, strict=True)
            ]
        return Summary("Markov state model", facts, rows)


def model_at(
    series: StateSeries,
    choice: LagChoice,
    options: Options,
    long_time: bool | None,
    settings: Mapping[str, Any],
    like: FittedModel | None = None,
) -> MarkovModel:
    """Return the model at one lag. `settings` need not hold the lag and `long_time` yet."""
    model, notes = build_model(series, choice, options, long_time, like)
    chosen = {"lag": choice.lag, "long_time": model.correction is not None}
    return MarkovModel(model, notes=notes, settings={**settings, **chosen})


def estimate_only(model: MarkovModel, lag: int | str, long_time: bool) -> MarkovModel:
    """Return the values of ``model.with_lag`` quickly, with no intervals, notes or `events`.

    It is for showing while `with_lag` runs, which reuses the work. Its settings are that one's.
    """
    like = internals(model)
    frames = _other_lag(like, lag)
    with serial_blas():
        fitted = model_without_errors(like, frames, long_time)
    return MarkovModel(fitted, settings={**model.settings, "lag": frames, "long_time": long_time})


def _other_lag(model: FittedModel, lag: int | str) -> int:
    """Check a new lag for the states of `model`, and return it in frames."""
    model.need_frames("Another lag")
    frames = model.clock.frames(lag)
    check_lag(model.series.codes.lengths, frames, model.clock)
    return frames
