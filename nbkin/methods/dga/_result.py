"""The result of `dga`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.data._regions import RegionLike
from nbkin.methods.dga._bins import CURRENT_BINS, Variables
from nbkin.methods.dga._maps import DgaMap
from nbkin.methods.dga._paths import BACKWARD, FORWARD, PASSAGE, WEIGHT
from nbkin.methods.dga._scan import DgaScan, scan
from nbkin.methods.dga._structures import (
    DEFAULT_WIDTH,
    reader_for,
    region_frames,
    transition_frames,
)
from nbkin.methods.dga._transition import Transition

_BINS = 40


@record
class DGA(Result):
    """The transition from a region A to a region B; made by `dga`.

    Attributes
    ----------
    flux
        The number of transitions from A to B in a unit of time, at equilibrium.
    rate
        The flux divided by the share of time in which A was visited more recently than B.
    first_passage
        The mean first-passage time to B, from equilibrium within A.
    lag
        The lag, in frames.
    negative_weight
        The share of the stationary weights, in absolute value, that is negative.
    committor_range
        The least and the greatest committor at the sampled frames. Neither is clipped.
    """

    flux: Estimate
    rate: Estimate
    first_passage: Estimate
    lag: int
    negative_weight: float
    committor_range: tuple[float, float]
    _internals: Transition

    _plots = "_dga"
    _default_plot = "committor"
    _widget = "_dga"

    def committor(self, points: Any = None) -> Estimate:
        """Return the committor q₊: the probability of reaching B before A.

        Parameters
        ----------
        points
            One point, an array ``(n, features)``, labels, or trajectories, whose frames are laid
            end to end. The default is every frame of the data.

        Returns
        -------
        Estimate
            Shape ``(n,)``, or a single number for one point. It is not clipped to [0, 1].

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> q = found.committor([[-0.4], [0.0], [0.4]])
        >>> q.value.round(2), q.exact.round(2)
        (array([0.15, 0.48, 0.83]), array([0.14, 0.5 , 0.86]))
        """
        return self._internals.at(points, FORWARD)

    def backward_committor(self, points: Any = None) -> Estimate:
        """Return the backward committor q₋: the probability of having come from A rather than B.

        Parameters
        ----------
        points
            One point, an array ``(n, features)``, labels, or trajectories, whose frames are laid
            end to end. The default is every frame of the data.

        Returns
        -------
        Estimate
            Shape ``(n,)``, or a single number for one point. It is not clipped to [0, 1].

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> found.backward_committor([[-0.4], [0.0], [0.4]]).value.round(2)
        array([0.85, 0.52, 0.18])
        """
        return self._internals.at(points, BACKWARD)

    def mfpt(self, points: Any = None) -> Estimate:
        """Return the mean first-passage time to B from some points.

        Parameters
        ----------
        points
            One point, an array ``(n, features)``, labels, or trajectories, whose frames are laid
            end to end. The default is every frame of the data.

        Returns
        -------
        Estimate
            Shape ``(n,)``, or a single number for one point, in the data's time unit.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> time = found.mfpt(-1.0)
        >>> round(time.value, 1), round(time.exact, 1)
        (5.0, 4.9)
        """
        return self._internals.at(points, PASSAGE)

    def change_of_measure(self, points: Any = None) -> Estimate:
        """Return the weight that turns the sampled distribution into the stationary one.

        It is the stationary density over the density of the frames at which windows start. So it is
        below 1 where the runs oversample, as on a barrier.

        Parameters
        ----------
        points
            One point, an array ``(n, features)``, labels, or trajectories, whose frames are laid
            end to end. The default is every frame of the data.

        Returns
        -------
        Estimate
            Shape ``(n,)``, or a single number for one point.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> found.change_of_measure([[-1.0], [0.0]]).value.round(1)
        array([1.3, 0.5])
        """
        return self._internals.at(points, WEIGHT)

    def population(self, region: RegionLike) -> Estimate:
        """Return the stationary probability of a region.

        Parameters
        ----------
        region
            A condition such as ``"x < 0"``, a function that turns frames into booleans, or a list
            of labels.

        Returns
        -------
        Estimate
            A single number.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> left = found.population("x < 0")
        >>> round(left.value, 1), round(left.exact, 1)
        (0.5, 0.5)
        """
        return self._internals.population(region)

    def free_energy(self, variables: Variables = None, bins: Any = _BINS) -> DgaMap:
        """Return the free energy of the reweighted frames, in bins.

        Parameters
        ----------
        variables
            One or two features or formulas; by default the first two features.
        bins
            The number of bins, or one number for each variable.

        Returns
        -------
        DgaMap
            Its ``values`` are minus the logarithm of each bin's stationary probability, in kT above
            the lowest bin. A bin with no frames, or with negative weight, is NaN.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> profile = found.free_energy(bins=20)
        >>> profile.values.shape, profile.values.unit
        ((20,), 'kT')
        """
        return self._internals.free_energy(self._internals.bins(variables, bins))

    def reactive_density(self, variables: Variables = None, bins: Any = _BINS) -> DgaMap:
        """Return where the system spends its time while it is on the way from A to B.

        This is π q₋ q₊, with the stationary density π and the two committors. It integrates to the
        share of all time that is spent on such paths.

        Parameters
        ----------
        variables
            One or two features or formulas; by default the first two features.
        bins
            The number of bins, or one number for each variable.

        Returns
        -------
        DgaMap
            Its ``values`` are a density in the variables; for labels, a probability for each label.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> found.reactive_density(bins=20).values.shape
        (20,)
        """
        return self._internals.reactive_density(self._internals.bins(variables, bins))

    def current(
        self, variables: Variables = None, bins: Any = CURRENT_BINS, *, data: Any = None
    ) -> DgaMap:
        """Return the reactive current: the net flow of the paths that lead from A to B.

        Its integral over any line that divides A from B is the flux. It takes a pass over the data.

        Parameters
        ----------
        variables
            One or two features or formulas; by default the first two features.
        bins
            The number of bins, or one number for each variable.
        data
            The trajectories of the analysis. Only a result that was opened from a file needs them.

        Returns
        -------
        DgaMap
            Its ``values`` have shape ``(*bins, variables)``, with the direction on the last axis.

        References
        ----------
        J. Weare, *Characterizing long timescale phenomena with trajectory data* (2020).

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> found.current("x", bins=15).values.shape
        (15, 1)
        """
        return self._internals.current(self._internals.bins(variables, bins), data, intervals=True)

    def scan(
        self, lags: Sequence[Any] | None = None, bases: Sequence[Any] | None = None
    ) -> DgaScan:
        """Return the rate for several lags and bases, to see whether it depends on them.

        A note says where the rate has no plateau, which is a sign of bias.

        Parameters
        ----------
        lags
            Frames or times. The default is four lags around this result's.
        bases
            Bases, or sizes for this result's kind of basis. The default is this basis and two
            smaller ones.

        Returns
        -------
        DgaScan
            With ``rate``, ``flux`` and ``first_passage``, each of shape ``(bases, lags)``.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> found.scan(lags=[5, 10], bases=[15]).rate.value.round(2)
        array([[0.2, 0.2]])
        """
        return scan(self._internals, lags, bases)

    def transition_state(
        self,
        n: int = 10,
        *,
        width: float = DEFAULT_WIDTH,
        atoms: str | None = None,
        superpose: bool | str = True,
        seed: int = 0,
        coordinates: Any = None,
        top: Any = None,
    ) -> Any:
        """Return molecules from the transition state, where the committor is near ½.

        The frames are drawn by their stationary weights.

        Parameters
        ----------
        n
            The largest number of frames.
        width
            How far the committor of a frame may lie from ½.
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
        >>> A, B = "-3 < phi_ALA2 < -1", "0.7 < phi_ALA2 < 1.5"
        >>> found = nbkin.dga(alanine, A=A, B=B, lag=1, basis="gaussians(30)")
        >>> found.transition_state(3, width=0.3).n_frames
        3
        """
        reader = reader_for(self._internals, coordinates, top)
        frames = transition_frames(self._internals, reader, width, n, seed)
        return reader.read([frames], atoms, superpose)[0]

    def save_transition_state(
        self,
        path: str | os.PathLike[str],
        n: int = 10,
        *,
        width: float = DEFAULT_WIDTH,
        atoms: str | None = None,
        superpose: bool | str = True,
        seed: int = 0,
        coordinates: Any = None,
        top: Any = None,
    ) -> list[str]:
        """Write the molecules of `transition_state` to one file or to several.

        To simulate from them, set ``superpose=False``, which keeps the box.

        Parameters
        ----------
        path
            The name of the file, whose ending sets the format. With ``{}`` in it, each frame gets a
            file of its own.
        n
            The largest number of frames.
        width
            How far the committor of a frame may lie from ½.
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
        >>> A, B = "-3 < phi_ALA2 < -1", "0.7 < phi_ALA2 < 1.5"
        >>> found = nbkin.dga(alanine, A=A, B=B, lag=1, basis="gaussians(30)")
        >>> found.save_transition_state("barrier_{}.pdb", 2, width=0.3)
        ['barrier_0.pdb', 'barrier_1.pdb']
        """
        reader = reader_for(self._internals, coordinates, top)
        frames = transition_frames(self._internals, reader, width, n, seed)
        return reader.save_group(path, frames, atoms, superpose)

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

        The frames are drawn by their stationary weights.

        Parameters
        ----------
        region
            A condition such as ``"x < 0"``, a function that turns frames into booleans, or a list
            of labels.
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
        >>> A, B = "-3 < phi_ALA2 < -1", "0.7 < phi_ALA2 < 1.5"
        >>> found = nbkin.dga(alanine, A=A, B=B, lag=1, basis="gaussians(30)")
        >>> found.structures(B, 5).n_frames
        5
        """
        reader = reader_for(self._internals, coordinates, top)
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
            A condition such as ``"x < 0"``, a function that turns frames into booleans, or a list
            of labels.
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
        >>> A, B = "-3 < phi_ALA2 < -1", "0.7 < phi_ALA2 < 1.5"
        >>> found = nbkin.dga(alanine, A=A, B=B, lag=1, basis="gaussians(30)")
        >>> found.save_structures("product.pdb", B, 5)
        ['product.pdb']
        """
        reader = reader_for(self._internals, coordinates, top)
        frames = region_frames(self._internals, reader, region, n, seed)
        return reader.save_group(path, frames, atoms, superpose)

    def plot_committor(
        self,
        ax: Any = None,
        variables: Variables = None,
        backward: bool = False,
        *,
        cmap: Any = None,
    ) -> Any:
        """Draw the committor with its contour at 0.5, and the exact one where it is known.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            One or two features or formulas along the axes; by default the first two features.
        backward
            Whether to draw the probability of having come from A, and not that of reaching B.
        cmap
            A matplotlib colour map, or its name.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> ax = found.plot_committor()
        """
        return self._draw("committor", ax, variables=variables, backward=backward, cmap=cmap)

    def plot_current(
        self,
        ax: Any = None,
        variables: Variables = None,
        bins: Any = CURRENT_BINS,
        *,
        vmax: float | None = None,
        cmap: Any = None,
    ) -> Any:
        """Draw the reactive current.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            One or two features or formulas along the axes; by default the first two features.
        bins
            The number of bins along each axis.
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
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> ax = found.plot_current()
        """
        return self._internals.current(self._internals.bins(variables, bins)).plot(
            ax, vmax=vmax, cmap=cmap
        )

    def plot_free_energy(
        self,
        ax: Any = None,
        variables: Variables = None,
        bins: Any = _BINS,
        *,
        vmax: float | None = None,
        cmap: Any = None,
        contours: Any = None,
        unit: str | None = None,
        temperature: float | str | None = None,
    ) -> Any:
        """Draw the free energy of the reweighted frames.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        variables
            One or two features or formulas along the axes; by default the first two features.
        bins
            The number of bins along each axis.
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
        >>> well = "2*(x**2 - 1)**2"
        >>> starts = nbkin.even_starts(well, 4000, below=4)
        >>> runs = nbkin.bd_simulate(well, steps=200, dt=0.001, stride=5, x0=starts, seed=1)
        >>> found = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(15)")
        >>> ax = found.plot_free_energy()
        """
        return self.free_energy(variables, bins).plot(
            ax, vmax=vmax, cmap=cmap, contours=contours, unit=unit, temperature=temperature
        )

    def _summary(self) -> Summary:
        rows = [("rate", self.rate), ("flux", self.flux), ("first passage", self.first_passage)]
        return Summary("DGA: transitions from A to B", self._internals.facts, rows)


def result_of(transition: Transition) -> DGA:
    """Return the public face of `transition`."""
    return DGA(
        transition.flux,
        transition.rate,
        transition.first_passage,
        transition.lag,
        transition.negative_weight,
        transition.committor_range,
        transition,
        notes=transition.notes,
        settings=transition.settings,
    )
