"""The exact answers for a mutant that is a transition matrix or a Brownian system."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nbkin.chains._chain import implied_timescales
from nbkin.core._types import Array
from nbkin.methods.mutant._spectrum import chain_of, connected_states
from nbkin.states._series import StateSeries
from nbkin.states._truth import Truth

_TIMESCALES = 5


class KnownMatrix(NamedTuple):
    """A mutant's true transition matrix, with the labels of its rows."""

    labels: Array
    entries: Array


class ExactKinetics:
    """The answers of `exact_answers`, which `ask` gives when they are first needed."""

    def __init__(self, ask: Callable[[], Mapping[str, Array]]) -> None:
        self._ask = ask

    @cached_property
    def known(self) -> Mapping[str, Array]:
        """All the answers, by name."""
        return self._ask()

    def matrix(self, size: int) -> Array | None:
        """Return the mutant's transition matrix among the first `size` states."""
        matrix = self.known.get("matrix")
        return None if matrix is None else matrix[:size, :size]

    def values(self, name: str, size: int) -> Array | None:
        """Return the first `size` entries of the answer `name`, padded with NaN."""
        known = self.known.get(name)
        return None if known is None else np.append(known, np.full(size, np.nan))[:size]

    def change(self, operation: np.ufunc, name: str, size: int) -> Array | None:
        """Return ``operation(mutant's values, wild type's values)``."""
        own, wild = self.values(name, size), self.values(f"wild_{name}", size)
        return None if own is None or wild is None else operation(own, wild)


def exact_answers(
    truth: Any, labels: Array, series: StateSeries | None, lag_time: float
) -> dict[str, Array]:
    """Return what is known of "matrix", "timescales" and "populations", for the mutant and,
    with the prefix "wild_", for the wild type. `series` holds the wild type's states.
    """
    known = _of_system(None if series is None else series.codes.system, labels, series)
    if isinstance(truth, KnownMatrix):
        mutant = _of_matrix(truth.labels, truth.entries, labels, lag_time)
    else:
        mutant = _of_system(truth, labels, series)
    return {f"wild_{name}": values for name, values in known.items()} | mutant


def _of_matrix(own: Array, matrix: Array, labels: Array, lag_time: float) -> dict[str, Array]:
    position = {label: i for i, label in enumerate(own.tolist())}
    if not all(label in position for label in labels.tolist()):
        return {}
    order = [position[label] for label in labels.tolist()]
    answers = {"matrix": matrix[np.ix_(order, order)]}
    if len(connected_states(matrix)[0]) == len(matrix):
        chain = chain_of(matrix)
        answers["timescales"] = lag_time * implied_timescales(chain.eigenvalues(len(matrix) - 1))
        answers["populations"] = chain.stationary[order]
    return answers


def _of_system(system: Any, labels: Array, series: StateSeries | None) -> dict[str, Array]:
    if system is None or series is None:
        return {}
    same_states = dataclasses.replace(series, codes=series.codes.replace(system=system))
    has_cells = series.partition is not None and np.isin(labels, series.labels).all()
    truth = Truth(same_states, labels)
    answers = {
        "timescales": truth.timescales(_TIMESCALES)(),
        "populations": truth.populations()() if has_cells else None,
    }
    return {name: np.asarray(values) for name, values in answers.items() if values is not None}
