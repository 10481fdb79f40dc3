"""The result of `dga`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._resampling import Scale
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._regions import RegionLike, inside
from nbkin.dynamics.reference._exact import reference_for
from nbkin.methods.dga._bins import CURRENT_BINS, Bins, Variables, bins_over, current_draws
from nbkin.methods.dga._field import Bootstrap, Field, Space, estimate_at, source_data
from nbkin.methods.dga._maps import Averages, DgaMap, exact_map
from nbkin.methods.dga._paths import BACKWARD, FORWARD, PASSAGE, WEIGHT, Regions, boundary_of
from nbkin.methods.dga._sample import Sample
from nbkin.methods.dga._windows import Passes, lay_out

if TYPE_CHECKING:
    from nbkin.methods.dga._scan import DgaScan

_BINS = 40
_SCALES: dict[int, Scale] = {WEIGHT: "linear", FORWARD: "logit", BACKWARD: "logit", PASSAGE: "log"}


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
    _space: Space
    _regions: Regions
    _fields: tuple[Field, ...]
    _bootstrap: Bootstrap
    _sample: Sample
    #: Where each sampled frame lies, and the four solutions there.
    _zones: Array
    _values: Array
    #: The current in the default bins, which the plots show.
    _current: Array
    _system: Any
    _facts: Mapping[str, str]
    _data: FrameStore | None = field(default=None, metadata={"transient": True})
    _client: Any = field(default=None, metadata={"transient": True})

    _plots = "_dga"
    _default_plot = "committor"
    _widget = "_dga"

    def committor(self, points: Any = None) -> Estimate:
        """Return q₊, the probability of reaching B before A, at `points`."""
        return self._at(points, FORWARD)

    def backward_committor(self, points: Any = None) -> Estimate:
        """Return q₋, the probability of having come from A rather than B, at `points`."""
        return self._at(points, BACKWARD)

    def mfpt(self, points: Any = None) -> Estimate:
        """Return the mean first-passage time to B from `points`, in the data's time unit."""
        return self._at(points, PASSAGE)

    def change_of_measure(self, points: Any = None) -> Estimate:
        """Return the stationary density over that of the windows' first frames, at `points`."""
        return self._at(points, WEIGHT)

    def population(self, region: RegionLike) -> Estimate:
        """Return the stationary probability of a condition, a function's frames, or labels."""
        space, reference = self._space, self._reference
        chosen = inside(space.region(region), self._sample.points, space.names, space.periods)
        value, shifts = self._averages.binned(1 - chosen, 1)
        dropped = chosen.any() and np.isnan(self._values[WEIGHT, chosen]).all()
        return self._bootstrap.estimate(
            np.nan if dropped else value[0],
            shifts[:, 0],
            "logit",
            exact=reference and partial(reference.population, region),
        )

    def free_energy(self, variables: Variables = None, bins: Any = _BINS) -> DgaMap:
        """Return -log of each bin's stationary probability, in kT above the lowest bin.

        A bin with no frames, or with negative weight, is NaN.
        """
        grid = self._bins(variables, bins)
        value, shifts = self._binned(grid, False)
        lowest = np.unravel_index(value.argmax(), grid.shape)
        value = np.where(value > 0, value, np.nan)

        def exact() -> Array | None:
            if (found := self._exact_map(grid, "free energy")) is None:
                return None
            # Both are measured from the same level of probability, so that they can be compared.
            return np.log(value[lowest] / np.where(found > 0, found, np.nan))

        energy = np.log(value[lowest] / value)
        values = self._bootstrap.estimate(energy, -shifts / value, exact=exact, unit="kT")
        return DgaMap("free energy", values, grid, self._space.texts)

    def reactive_density(self, variables: Variables = None, bins: Any = _BINS) -> DgaMap:
        """Return π q₋ q₊ for each unit of the variables; for labels, for each label.

        It integrates to the share of all time that is spent on ways from A to B.
        """
        grid = self._bins(variables, bins)
        value, shifts = self._binned(grid, True)
        scale = 1 / grid.volumes if grid.labels is None else np.ones(grid.shape)
        values = self._bootstrap.estimate(
            value * scale * (np.nan if np.isnan(self.flux.value) else 1),
            shifts * scale,
            exact=partial(self._exact_map, grid, "reactive density", scale),
        )
        return DgaMap("reactive density", values, grid, self._space.texts)

    def current(
        self, variables: Variables = None, bins: Any = CURRENT_BINS, *, data: Any = None
    ) -> DgaMap:
        """Return the reactive current J_AB, shape ``(*bins, variables)``.

        Its integral over any line that divides A from B is the flux. This takes a pass over the
        data, which a saved result needs again as `data`.
        """
        return self._current_map(variables, bins, data, True)

    def scan(
        self, lags: Sequence[Any] | None = None, bases: Sequence[Any] | None = None
    ) -> DgaScan:
        """Return the rate for several lags and bases, with a note where it has no plateau.

        `bases` holds bases, or sizes for this result's kind of basis. The defaults are four lags
        around this one, and this basis with two smaller ones.
        """
        from nbkin.methods.dga._scan import scan

        return scan(self, lags, bases)

    def plot_committor(
        self, ax: Any = None, variables: Variables = None, backward: bool = False
    ) -> Any:
        """Draw the committor with its contour at 0.5, and the exact one where it is known."""
        return self._draw("committor", ax, variables=variables, backward=backward)

    def plot_current(
        self, ax: Any = None, variables: Variables = None, bins: Any = CURRENT_BINS
    ) -> Any:
        """Draw the reactive current."""
        return self._current_map(variables, bins).plot(ax)

    def plot_free_energy(
        self, ax: Any = None, variables: Variables = None, bins: Any = _BINS
    ) -> Any:
        """Draw the free energy of the reweighted frames."""
        return self.free_energy(variables, bins).plot(ax)

    @property
    def _reference(self) -> Any:
        return reference_for(self._system)

    @cached_property
    def _averages(self) -> Averages:
        return Averages(self._sample, self._zones, self._sample.rows(self._space), self._fields)

    def _bins(self, variables: Variables, bins: Any) -> Bins:
        return bins_over(self._space, self._sample.points, variables, bins)

    def _binned(self, grid: Bins, reactive: bool) -> tuple[Array, Array]:
        cells = grid.cells(grid.coordinates(self._sample.points))
        value, shifts = self._averages.binned(cells, grid.size, reactive)
        return value.reshape(grid.shape), shifts.reshape(-1, *grid.shape)

    def _exact_map(self, grid: Bins, quantity: str, scale: Any = 1.0) -> Array | None:
        found = exact_map(self._reference, grid, quantity, self._regions.A, self._regions.B)
        return None if found is None else found * scale

    def _exact_at(self, solution: int, points: Array) -> Array | None:
        reference, A, B = self._reference, self._regions.A, self._regions.B
        if reference is None or solution == WEIGHT:
            return None
        if solution == PASSAGE:
            return reference.mfpt(B)(points)
        committor = reference.committor(A, B)(points)
        return committor if solution == FORWARD else 1 - committor

    def _at(self, points: Any, solution: int, bootstrap: Bootstrap | None = None) -> Estimate:
        def boundary(frames: Array) -> tuple[Array, Array]:
            return boundary_of(solution, self._regions.zones(frames))

        found, unit = self._fields[solution], ""
        if solution == PASSAGE:
            dt, unit = self._space.clock.dt, self._space.clock.unit
            found = Field(found.coefficients * dt, found.shifts * dt, found.unknown)
        points = source_data(self._data, points, "points")
        exact, bootstrap = partial(self._exact_at, solution), bootstrap or self._bootstrap
        return estimate_at(
            points, self._space, found, bootstrap, boundary, _SCALES[solution], exact, unit
        )

    def _current_map(
        self, variables: Variables, bins: Any, data: Any = None, intervals: bool = False
    ) -> DgaMap:
        space, grid = self._space, self._bins(variables, bins)
        usual = self._bins(None, CURRENT_BINS)
        bootstrap = self._bootstrap if intervals else dataclasses.replace(self._bootstrap, draws=0)
        if np.isnan(self.flux.value):
            raise InputError("These data give no flux, and so no current; see the result's notes.")
        if (grid.variables, grid.shape) == (usual.variables, usual.shape) and not intervals:
            totals = self._current[None]
        else:
            frames = space.trajectories(source_data(self._data, data))
            steps, seed = self.settings["memory"] + 1, bootstrap.seed
            layout = lay_out(frames, self.lag, steps, space.basis.history, seed)
            if layout.blocks != bootstrap.blocks or layout.windows < self._sample.counts.sum():
                raise InputError("data must be the trajectories that this result was made from.")
            passes = Passes(frames, space.basis, self._client, cached=False)
            totals = current_draws(passes, layout, self._regions, grid, self._fields, bootstrap)
            totals = totals / self._sample.counts.sum()
        scale = 1 / grid.volumes[..., None]
        value, *draws = totals.reshape(-1, *grid.shape, len(grid.shape)) * scale / space.clock.dt
        values = bootstrap.intervals.estimate(
            value,
            np.array(draws),
            exact=partial(self._exact_map, grid, "reactive current", scale),
            unit=space.clock.rate_unit,
        )
        return DgaMap("reactive current", values, grid, space.texts)

    def _summary(self) -> Summary:
        rows = [("rate", self.rate), ("flux", self.flux), ("first passage", self.first_passage)]
        return Summary("DGA: transitions from A to B", self._facts, rows)
