"""The result of `nbkin.msm`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.chains._counts import dense
from nbkin.core._errors import InputError, whole_number
from nbkin.core._parallel import serial_blas
from nbkin.core._records import read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._columns import select_columns
from nbkin.data._regions import RegionLike
from nbkin.io._input import read_data
from nbkin.methods.msm._analysis import Analysis, Options, analyse
from nbkin.methods.msm._chapman import ChapmanKolmogorov, chapman_kolmogorov
from nbkin.methods.msm._kinetics import Kinetics
from nbkin.methods.msm._lag_choice import judge_lag
from nbkin.methods.msm._lag_scan import LagScan, lag_scan
from nbkin.methods.msm._metastable import MetastableSets, metastable_sets
from nbkin.methods.msm._model import FittedModel
from nbkin.states._selection import states_in
from nbkin.states._series import UNASSIGNED, StateSeries, coded

_POPULATIONS_SHOWN = 6


@record
class MarkovModel(Kinetics, Result):
    """A Markov state model on the largest connected set of states; made by `nbkin.msm`."""

    _series: StateSeries
    _analysis: Analysis
    _options: Options
    #: Why the lag was chosen; empty where the user gave it.
    _lag_reason: str = ""

    _plots = "_msm"
    _default_plot = "states"
    _widget = "_msm"

    @cached_property
    def _internals(self) -> FittedModel:
        return FittedModel(self._series, self._analysis, self._options, self._lag_reason)

    @property
    def lag(self) -> int:
        """The lag in frames."""
        return self._analysis.point.lag

    @property
    def dt(self) -> float:
        """The time between frames, in `unit`."""
        return self._clock.dt

    @property
    def unit(self) -> str:
        """The unit of all times."""
        return self._clock.unit

    @property
    def labels(self) -> Array:
        """The label of each state in the model, shape ``(states,)``."""
        return read_only(self._series.labels[self._active])

    @property
    def centers(self) -> Array | None:
        """Where each state lies, shape ``(states, features)``; None if the data were labels."""
        centers = self._series.centers
        return None if centers is None else read_only(centers[self._active])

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
        """What the count mode multiplied each row of raw counts by, shape ``(states,)``."""
        return self._analysis.point.factors

    @property
    def events(self) -> float | None:
        """The transitions of the slowest process in the data, both ways; None where unknown."""
        return self._analysis.events if np.isfinite(self._analysis.events) else None

    @property
    def effective_sample_size(self) -> float | None:
        """For ``errors="bayes"``: the least among the populations and the slowest eigenvalue."""
        return self._analysis.mixing[0] if self._analysis.mixing else None

    @property
    def r_hat(self) -> float | None:
        """For ``errors="bayes"``: the largest R-hat among the same; near 1 when chains agree."""
        return self._analysis.mixing[1] if self._analysis.mixing else None

    def to_sparse(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the count matrix and the transition matrix as SciPy sparse arrays."""
        pattern = self._chain.pattern
        counts = pattern.sparse(self._analysis.point.counts).copy()
        counts.eliminate_zeros()
        probabilities = pattern.sparse(self._chain.probabilities).copy()
        probabilities.eliminate_zeros()
        return counts, probabilities

    def with_lag(self, lag: int | str) -> MarkovModel:
        """Return the model of the same states at another lag, in frames or as a time."""
        self._need_frames("Another lag")
        with serial_blas():
            return model_at(
                self._series, self._clock.frames(lag), self._options, dict(self.settings)
            )

    def lag_scan(self, lags: Sequence[int | str] | None = None, k: int | None = None) -> LagScan:
        """Return the `k` slowest timescales (default 3) at each of `lags`, with intervals."""
        self._need_frames("A scan of lags")
        return lag_scan(self, lags, self._processes(k))

    def chapman_kolmogorov(self, sets: Any = None, steps: int = 5) -> ChapmanKolmogorov:
        """Test whether the model predicts the data at 1 to `steps` times its lag.

        `sets` is a number of metastable sets (by default, chosen at the spectral gap), or a list
        of regions or of lists of labels.
        """
        self._need_frames("The Chapman–Kolmogorov test")
        return chapman_kolmogorov(self, sets, whole_number("steps", steps, most=100))

    def pcca(self, sets: int | None = None) -> MetastableSets:
        """Lump the states into `sets` metastable sets; by default, at the spectral gap."""
        return metastable_sets(self, sets)

    def assign(self, data: Any = None) -> list[Array]:
        """Return the labels along each trajectory of `data`, by default the model's own.

        Unassigned frames have the label -1. Cores and the removal of short visits apply only to
        the model's own data.
        """
        series = self._series
        codes, offsets = series.flat, series.codes.offsets
        if data is not None:
            data = read_data(data)
            if series.partition is None:
                if not data.holds_labels or series.cores is not None:
                    raise InputError(
                        "This model has no centres to assign features to. Give labels."
                    )
                return [run[:, 0] for run in data]
            if set(series.names) <= set(data.names):
                data = select_columns(data, series.names)
            if len(data.names) != len(series.names):
                raise InputError(
                    f"The model needs {len(series.names)} features, not {len(data.names)}."
                )
            space = series.coordinates(data)
            codes, offsets = (
                coded(space, series.partition._assign, len(series.labels)),
                data.offsets,
            )
        table = np.append(
            series.labels, np.array(UNASSIGNED).astype(series.labels.dtype.kind.replace("u", "i"))
        )
        return np.split(table[codes], offsets[1:-1])

    def per_frame(self, values: Any) -> list[Array]:
        """Spread one value for each state over the frames; NaN where a frame's state was dropped.

        `values` has shape ``(states, …)``, and each trajectory's array ``(frames, …)``.
        """
        self._need_frames("per_frame")
        values = np.asarray(values, dtype=float)
        if values.shape[:1] != self._active.shape:
            raise InputError(f"Give one value for each of the {len(self._active)} states.")
        table = np.full((len(self._series.labels) + 1, *values.shape[1:]), np.nan)
        table[self._active] = values
        return np.split(table[self._series.flat], self._series.codes.offsets[1:-1])

    def representatives(
        self, region: RegionLike, n: int = 1, seed: int = 0
    ) -> list[tuple[int, int]]:
        """Return up to `n` (trajectory, frame) pairs from equilibrium within a region or labels."""
        weights = (
            states_in(self._series, self._active, region, "The region") * self._chain.stationary
        )
        return self._series.draw_frames(self._active, weights, n, seed)

    def plot_states(self, ax: Any = None) -> Any:
        """Draw the states on the free-energy surface, or their populations; return the axes."""
        return self._draw("states", ax)

    def plot_timescales(self, ax: Any = None) -> Any:
        """Draw implied timescales against the lag; return the axes."""
        return self._scan.plot(ax)

    def plot_eigenvector(self, k: int = 1, ax: Any = None) -> Any:
        """Draw the eigenvector of process `k`, where 1 is the slowest; return the axes."""
        return self._draw("eigenvector", ax, k=self._processes(k))

    def plot_committor(self, A: RegionLike, B: RegionLike, ax: Any = None) -> Any:
        """Draw each state's probability of reaching B before A; return the axes."""
        return self._draw("committor", ax, A=A, B=B)

    def plot_trajectory(self, index: int = 0, ax: Any = None) -> Any:
        """Draw the state against time for one trajectory; return the axes."""
        self._need_frames("This plot")
        index = whole_number("index", index, least=0, most=len(self._series.codes) - 1)
        return self._draw("trajectory", ax, index=index)

    def _reversible_twin(self) -> MarkovModel:
        """A reversible model of the same counts, without intervals."""
        options = dataclasses.replace(self._options, reversible=True, errors="none")
        return MarkovModel(self._series, analyse(self._series, self.lag, options), options)

    @cached_property
    def _scan(self) -> LagScan:
        return self.lag_scan()

    def _summary(self) -> Summary:
        facts = dict(self._series.facts)
        reason = f" (chosen: {self._lag_reason})" if self._lag_reason else ""
        facts["lag"] = self._clock.describe(self.lag) + reason
        mode = self._analysis.point.mode
        source = "as given" if mode == "none" else f"{mode} counts"
        kind = "reversible" if self._chain.reversible else "non-reversible"
        facts["model"] = f"{kind}, {source}, {len(self._active):,} connected"
        facts["intervals"] = self._analysis.method
        # Processes much faster than the lag are noise.
        times = enumerate(self.timescales())
        rows = [
            (f"timescale {i + 1}", t) for i, t in times if i == 0 or t.value > self._lag_time / 2
        ]
        if len(self._active) <= _POPULATIONS_SHOWN:
            rows += [
                (f"population of {label}", p)
                for label, p in zip(self.labels, self.populations, strict=True)
            ]
        return Summary("Markov state model", facts, rows)


def model_at(
    series: StateSeries,
    lag: int,
    options: Options,
    settings: dict[str, Any],
    choice: tuple[str, list[str]] | None = None,
) -> MarkovModel:
    """Return the model at `lag` frames. `choice` is the reason for an automatic lag, with notes."""
    analysis = analyse(series, lag, options)
    reason, doubts = choice or ("", judge_lag(series, analysis.point))
    notes = (*series.notes, *analysis.notes, *doubts)
    return MarkovModel(
        series, analysis, options, reason, notes=notes, settings={**settings, "lag": lag}
    )
