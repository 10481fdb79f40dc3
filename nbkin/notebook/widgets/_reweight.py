"""The widget of `reweight`."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nbkin.core._records import internals
from nbkin.methods.reweight._ensembles import Tabulated, Temperatures
from nbkin.methods.reweight._result import Reweighting, with_start
from nbkin.notebook._lines import magic_line, typed
from nbkin.notebook.widgets._controls import Controls, axis_menus, slider
from nbkin.notebook.widgets._explorer import Explorer, Tab, plot_tab

_LONGEST_SPELLED = 80
_STARTS = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)


def build(result: Reweighting) -> Explorer:
    """Return tabs of pictures, under sliders for the transient and the wanted ensemble."""
    found = internals(result)
    runs, tabs = found.runs, []
    if found.main_features:
        axes = axis_menus(runs.coordinates, found.main_features)
        tabs.append(plot_tab("Profile", Reweighting.plot_profile, axes, main=True))
    if len(runs.listed) > 1:
        tabs.append(plot_tab("Ensembles", Reweighting.plot_free_energies, main=not tabs))
        tabs.append(Tab("Overlap", _overlap))
    if found.headline is not None:
        tabs.append(plot_tab("Convergence", Reweighting.plot_convergence))
        if len(runs.layout.sampled) > 1 and not found.spread.exchange:
            tabs.append(plot_tab("What to extend", Reweighting.plot_error_shares))
    if not tabs:
        tabs.append(plot_tab("Plot", Reweighting.plot, main=True))

    start, clock = result.settings["start"], runs.data.clock
    starts = sorted({start, *(int(share * runs.data.lengths.min()) for share in _STARTS)})
    stops = [(clock.describe(frames), frames) for frames in starts]
    controls = {"start": slider("start", stops, start), **_targets(result)}

    def recompute(start: int, at: Any = None) -> Reweighting:
        shown = result if start == result.settings["start"] else with_start(result, start)
        return shown if at is None else shown.at(at)

    line = functools.partial(_line, original=result)
    return Explorer(result, tabs, controls=controls, recompute=recompute, line=line)


def _line(shown: Reweighting, original: Reweighting) -> str:
    """The magic line, without the choices that it makes by itself, or long lists of numbers."""
    flags = typed[original].flags if original in typed else {}
    settings: dict[str, Any] = {}
    for key, value in shown.settings.items():
        if isinstance(value, list | tuple | np.ndarray) and len(repr(value)) > _LONGEST_SPELLED:
            settings |= {} if key in flags else {key: _Variable(key)}
        elif key not in ("start", "exchange") or value or original.settings[key]:
            settings[key] = value
    return magic_line("reweight", dataclasses.replace(shown, settings=settings), original)


@dataclasses.dataclass(frozen=True, repr=False)
class _Variable:
    """Stands in a line for values that are too many to spell out."""

    name: str

    def __repr__(self) -> str:
        return self.name


def _targets(result: Reweighting) -> Controls:
    """A slider over the temperatures of the runs and those halfway between, or over the states."""
    weighted = internals(result).weighted
    ensembles = weighted.runs.ensembles
    if isinstance(ensembles, Tabulated) and weighted.runs.coordinates:
        return {"at": slider("state", [(str(k), k) for k in range(len(ensembles))], weighted.at)}
    if not isinstance(ensembles, Temperatures):
        return {}
    kTs = np.sort(ensembles.kTs)
    stops = sorted({weighted.at, *kTs.tolist(), *((kTs[1:] + kTs[:-1]) / 2).tolist()})
    unit = ensembles.boltzmann
    values = {kT: kT if unit is None else f"{kT / unit:.10g}K" for kT in stops}
    options = [(ensembles.spelled(kT), value) for kT, value in values.items()]
    return {"at": slider("at", options, values[weighted.at])}


def _overlap(shown: Reweighting, figure: Figure) -> None:
    if isinstance(internals(shown).runs.ensembles, Tabulated):
        shown.plot_overlap(figure.add_subplot())
        return
    above, below = figure.subplots(2, 1)
    shown.plot_histograms(above)
    shown.plot_overlap(below)
