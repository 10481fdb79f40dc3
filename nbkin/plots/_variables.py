"""The variables along the axes of a map."""

from __future__ import annotations

from collections.abc import Sequence

from nbkin.core._errors import InputError, suggestion
from nbkin.core._types import Variables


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
