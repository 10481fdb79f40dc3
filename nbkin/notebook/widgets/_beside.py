"""A layout for widgets whose summaries are long."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import ipywidgets as w
from matplotlib.figure import Figure

from nbkin.notebook.widgets._explorer import Explorer, Tab

#: A picture of this size in inches fits beside the summary.
_PICTURE_SIZE = (4.6, 3.4)


def side_by_side(explorer: Explorer) -> Explorer:
    """Put the summary beside the tabs, where it scrolls, so that the widget fits on a screen."""
    controls, summary, tabs, *footer = explorer.children
    left = w.Box([summary], layout={"flex": "1 1 0", "max_height": "430px", "overflow": "auto"})
    tabs.layout.flex, tabs.layout.min_width = "1 1 0", "0"
    explorer.children = [
        controls,
        w.HBox([left, tabs], layout={"align_items": "flex-start"}),
        *footer,
    ]
    return explorer


def picture_tabs(**plots: Callable[..., Any]) -> list[Tab]:
    """Return a tab for each title and its method ``plot(result, ax)``, sized for `side_by_side`."""
    return [
        Tab(title, functools.partial(_draw, plot), size=_PICTURE_SIZE)
        for title, plot in plots.items()
    ]


def _draw(plot: Callable[..., Any], result: Any, figure: Figure) -> None:
    plot(result, figure.add_subplot())
