"""The frame that all widgets share: controls, tabs, status, and the line that repeats it."""

from __future__ import annotations

import functools
import keyword
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import ipywidgets as w
from IPython import get_ipython

from nbkin.core._errors import InputError
from nbkin.core._progress import no_progress
from nbkin.core._result import Result, summary_of
from nbkin.core._summary import as_html
from nbkin.notebook._lines import magic_line
from nbkin.notebook._pictures import DPI, png
from nbkin.notebook.widgets._viewer import Viewer

_RESULTS_KEPT = 24
_PICTURES_KEPT = 24
_SHARPNESS = 1.25


@dataclass(frozen=True)
class Tab:
    """One picture, drawn by ``draw(result, figure, **values of its controls)`` when it shows."""

    title: str
    draw: Callable[..., Any]
    controls: Mapping[str, w.ValueWidget] = field(default_factory=dict)
    size: tuple[float, float] = (7.0, 3.6)


class Explorer(w.VBox):
    """A result's summary above tabs of pictures.

    When one of `controls` changes, ``recompute(**values)`` gives the new result; recent ones are
    kept. `line` is the name of the result's magic, or a function from a result to its cell.
    `panel` shows the controls in an arrangement of its own, in place of one row. A `viewer` of
    molecules becomes the last tab.

    Attributes
    ----------
    result
        The result for the current settings.
    line
        The magic line that repeats it.
    """

    def __init__(
        self,
        result: Result,
        tabs: Sequence[Tab],
        *,
        controls: Mapping[str, w.ValueWidget] | None = None,
        panel: Sequence[w.Widget] | None = None,
        recompute: Callable[..., Result] | None = None,
        line: str | Callable[[Any], str] | None = None,
        viewer: Viewer | None = None,
    ) -> None:
        self.result, self.line = result, ""
        self._controls, self._tabs, self._recompute = dict(controls or {}), list(tabs), recompute
        self._line_for = (
            functools.partial(magic_line, line, original=result) if isinstance(line, str) else line
        )
        self._results = OrderedDict({repr(_values(self._controls)): result})
        self._picture = functools.lru_cache(_PICTURES_KEPT)(self._new_picture)
        self._summary, self._status, self._code = w.HTML(), w.HTML(), w.HTML()
        self._status.add_class("nbkin-status")
        self._failure = ""
        self._images = [_image(tab) for tab in tabs]
        pages = [
            w.VBox([_row(tab.controls.values()), image])
            for tab, image in zip(tabs, self._images, strict=True)
        ]
        titles, self._viewer = [tab.title for tab in tabs], viewer
        if viewer is not None:
            pages, titles = [*pages, viewer], [*titles, "3-D"]
        self._pages = w.Tab(pages, titles=titles)
        if panel is None:
            top = _row([*self._controls.values(), self._status])
        else:
            top = _row([w.VBox([*panel, self._status], layout={"flex": "1"})])
        footer = [self._code, self._hand_over()] if line else []
        super().__init__([top, self._summary, self._pages, *footer])
        self.add_class("nbkin-widget")
        for control in self._controls.values():
            control.observe(self._on_setting, "value")
        for views in [*(tab.controls for tab in tabs), viewer.controls if viewer else {}]:
            for control in views.values():
                control.observe(self._on_view, "value")
        self._pages.observe(self._on_view, "selected_index")
        with self._working():
            self._show()

    def close(self) -> None:
        """Close the widget with all its parts, and let go of the results that it kept."""
        for child in getattr(self, "children", ()):
            _close_tree(child)
        if hasattr(self, "_picture"):
            self._results.clear()
            self._picture.cache_clear()
        super().close()

    def _on_setting(self, change: Any = None) -> None:
        self._failure = ""
        with self._working():
            values = _values(self._controls)
            key = repr(values)
            if key not in self._results and self._recompute is not None:
                try:
                    self._results[key] = self._recompute(**values)
                except InputError as error:
                    # It stays up until the settings change, since the numbers shown are stale.
                    self._failure = f"{error} The last result that worked is shown."
                    return
            self._results.move_to_end(key)
            if len(self._results) > _RESULTS_KEPT:
                self._results.popitem(last=False)
            self.result = self._results[key]
            self._show()

    def _on_view(self, change: Any = None) -> None:
        with self._working():
            self._draw()

    def _show(self) -> None:
        self._summary.value = summary_of(self.result).html(self.result.notes)
        if self._line_for is not None:
            self.line = self._line_for(self.result)
            self._code.value = (
                '<pre class="nbkin-line" style="user-select:all;white-space:pre-wrap;'
                f'line-height:1.4;margin:4px 0">{as_html(self.line)}</pre>'
            )
        self._draw()

    def _draw(self) -> None:
        index = self._pages.selected_index or 0
        if self._viewer is not None and index == len(self._tabs):
            self._viewer.show(self.result)
            return
        image = self._images[index]
        try:
            image.value = self._picture(
                self.result, index, repr(_values(self._tabs[index].controls))
            )
        except BaseException:
            image.layout.visibility = "hidden"
            raise
        image.layout.visibility = "visible"

    def _new_picture(self, result: Result, index: int, view: str) -> bytes:
        """`view` stands for the tab's controls in the key of the cache."""
        tab = self._tabs[index]
        return png(
            functools.partial(tab.draw, result, **_values(tab.controls)), tab.size, DPI * _SHARPNESS
        )

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Show that work is under way, and then any error, which no one would see otherwise."""
        self._status.value = "<i>working…</i>"
        problem = ""
        try:
            with no_progress():
                yield
        except InputError as error:
            problem = str(error)
        except KeyboardInterrupt:
            problem = "Interrupted."
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
        problem = problem or self._failure
        style = "color:var(--jp-error-color1, #d32f2f);line-height:1.4"
        self._status.value = (
            problem and f'<div role="alert" style="{style}">{as_html(problem)}</div>'
        )

    def _hand_over(self) -> w.Widget:
        name = w.Text("result", layout={"width": "10em"})
        button = w.Button(description="Keep as", tooltip="Put this result in a notebook variable")
        answer = w.HTML()

        def keep(_: Any) -> None:
            shell = get_ipython()
            if shell is None or not name.value.isidentifier() or keyword.iskeyword(name.value):
                answer.value = "Give the name of a notebook variable."
                return
            shell.push({name.value: self.result})
            answer.value = f"<code>{as_html(name.value)}</code> now holds this result."

        button.on_click(keep)
        return _row([button, name, answer])


def build(result: Result) -> Explorer:
    """Return the widget of a result that has no settings to explore."""
    return Explorer(result, [Tab("Plot", lambda shown, figure: shown.plot(figure.add_subplot()))])


def slider(description: str, options: Sequence[tuple[str, Any]], value: Any) -> w.SelectionSlider:
    """Return a slider over (label, value) pairs that acts when it is let go."""
    return w.SelectionSlider(
        description=description,
        options=list(options),
        value=value,
        continuous_update=False,
        style={"description_width": "initial"},
        layout={"width": "26em"},
    )


def lag_slider(lags: Sequence[int], lag: int, clock: Any) -> w.SelectionSlider:
    """Return a slider over `lags` and `lag`, in frames, labelled in the data's time unit."""
    options = [(f"{frames * clock.dt:.6g}", int(frames)) for frames in sorted({*lags, lag})]
    return slider(f"lag ({clock.unit})", options, lag)


def long_time_box(ticked: bool) -> w.Checkbox:
    """Return the switch between a result's plain values and those corrected for memory."""
    return w.Checkbox(
        ticked, description="long-time values", indent=False, layout={"width": "11em"}
    )


def _values(controls: Mapping[str, w.ValueWidget]) -> dict[str, Any]:
    return {name: control.value for name, control in controls.items()}


def _row(children: Any) -> w.HBox:
    return w.HBox(list(children), layout={"flex_flow": "row wrap", "align_items": "center"})


def _image(tab: Tab) -> w.Image:
    return w.Image(
        format="png", layout={"width": f"{tab.size[0] * DPI:.0f}px", "max_width": "100%"}
    )


def _close_tree(widget: w.Widget) -> None:
    for child in getattr(widget, "children", ()):
        _close_tree(child)
    for part in (getattr(widget, "layout", None), getattr(widget, "style", None), widget):
        if part is not None:
            part.close()
