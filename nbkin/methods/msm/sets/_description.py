"""Which of the data's own features tell each set from the rest.

The *separation* of a feature is Kuiper's distance between its equilibrium distributions in a set
and in all other sets: the largest ``P(range | set) - P(range | rest)`` over ranges of its values.
That is 1 if some range holds the whole set and nothing else, and 0 if the distributions are alike.
It needs no bins, finds a set that lies between two others, and does not depend on where a circle is
cut. An angle θ, in radians, has the mean ``arg ⟨exp iθ⟩`` and the spread ``√(-2 log |⟨exp iθ⟩|)``.

All come from the model's sample of frames, in which the frames of a state share its population. A
draw reweights the blocks within each state, and takes that draw's populations.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from nbkin.core._errors import InputError, listing
from nbkin.core._estimate import Estimate, estimate_columns, stacked
from nbkin.core._notes import FEW_BLOCKS
from nbkin.core._records import record
from nbkin.core._resampling import DEFAULT_DRAWS, Intervals, effective_blocks
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import counted, number
from nbkin.core._types import Array
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.sets._tables import TableSummary, interval_heading, with_interval
from nbkin.states._labels import UNASSIGNED

if TYPE_CHECKING:
    import pandas as pd

#: The best of all ranges separates something by chance. Where the distributions are alike, the 95%
#: point of Kuiper's distance, 1.75 / √n, is this many times that of one range, 0.98 / √n.
_CHOICE_OF_RANGE = 1.8
#: A set with few frames in the sample gets more from the data, unless the model came from a file.
_FEW_FRAMES, _FRAMES_ADDED = 30, 200


@record
class SetDescription(Result):
    """The features that tell each metastable set from the rest; made by ``sets.describe()``.

    The estimates have the shape ``(sets, features)``, in the order of `names` and in the features'
    own units. Those of a periodic feature are circular, and an interval may reach past the cut.

    Attributes
    ----------
    names, periods
        The name of each feature, and its period or None.
    ranking
        For each set, the names in order of falling separation; none for an empty set.
    separation
        From 0, where a feature says nothing about a set, to 1, where it alone marks the set.
    means, spreads
        The equilibrium mean and standard deviation within the set.
    means_elsewhere
        The mean over all other sets.
    """

    names: tuple[str, ...]
    periods: tuple[float | None, ...]
    ranking: tuple[tuple[str, ...], ...]
    separation: Estimate
    means: Estimate
    spreads: Estimate
    means_elsewhere: Estimate

    _plots = "_msm_sets"
    _default_plot = "description"

    def to_frame(self) -> pd.DataFrame:
        """Return all features of all sets as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each set and feature, with each set's best feature first. The columns hold
            the separation, the mean, the spread and the mean elsewhere, each with its interval.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> sets = model.pcca(2)
        >>> sets.describe().to_frame().loc[0, "separation"].round(1).to_dict()
        {'phi_ALA2': 1.0, 'psi_ALA2': 1.0}
        """
        import pandas as pd

        position = {name: column for column, name in enumerate(self.names)}
        pairs = [(i, name) for i, names in enumerate(self.ranking) for name in names]
        entries = [i for i, _ in pairs], [position[name] for _, name in pairs]
        columns = {
            **estimate_columns("separation", self.separation[entries]),
            **estimate_columns("mean", self.means[entries]),
            **estimate_columns("spread", self.spreads[entries]),
            **estimate_columns("mean_elsewhere", self.means_elsewhere[entries]),
        }
        return pd.DataFrame(columns, pd.MultiIndex.from_tuples(pairs, names=["set", "feature"]))

    def _summary(self) -> Summary:
        cells = [["", "feature", "separation", "mean", "spread", "mean elsewhere"]]
        for index, names in enumerate(self.ranking):
            for rank, name in enumerate(names[: self.settings["n"]]):
                entry = index, self.names.index(name)
                cells.append(
                    [
                        "" if rank else f"set {index}",
                        name,
                        _share_cell(self.separation[entry]),
                        with_interval(self.means[entry]),
                        number(self.spreads.value[entry], 2),
                        number(self.means_elsewhere.value[entry]),
                    ]
                )
        facts = {"features": f"{len(self.names):,}"}
        if angles := sum(map(bool, self.periods)):
            facts["features"] += f" ({angles:,} periodic, with circular means and spreads)"
        facts["separation"] = "1 if some range of the feature holds the whole set and nothing else"
        if not np.isnan(self.means.low).all():
            facts["brackets"] = f"{interval_heading(self.means)}s"
        return TableSummary("What tells the sets apart", facts, cells=cells)


def _share_cell(share: Estimate) -> str:
    ends = "" if np.isnan(share.low) else f" [{share.low:.2f}, {share.high:.2f}]"
    return f"{share.value:.2f}{ends}"


class _Sample(NamedTuple):
    """Frames of the connected states. A *cell* holds those of one state in one block."""

    #: Shape ``(frames, features)``.
    values: Array
    #: Marks the frames of each cell, shape ``(cells, frames)``.
    cells: sparse.csr_array
    #: The state and the block of each cell.
    states: Array
    blocks: Array
    #: The weight of one frame in each cell: for the estimate, and then for each draw.
    weights: Array

    def means(self, marked: Array, values: Array) -> Array:
        """The means of `values` over the `marked` cells, shape ``(1 + draws, columns)``."""
        cells, weights = self.cells[marked], self.weights[:, marked]
        with np.errstate(invalid="ignore"):
            return weights @ (cells @ values) / (weights @ cells.sum(axis=1))[:, None]

    def frame_shares(self, marked: Array) -> Array:
        """Each frame's share of the weight of the `marked` cells."""
        weights = (self.weights[0] * marked) @ self.cells
        return weights / max(weights.sum(), 1e-300)


