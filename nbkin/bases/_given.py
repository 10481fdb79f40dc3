"""A basis of the user's own formulas and callables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from nbkin.bases._fitted import Family
from nbkin.core._errors import InputError
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._regions import evaluate

Function = str | Callable[[Array], Any]


@record
class GivenFamily(Family):
    """The user's formulas and callables. A callable may give several columns."""

    functions: tuple[Function, ...]
    periods: tuple[float | None, ...]

    @property
    def given_functions(self) -> tuple[Function, ...]:
        return self.functions

    def evaluate(self, frames: Array) -> Array:
        values = np.hstack(
            [_columns(f, frames, self.features, self.periods) for f in self.functions]
        )
        if values.shape[1] != self.size:
            raise InputError("A basis function must always return the same number of columns.")
        return values


def fit_functions(data: FrameStore, functions: Sequence[Function]) -> GivenFamily:
    """Try `functions` on a few frames, to learn how many columns each gives."""
    frames = data.numbers(0, 7)
    names: list[str] = []
    for i, function in enumerate(functions):
        name = function_name(function)
        name = f"f{i + 1}" if name == "<lambda>" else name
        width = _columns(function, frames, data.names, data.periods).shape[1]
        names += [name] if width == 1 else [f"{name}[{j}]" for j in range(width)]
    return GivenFamily(tuple(functions), data.periods, names=tuple(names), features=data.names)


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
