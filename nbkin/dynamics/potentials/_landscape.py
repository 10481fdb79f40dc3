"""What every potential can do, and the flat and formula potentials."""

from __future__ import annotations

import ast
import functools
import json
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, positive_number, suggestion
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._columns import as_points, default_names
from nbkin.data._expressions import CONSTANTS, Expression, parse
from nbkin.dynamics.codegen._lanes import Code, Memory, lanewise
from nbkin.dynamics.potentials._presets import FORMULAS, PRESETS

#: ``drift(code, x, moved, parameters)`` emits the code that adds the drift at x to `moved`.
#: Drifts that are equal share their compiled code.
Drift = Callable[[Code, Memory, Memory, Memory], None]


class Potential(Result):
    """An energy landscape; made by `potential`, `wells` or `flat`. Equal ones compare equal."""

    _plots = "_landscapes"
    _default_plot = "energy"

    #: The number of coordinates; None for a flat potential that suits any number.
    dimensions: int | None

    def energy(self, points: Any, kT: float = 1) -> Any:
        """Return the energy at `points`, shape ``(n, dimensions)``, or at one point.

        The energy of `wells` is proportional to `kT`; other potentials do not depend on it.
        """
        array, single = self._points(points)
        energies = self._energy(array, positive_number("kT", kT))
        return float(energies[0]) if single else energies

    def force(self, points: Any, kT: float = 1) -> Array:
        """Return minus the gradient of `energy`, shape ``(n, dimensions)`` or ``(dimensions,)``."""
        array, single = self._points(points)
        kT = positive_number("kT", kT)
        forces = _compiled_force(self._drift, array.shape[1])(array, self._parameters(kT, kT))
        return forces[0] if single else forces

    def plot_energy(self, ax: Any = None, box: Any = None, kT: float = 1) -> Any:
        """Draw the energy over `box`, (low, high) for one or two axes, or around the wells."""
        return self._draw("energy", ax, box=box, kT=positive_number("kT", kT))

    def plot_force(self, ax: Any = None, box: Any = None, kT: float = 1) -> Any:
        """Draw the force: a curve in 1-D, and arrows on the energy in 2-D."""
        return self._draw("force", ax, box=box, kT=positive_number("kT", kT))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Potential) and self._source == other._source

    def __hash__(self) -> int:
        return hash(self._source)

    @property
    def _source(self) -> str:
        """The Python expression that makes this potential."""
        raise NotImplementedError

    @property
    def _drift(self) -> Drift:
        raise NotImplementedError

    @property
    def _cost(self) -> int:
        """Roughly the instructions that the drift takes."""
        return 0

    def _parameters(self, spread: float, kT: float) -> Array:
        """The numbers that `_drift` reads, for a step in which D dt is `spread`."""
        return np.array([spread / kT])

    def _energy(self, points: Array, kT: float) -> Array:
        raise NotImplementedError

    def _describe(self) -> str:
        raise NotImplementedError

    def _points(self, points: Any) -> tuple[Array, bool]:
        count = self.dimensions or np.shape(np.atleast_1d(points))[-1]
        return as_points(points, default_names(count))

    def _summary(self) -> Summary:
        return Summary("Potential", {"energy": self._describe()})


@functools.lru_cache(maxsize=256)
def _compiled_force(drift: Drift, dimensions: int) -> Callable[..., Array]:
    def force(code: Code, x: Memory, found: Memory, parameters: Memory) -> None:
        for axis in code.range(0, dimensions):
            found[axis] = 0.0
        drift(code, x, found, parameters)

    return lanewise(force, dimensions, dimensions)


def _no_drift(code: Code, x: Memory, moved: Memory, parameters: Memory) -> None:
    """Free particles move by noise alone."""


@record
class Flat(Potential):
    """No force anywhere."""

    dimensions: int | None = None

    @property
    def _source(self) -> str:
        return f"flat({self.dimensions or ''})"

    @property
    def _drift(self) -> Drift:
        return _no_drift

    def _energy(self, points: Array, kT: float) -> Array:
        return np.zeros(len(points))

    def _describe(self) -> str:
        return f"flat in {self.dimensions}-D" if self.dimensions else "flat"


@record
class Formula(Potential):
    """An energy given as text, in `formula`."""

    formula: str
    dimensions: int

    def __post_init__(self) -> None:
        # The kernel checks no bounds, and these may come from a file.
        if self.dimensions != max(coordinate_axes(self._expression).values(), default=-1) + 1:
            raise InputError(f"{self.formula[:80]!r} does not have {self.dimensions} dimensions.")

    @cached_property
    def _expression(self) -> Expression:
        return parse(self.formula)

    @property
    def _source(self) -> str:
        return json.dumps(self._preset or self.formula, ensure_ascii=False)

    @property
    def _preset(self) -> str | None:
        return next((name for name, text in FORMULAS.items() if text == self.formula), None)

    @property
    def _drift(self) -> Drift:
        from nbkin.dynamics.potentials._symbolic import FormulaDrift

        return FormulaDrift(self.formula, tuple(sorted(coordinate_axes(self._expression).items())))

    @property
    def _cost(self) -> int:
        return sum(40 if isinstance(n, ast.Call) else 1 for n in ast.walk(self._expression.tree))

    def _energy(self, points: Array, kT: float) -> Array:
        columns = {
            name: points[:, axis] for name, axis in coordinate_axes(self._expression).items()
        }
        return np.array(np.broadcast_to(self._expression.evaluate(columns), len(points)))

    def _describe(self) -> str:
        return f"{self._preset or self.formula} in {self.dimensions}-D"


def coordinate_axes(expression: Expression) -> dict[str, int]:
    """The axis of each coordinate in a formula."""
    axes = {}
    for name in sorted(expression.names - CONSTANTS.keys()):
        if name in ("x", "y", "z"):
            axes[name] = "xyz".index(name)
        elif re.fullmatch(r"x[1-9][0-9]{0,5}", name):
            axes[name] = int(name[1:]) - 1
        elif isinstance(expression.tree, ast.Name):
            raise InputError(f"There is no potential {name!r}. {suggestion(name, PRESETS)}")
        else:
            raise InputError(
                f"The potential uses the unknown name {name!r}. Coordinates are x, y, z or x1, "
                f'x2, …; put the value of a variable in with an f-string, as in f"{{{name}}}*x**2".'
            )
    if axes.keys() & set("xyz") and axes.keys() - set("xyz"):
        raise InputError("Name the coordinates either x, y, z or x1, x2, …, and not both ways.")
    return axes
