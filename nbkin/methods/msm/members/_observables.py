"""The methods of a Markov model that average over its states, at equilibrium or in time."""

from __future__ import annotations

from typing import Any

from nbkin.core._estimate import Estimate
from nbkin.core._result import Result
from nbkin.data._regions import RegionLike
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.observables._curves import correlation, relaxation
from nbkin.methods.msm.observables._expectation import expectation, population
from nbkin.methods.msm.observables._result import Curve


class ObservableMethods(Result):
    """A part of `MarkovModel`."""

    _internals: FittedModel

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
