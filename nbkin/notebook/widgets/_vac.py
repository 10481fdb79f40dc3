"""The widget of `vac`."""

from __future__ import annotations

import functools
from typing import Any

import ipywidgets as w
from matplotlib.figure import Figure

from nbkin.core._records import internals
from nbkin.methods.vac._call import solved
from nbkin.methods.vac._result import Vac
from nbkin.methods.vac._transform import component_names
from nbkin.notebook.widgets._explorer import Explorer, Tab, lag_slider, long_time_box
from nbkin.plots._style import color
from nbkin.plots._vac_errors import side_legend


def build(result: Vac) -> Explorer:
    """Return tabs of pictures and, while the data are at hand, a lag slider and the errors."""
    solution = internals(result)
    curves = solution.view.shapes.kind == "curve"
    tabs = [
        Tab("Spectrum", lambda shown, figure: shown.plot_spectrum(figure.add_subplot())),
        Tab("Eigenfunctions", _eigenfunctions, _choice(result, together=curves)),
        Tab("Free energy", lambda shown, figure: shown.plot_free_energy(figure.add_subplot())),
        Tab("Drivers", _drivers, _choice(result, together=False)),
    ]
    problem = solution.problem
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


def _choice(result: Vac, together: bool) -> dict[str, w.ValueWidget]:
    names = component_names(internals(result).view.shapes.values.shape[1])
    options: list[tuple[str, Any]] = [(name, i + 1) for i, name in enumerate(names)]
    if together:
        options.insert(0, ("the slowest", 0))
    return {"component": w.Dropdown(description="component", options=options)}


def _eigenfunctions(shown: Vac, figure: Figure, component: int) -> None:
    shown.plot_eigenfunctions(figure.add_subplot(), component or None)


def _drivers(shown: Vac, figure: Figure, component: int) -> None:
    shown.plot_drivers(figure.add_subplot(), component)
