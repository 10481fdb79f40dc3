"""What every potential can do, and the flat and formula potentials.

A potential is an energy U(x), whose force is -∇U. Users hold a `Potential`. The integrator and the
exact solver work with its `EnergyModel`, which ``internals(potential)`` returns.
"""

from __future__ import annotations

import abc
import ast
import functools
import json
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, positive_number, suggestion
from nbkin.core._records import internals, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array, Variables
from nbkin.data._columns import as_points, default_names
from nbkin.data._expressions import CONSTANTS, Expression, parse
from nbkin.dynamics.codegen._lanes import Code, Memory, lanewise
from nbkin.dynamics.potentials._presets import FORMULAS, PRESETS

#: ``drift(code, x, moved, parameters)`` emits the code that adds the drift at x to `moved`.
#: Drifts that are equal share their compiled code.
DriftWriter = Callable[[Code, Memory, Memory, Memory], None]

#: The instructions of a function such as exp, where an addition takes one.
_FUNCTION_COST = 40


class EnergyModel(abc.ABC):
    """The energy of one potential, and the code for its force."""

    #: The Python expression that makes the potential. Equality rests on it, and so do the
    #: checkpoints of runs on disk: if its spelling changed, they would no longer resume.
    source: str
    #: A few words for summaries, such as "3 wells in 1-D".
    description: str
    #: Roughly the instructions that the drift takes, by which tasks are sized.
    cost: int = 0

    @abc.abstractmethod
    def energy(self, points: Array, kT: float) -> Array:
        """Return U at `points`, shape ``(n, dimensions)``, without checking them."""

    @abc.abstractmethod
    def drift(self) -> DriftWriter:
        """Return what emits the code for one step's drift, ``-(D dt / kT) ∇U``."""

    def drift_parameters(self, D_dt: float, kT: float) -> Array:
        """Return the numbers that the drift reads, for a step with this product of D and dt."""
        return np.array([D_dt / kT])


class Potential(Result):
    """An energy landscape; made by `potential`, `wells` or `flat`. Equal ones compare equal."""

    _plots = "_landscapes"
    _default_plot = "energy"

    #: The number of coordinates; None for a flat potential that suits any number.
    dimensions: int | None

    def energy(self, points: Any, kT: float = 1) -> Any:
        """Return the potential energy U at some points.

        Parameters
        ----------
        points
            Positions, shape ``(n, dimensions)``, or one point.
        kT
            The thermal energy. The energy of `wells` is proportional to it; other potentials do not
            depend on it.

        Returns
        -------
        numpy.ndarray or float
            Shape ``(n,)``, or a float for one point, in the unit of `kT`.

        Examples
        --------
        >>> import nbkin
        >>> nbkin.potential("4*(x**2 - 1)**2").energy([[-1.0], [0.0], [1.0]])
        array([0., 4., 0.])
        """
        array, single = self._points(points)
        energies = self._internals.energy(array, positive_number("kT", kT))
        return float(energies[0]) if single else energies

    def force(self, points: Any, kT: float = 1) -> Array:
        """Return the force, which is minus the gradient of `energy`, at some points.

        Parameters
        ----------
        points
            Positions, shape ``(n, dimensions)``, or one point.
        kT
            The thermal energy. The energy of `wells` is proportional to it; other potentials do not
            depend on it.

        Returns
        -------
        numpy.ndarray
            Shape ``(n, dimensions)``, or ``(dimensions,)`` for one point.

        Examples
        --------
        >>> import nbkin
        >>> nbkin.potential("x**2 + 3*y").force([1.0, 0.0])
        array([-2., -3.])
        """
        array, single = self._points(points)
        kT = positive_number("kT", kT)
        compiled = _compiled_force(self._internals.drift(), array.shape[1])
        # The drift is (D dt / kT) times the force, so with D dt = kT it is the force itself.
        forces = compiled(array, self._internals.drift_parameters(D_dt=kT, kT=kT))
        return forces[0] if single else forces

    def plot_energy(
        self,
        ax: Any = None,
        box: Any = None,
        kT: float = 1,
        *,
        variables: Variables = None,
        vmax: float | None = None,
        cmap: Any = None,
        contours: Any = None,
    ) -> Any:
        """Draw the energy as a curve or a map.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        box
            The range to show: (low, high) for each axis of the plot. The default holds the wells.
        kT
            The thermal energy, in the unit of the potential.
        variables
            The one or two coordinates along the axes; by default the first two.
        vmax
            The top of the colour scale. An arrow on the colour bar marks values beyond it.
        cmap
            A matplotlib colour map, or its name.
        contours
            Whether to draw contour lines, or their number, or a list of their levels.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> ax = nbkin.potential("four_wells").plot_energy()
        """
        kT = positive_number("kT", kT)
        return self._draw(
            "energy",
            ax,
            box=box,
            kT=kT,
            variables=variables,
            vmax=vmax,
            cmap=cmap,
            contours=contours,
        )

    def plot_force(
        self, ax: Any = None, box: Any = None, kT: float = 1, *, variables: Variables = None
    ) -> Any:
        """Draw the force: a curve in 1-D, and arrows on the energy in 2-D.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        box
            The range to show: (low, high) for each axis of the plot. The default holds the wells.
        kT
            The thermal energy, in the unit of the potential.
        variables
            The one or two coordinates along the axes; by default the first two.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> ax = nbkin.potential("double_well").plot_force(box=(-5, 5))
        """
        return self._draw("force", ax, box=box, kT=positive_number("kT", kT), variables=variables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Potential) and self._internals.source == other._internals.source

    def __hash__(self) -> int:
        return hash(self._internals.source)

    @property
    def _internals(self) -> EnergyModel:
        raise NotImplementedError

    def _points(self, points: Any) -> tuple[Array, bool]:
        count = self.dimensions or np.shape(np.atleast_1d(points))[-1]
        return as_points(points, default_names(count))

    def _summary(self) -> Summary:
        return Summary("Potential", {"energy": self._internals.description})


