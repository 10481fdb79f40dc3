"""A solved transition from A to B, and the estimates and maps that follow from it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._resampling import Bootstrap, Scale
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._observables import require_same_runs
from nbkin.data._origins import Origins
from nbkin.data._regions import RegionLike, inside
from nbkin.dynamics.reference._answers import ExactAnswers
from nbkin.methods.dga._bins import CURRENT_BINS, Bins, Variables, bins_over, current_draws
from nbkin.methods.dga._field import Field, Space, estimate_at, source_data
from nbkin.methods.dga._maps import Averages, DgaMap, MapAxes, exact_map
from nbkin.methods.dga._paths import BACKWARD, FORWARD, PASSAGE, WEIGHT, Regions, boundary_of
from nbkin.methods.dga._sample import Sample
from nbkin.methods.dga._windows import Passes, lay_out
from nbkin.methods.ensembles._weighted import Cells, Shares

_CHUNK_FRAMES = 2**19
_SCALES: dict[int, Scale] = {WEIGHT: "linear", FORWARD: "logit", BACKWARD: "logit", PASSAGE: "log"}


def without_draws(bootstrap: Bootstrap) -> Bootstrap:
    """Return `bootstrap` for a picture that shows no intervals."""
    return dataclasses.replace(bootstrap, weights=bootstrap.weights[:0])


@record
class Transition:
    """All that `dga` found. `DGA` shows the public part, and documents it."""

    flux: Estimate
    rate: Estimate
    first_passage: Estimate
    lag: int
    negative_weight: float
    committor_range: tuple[float, float]
    space: Space
    regions: Regions
    #: The four solutions, in the order of `SOLUTIONS`, with times in frames.
    fields: tuple[Field, ...]
    bootstrap: Bootstrap
    sample: Sample
    #: Where each sampled frame lies, and the four solutions there.
    zones: Array
    values: Array
    #: The current in the default bins, which the plots show.
    usual_current: Array
    answers: ExactAnswers
    facts: Mapping[str, str]
    notes: tuple[str, ...]
    settings: Mapping[str, Any]
    #: None in a result that was saved before these were kept.
    origins: Origins | None = None
    #: A saved result has neither of these.
    data: FrameStore | None = None
    client: Any = None
    #: Whether the defaults added the memory term. Only a scan asks, and that needs the data.
    chose_memory: bool = False

    @property
    def steps(self) -> int:
        """The equal steps in a window: one, and one more for each memory term."""
        return self.settings["memory"] + 1

    def at(self, points: Any, solution: int, bootstrap: Bootstrap | None = None) -> Estimate:
        """Return one of the four solutions at `points`."""

        def boundary(frames: Array) -> tuple[Array, Array]:
            return boundary_of(solution, self.regions.zones(frames))

        field, unit = self.fields[solution], ""
        if solution == PASSAGE:
            dt, unit = self.space.clock.dt, self.space.clock.unit
            field = Field(field.coefficients * dt, field.shifts * dt, field.unknown)
        return estimate_at(
            source_data(self.data, points, self.settings, "points"),
            self.space,
            field,
            bootstrap or self.bootstrap,
            boundary,
            scale=_SCALES[solution],
            exact=partial(self.exact_at, solution),
            unit=unit,
        )

    def exact_at(self, solution: int, points: Array) -> Array | None:
        """Return the exact solution at `points`, where it is known."""
        A, B = self.regions.A, self.regions.B
        if solution == WEIGHT:
            return None
        if solution == PASSAGE:
            return self.answers.ask(lambda reference: reference.mfpt(B)(points))
        committor = self.answers.ask(lambda reference: reference.committor(A, B)(points))
        # The dynamics that nbkin simulates are reversible, so q₋ = 1 - q₊.
        return committor if solution == FORWARD or committor is None else 1 - committor

    def bins(self, variables: Variables, bins: Any) -> Bins:
        """Return bins that cover the sampled frames."""
        return bins_over(self.space, self.sample.points, variables, bins)

    def population(self, region: RegionLike) -> Estimate:
        """Return the stationary probability of `region`."""
        space = self.space
        chosen = inside(space.region(region), self.sample.points, space.names, space.periods)
        # The region is cell 0 of a grid with one cell, and all else lies outside.
        value, shifts = self._averages.binned(np.where(chosen, 0, 1), 1)
        dropped = chosen.any() and np.isnan(self.values[WEIGHT, chosen]).all()
        exact = self.answers.later(lambda reference: reference.population(region))
        return self.bootstrap.linearised(
            np.nan if dropped else value[0], shifts[:, 0], "logit", exact=exact
        )

    def free_energy(self, bins: Bins) -> DgaMap:
        """Return -ln of each bin's probability, above the lowest bin."""
        probability, shifts = self._binned(bins, reactive=False)
        greatest = probability.max()
        probability = np.where(probability > 0, probability, np.nan)

        def energy(probability: Array) -> Array:
            # The exact one is measured from the same level, so that the two can be compared.
            return np.log(greatest / np.where(probability > 0, probability, np.nan))

        exact = self._exact_map(bins, "free energy", energy)
        values = self.bootstrap.linearised(
            energy(probability), -shifts / probability, exact=exact, unit="kT"
        )
        return DgaMap("free energy", values, MapAxes(bins, self.space.texts))

    def weighted_shares(self, lengths: Array, cells: Cells, size: int) -> Shares:
        """Return the probability of each cell, for ``free_energy(data, weights=result)``."""
        frames = self.sample.frames
        if frames is None or self.origins is None:
            raise InputError(
                "This result was saved by an earlier nbkin, which did not keep which frames its "
                "weights belong to. Run dga again, or use its own free_energy."
            )
        if self.space.holds_labels and not self.space.basis.history:
            raise InputError(
                "A DGA of state labels keeps no single frames. Use a Markov model of the same "
                "labels as the weights."
            )
        # A saved result knows only how many frames there were.
        total = self.origins.edges[-1:]
        given, own = (
            (lengths, self.data.lengths) if self.data else (lengths.sum(keepdims=True), total)
        )
        require_same_runs(given, own, "With a DGA as weights, the data")
        found = np.empty(len(frames), np.int64)
        for rows in np.split(
            np.arange(len(frames)), np.flatnonzero(np.diff(frames // _CHUNK_FRAMES)) + 1
        ):
            first, last = frames[rows[[0, -1]]].tolist()
            found[rows] = cells(slice(first, last + 1))[frames[rows] - first]
        value, shifts = self._averages.binned(found, size)
        probability = self.bootstrap.linearised(np.clip(value, 0, 1), shifts, "logit")
        lag, sampled = self.space.clock.describe(self.lag), counted(len(frames), "frame")
        return Shares(probability, self.answers.system, f"DGA, at a lag of {lag}, on {sampled}")

    def reactive_density(self, bins: Bins) -> DgaMap:
        """Return π q₋ q₊ for each unit of the variables, or for each label."""
        value, shifts = self._binned(bins, reactive=True)
        if np.isnan(self.flux.value):
            value = value * np.nan
        scale = 1 / bins.volumes if bins.labels is None else np.ones(bins.shape)
        exact = self._exact_map(bins, "reactive density", lambda found: found * scale)
        values = self.bootstrap.linearised(value * scale, shifts * scale, exact=exact)
        return DgaMap("reactive density", values, MapAxes(bins, self.space.texts))

    def current(self, bins: Bins, data: Any = None, *, intervals: bool = False) -> DgaMap:
        """Return the reactive current. Only the default bins without intervals need no data."""
        if np.isnan(self.flux.value):
            raise InputError("These data give no flux, and so no current; see the result's notes.")
        bootstrap = self.bootstrap if intervals else without_draws(self.bootstrap)
        usual, clock = self.bins(None, CURRENT_BINS), self.space.clock
        if (bins.variables, bins.shape) == (usual.variables, usual.shape) and not intervals:
            totals = self.usual_current[None]
        else:
            totals = self._current_from(
                source_data(self.data, data, self.settings), bins, bootstrap
            )
        scale = 1 / bins.volumes[..., None]
        value, *draws = totals.reshape(-1, *bins.shape, len(bins.shape)) * scale / clock.dt
        exact = self._exact_map(bins, "reactive current", lambda found: found * scale)
        values = bootstrap.estimate(value, np.array(draws), exact=exact, unit=clock.rate_unit)
        return DgaMap("reactive current", values, MapAxes(bins, self.space.texts))

    def _current_from(self, data: Any, bins: Bins, bootstrap: Bootstrap) -> Array:
        basis, frames = self.space.basis, self.space.trajectories(data)
        layout = lay_out(frames, self.lag, self.steps, basis.history, self.settings["seed"])
        windows = self.sample.counts.sum()
        if layout.blocks != bootstrap.blocks or layout.windows < windows:
            raise InputError("data must be the trajectories that this result was made from.")
        passes = Passes(frames, basis, self.client, cached=False)
        return current_draws(passes, layout, self.regions, bins, self.fields, bootstrap) / windows

    @cached_property
    def _averages(self) -> Averages:
        return Averages(self.sample, self.zones, self.sample.rows(self.space), self.fields)

    def _binned(self, bins: Bins, reactive: bool) -> tuple[Array, Array]:
        cells = bins.cells(bins.coordinates(self.sample.points))
        value, shifts = self._averages.binned(cells, bins.grid.size, reactive)
        return value.reshape(bins.shape), shifts.reshape(-1, *bins.shape)

    def _exact_map(
        self, bins: Bins, quantity: str, finish: Callable[[Array], Array]
    ) -> Callable[[], Any]:
        A, B = self.regions.A, self.regions.B
        return self.answers.later(
            lambda reference: finish(exact_map(reference, bins, quantity, A, B))
        )
