"""The sliders, menus and boxes that widgets share."""

from __future__ import annotations

import keyword
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import ipywidgets as w
from IPython import get_ipython
from traitlets import Bunch

from nbkin.core._summary import as_html
from nbkin.data._units import Clock
from nbkin.plots._maps import map_variables

Controls = dict[str, w.ValueWidget]

LABEL = {"description_width": "initial"}
#: A menu cannot hold None.
_NOTHING = ""


def slider(description: str, options: Sequence[tuple[str, Any]], value: Any) -> w.SelectionSlider:
    """Return a slider over (label, value) pairs that acts when it is let go."""
    return _slide(w.SelectionSlider, description, options, value)


class GrowingSelection(w.ValueWidget):
    """A slider or menu that can gain an option, without passing through its first one."""

    options: Any
    index: Any
    _is_passing = False

    def choose_among(self, options: Sequence[tuple[str, Any]], value: Any) -> None:
        """Offer the (label, value) pairs `options`, and choose `value`, in one change of value."""
        before = self.value
        # New options send ipywidgets to the first of them, which no observer must act on.
        self._is_passing = True
        try:
            with self.hold_sync():
                self.options = options
                self.index = [offered for _, offered in options].index(value)
        finally:
            self._is_passing = False
        self.notify_change(Bunch(type="change", name="value", old=before, new=value, owner=self))

    def notify_change(self, change: Any) -> None:
        """Tell the observers of a change, unless it is one of the value in passing."""
        if not (self._is_passing and change["name"] == "value"):
            super().notify_change(change)


class GrowingMenu(GrowingSelection, w.Dropdown):
    """A menu that can gain an option."""


class LagSlider(GrowingSelection, w.SelectionSlider):
    """A slider over lags in frames, which shows each in frames and as a time."""

    clock: Clock

    def move_to(self, lag: int) -> None:
        """Move to `lag`, and make a stop for it if there is none."""
        labels = {stop: label for label, stop in self.options}
        labels.setdefault(int(lag), self.clock.describe(lag))
        self.choose_among([(labels[stop], stop) for stop in sorted(labels)], int(lag))

    def neighbours(self) -> list[int]:
        """Return the lags of the stops on either side, with the longer one first."""
        stops = (self.index + 1, self.index - 1)
        return [self.options[i][1] for i in stops if 0 <= i < len(self.options)]


def lag_slider(lags: Iterable[int], lag: int, clock: Clock, automatic: bool = False) -> LagSlider:
    """Return a slider over `lags` and `lag`. With `automatic`, a first stop has the value 0."""
    options = [(clock.describe(n), int(n)) for n in sorted({*lags, lag} - {0})]
    control = _slide(LagSlider, "lag", [("automatic", 0)] * automatic + options, lag)
    control.clock = clock
    return control


def _slide(kind: Any, description: str, options: Sequence[tuple[str, Any]], value: Any) -> Any:
    # The readout keeps the width of its longest label, so that the track stays under the mouse.
    longest = max(len(label) for label, _ in options)
    control = kind(description=description, options=list(options), value=value, style=LABEL)
    control.continuous_update = False
    control.layout.width = f"{14 + (len(description) + longest) / 1.9:.0f}em"
    return control.add_class("nbkin-slider")


def menu(description: str, options: Any, **start: Any) -> GrowingMenu:
    """Return a menu that is as wide as its options. It starts at `value`, or else the first."""
    control = GrowingMenu(description=description, options=options, style=LABEL, **start)
    if control.index is None:
        control.index = 0
    return control.add_class("nbkin-menu")


def check_box(description: str, ticked: bool, **options: Any) -> w.Checkbox:
    """Return a check box that is as wide as its description."""
    layout = {"width": "max-content"}
    return w.Checkbox(ticked, description=description, indent=False, layout=layout, **options)


def long_time_box(ticked: bool) -> w.Checkbox:
    """Return the switch between a result's plain values and those corrected for memory."""
    return check_box("long-time values", ticked)


def axis_menus(names: Sequence[str], first: Sequence[str] | None = None) -> Controls:
    """Return the menus `x` and `y` of a map, which start at `first` or the first two `names`.

    Where `first` is empty, they start by leaving the choice to the plot.
    """
    if len(names) < 2:
        return {}
    x, y, *_ = [*(names if first is None else first), _NOTHING, _NOTHING]
    options = [(name, name) for name in names]
    return {
        "x": menu("across", options if x else [("automatic", _NOTHING), *options], value=x),
        "y": menu("up", [*options, ("nothing", _NOTHING)], value=y),
    }


def axis_menus_of(result: Any) -> Controls:
    """Return the `axis_menus` for the maps of `result`; none if it has no maps."""
    names = map_variables(result)
    # A single slow component is drawn as a curve, and not against the feature that follows it.
    return axis_menus(names, ["slow1"] if "slow1" in names[:1] and "slow2" not in names else None)


def chosen_axes(x: str = _NOTHING, y: str = _NOTHING) -> list[str] | None:
    """Return the one or two names that the `axis_menus` show, or None where there are no menus."""
    return list(dict.fromkeys(filter(None, [x, y]))) or None


def values_of(controls: Mapping[str, w.ValueWidget]) -> dict[str, Any]:
    """Return the value of each control."""
    return {name: control.value for name, control in controls.items()}


def row(children: Iterable[w.Widget]) -> w.HBox:
    """Return a row that wraps in a narrow window."""
    return w.HBox(list(children)).add_class("nbkin-row")


class KeepAs(w.HBox):
    """A button that puts ``current()`` in a notebook variable, and asks before it replaces one."""

    def __init__(self, current: Callable[[], Any]) -> None:
        self._current = current
        self.button = w.Button(tooltip="Put this result in a notebook variable")
        self.name, self.answer = w.Text("result"), w.HTML()
        super().__init__([self.answer, self.button, self.name])
        self.add_class("nbkin-keep")
        self._ask(False, "")
        self.button.on_click(self._keep)
        self.name.observe(lambda _: self._ask(False, ""), "value")

    def _ask(self, to_replace: bool, text: str) -> None:
        self._may_replace, self.answer.value = to_replace, text
        self.button.description = "Replace" if to_replace else "Keep as"
        self.button.button_style = "warning" if to_replace else ""

    def _keep(self, _: Any) -> None:
        shell, name, result = get_ipython(), self.name.value, self._current()
        code = f"<code>{as_html(name)}</code>"
        if shell is None or not name.isidentifier() or keyword.iskeyword(name):
            self._ask(False, "Give the name of a notebook variable.")
        elif shell.user_ns.get(name, result) is not result and not self._may_replace:
            self._ask(True, f"{code} is in use. Replace it, or type another name.")
        else:
            shell.push({name: result})
            self._ask(False, f"{code} now holds this result.")
