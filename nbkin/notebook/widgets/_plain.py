"""The widget of a result that has no settings to explore."""

from __future__ import annotations

from nbkin.core._result import Result
from nbkin.notebook.widgets._controls import axis_menus_of
from nbkin.notebook.widgets._explorer import Explorer, plot_tab


def build(result: Result) -> Explorer:
    """Return the summary beside the main picture."""
    return Explorer(result, [plot_tab("Plot", type(result).plot, axis_menus_of(result), main=True)])
