"""The widget of a mutant: it steps through a sampling loop, or else varies the prior."""

from __future__ import annotations

import functools
from typing import Any, get_args

import ipywidgets as w

from nbkin.core._records import internals
from nbkin.methods.mutant._drift import DEFAULT_DRIFT
from nbkin.methods.mutant._posterior import DEFAULT_PRIOR, Support
from nbkin.methods.mutant._result import Mutant, mutant_of
from nbkin.methods.mutant._scores import Policy
from nbkin.methods.mutant._structures import Restarts
from nbkin.notebook.widgets._controls import LABEL, Controls, check_box, menu
from nbkin.notebook.widgets._explorer import Explorer, Tab, plot_tab
from nbkin.notebook.widgets._viewer import Group, Viewer

_PRIORS = {
    "U-shaped": DEFAULT_PRIOR,
    "flat": (1.0, 1.0),
    "trusting": (5.0, 1.0),
    "q = 0, from scratch": 0.0,
    "q = 1, pooled": 1.0,
}
_DRIFTS = (0.0, DEFAULT_DRIFT, 1.5, 3.0)
_STARTS = 10


def build(result: Mutant) -> Explorer:
    """Return the widget of `result`."""
    policy = menu("policy", get_args(Policy), value=result.settings["policy"])
    which = menu("matrix", ["change", "mutant", "wild"])
    tabs = [
        plot_tab("Transfer", Mutant.plot_transfer, main=True),
        plot_tab("Matrix", Mutant.plot_matrix, {"which": which}),
        plot_tab("Populations", Mutant.plot_populations),
        plot_tab("Timescales", Mutant.plot_timescales),
        plot_tab("Scores", Mutant.plot_scores, {"policy": policy}),
    ]
    viewer = None
    if any(system["origins"].sources for system in internals(result).restart_origins.values()):
        rank = menu("start", range(_STARTS))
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
    steps.style, steps.layout = LABEL, {"width": "36em"}
    tabs.insert(0, Tab("Sampling", Mutant.plot_sampling))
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


def _prior_controls(result: Mutant) -> Controls:
    settings = result.settings
    priors = (
        _PRIORS
        if settings["prior"] in _PRIORS.values()
        else {"as given": settings["prior"], **_PRIORS}
    )
    drifts = sorted({*_DRIFTS, settings["drift"]})
    return {
        "prior": menu("prior", priors, value=settings["prior"]),
        "support": menu("support", get_args(Support), value=settings["support"]),
        "drift": menu("drift (kT)", drifts, value=settings["drift"]),
        "shared": check_box("one q for all states", settings["shared"]),
    }


def _with_prior(result: Mutant, **changes: Any) -> Mutant:
    return mutant_of(internals(result).with_settings(**changes))
