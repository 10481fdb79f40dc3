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
    """The transition from A to B.

    Where a method takes `points`, give one point, an array ``(n, features)``, labels, or
    trajectories, whose frames are laid end to end. The default is every frame of the data.
    Where it takes `variables`, give one or two features or formulas; the default is the first two
    features. `bins` is one number, or one for each variable.

    Attributes
    ----------
    flux
        R_AB: the transitions from A to B in unit time, at equilibrium.
    rate
        k_AB: the flux divided by the share of time in which A was visited last.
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
        """Return q₊, the probability of reaching B before A, at `points`."""
        return self._internals.at(points, FORWARD)

    def backward_committor(self, points: Any = None) -> Estimate:
        """Return q₋, the probability of having come from A rather than B, at `points`."""
        return self._internals.at(points, BACKWARD)

    def mfpt(self, points: Any = None) -> Estimate:
        """Return the mean first-passage time to B from `points`, in the data's time unit."""
        return self._internals.at(points, PASSAGE)

    def change_of_measure(self, points: Any = None) -> Estimate:
        """Return the stationary density over that of the windows' first frames, at `points`."""
        return self._internals.at(points, WEIGHT)

    def population(self, region: RegionLike) -> Estimate:
        """Return the stationary probability of a condition, a function's frames, or labels."""
        return self._internals.population(region)

    def free_energy(self, variables: Variables = None, bins: Any = _BINS) -> DgaMap:
        """Return -log of each bin's stationary probability, in kT above the lowest bin.

        A bin with no frames, or with negative weight, is NaN.
        """
        return self._internals.free_energy(self._internals.bins(variables, bins))

    def reactive_density(self, variables: Variables = None, bins: Any = _BINS) -> DgaMap:
        """Return π q₋ q₊ for each unit of the variables; for labels, for each label.

        It integrates to the share of all time that is spent on ways from A to B.
        """
        return self._internals.reactive_density(self._internals.bins(variables, bins))

    def current(
        self, variables: Variables = None, bins: Any = CURRENT_BINS, *, data: Any = None
    ) -> DgaMap:
        """Return the reactive current J_AB, shape ``(*bins, variables)``.

        Its integral over any line that divides A from B is the flux. This takes a pass over the
        data, which a saved result needs again as `data`.
        """
        return self._internals.current(self._internals.bins(variables, bins), data, intervals=True)

    def scan(
        self, lags: Sequence[Any] | None = None, bases: Sequence[Any] | None = None
    ) -> DgaScan:
        """Return the rate for several lags and bases, with a note where it has no plateau.

        `bases` holds bases, or sizes for this result's kind of basis. The defaults are four lags
        around this one, and this basis with two smaller ones.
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
        """Return up to `n` frames whose committor is within `width` of ½, with their atoms.

        They are drawn by their stationary weights, and form one ``mdtraj.Trajectory``. `atoms`,
        `superpose`, `coordinates` and `top` are as in `nbkin.structures`.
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
        """Write `transition_state` to `path`, and return the names of the files.

        With ``{}`` in `path`, each frame gets a file. To simulate from them, set
        ``superpose=False``, which keeps the box.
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
        """Return up to `n` frames from equilibrium within `region`; see `transition_state`."""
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
        """Write `structures` to `path`, or each frame to a file if that holds ``{}``."""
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
        """Draw the reactive current; return the axes.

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
        """Draw the free energy of the reweighted frames; return the axes.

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
