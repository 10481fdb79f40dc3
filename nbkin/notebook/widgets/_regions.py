"""The regions A and B of `dga`'s widget: typed as text, or dragged out on a map."""

from __future__ import annotations

import ast
import keyword
import math
from collections.abc import Mapping
from typing import Any

import ipywidgets as w
from matplotlib.axes import Axes

from nbkin.core._errors import InputError
from nbkin.data._regions import describe
from nbkin.methods.dga._field import Space
from nbkin.notebook.widgets._controls import LABEL, chosen_axes, menu
from nbkin.notebook.widgets._picture import Span


class RegionBoxes(w.HBox):
    """A text box for each region that is no function, and a menu of the one that a drag sets."""

    def __init__(self, settings: Mapping[str, Any], space: Space) -> None:
        self.texts = {
            name: _box(name, settings[name]) for name in "AB" if not callable(settings[name])
        }
        self.can_drag = bool(self.texts) and not space.holds_labels
        self._names = space.names
        self._target = menu("a drag on the map sets", list(self.texts) or ["A"])
        super().__init__([*self.texts.values(), *[self._target] * self.can_drag])
        self.add_class("nbkin-row")

    def on_drag(
        self, ax: Axes, across: Span, up: Span, x: str = "", y: str = "", **view: Any
    ) -> None:
        """Make the box one region, and the other region the next to be dragged out."""
        names = chosen_axes(x, y) or self._names[:1]
        sides = zip(names, (across, up), (ax.get_xlim(), ax.get_ylim()), strict=False)
        text = self.texts[self._target.value]
        self._target.index = (self._target.index + 1) % len(self.texts)
        text.value = " and ".join(_bounds(*side) for side in sides)


def region_from(text: str) -> Any:
    """Read a list of labels; any other text is a condition."""
    if not (text.strip().startswith("[") or text.strip().isdecimal()):
        return text
    try:
        return ast.literal_eval(text.strip())
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read {text[:60]!r} as a list of labels, such as [0, 1]."
        ) from None


def _box(name: str, region: Any) -> w.Text:
    text = describe(sorted(region) if isinstance(region, set | frozenset) else region)
    layout = {"flex": "1 1 18em", "width": "auto"}
    return w.Text(text, description=name, continuous_update=False, style=LABEL, layout=layout)


def _bounds(name: str, span: Span, view: Span) -> str:
    """The condition that `name` lies in `span`, rounded to a hundredth of the `view` or finer."""
    digits = 2 - math.floor(math.log10(abs(view[1] - view[0])))
    low, high = (f"{round(end, digits):z.12g}" for end in span)
    is_plain = name.isidentifier() and not keyword.iskeyword(name)
    return f"{low} < {name if is_plain else f'`{name}`'} < {high}"
