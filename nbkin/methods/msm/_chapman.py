"""The Chapman–Kolmogorov test: does the model predict the data at multiples of its lag?

Let ``n[i]`` count the windows of k lags that start in state i. The model predicts that those from
the set A end in the set B with the probability ``Σ_{i∈A} n[i] Σ_{j∈B} Pᵏ[i, j] / Σ_{i∈A} n[i]``.
The test compares that with the share that does, on the same bootstrap draws.

Each difference gets Student's interval, with its degrees of freedom from the blocks in which the
windows from A start. The events of the slowest process do not enter: the model and the data count
the same events, so their number cancels in the difference.
"""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from nbkin.chains._chain import Chain
from nbkin.chains._draws import in_groups
from nbkin.chains._fit import connected_counts
from nbkin.core._errors import InputError, listing
from nbkin.core._estimate import Estimate
from nbkin.core._notes import FEW_BLOCKS
from nbkin.core._records import record
from nbkin.core._resampling import Intervals, effective_blocks
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.data._regions import describe
from nbkin.data._units import Clock
from nbkin.methods.msm._analysis import analyse_at
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.sets._metastable import lumps
from nbkin.states._selection import states_in

if TYPE_CHECKING:
    import pandas as pd


_STATES_TESTED_SINGLY = 4
#: Differences in probability below this fail no model, however precise the data.
_NEGLIGIBLE = 0.005


@record
class ChapmanKolmogorov(Result):
    """The probability of being in one set some time after being in another.

    Attributes
    ----------
    names
        The name of each set.
    lags
        The multiples of the model's lag, in frames, shape ``(steps,)``.
    predicted, observed
        From the model and from the data, shape ``(steps, from set, to set)``.
    difference
        Observed minus predicted, with intervals that hold for all entries at once. A starting set
        whose frames lie in a single block of the data has no intervals.
    passed
        Whether every difference is within its interval of zero, or within 0.005 of that; None
        if no difference has an interval.
    dt, unit
        The time between frames, and the unit of all times.
    """

    names: tuple[str, ...]
    lags: Array
    predicted: Estimate
    observed: Estimate
    difference: Estimate
    passed: bool | None
    dt: float
    unit: str

    _plots = "_msm_checks"
    _default_plot = "chapman_kolmogorov"

    def plot_grid(self, figure: Any = None, *, time_unit: str | None = None) -> Any:
        """Draw one panel for each starting set, up to the ten heaviest.

        Parameters
        ----------
        figure
            The matplotlib figure to draw on; by default a new one.
        time_unit
            The unit of the times on the ticks, such as ``"ns"``; by default one that fits. What you
            draw on the axes stays in the unit of the data.

        Returns
        -------
        array of matplotlib.axes.Axes
            The axes of the panels.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> test = model.chapman_kolmogorov(3, steps=4)
        >>> axes = test.plot_grid()
        """
        return self._draw("chapman_kolmogorov_grid", figure, time_unit=time_unit)

    def to_frame(self) -> pd.DataFrame:
        """Return the predicted and the observed probabilities as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each lag in frames and each pair of sets. Both probabilities have the
            columns value, low and high.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> test = model.chapman_kolmogorov(3, steps=4)
        >>> test.to_frame().shape
        (36, 6)
        """
        import pandas as pd

        parts = {
            name: getattr(self, name).to_frame().iloc[:, :3] for name in ("predicted", "observed")
        }
        index = pd.MultiIndex.from_product(
            [self.lags, self.names, self.names], names=["lag", "from", "to"]
        )
        return pd.concat(parts, axis=1).set_axis(index)

    def _summary(self) -> Summary:
        clock = Clock(self.dt, self.unit)
        verdicts = {True: "passed", False: "failed", None: "none, since there are no intervals"}
        facts = {
            "lags": " to ".join(map(clock.describe, self.lags[[0, -1]])),
            "largest gap": (
                f"{number(np.nanmax(np.abs(self.difference.value)), 2)} in probability, between "
                "the model and the data"
            ),
            "verdict": verdicts[self.passed],
        }
        return Summary(f"Chapman–Kolmogorov test on {len(self.names)} sets", facts)


