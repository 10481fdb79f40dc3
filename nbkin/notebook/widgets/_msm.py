"""The widget of a Markov model."""

from __future__ import annotations

import functools

import ipywidgets as w
from matplotlib.figure import Figure

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.core._result import summary_of
from nbkin.long_time._estimates import is_measured
from nbkin.methods.msm._lag_scan import default_lags
from nbkin.methods.msm._long_time import slow_processes
from nbkin.methods.msm._result import MarkovModel
from nbkin.notebook.widgets._explorer import Explorer, Tab, lag_slider, long_time_box
from nbkin.notebook.widgets._viewer import FRAMES_SHOWN, Group, Viewer
from nbkin.plots._msm_checks import timescales

_PROCESSES_OFFERED = 6
_SETS_OFFERED = 10


def build(model: MarkovModel) -> Explorer:
    """Return the model's widget, whose slider estimates it again at another lag."""
    fitted = internals(model)
    states, has_frames = len(model.labels), fitted.has_frames
    scan = functools.cache(model.lag_scan)
    tabs = [Tab("States", lambda shown, figure: shown.plot_states(figure.add_subplot()))]
    if states > 1:
        processes = range(1, min(states - 1, _PROCESSES_OFFERED) + 1)
        if has_frames:
            tabs.append(
                Tab(
                    "Timescales",
                    lambda shown, figure: timescales(scan(), figure.add_subplot(), shown.lag),
                )
            )
        process = w.Dropdown(
            description="process", options=list(processes), layout={"width": "12em"}
        )
        tabs.append(
            Tab(
                "Eigenvectors",
                lambda shown, figure, k: shown.plot_eigenvector(k, figure.add_subplot()),
                {"k": process},
            )
        )
    viewer = None
    if states > 1 and fitted.chain.reversible:
        options = [("at the gap", None), *((str(k + 1), k + 1) for k in processes)]
        count = w.Dropdown(description="sets", options=options, layout={"width": "15em"})
        count.index = 0
        tabs.append(Tab("Sets", _sets, {"count": count}, size=(8.5, 3.6)))
        if fitted.series.codes.frame_origins.sources:
            choices = [
                ("all sets", -1),
                *((f"set {k}", k) for k in range(min(states, _SETS_OFFERED))),
            ]
            which = w.Dropdown(description="show", options=choices, layout={"width": "15em"})
            viewer = Viewer(_structures, {"count": count, "which": which})
    if states > 1 and has_frames:
        tabs.append(Tab("CK test", _chapman_kolmogorov, size=(8.5, 3.4)))
    controls = {}
    if has_frames:
        controls["lag"] = lag_slider(default_lags(fitted), model.lag, fitted.clock)
    if has_frames and (model.long_time or is_measured(slow_processes(fitted.series))):
        controls["long_time"] = long_time_box(model.long_time)
    return Explorer(
        model, tabs, controls=controls, recompute=model.with_lag, line="msm", viewer=viewer
    )


def _structures(model: MarkovModel, count: int | None, which: int) -> list[Group]:
    sets = model.pcca(count)
    sets_shown = len(sets.populations.value) if which < 0 else 1
    found = sets.structures(max(FRAMES_SHOWN // sets_shown, 1))
    if which >= len(found):
        raise InputError(f"There is no set {which} among {len(found)}. Choose more sets.")
    return [Group(f"set {k}", k, frames) for k, frames in enumerate(found) if which in (-1, k)]


def _sets(model: MarkovModel, figure: Figure, count: int | None) -> None:
    sets = model.pcca(count)
    left, right = figure.subplots(1, 2)
    sets.plot_states(left)
    sets.plot(right)
    if own := [note for note in sets.notes if note not in model.notes]:
        figure.suptitle(own[0], fontsize="small", wrap=True)


def _chapman_kolmogorov(model: MarkovModel, figure: Figure) -> None:
    test = model.chapman_kolmogorov()
    test.plot_grid(figure)
    figure.suptitle(
        f"Chapman–Kolmogorov verdict: {summary_of(test).facts['verdict']}", fontsize="medium"
    )
