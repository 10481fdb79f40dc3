"""The methods of a Markov model that draw its states, and values on them."""

from __future__ import annotations

from typing import Any

from nbkin.core._errors import whole_number
from nbkin.core._result import Result
from nbkin.core._types import Variables
from nbkin.data._regions import RegionLike
from nbkin.methods.msm._model import FittedModel


class PlotMethods(Result):
    """A part of `MarkovModel`."""

    _internals: FittedModel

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
