"""The methods of a Markov model that describe the transition from one region to another."""

from __future__ import annotations

from nbkin.core._estimate import Estimate
from nbkin.core._result import Result
from nbkin.data._regions import RegionLike
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm._split import between_regions


class TransitionMethods(Result):
    """A part of `MarkovModel`."""

    _internals: FittedModel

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