def describe(
    model: FittedModel, owners: Array, count: int, shown: int, doubts: Sequence[str]
) -> SetDescription:
    """Describe `count` sets, where `owners` has the set of each connected state.

    The `doubts` about the sets and their model follow the description's own notes.
    """
    series = model.series
    if series.sample is None:
        raise InputError(
            "This model was made from labels or a matrix, so it has no features to describe its "
            "sets with. Build it from the features."
        )
    sample = _sample(model, owners)
    periods = np.array([period or 0.0 for period in series.periods])
    order = np.argsort(sample.values, axis=0, kind="stable")
    rule = functools.partial(Intervals.bootstrap, model.options.level)
    rows, ranking, rough, unseen = [], [], [], []
    for index in range(count):
        own = owners[sample.states] == index
        blocks, other_blocks = _blocks_holding(sample, own), _blocks_holding(sample, ~own)
        separation = _separation(sample, own, order, rule(min(blocks, other_blocks)))
        means, spreads = _moments(sample, own, periods, rule(blocks))
        elsewhere, _ = _moments(sample, ~own, periods, rule(other_blocks))
        rows.append((separation, means, spreads, elsewhere))
        # Of features that separate equally well, the one whose mean stands out most comes first.
        distance = np.abs(_turned(means.value - elsewhere.value, periods))
        distance /= np.maximum(spreads.value, 1e-300)
        best = np.lexsort((-distance, -separation.value.round(3)))
        ranking.append(tuple(series.names[column] for column in best) if own.any() else ())
        if not own.any():
            unseen.append(index)
        elif blocks < FEW_BLOCKS and len(sample.weights) > 1:
            rough.append(index)
    return SetDescription(
        series.names,
        series.periods,
        tuple(ranking),
        *map(stacked, zip(*rows, strict=True)),
        notes=(*_notes(rough, unseen, len(sample.values)), *doubts),
        settings={"n": shown},
    )