def reduced_energy(potential: Potential, points: Array, kT: float) -> Array:
    """Return U / kT at `points`, shape ``(n, dimensions)``, which are not checked."""
    return internals(potential).energy(points, kT) / kT


@functools.lru_cache(maxsize=256)
def _compiled_force(drift: DriftWriter, dimensions: int) -> Callable[..., Array]:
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

    @cached_property
    def _internals(self) -> FlatEnergy:
        return FlatEnergy(self.dimensions)


class FlatEnergy(EnergyModel):
    """U = 0."""

    def __init__(self, dimensions: int | None) -> None:
        self.source = f"flat({dimensions or ''})"
        self.description = f"flat in {dimensions}-D" if dimensions else "flat"

    def energy(self, points: Array, kT: float) -> Array:
        return np.zeros(len(points))

    def drift(self) -> DriftWriter:
        return _no_drift


@record
class Formula(Potential):
    """An energy given as text, in `formula`."""

    formula: str
    dimensions: int

    def __post_init__(self) -> None:
        # The kernel checks no bounds, and these may come from a file.
        if self.dimensions != max(self._internals.axes.values(), default=-1) + 1:
            raise InputError(f"{self.formula[:80]!r} does not have {self.dimensions} dimensions.")

    @cached_property
    def _internals(self) -> FormulaEnergy:
        return FormulaEnergy(self.formula, self.dimensions)


class FormulaEnergy(EnergyModel):
    """U as a parsed formula, whose force comes from its symbolic derivatives."""

    def __init__(self, formula: str, dimensions: int) -> None:
        self._formula, self._expression = formula, parse(formula)
        #: The axis of each coordinate that the formula names.
        self.axes = coordinate_axes(self._expression)
        name = next((preset for preset, text in FORMULAS.items() if text == formula), formula)
        self.source = json.dumps(name, ensure_ascii=False)
        self.description = f"{name} in {dimensions}-D"
        nodes = ast.walk(self._expression.tree)
        self.cost = sum(_FUNCTION_COST if isinstance(node, ast.Call) else 1 for node in nodes)

    def energy(self, points: Array, kT: float) -> Array:
        columns = {name: points[:, axis] for name, axis in self.axes.items()}
        return np.array(np.broadcast_to(self._expression.evaluate(columns), len(points)))

    def drift(self) -> DriftWriter:
        # SymPy takes long to import, and only the force needs it.
        from nbkin.dynamics.potentials._symbolic import FormulaDrift

        return FormulaDrift(self._formula, tuple(sorted(self.axes.items())))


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