def chapman_kolmogorov(model: FittedModel, sets: Any, steps: int) -> ChapmanKolmogorov:
    """Compare powers of the transition matrix with direct counts from the same frames.

    No second model is estimated, so the states are the same at every lag.
    """
    names, members = _sets(model, sets)
    draws = model.block_draws
    intervals = draws.bootstrap.intervals
    usable = min(steps, (int(model.series.codes.lengths.max()) - 1) // model.lag)
    if usable < min(steps, 2):
        raise InputError("The test needs trajectories longer than twice the lag. Shorten the lag.")
    lags = model.lag * np.arange(1, usable + 1)
    tables = [_arrivals(model, draws.edges, lag, members) for lag in lags.tolist()]
    table = sparse.vstack(tables, format="csr")
    sets_of = np.ascontiguousarray(members[:, :-1])

    def compare(weights: Array, chains: Iterable[Chain]) -> Iterator[Array]:
        """Predicted and observed probabilities, shape ``(2, steps, from set, to set)``.

        `weights` has a row for each of the `chains`.
        """
        counted = (table @ weights.T).T.reshape(len(weights), usable, *members.shape)
        for arrivals, chain in zip(counted, chains, strict=True):
            starts = sets_of.T * arrivals[:, None, :, -1]
            predicted = starts @ _ahead(chain, sets_of, usable)
            with np.errstate(invalid="ignore"):
                both = np.array([predicted, sets_of.T @ arrivals[..., :-1]])
                both /= starts.sum(axis=2, keepdims=True)
            yield np.clip(both, 0, 1)

    (value,) = compare(np.ones((1, draws.bootstrap.blocks)), [model.chain])
    samples = in_groups(
        lambda group: compare(draws.bootstrap.weights[group], draws.chains(group)),
        len(draws),
        len(members),
    )
    samples = samples.reshape(-1, *value.shape)
    # The rows for the last column of `members` count all windows from a state.
    width = members.shape[1]
    windows = np.array([sets_of.T @ one[width - 1 :: width] for one in tables])
    blocks = np.apply_along_axis(effective_blocks, 2, windows)
    gap = _difference(value, samples, windows.sum(axis=2), blocks, intervals.level)
    failed = (gap.low > _NEGLIGIBLE) | (gap.high < -_NEGLIGIBLE)
    notes = []
    if usable < steps:
        notes.append(
            f"The trajectories allow only {usable} of {steps} steps. Shorten the lag to test more."
        )
    if failed.any():
        step, start, end = np.unravel_index(
            np.argmax(np.where(failed, np.abs(gap.value), 0)), gap.shape
        )
        said, seen = map(number, value[:, step, start, end])
        notes.append(
            f"From {names[start]} to {names[end]} after {model.clock.describe(lags[step])}, the "
            f"model gives a probability of {said}, but the data give {seen}. Use a longer lag, "
            "more states or cores."
        )
    if len(samples) and len(rare := np.flatnonzero(blocks[0] < FEW_BLOCKS)):
        notes.append(
            "The test can miss even a large error in the moves out of a set that fewer than "
            f"{FEW_BLOCKS} independent stretches of the data hold: "
            f"{listing(names[i] for i in rare)}. Simulate for longer, or test larger sets."
        )
    predicted, observed = (intervals.estimate(value[i], samples[:, i], "logit") for i in range(2))
    passed = None if np.isnan(gap.low).all() else not failed.any()
    settings = {"sets": sets, "steps": steps}
    return ChapmanKolmogorov(
        names,
        lags,
        predicted,
        observed,
        gap,
        passed,
        model.clock.dt,
        model.clock.unit,
        notes=tuple(notes),
        settings=settings,
    )


def _difference(
    value: Array, samples: Array, windows: Array, blocks: Array, level: float
) -> Estimate:
    """Observed minus predicted, with intervals that hold for all entries at once.

    `value` and each of the `samples` hold the predicted and the observed probabilities. `windows`
    and `blocks`, shape ``(steps, from set)``, count the windows and the effective blocks with them.
    """
    predicted, observed = value
    gap, gaps = observed - predicted, samples[:, 1] - samples[:, 0]
    level = 1 - (1 - level) / gap.size  # Bonferroni's correction
    if len(gaps) < 2:
        return Intervals("none", level).estimate(gap, gaps)

    def multiple(count: int) -> float:
        rule = Intervals.bootstrap(level, count)
        return np.nan if rule.method == "none" else rule.widening * rule.multiple(len(gaps))

    # A rare arrival that the data happen to lack is missing from every draw too. So the variance
    # is at least the binomial variance that the model expects beyond what the data show.
    unseen = (predicted * (1 - predicted) - observed * (1 - observed)) / windows[..., None]
    error = np.sqrt(np.maximum(gaps.var(axis=0, ddof=1), unseen))
    half = np.vectorize(multiple)(blocks)[..., None] * error
    low, high = np.clip([gap - half, gap + half], -1, 1)
    return Estimate(gap, low, high, gaps, None, level)


def _ahead(chain: Chain, sets: Array, steps: int) -> Array:
    """``Pᵏ @ sets`` for k from 1 to `steps`, shape ``(steps, states, sets)``."""
    matrix, powers = chain.pattern.sparse(chain.probabilities), [sets]
    for _ in range(steps):
        powers.append(matrix @ powers[-1])
    return np.array(powers[1:])


def _sets(model: FittedModel, sets: Any) -> tuple[tuple[str, ...], Array]:
    """The names, and a states × sets table of members with a last column of ones."""
    labels = model.labels
    if sets is None and len(labels) <= _STATES_TESTED_SINGLY:
        sets = {f"state {label}": [label] for label in labels.tolist()}
    elif sets is None or isinstance(sets, numbers.Real):
        # PCCA+ needs detailed balance, but its sets serve to test any model.
        options = dataclasses.replace(model.options, reversible=True, errors="none")
        twin = FittedModel(model.series, analyse_at(model.series, model.lag, options), options)
        found = lumps(twin, sets).members.T  # type: ignore[arg-type]
        sets = {f"set {i}": twin.labels[marked] for i, marked in enumerate(found) if marked.any()}
    elif not isinstance(sets, Mapping):
        sets = {describe(region): region for region in ([sets] if isinstance(sets, str) else sets)}
    columns = [states_in(model.series, model.active, region, "A set") for region in sets.values()]
    if not columns:
        raise InputError("Give at least one set to test.")
    return tuple(map(str, sets)), np.column_stack([*columns, np.ones(len(labels))])


def _arrivals(model: FittedModel, edges: Array, lag: int, members: Array) -> sparse.csr_array:
    """For each start state and set, each block's windows that end in the set."""
    rows, columns, table = connected_counts(model.series, model.analysis.point, edges, lag)
    pair, target = np.nonzero(members[columns])
    gather = np.ones(len(pair)), (rows[pair] * members.shape[1] + target, pair)
    return sparse.csr_array(gather, shape=(members.size, len(rows))) @ table.T
