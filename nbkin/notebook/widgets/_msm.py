"""The widget of a Markov model."""

from __future__ import annotations

import functools
from typing import Any

from matplotlib.figure import Figure

from nbkin.core._records import internals
from nbkin.core._result import summary_of
from nbkin.long_time._estimates import is_measured
from nbkin.methods.msm._lag_scan import default_lags
from nbkin.methods.msm._long_time import slow_processes
from nbkin.methods.msm._result import MarkovModel, estimate_only
from nbkin.notebook.widgets._controls import axis_menus_of, lag_slider, long_time_box, menu
from nbkin.notebook.widgets._explorer import Explorer, Preview, Tab, plot_tab
from nbkin.notebook.widgets._sets import SETS_OFFERED, SetViewer, has_molecules, set_tabs
from nbkin.plots._msm_checks import timescales

_PROCESSES_OFFERED = 6
_ANALYSES_KEPT = 8


def build(model: MarkovModel) -> Explorer:
    """Return the model's widget, whose slider estimates it again at another lag."""
    fitted = internals(model)
    states, axes = len(model.labels), axis_menus_of(model)
    tabs = [plot_tab("States", MarkovModel.plot_states, axes, quick=True, main=True)]
    if states > 1 and fitted.has_frames:
        tabs.append(_timescales_tab(model))
    if states > 1:
        process = menu("process", range(1, min(states - 1, _PROCESSES_OFFERED) + 1))
        tabs.append(plot_tab("Eigenvectors", MarkovModel.plot_eigenvector, {"k": process, **axes}))

    # One menu sets the number of sets for the map, the rates, the test and the molecules.
    shared, viewer = {}, None
    clicks: dict[str, Any] = {}
    if states > 1 and fitted.chain.reversible:
        most = min(states, SETS_OFFERED)
        counts = [("at the gap", None), *((str(count), count) for count in range(2, most + 1))]
        shared = {"sets": menu("sets", counts)}
        sets_of = functools.lru_cache(_ANALYSES_KEPT)(MarkovModel.pcca)
        tabs += set_tabs(sets_of, shared, axes)
        if has_molecules(fitted):
            viewer = SetViewer(sets_of, shared, most)
            clicks = {"set": viewer.choose_set, "state": viewer.choose_state}
    if states > 1 and fitted.has_frames:
        tabs.append(_test_tab(shared))

    controls = {}
    if fitted.has_frames:
        controls["lag"] = lag_slider(default_lags(fitted), model.lag, fitted.clock)
        if model.long_time or is_measured(slow_processes(fitted.series)):
            controls["long_time"] = long_time_box(model.long_time)
    return Explorer(
        model,
        tabs,
        controls=controls,
        recompute=model.with_lag,
        preview=_preview(model),
        line="msm",
        viewer=viewer,
        clicks=clicks,
    )


def _preview(model: MarkovModel) -> Preview | None:
    if internals(model).options.errors == "none":
        return None

    def compute(lag: int, long_time: bool = False) -> MarkovModel:
        return estimate_only(model, lag, long_time)

    return Preview(compute, "The intervals and notes follow…", final_values=True)


def _timescales_tab(model: MarkovModel) -> Tab:
    # The scan is the same whatever the slider says, and runs only when its tab opens.
    scan = functools.cache(model.lag_scan)

    def draw(shown: MarkovModel, figure: Figure) -> None:
        timescales(scan(), figure.add_subplot(), shown.lag)

    return Tab("Timescales", draw, quick=True)


def _test_tab(shared: Any) -> Tab:
    test_of = functools.lru_cache(_ANALYSES_KEPT)(MarkovModel.chapman_kolmogorov)

    def draw(shown: MarkovModel, figure: Figure, sets: int | None = None) -> Any:
        test = test_of(shown, sets)
        test.plot_grid(figure)
        verdict = summary_of(test).facts["verdict"]
        figure.suptitle(f"Chapman–Kolmogorov test: {verdict}", fontsize="medium")
        return test

    return Tab("CK test", draw, shared)
