"""What every fitted basis offers, and the two that wrap other things: functions and delays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.core._errors import InputError
from nbkin.core._limits import MAX_BASIS_SIZE
from nbkin.core._records import record
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._frames import CHUNK_VALUES, FrameStore
from nbkin.data._regions import evaluate

Function = str | Callable[[Array], Any]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Basis:
    """Functions of the features, fitted to some data.

    Attributes
    ----------
    names
        The name of each function.
    features
        The names of the features that they take.
    """

    names: tuple[str, ...]
    features: tuple[str, ...]
    #: The call that describes this basis, such as ``gaussians(40)``.
    _call: str = ""

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.names)

    @property
    def history(self) -> int:
        """The earlier frames that a value depends on; 0 unless the basis is delayed."""
        return 0

    @property
    def sparse(self) -> bool:
        """Whether `evaluate` gives a sparse array."""
        return False

    @property
    def spans_constant(self) -> bool:
        """Whether the functions are known to add up to a constant."""
        return False

    def evaluate(self, frames: Array) -> Any:
        """Return the values at finite float64 `frames`, shape ``(n, features)``.

        They form an array or a SciPy CSR array of shape ``(n, size)``, which may share memory with
        `frames`. The first `history` rows of a trajectory are meaningless.
        """
        raise NotImplementedError

    def _at(self, data: FrameStore, indices: Array) -> Any:
        """The values at frames with sorted `indices`, each with `history` frames before it."""
        return self.evaluate(data.take(indices))

    @property
    def _row_width(self) -> int:
        """About how many numbers `evaluate` stores for a frame."""
        return self.size

    @property
    def _chunk_frames(self) -> int:
        """How many frames to evaluate at a time."""
        return max(CHUNK_VALUES // max(self._row_width, len(self.features), 4), 256)

    def __repr__(self) -> str:
        return f"{self._call}, {counted(self.size, 'function')}"


def row_width(basis: Basis) -> int:
    """Return about how many numbers `basis` stores for a frame."""
    return basis._row_width


def chunk_frames(basis: Basis) -> int:
    """Return how many frames to evaluate at a time."""
    return basis._chunk_frames


def values_at(basis: Basis, data: FrameStore, indices: Array) -> Any:
    """Return the values at frames with sorted `indices`, each with `history` frames before it."""
    return basis._at(data, indices)


def call_of(basis: Basis) -> str:
    """Return the call that describes `basis`, such as ``gaussians(40)``."""
    return basis._call


def given_functions(basis: Basis) -> tuple[Function, ...]:
    """Return the user's own formulas and callables, if `basis` is made of such."""
    return basis._functions if isinstance(basis, FunctionBasis) else ()


def check_size(size: int) -> None:
    """Refuse a basis whose matrices would be too large."""
    if size > MAX_BASIS_SIZE:
        count = f"{size:,}" if size < 10**12 else "over 10^12"
        raise InputError(
            f"This basis has {count} functions, and the limit is {MAX_BASIS_SIZE:,}. "
            "Use a smaller basis or fewer columns."
        )


@record
class FunctionBasis(Basis):
    """The user's formulas and callables. A callable may give several columns."""

    _functions: tuple[Function, ...]
    _periods: tuple[float | None, ...]

    def evaluate(self, frames: Array) -> Array:
        values = np.hstack(
            [_columns(f, frames, self.features, self._periods) for f in self._functions]
        )
        if values.shape[1] != self.size:
            raise InputError("A basis function must always return the same number of columns.")
        return values


def fit_functions(data: FrameStore, functions: Sequence[Function]) -> FunctionBasis:
    """Try `functions` on a few frames, to learn how many columns each gives."""
    frames = data.numbers(0, 7)
    names: list[str] = []
    for i, function in enumerate(functions):
        name = function_name(function)
        name = f"f{i + 1}" if name == "<lambda>" else name
        width = _columns(function, frames, data.names, data.periods).shape[1]
        names += [name] if width == 1 else [f"{name}[{j}]" for j in range(width)]
    return FunctionBasis(tuple(functions), data.periods, names=tuple(names), features=data.names)


def function_name(function: Function) -> str:
    """Return a formula's text, or a callable's name."""
    if isinstance(function, str):
        return function
    return getattr(function, "__name__", type(function).__name__)


def _columns(
    function: Function, frames: Array, names: Sequence[str], periods: Sequence[float | None]
) -> Array:
    with np.errstate(all="ignore"):
        if isinstance(function, str):
            values: Any = evaluate(function, frames, names, periods)
        else:
            values = function(frames)
    values = np.asarray(values.toarray() if sparse.issparse(values) else values)
    shaped = values.ndim in (1, 2) and len(values) == len(frames) and 0 not in values.shape[1:]
    if values.dtype.kind not in "fiub" or not shaped:
        raise InputError(
            f"The basis function {function_name(function)!r} must turn frames, shape "
            f"{frames.shape}, into real numbers with one row for each frame; it returned "
            f"{values.dtype} of shape {values.shape}."
        )
    values = (values[:, None] if values.ndim == 1 else values).astype(float, copy=False)
    if not np.isfinite(values).all():
        point = frames[np.argwhere(~np.isfinite(values))[0, 0]]
        where = ", ".join(f"{name} = {x:.4g}" for name, x in zip(names[:6], point, strict=False))
        raise InputError(
            f"The basis function {function_name(function)!r} is not finite at {where}."
        )
    return values


@record
class DelayedBasis(Basis):
    """Another basis, now and at `_delays` earlier frames that lie `_step` apart."""

    _inner: Basis
    _delays: int
    _step: int

    @property
    def history(self) -> int:
        return self._inner.history + self._delays * self._step

    @property
    def sparse(self) -> bool:
        return self._inner.sparse

    @property
    def spans_constant(self) -> bool:
        return self._inner.spans_constant

    @property
    def _row_width(self) -> int:
        return self._inner._row_width * (self._delays + 1)

    def evaluate(self, frames: Array) -> Any:
        now, rows = self._inner.evaluate(frames), np.arange(len(frames))
        return self._side_by_side(lambda delay: now[np.maximum(rows - delay, 0)])

    def _at(self, data: FrameStore, indices: Array) -> Any:
        return self._side_by_side(lambda delay: self._inner._at(data, indices - delay))

    def _side_by_side(self, earlier: Callable[[int], Any]) -> Any:
        copies = [earlier(i * self._step) for i in range(self._delays + 1)]
        return sparse.hstack(copies, format="csr") if self.sparse else np.hstack(copies)


def fit_delayed(inner: Basis, delays: int, step: int) -> DelayedBasis:
    """Return `inner` with its earlier copies, named like ``x[t-10]`` with delays in frames."""
    check_size(inner.size * (delays + 1))
    earlier = [f"{name}[t-{i * step}]" for i in range(1, delays + 1) for name in inner.names]
    return DelayedBasis(
        inner, delays, step, names=(*inner.names, *earlier), features=inner.features
    )