def _frames(model: FittedModel, owners: Array) -> tuple[Array, Array]:
    """The model's sample and its features; with more of any set that it nearly misses."""
    series = model.series
    frames, values = series.sample_frames, series.sample
    assert frames is not None
    assert values is not None
    set_of = np.append(owners, UNASSIGNED)[model.analysis.point.positions(series)]
    sampled = np.bincount(set_of[series.flat[frames]] + 1, minlength=owners.max() + 2)[1:]
    if series.features is None:
        return frames, values
    for index in np.flatnonzero(sampled < _FEW_FRAMES):
        others = np.setdiff1d(np.flatnonzero((set_of == index)[series.flat]), frames)
        if len(added := others[:: len(others) // _FRAMES_ADDED + 1]):
            frames = np.concatenate([frames, added])
            values = np.vstack([values, series.features.take(added)])
    return frames, values


def _sample(model: FittedModel, owners: Array) -> _Sample:
    frames, values = _frames(model, owners)
    edges, block_weights, populations = _paired_draws(model)
    states = model.analysis.point.positions(model.series)[model.series.flat[frames]]
    connected = states != UNASSIGNED
    blocks = np.searchsorted(edges[1:-1], frames[connected], side="right")
    keys, cell_of = np.unique(states[connected] * len(edges) + blocks, return_inverse=True)
    states, blocks = np.divmod(keys, len(edges))
    weights, sizes = block_weights[:, blocks], np.bincount(cell_of)
    totals = np.array([np.bincount(states, row * sizes) for row in weights])
    cells = sparse.csr_array((np.ones(len(cell_of)), (cell_of, np.arange(len(cell_of)))))
    weights *= populations[:, states] / totals[:, states]
    return _Sample(values[connected], cells, states, blocks, weights)


def _paired_draws(model: FittedModel) -> tuple[Array, Array, Array]:
    """The blocks' edges; their weights, and the populations, for the estimate and each draw."""
    populations = model.populations.samples
    if model.correction is not None:
        equilibrium = model.correction.equilibrium
        edges, bootstrap = equilibrium.block_edges, equilibrium.bootstrap
    else:
        draws = model.block_draws
        edges, bootstrap = draws.edges, draws.bootstrap
        if len(draws):
            populations = model.block_populations
    kept = min(bootstrap.draws, DEFAULT_DRAWS)
    weights = np.vstack([np.ones(bootstrap.blocks), bootstrap.weights[:kept]])
    return edges, weights, np.vstack([model.populations.value, populations[:kept]])


def _blocks_holding(sample: _Sample, marked: Array) -> int:
    """The effective number of blocks that hold the weight of the `marked` cells."""
    return effective_blocks(np.bincount(sample.blocks, sample.cells @ sample.frame_shares(marked)))


def _separation(sample: _Sample, own: Array, order: Array, intervals: Intervals) -> Estimate:
    """Kuiper's distance of each feature; `order` sorts the frames by each."""
    ordered = np.take_along_axis(sample.values, order, axis=0)
    excess = np.cumsum((sample.frame_shares(own) - sample.frame_shares(~own))[order], axis=0)
    # A range cannot end between equal values.
    excess[:-1][ordered[:-1] == ordered[1:]] = np.nan
    start, end = (
        np.take_along_axis(ordered, find(excess, axis=0)[None], axis=0)
        for find in (np.nanargmin, np.nanargmax)
    )
    # Where the end comes before the start, this marks the values between them with -1.
    in_range = (sample.values > start).astype(float) - (sample.values > end)
    cases = sample.means(own, in_range) - sample.means(~own, in_range)
    found = intervals.estimate(np.clip(cases[0], 0, 1), cases[1:])
    low = found.value - _CHOICE_OF_RANGE * (found.value - found.low)
    return dataclasses.replace(found, low=np.maximum(low, 0), high=np.minimum(found.high, 1))


def _moments(
    sample: _Sample, marked: Array, periods: Array, intervals: Intervals
) -> tuple[Estimate, Estimate]:
    """The mean and the spread of each feature over the `marked` cells."""
    center = sample.frame_shares(marked) @ sample.values
    shifts = sample.means(marked, sample.values - center)
    variances = sample.means(marked, (sample.values - center) ** 2) - shifts**2
    means, spreads = center + shifts, np.sqrt(np.maximum(variances, 0))
    if (angles := periods > 0).any():
        turn, values = periods[angles], sample.values[:, angles]
        phases = sample.means(marked, np.exp(2j * np.pi * values / turn))
        # The mean follows the data's convention: around zero, or from zero upwards.
        lowest = np.where(values.min(axis=0) < 0, -turn / 2, 0)
        middle = (np.angle(phases[0]) * turn / (2 * np.pi) - lowest) % turn + lowest
        means[:, angles] = middle + np.angle(phases * phases[0].conj()) * turn / (2 * np.pi)
        lengths = np.clip(np.abs(phases), 1e-300, 1)
        spreads[:, angles] = np.sqrt(2 * np.log(1 / lengths)) * turn / (2 * np.pi)
    spreads[:, np.ptp(sample.values, axis=0) == 0] = 0
    mean = intervals.estimate(means[0], means[1:])
    # A mean lies among the values, so the occupancy of a contact stays between 0 and 1.
    least = np.where(angles, mean.value - periods / 2, sample.values.min(axis=0))
    most = np.where(angles, mean.value + periods / 2, sample.values.max(axis=0))
    value, low, high = np.clip([mean.value, mean.low, mean.high], least, most)
    mean = dataclasses.replace(mean, value=value, low=low, high=high)
    return mean, intervals.estimate(spreads[0], spreads[1:], "log")


def _turned(differences: Array, periods: Array) -> Array:
    """`differences` the short way round, where there is a period."""
    return differences - periods * np.rint(differences / np.where(periods > 0, periods, np.inf))


def _notes(rough: list[int], unseen: list[int], frames: int) -> list[str]:
    def named(sets: list[int]) -> str:
        return f"{'set' if len(sets) == 1 else 'sets'} {listing(sets)}"

    notes = []
    if rough:
        notes.append(
            f"The frames of {named(rough)} come from fewer than {FEW_BLOCKS} independent stretches "
            "of the data. The intervals are then rough or missing, and a feature can rank high by "
            "chance. Simulate for longer."
        )
    if unseen:
        notes.append(
            f"None of the {counted(frames, 'frame')} whose features the model keeps lies in "
            f"{named(unseen)}. Ask for fewer sets, or use fewer features."
        )
    return notes
