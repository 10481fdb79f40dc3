"""A basis that is fitted to data: functions φ₁, …, φₙ of the features x.

VAC and DGA both look for their answer among the sums Σᵢ vᵢ φᵢ(x). Users see a `Basis`. Behind it
stands a `Family`, with one subclass for each kind of function.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse

from nbkin.core._errors import InputError
from nbkin.core._limits import MAX_BASIS_SIZE
from nbkin.core._records import internals, record
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import CHUNK_VALUES, FrameStore


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Family:
    """The functions of one kind of basis. `Basis` explains the members that both have."""

    names: tuple[str, ...]
    features: tuple[str, ...]
    #: The call that describes this basis, such as ``gaussians(40)``.
    call: str = ""

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def history(self) -> int:
        return 0

    @property
    def sparse(self) -> bool:
        return False

    @property
    def spans_constant(self) -> bool:
        return False

    @property
    def row_width(self) -> int:
        return self.size

    @property
    def given_functions(self) -> tuple[Any, ...]:
        return ()

    def evaluate(self, frames: Array) -> Any:
        raise NotImplementedError

    def values_at(self, data: FrameStore, indices: Array) -> Any:
        return self.evaluate(data.take(indices))


@record
class Basis:
    """Functions of the features, fitted to some data."""

    _internals: Family

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each function."""
        return self._internals.names

    @property
    def features(self) -> tuple[str, ...]:
        """The names of the features that the functions take."""
        return self._internals.features

    @property
    def size(self) -> int:
        """The number of functions."""
        return self._internals.size

    @property
    def history(self) -> int:
        """The earlier frames that a value depends on; 0 unless the basis is delayed."""
        return self._internals.history

    @property
    def sparse(self) -> bool:
        """Whether `evaluate` gives a sparse array."""
        return self._internals.sparse

    @property
    def spans_constant(self) -> bool:
        """Whether the functions are known to add up to a constant."""
        return self._internals.spans_constant

    def evaluate(self, frames: Array) -> Any:
        """Return the values of the basis functions at some frames.

        Parameters
        ----------
        frames
            Finite float64 numbers, shape ``(n, features)``. For a delayed basis they are
            consecutive, and the values at the first `history` of them are meaningless.

        Returns
        -------
        numpy.ndarray or scipy.sparse.csr_array
            Shape ``(n, size)``. It is sparse if `sparse` is true, and may share memory with
            `frames`.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> basis = nbkin.vac(run, lag=5, basis=nbkin.functions("x", "x**3")).basis
        >>> basis.evaluate(np.array([[1.0], [2.0]]))
        array([[1., 1.],
               [2., 8.]])
        """
        return self._internals.evaluate(frames)

    def __repr__(self) -> str:
        return f"{call_of(self)}, {counted(self.size, 'function')}"


def row_width(basis: Basis) -> int:
    """Return about how many numbers `basis` stores for a frame."""
    return internals(basis).row_width


def chunk_frames(basis: Basis) -> int:
    """Return how many frames to evaluate at a time."""
    return max(CHUNK_VALUES // max(row_width(basis), len(basis.features), 4), 256)


def values_at(basis: Basis, data: FrameStore, indices: Array) -> Any:
    """Return the values at frames with sorted `indices`, each with `history` frames before it."""
    return internals(basis).values_at(data, indices)


def call_of(basis: Basis) -> str:
    """Return the call that describes `basis`, such as ``gaussians(40)``."""
    return internals(basis).call


def given_functions(basis: Basis) -> tuple[Any, ...]:
    """Return the user's own formulas and callables that `basis` is made of, if any."""
    return internals(basis).given_functions


def check_size(size: int) -> None:
    """Refuse a basis whose matrices would be too large."""
    if size > MAX_BASIS_SIZE:
        count = f"{size:,}" if size < 10**12 else "over 10^12"
        raise InputError(
            f"This basis has {count} functions, and the limit is {MAX_BASIS_SIZE:,}. "
            "Use a smaller basis or fewer columns."
        )


def dense(matrix: Any) -> Array:
    """Return basis values, or sums of them, as an array. Those of a local basis come sparse."""
    return matrix.toarray() if issparse(matrix) else np.asarray(matrix)
