"""The variables that a result offers for the axes of its maps."""

from __future__ import annotations

import importlib

from nbkin.core._result import Result, plots_module


def map_variables(result: Result) -> tuple[str, ...]:
    """Return the names that the maps of `result` take as `variables`, with the default two first.

    With a single feature or component, the default is a curve along the first name. There is no
    name where the result has no map, or where its bins are fixed. Each module that draws maps
    answers in its ``offered_variables``, so that no other method has to be imported.
    """
    module = importlib.import_module(f"nbkin.plots.{plots_module(result)}")
    if not hasattr(module, "offered_variables"):
        return ()
    return tuple(dict.fromkeys(module.offered_variables(result)))
