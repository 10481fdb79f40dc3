"""The widget of a mutant: it steps through a sampling loop, or else varies the prior."""

from __future__ import annotations

import functools
from typing import Any, get_args

import ipywidgets as w
from matplotlib.figure import Figure

from nbkin.core._records import internals
from nbkin.methods.mutant._drift import DEFAULT_DRIFT
from nbkin.methods.mutant._posterior import DEFAULT_PRIOR, Support
from nbkin.methods.mutant._result import Mutant, mutant_of
from nbkin.methods.mutant._scores import Policy
from nbkin.methods.mutant._structures import Restarts
from nbkin.notebook.widgets._explorer import Explorer, Tab
from nbkin.notebook.widgets._viewer import Group, Viewer
from nbkin.plots._mutant import SAMPLING_SIZE

_PRIORS = {
    "U-shaped": DEFAULT_PRIOR,
    "flat": (1.0, 1.0),
    "trusting": (5.0, 1.0),
    "q = 0, from scratch": 0.0,
    "q = 1, pooled": 1.0,
}
_DRIFTS = (0.0, DEFAULT_DRIFT, 1.5, 3.0)
_STARTS = 10
_LABEL = {"description_width": "initial"}


def build(result: Mutant) -> Explorer:
    """Return the widget of `result`."""
    policy = w.Dropdown(
        options=get_args(Policy), value=result.settings["policy"], description="policy"
    )
    which = w.Dropdown(options=["change", "mutant", "wild"], description="matrix")
    tabs = [
        Tab("Transfer", functools.partial(_plot, "transfer")),
        Tab("Matrix", functools.partial(_plot, "matrix"), {"which": which}, (5.2, 4.0)),
        Tab("Populations", functools.partial(_plot, "populations")),
        Tab("Timescales", functools.partial(_plot, "timescales")),
        Tab("Scores", functools.partial(_plot, "scores"), {"policy": policy}),
    ]
    viewer = None
    if any(system["origins"].sources for system in internals(result).restart_origins.values()):
        rank = w.Dropdown(description="start", options=range(_STARTS), layout={"width": "12em"})
        viewer = Viewer(_next_start, {"policy": policy, "rank": rank})
    if internals(result).history is None:
        recompute = functools.partial(_with_prior, result)
        return Explorer(
            result,
            tabs,
            controls=_prior_controls(result),
            recompute=recompute,
            line="mutant",
            viewer=viewer,
        )
    last = result.settings["steps"]
    steps = w.IntSlider(last, min=0, max=last, description="step", continuous_update=False)
    steps.style, steps.layout = _LABEL, {"width": "36em"}
    tabs.insert(0, Tab("Sampling", Mutant.plot_sampling, size=SAMPLING_SIZE))
    return Explorer(
        result,
        tabs,
        controls={"steps": steps},
        recompute=result.after,
        line="mutant",
        viewer=viewer,
    )


def _next_start(result: Mutant, policy: Policy, rank: int) -> list[Group]:
    restarts = Restarts(internals(result), rank + 1, policy, None)
    restarts.starts = restarts.starts[-1:]
    (start,), (frames,) = restarts.starts, restarts.read(superpose=True)
    return [Group(repr(start).strip("<>"), int(start.source == "mutant"), frames)]


def _plot(name: str, result: Mutant, figure: Figure, **view: Any) -> None:
    getattr(result, f"plot_{name}")(figure.add_subplot(), **view)


def _prior_controls(result: Mutant) -> dict[str, w.ValueWidget]:
    settings, narrow = result.settings, {"width": "max-content"}
    priors = (
        _PRIORS
        if settings["prior"] in _PRIORS.values()
        else {"as given": settings["prior"], **_PRIORS}
    )
    common = {"style": _LABEL, "layout": narrow}
    return {
        "prior": w.Dropdown(options=priors, value=settings["prior"], description="prior", **common),
        "support": w.Dropdown(
            options=get_args(Support), value=settings["support"], description="support", **common
        ),
        "drift": w.Dropdown(
            options=sorted({*_DRIFTS, settings["drift"]}),
            value=settings["drift"],
            description="drift (kT)",
            **common,
        ),
        "shared": w.Checkbox(settings["shared"], description="one q for all states", indent=False),
    }


def _with_prior(result: Mutant, **changes: Any) -> Mutant:
    return mutant_of(internals(result).with_settings(**changes))
