"""The variables along the axes of a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from nbkin.core._errors import InputError, suggestion
from nbkin.core._records import internals
from nbkin.core._types import Variables
from nbkin.methods.vac._transform import component_names
from nbkin.methods.vac._view import COMPONENTS_SHOWN

if TYPE_CHECKING:
    from nbkin.methods.vac._result import Vac
    from nbkin.states._series import StateSeries


def chosen_variables(offered: Sequence[str], variables: Variables, most: int = 2) -> list[int]:
    """Return the positions among `offered` of a user's `variables`; by default the first `most`."""
    if variables is None:
        return list(range(min(len(offered), most)))
    if not offered:
        raise InputError("These data are state labels, so there are no variables to choose from.")
    if isinstance(variables, str):
        is_one = variables in offered
        variables = [variables] if is_one else [name.strip() for name in variables.split(",")]
    names = list(variables) if isinstance(variables, list | tuple) else []
    if not 0 < len(names) <= most or not all(isinstance(name, str) for name in names):
        count = "one or two" if most == 2 else f"up to {most}"
        raise InputError(f"variables must be {count} names, such as {list(offered[:2])}.")
    for name in names:
        if name not in offered:
            raise InputError(f"There is no variable {name!r}. {suggestion(name, offered)}")
        if names.count(name) > 1:
            raise InputError(f"variables names {name!r} twice. Choose different ones.")
    return [offered.index(name) for name in names]


def state_variables(series: StateSeries) -> tuple[str, ...]:
    """Return the components that the states divide, if there are any, and then the features."""
    if series.sample is None or series.centers is None:
        return ()
    if series.reduction is None or series.partition is None:
        return series.names
    return (*component_names(len(series.partition.periods)), *series.names)


def vac_components(result: Vac) -> tuple[str, ...]:
    """Return the components that can be drawn. Without the data, these are the first two."""
    solution = internals(result)
    most = 2 if solution.problem is None else COMPONENTS_SHOWN
    return component_names(min(solution.projection.components, most))


def vac_variables(result: Vac) -> tuple[str, ...]:
    """Return the components, and then the features if the result holds its data."""
    problem = internals(result).problem
    has_features = problem is not None and problem.texts is None
    return (*vac_components(result), *(problem.data.names if has_features else ()))
