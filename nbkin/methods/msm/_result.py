"""The result of `nbkin.msm`: its chain, its spectrum, and the models that derive from it.

Its other methods are in `members/`.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.chains._counts import dense
from nbkin.core._errors import true_or_false
from nbkin.core._estimate import Estimate
from nbkin.core._parallel import serial_blas
from nbkin.core._records import internals, read_only, record
from nbkin.core._summary import Summary
from nbkin.core._text import counted, time_text
from nbkin.core._types import Array
from nbkin.data._lags import check_lag
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._analysis import Options, bootstrap_text
from nbkin.methods.msm._building import build_model, model_without_errors
from nbkin.methods.msm._lag_choice import LagChoice
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.members._checks import CheckMethods
from nbkin.methods.msm.members._frames import FrameMethods
from nbkin.methods.msm.members._observables import ObservableMethods
from nbkin.methods.msm.members._plots import PlotMethods
from nbkin.methods.msm.members._transitions import TransitionMethods
from nbkin.methods.msm.sets._metastable import MetastableSets, metastable_sets
from nbkin.methods.msm.sets._projection import ProjectedModel, project
from nbkin.states._series import StateSeries

_POPULATIONS_SHOWN = 6


@record
class MarkovModel(ObservableMethods, TransitionMethods, CheckMethods, FrameMethods, PlotMethods):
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
        return project(self._internals, sets, labels, self.notes)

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
