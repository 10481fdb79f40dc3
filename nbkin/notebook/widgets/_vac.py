"""The widget of `vac`."""

from __future__ import annotations

import functools
from typing import Any

from matplotlib.figure import Figure

from nbkin.core._records import internals
from nbkin.methods.vac._call import solved
from nbkin.methods.vac._result import Vac
from nbkin.methods.vac._transform import component_names
from nbkin.notebook.widgets._controls import (
    Controls,
    axis_menus,
    axis_menus_of,
    lag_slider,
    long_time_box,
    menu,
)
from nbkin.notebook.widgets._explorer import Explorer, Tab, plot_tab
from nbkin.plots._maps import map_variables
from nbkin.plots._style import color
from nbkin.plots._vac_errors import side_legend


def build(result: Vac) -> Explorer:
    """Return tabs of pictures and, while the data are at hand, a lag slider and the errors."""
    solution = internals(result)
    shapes = solution.view.shapes
    curves, own = shapes.kind == "curve", () if shapes.kind == "scatter" else shapes.axes
    problem, features, components = solution.problem, {}, {}
    # A saved result holds only its own maps, and not the data for others.
    if problem is not None:
        features = axis_menus([*dict.fromkeys((*own, *map_variables(result)))], own)
        components = axis_menus_of(result)
    tabs = [
        plot_tab("Spectrum", Vac.plot_spectrum, main=True),
        plot_tab("Eigenfunctions", Vac.plot_eigenfunctions, _choice(result, curves) | features),
        plot_tab("Free energy", Vac.plot_free_energy, components),
        plot_tab("Drivers", Vac.plot_drivers, _choice(result, together=False)),
    ]
    if problem is None:
        return Explorer(result, tabs)
    # The scan is the same whatever the slider says, and runs only when one of its tabs opens.
    analysis = functools.cache(lambda: result.error_analysis(k=result.k))

    def against_lag(plot: str, shown: Vac, figure: Figure) -> None:
        ax = getattr(analysis(), plot)(figure.add_subplot())
        time = shown.lag * solution.clock.dt
        ax.axvline(time, color=color(4), alpha=0.4, linewidth=5, zorder=0, label="this lag")
        side_legend(ax)

    tabs += [
        Tab("Error against lag", functools.partial(against_lag, "plot_errors")),
        Tab("Timescales", functools.partial(against_lag, "plot_timescales")),
    ]
    lags = problem.ladder
    if result.settings["max_lag"] is not None:
        lags = [lag for lag in lags if lag < result.max_lag] + [result.max_lag]
    return Explorer(
        result,
        tabs,
        controls={
            "lag": lag_slider(lags, result.lag, solution.clock),
            "long_time": long_time_box(result.long_time),
        },
        recompute=lambda **changed: solved(problem, {**result.settings, **changed}),
        line="vac",
    )


def _choice(result: Vac, together: bool) -> Controls:
    names = component_names(internals(result).view.shapes.values.shape[1])
    options: list[tuple[str, Any]] = [(name, i + 1) for i, name in enumerate(names)]
    if together:
        options.insert(0, ("the slowest", None))
    return {"component": menu("component", options)}
