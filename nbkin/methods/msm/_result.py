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
from nbkin.core._text import counted, time_text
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
        """The factor by which each row of raw counts was scaled, shape ``(states,)``."""
        return self._internals.analysis.point.factors

    @property
    def events(self) -> float | None:
        """The transitions of the slowest process in the data, both ways; None where unknown."""
        events = self._internals.analysis.events
        return events if np.isfinite(events) else None

    @property
    def effective_sample_size(self) -> float | None:
        """How many independent samples the posterior draws amount to; None unless they are drawn.

        With ``errors="bayes"``, it is the least among the populations and the slowest eigenvalue.
        """
        return self._internals.analysis.effective_sample_size

    @property
    def r_hat(self) -> float | None:
        """The R-hat of the posterior sampler, near 1 when its chains agree; None without one.

        With ``errors="bayes"``, it is the largest among the populations and the slowest eigenvalue.
        """
        return self._internals.analysis.r_hat

    def to_sparse(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the count matrix and the transition matrix in sparse form, for large models.

        Returns
        -------
        tuple of scipy.sparse.csr_array
            The counts and the probabilities, each of shape ``(states, states)``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> counts, probabilities = model.to_sparse()
        >>> probabilities.shape
        (30, 30)
        """
        model = self._internals
        pattern = model.chain.pattern
        counts = pattern.sparse(model.analysis.point.counts).copy()
        counts.eliminate_zeros()
        probabilities = pattern.sparse(model.chain.probabilities).copy()
        probabilities.eliminate_zeros()
        return counts, probabilities

    def timescales(self, k: int | None = None) -> Estimate:
        """Return the slowest relaxation times.

        Each is ``-lag / log λ`` for one of the `eigenvalues` λ. Where `long_time` is true, they are
        corrected for memory instead.

        Parameters
        ----------
        k
            The number of processes; by default 3, or all if there are fewer.

        Returns
        -------
        Estimate
            Shape ``(k,)``, slowest first, in the data's time unit. A negative eigenvalue gives NaN.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> times = model.timescales(2)
        >>> times.value.round(), times.unit
        (array([37.,  9.]), 'time units')
        """
        return _kinetics.timescales(self._internals, k)

    def eigenvalues(self, k: int | None = None) -> Estimate:
        """Return the largest eigenvalues of the transition matrix, after the stationary one.

        A complex eigenvalue is given by its modulus, with the sign of its real part.

        Parameters
        ----------
        k
            The number of processes; by default 3, or all if there are fewer.

        Returns
        -------
        Estimate
            Shape ``(k,)``, largest first.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.eigenvalues(2).value.round(2)
        array([0.93, 0.75])
        """
        return _kinetics.eigenvalues(self._internals, k)

    def eigenvectors(self, k: int | None = None) -> Estimate:
        """Return the right eigenvectors of the slowest processes.

        A process moves probability between the states where its eigenvector is negative and those
        where it is positive. Each eigenvector has mean 0 and variance 1 at equilibrium. For a
        reversible model, multiplying by `populations` gives the left eigenvectors.

        Parameters
        ----------
        k
            The number of processes; by default 3, or all if there are fewer.

        Returns
        -------
        Estimate
            Shape ``(states, k)``. The exact values are the eigenfunctions at the states' centres.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.eigenvectors(2).shape
        (30, 2)
        """
        return _kinetics.eigenvectors(self._internals, k)

    @property
    def populations(self) -> Estimate:
        """The equilibrium probability of each state, shape ``(states,)``."""
        return self._internals.populations

    def population(self, region: RegionLike) -> Estimate:
        """Return the equilibrium probability of a region.

        A state that lies partly in the region counts by the share of its frames that do.

        Parameters
        ----------
        region
            A condition such as ``"x < -2"``, a function of points, or a list of labels.

        Returns
        -------
        Estimate
            A single number from 0 to 1.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> left = model.population("x < -3")
        >>> round(left.value, 2), round(left.exact, 2)
        (0.43, 0.41)
        """
        return population(self._internals, region)

    def expectation(self, observable: Any, *, data: Any = None) -> Estimate:
        """Return the equilibrium mean of an observable; for an angle, its circular mean.

        Parameters
        ----------
        observable
            A feature's name, a formula in the features, a function of an array
            ``(points, features)``, or one value for each frame, laid out like the model's data.
        data
            The model's own frames with any features, to which the names in `observable` then refer.

        Returns
        -------
        Estimate
            A single number, in the observable's own unit.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> square = model.expectation("x**2")
        >>> round(square.value), round(square.exact)
        (18, 19)
        """
        return expectation(self._internals, observable, data)

    def correlation(
        self, observable: Any, times: Any = None, *, centered: bool = False, data: Any = None
    ) -> Curve:
        """Return the autocorrelation ⟨a(0) a(t)⟩ of an observable a at equilibrium.

        For an angle it is ⟨cos(a(t) - a(0))⟩.

        Parameters
        ----------
        observable
            A feature's name, a formula in the features, a function of an array
            ``(points, features)``, or one value for each frame, laid out like the model's data.
        times
            Whole numbers of frames, or times such as ``"2 ns"``. By default they span four times
            the slowest timescale.
        centered
            Whether to subtract the limit at long times, so that the curve decays to zero.
        data
            The model's own frames with any features, to which the names in `observable` then refer.

        Returns
        -------
        Curve
            With ``times`` in the data's unit, and ``values`` of shape ``(times,)``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> curve = model.correlation("x", [0, 50, 200], centered=True)
        >>> curve.times, curve.value.round()
        (array([  0.,  25., 100.]), array([18.,  9.,  1.]))
        """
        return correlation(self._internals, observable, times, centered, data, self.notes)

    def relaxation(
        self, observable: Any, start: RegionLike, times: Any = None, *, data: Any = None
    ) -> Curve:
        """Return how the mean of an observable relaxes when the system starts in one region.

        Parameters
        ----------
        observable
            A feature's name, a formula in the features, a function of an array
            ``(points, features)``, or one value for each frame, laid out like the model's data.
        start
            A condition, a function of points, or a list of labels. The system starts from
            equilibrium within it.
        times
            Whole numbers of frames, or times such as ``"2 ns"``. By default they span four times
            the slowest timescale.
        data
            The model's own frames with any features, to which the names in `observable` then refer.

        Returns
        -------
        Curve
            With ``times`` in the data's unit, and ``values`` of shape ``(times,)``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> curve = model.relaxation("x", start="x < -3", times=[0, 50, 200])
        >>> curve.value.round(1), curve.exact.round(1)
        (array([-5., -3., -1.]), array([-5. , -3.1, -1. ]))
        """
        return relaxation(self._internals, observable, start, times, data, self.notes)

    def mfpt(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return the mean first-passage time to B, from equilibrium within A.

        Parameters
        ----------
        A, B
            Lists of labels, conditions such as ``"x < -2"``, or functions of points. A state lies
            in a region if its centre does.
        stopped
            With False, this is the time of the chain itself, which sees the system once in a lag
            and misses the visits in between. With True, every frame in B counts as an arrival, so
            the answer does not grow with the lag. The default is False for labels, and True for
            regions of feature space and wherever `long_time` is true.

        Returns
        -------
        Estimate
            A single number, in the data's time unit.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> time = model.mfpt("x < -4", "x > 4")
        >>> round(time.value, -1), round(time.exact, -1)
        (120.0, 120.0)
        """
        return between_regions(self._internals, "mfpt", A, B, stopped)

    def flux(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return the number of transitions from A to B in a unit of time, at equilibrium.

        Parameters
        ----------
        A, B
            Lists of labels, conditions such as ``"x < -2"``, or functions of points. A state lies
            in a region if its centre does.
        stopped
            Whether every frame in A or B counts as a visit, or only those that the chain sees once
            in a lag; see `mfpt`.

        Returns
        -------
        Estimate
            A single number, per unit of the data's time.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> flux = model.flux("x < -4", "x > 4")
        >>> round(flux.value, 4), round(flux.exact, 4)
        (0.0047, 0.0046)
        """
        return between_regions(self._internals, "flux", A, B, stopped)

    def rate(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return the rate constant of the transition from A to B.

        This is the `flux` divided by the share of time in which A was visited more recently than B.

        Parameters
        ----------
        A, B
            Lists of labels, conditions such as ``"x < -2"``, or functions of points. A state lies
            in a region if its centre does.
        stopped
            Whether every frame in A or B counts as a visit, or only those that the chain sees once
            in a lag; see `mfpt`.

        Returns
        -------
        Estimate
            A single number, per unit of the data's time.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> rate = model.rate("x < -4", "x > 4")
        >>> round(rate.value, 4), round(rate.exact, 4)
        (0.0082, 0.0085)
        """
        return between_regions(self._internals, "rate", A, B, stopped)

    def committor(self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None) -> Estimate:
        """Return each state's probability of reaching B before A.

        Parameters
        ----------
        A, B
            Lists of labels, conditions such as ``"x < -2"``, or functions of points. A state lies
            in a region if its centre does.
        stopped
            Whether every frame in A or B counts as a visit, or only those that the chain sees once
            in a lag. The default is True for regions of feature space, and False for labels.

        Returns
        -------
        Estimate
            Shape ``(states,)``. The exact values are those at the states' centres.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> q = model.committor("x < -4", "x > 4")
        >>> q.value[[0, 15, 29]].round(1)
        array([0. , 0.5, 1. ])
        """
        return _kinetics.committor(self._internals, A, B, stopped)

    def backward_committor(
        self, A: RegionLike, B: RegionLike, *, stopped: bool | None = None
    ) -> Estimate:
        """Return each state's probability of having come from A rather than B.

        Parameters
        ----------
        A, B
            Lists of labels, conditions such as ``"x < -2"``, or functions of points. A state lies
            in a region if its centre does.
        stopped
            Whether every frame in A or B counts as a visit, or only those that the chain sees once
            in a lag. The default is True for regions of feature space, and False for labels.

        Returns
        -------
        Estimate
            Shape ``(states,)``. The exact values are those at the states' centres.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> q = model.backward_committor("x < -4", "x > 4")
        >>> q.value[[0, 15, 29]].round(1)
        array([1. , 0.5, 0. ])
        """
        return _kinetics.backward_committor(self._internals, A, B, stopped)

    def with_lag(self, lag: int | str, *, long_time: bool = False) -> MarkovModel:
        """Return the model of the same states at another lag, without clustering again.

        Parameters
        ----------
        lag
            Frames, or a time such as ``"2 ns"``.
        long_time
            Whether to correct the new model for memory. By default its values are those of the
            plain chain.

        Returns
        -------
        MarkovModel
            A new model with this one's other settings.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.with_lag("5 time units").lag
        10
        """
        model = self._internals
        choice = LagChoice(_other_lag(model, lag))
        long_time = true_or_false("long_time", long_time)
        with serial_blas():
            return model_at(model.series, choice, model.options, long_time, self.settings, model)

    def lag_scan(self, lags: Sequence[int | str] | None = None, k: int | None = None) -> LagScan:
        """Return the slowest timescales at several lags, with intervals.

        These implied timescales level off at the lags for which the model is Markovian.

        Parameters
        ----------
        lags
            Frames or times. By default 1, 2, 5, 10, … frames, to beyond the model's own lag.
        k
            The number of processes; by default 3, or all if there are fewer.

        Returns
        -------
        LagScan
            With ``lags`` in frames, and ``timescales`` of shape ``(lags, k)`` in the data's time
            unit.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.lag_scan([1, 5, 20], k=1).timescales.value.ravel().round()
        array([36., 37., 37.])
        """
        model = self._internals
        model.need_frames("A scan of lags")
        return lag_scan(model, lags, model.processes(k))

    def chapman_kolmogorov(self, sets: Any = None, steps: int = 5) -> ChapmanKolmogorov:
        """Test whether the model predicts the data at multiples of its lag.

        For each pair of sets, the probability of going from one to the other in n lags is taken
        from the n-th power of the transition matrix, and compared with a direct count.

        Parameters
        ----------
        sets
            A number of metastable sets, or a list of regions or of lists of labels. By default the
            number is chosen at the spectral gap; up to four states are each a set.
        steps
            The largest multiple of the lag.

        Returns
        -------
        ChapmanKolmogorov
            With ``passed``, and ``predicted`` and ``observed`` of shape ``(steps, sets, sets)``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> test = model.chapman_kolmogorov(3, steps=4)
        >>> test.passed, test.predicted.shape
        (True, (4, 3, 3))
        """
        self._internals.need_frames("The Chapman–Kolmogorov test")
        return chapman_kolmogorov(self._internals, sets, whole_number("steps", steps, most=100))

    def pcca(self, sets: int | None = None, *, keep_rare: bool = False) -> MetastableSets:
        """Lump the states into a few metastable sets, by PCCA+.

        A metastable set is a group of states that mix quickly with each other and slowly with the
        rest. PCCA+ finds n such sets from the eigenvectors of the n - 1 slowest processes.

        Parameters
        ----------
        sets
            The number of sets. By default it is chosen at a gap between the timescales.
        keep_rare
            Whether a process that rests on a few brief visits may make a set of its own.

        Returns
        -------
        MetastableSets
            The sets in order of rising population, with their ``populations``, ``rates`` and
            ``structures``.

        References
        ----------
        Röblitz and Weber, *Fuzzy spectral clustering by PCCA+* (2013).

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> sets = model.pcca(3)
        >>> sets.populations.value.round(2)
        array([0.28, 0.29, 0.43])
        """
        return metastable_sets(self._internals, sets, keep_rare, self.notes)

    def project(self, sets: Any = None, *, labels: Any = None) -> ProjectedModel:
        """Return a transition matrix between a few sets of states that keeps their kinetics.

        Counting between large sets gives timescales that are too short, since every brief crossing
        of a border counts. Hummer and Szabo's matrix instead keeps the time integral of every
        correlation between the sets.

        Parameters
        ----------
        sets
            A list or a dict of regions or of lists of labels, which together hold each state once.
        labels
            In place of `sets`: the set of each frame, in any form that `load` takes.

        Returns
        -------
        ProjectedModel
            With ``transition_matrix``, shape ``(sets, sets)``, ``populations`` and
            ``timescales(k)``.

        References
        ----------
        G. Hummer and A. Szabo, *Optimal dimensionality reduction of multistate kinetic and
        Markov-state models* (2015).

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> coarse = model.project({"left": "x < -3", "rest": "x >= -3"})
        >>> coarse.transition_matrix.value.round(2)
        array([[0.95, 0.05],
               [0.03, 0.97]])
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
        """Return the state of every frame.

        Parameters
        ----------
        data
            Trajectories in any form that `load` takes; by default the model's own. Features are
            matched to the model's by name, and those of a bare array are taken in order. Cores and
            the removal of short visits apply only to the model's own data.
        columns
            The features to use, by name or by position from 0; by default all.
        top
            The topology of molecular trajectory files such as XTC.
        features
            What to compute from molecular trajectory files; see `load`.

        Returns
        -------
        list of numpy.ndarray
            The labels along each trajectory. Unassigned frames have the label -1.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.assign()[0].shape
        (20001,)
        >>> model.assign(np.array([-9.5, 9.5]))[0].tolist()
        [0, 29]
        """
        series = self._internals.series
        if data is None:
            return series.labelled(series.flat, series.codes.offsets)
        return series.assign(Reading(columns=columns, top=top, features=features).read(data))

    def per_frame(self, values: Any) -> list[Array]:
        """Give every frame the value that belongs to its state.

        Parameters
        ----------
        values
            One value or array for each state, shape ``(states, …)``, in the order of `labels`.

        Returns
        -------
        list of numpy.ndarray
            For each trajectory, shape ``(frames, …)``. A frame whose state was dropped gets NaN.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.per_frame(model.committor("x < -4", "x > 4"))[0].shape
        (20001,)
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
        """Return where to find frames from equilibrium within a region.

        Parameters
        ----------
        region
            A condition such as ``"x < -2"``, a function of points, or a list of labels.
        n
            The largest number of frames.
        seed
            The seed of the choice of frames.

        Returns
        -------
        list of tuple
            Up to `n` pairs ``(trajectory, frame)``, both counted from 0.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> trajectory, frame = model.representatives("x > 4")[0]
        >>> bool(run[trajectory][frame, 0] > 4)
        True
        """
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
        """Return molecules from equilibrium within a region.

        Parameters
        ----------
        region
            A condition such as ``"x < -2"``, a function of points, or a list of labels.
        n
            The largest number of frames.
        atoms
            An MDTraj selection of the atoms to keep, such as ``"protein"``; by default all.
        superpose
            Whether to fit each frame's backbone to that of the first; or the selection to fit. The
            periodic box is kept only if this is False.
        seed
            The seed of the choice of frames.
        coordinates
            The molecular trajectory files, if they have moved or if the features came from
            elsewhere; see `load`.
        top
            The topology of those files.

        Returns
        -------
        mdtraj.Trajectory
            Up to `n` frames, with positions in nm.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> model.structures("0 < phi_ALA2 < 2", 5).n_frames
        5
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
        """Write the molecules of `structures` to one file or to several.

        Parameters
        ----------
        path
            The name of the file, whose ending sets the format. With ``{}`` in it, each frame gets a
            file of its own.
        region
            A condition such as ``"x < -2"``, a function of points, or a list of labels.
        n
            The largest number of frames.
        atoms
            An MDTraj selection of the atoms to keep, such as ``"protein"``; by default all.
        superpose
            Whether to fit each frame's backbone to that of the first; or the selection to fit. The
            periodic box is kept only if this is False.
        seed
            The seed of the choice of frames.
        coordinates
            The molecular trajectory files, if they have moved or if the features came from
            elsewhere; see `load`.
        top
            The topology of those files.

        Returns
        -------
        list of str
            The names of the files.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> model.save_structures("rare_{}.pdb", "0 < phi_ALA2 < 2", 2)
        ['rare_0.pdb', 'rare_1.pdb']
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
        """Draw the states on the free-energy surface, or their populations.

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

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> ax = model.plot_states()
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
        """Draw implied timescales against the lag.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        k
            The number of processes; by default 3.
        time_unit
            The unit of the times on the ticks, such as ``"ns"``; by default one that fits. What you
            draw on the axes stays in the unit of the data.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> ax = model.plot_timescales()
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
        """Draw the right eigenvector of one process.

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

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> ax = model.plot_eigenvector()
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
        """Draw each state's probability of reaching B before A.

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

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> ax = model.plot_committor("x < -4", "x > 4")
        """
        return self._draw("committor", ax, A=A, B=B, variables=variables, cmap=cmap)

    def plot_trajectory(
        self, index: int = 0, ax: Any = None, *, time_unit: str | None = None
    ) -> Any:
        """Draw the state against time for one trajectory.

        Parameters
        ----------
        index
            The trajectory, counted from 0.
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        time_unit
            The unit of the times on the ticks, such as ``"ns"``; by default one that fits. What you
            draw on the axes stays in the unit of the data.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> ax = model.plot_trajectory()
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
        facts["model"] = f"{kind}, {source}, {counted(len(model.active), 'connected state')}"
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
