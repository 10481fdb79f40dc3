"""The widget of metastable sets, and the tabs that a Markov model's widget shares with it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm._result import MarkovModel
from nbkin.methods.msm.sets._metastable import MetastableSets
from nbkin.methods.structures._reader import StructureReader
from nbkin.notebook.widgets._controls import Controls, axis_menus_of, chosen_axes, menu
from nbkin.notebook.widgets._explorer import VIEWER_TITLE, Explorer, Tab
from nbkin.notebook.widgets._viewer import FRAMES_SHOWN, Group, Viewer

SETS_OFFERED = 10
_ALL_SETS = ("set", -1)

#: Gives the sets of what a widget shows: ``sets_of(result, **values of the shared controls)``.
SetsOf = Callable[..., MetastableSets]


def build(sets: MetastableSets) -> Explorer:
    """Return the network of rates, the map of the sets, and their molecules."""
    states, rates = set_tabs(lambda shown: shown, {}, axis_menus_of(sets))
    tabs = [dataclasses.replace(rates, main=True), states]
    if not has_molecules(internals(sets).model):
        return Explorer(sets, tabs)
    viewer = SetViewer(lambda shown: shown, {}, len(sets))
    return Explorer(sets, tabs, viewer=viewer, clicks={"set": viewer.choose_set})


def set_tabs(sets_of: SetsOf, shared: Controls, axes: Controls) -> list[Tab]:
    """Return the tabs of the sets' map and of their network, which both show `shared`."""

    def states(shown: Any, figure: Figure, x: str = "", y: str = "", **view: Any) -> Any:
        sets = sets_of(shown, **view)
        sets.plot_states(figure.add_subplot(), variables=chosen_axes(x, y))
        return sets

    def rates(shown: Any, figure: Figure, **view: Any) -> Any:
        sets = sets_of(shown, **view)
        sets.plot(figure.add_subplot())
        return sets

    return [Tab("Sets", states, {**shared, **axes}), Tab("Rates", rates, shared)]


def has_molecules(model: FittedModel) -> bool:
    """Whether the frames of `model` came from files with coordinates."""
    return bool(model.series.codes.frame_origins.sources)


class SetViewer(Viewer):
    """Shows all sets, one of them, or a single state of a model that was clicked."""

    def __init__(self, sets_of: SetsOf, shared: Controls, most: int) -> None:
        self._sets_of = sets_of
        options = [("all sets", _ALL_SETS), *((f"set {k}", ("set", k)) for k in range(most))]
        self._which, self._set_options = menu("show", options), options
        super().__init__(self._found, {**shared, "which": self._which})

    def choose_set(self, shown: Any, number: int) -> str:
        """Show the set `number`, and return the title of this tab."""
        return self._choose("set", number)

    def choose_state(self, shown: MarkovModel, row: int) -> str:
        """Show the state at `row` among the model's labels, and return the title of this tab."""
        return self._choose("state", shown.labels[row].item())

    def _choose(self, kind: str, key: Any) -> str:
        option = (f"{kind} {key}", (kind, key))
        if option in self._which.options:
            self._which.value = option[1]
        else:
            self._which.choose_among([*self._set_options, option], option[1])
        return VIEWER_TITLE

    def _found(self, shown: Any, which: tuple[str, Any], **view: Any) -> list[Group]:
        kind, key = which
        if kind == "state":
            return [Group(f"state {key}", 0, shown.structures([key], FRAMES_SHOWN))]
        sets = self._sets_of(shown, **view)
        if key >= len(sets):
            raise InputError(f"There is no set {key} among {len(sets)}. Choose more sets.")
        lumping, numbers = internals(sets), range(len(sets)) if which == _ALL_SETS else [key]
        reader = StructureReader(lumping.model.series.codes)
        count = max(FRAMES_SHOWN // len(numbers), 1)
        found = reader.read([lumping.typical_frames(reader, k, count) for k in numbers])
        return [Group(f"set {k}", k, frames) for k, frames in zip(numbers, found, strict=True)]
