"""The widget of `bd_simulate`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from IPython import get_ipython
from matplotlib.figure import Figure

from nbkin.core._records import internals
from nbkin.core._text import time_text
from nbkin.dynamics.integrator._simulate import Simulation
from nbkin.dynamics.potentials._wells import spelled
from nbkin.methods.ensembles._free_energy import histogram
from nbkin.notebook.widgets._controls import axis_menus, axis_menus_of, chosen_axes, slider
from nbkin.notebook.widgets._explorer import Explorer, Tab, plot_tab
from nbkin.plots._simulation import paths

_SLIDER_STOPS = 100
_STARTS_SPELLED = 8
_DEFAULTS = {"particles": 1, "D": 1, "kT": 1, "stride": 1}


def build(result: Simulation) -> Explorer:
    """Return the paths, the landscape and histograms, above the cell that repeats the run."""
    last = int(result.lengths[0]) - 1
    # Crowded near the start, where a path can still be followed by eye.
    frames = np.unique(np.ceil(last * np.linspace(0, 1, _SLIDER_STOPS + 1)[1:] ** 3).astype(int))
    stops = [(time_text(frame * result.dt, result.unit), frame) for frame in frames.tolist()]
    axes = axis_menus_of(result)
    binning = {
        **axis_menus(result.names, result.names[:1]),
        "start": slider("from", [("the start", 0), *stops], 0),
    }
    tabs = [
        plot_tab("Paths", paths, {"until": slider("until", stops, last), **axes}, main=True),
        plot_tab("Landscape", _landscape, axes),
        Tab("Histograms", _histogram, binning),
        plot_tab("Series", Simulation.plot_series),
    ]
    return Explorer(result, tabs, line=lambda shown: simulate_cell(_name(shown), shown.settings))


def _name(result: Simulation) -> str:
    """The notebook variable that holds `result`."""
    variables = getattr(get_ipython(), "user_ns", {})
    return next((n for n, value in variables.items() if value is result and n[0] != "_"), "traj")


def simulate_cell(name: str, settings: Mapping[str, Any]) -> str:
    """Return the ``%%bd_simulate`` cell for `settings`, leaving out the defaults."""
    lines = [f"%%bd_simulate {name}"]
    for key, value in settings.items():
        if key in _DEFAULTS and value == _DEFAULTS[key]:
            continue
        if key == "potential":
            text = internals(value).source
        elif key == "x0" and np.ndim(value) == 2 and len(value) > _STARTS_SPELLED:
            text = f"[run[0] for run in {name}]"
        elif key == "x0" and np.ndim(value) == 1:
            text = spelled(value[0]) if len(value) == 1 else spelled(value, "()")
        elif isinstance(value, str):
            text = json.dumps(value, ensure_ascii=False)
        elif isinstance(value, int):
            text = f"{value:_}" if value > 9999 and key != "seed" else str(value)
        else:
            text = spelled(value)
        lines.append(f"{key} = {text}")
    return "\n".join(lines)


def _landscape(shown: Simulation, ax: Any, variables: Any = None) -> None:
    shown.potential.plot_energy(ax, kT=internals(shown).system.kT, variables=variables)


def _histogram(shown: Simulation, figure: Figure, start: int, **axes: str) -> None:
    columns = chosen_axes(**axes) or shown.names[:1]
    errors: Any = "bootstrap" if len(columns) == 1 else "none"
    histogram(shown, columns=columns, start=start, errors=errors).plot(figure.add_subplot())
