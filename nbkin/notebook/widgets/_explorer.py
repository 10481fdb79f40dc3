"""The frame that all widgets share: controls, a table beside tabs, and the line that repeats it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import ipywidgets as w

from nbkin.core._errors import InputError
from nbkin.core._progress import no_progress
from nbkin.core._result import Result, summary_of
from nbkin.core._summary import as_html
from nbkin.notebook._display import beside_stand_in, widget_style
from nbkin.notebook._lines import magic_line
from nbkin.notebook.widgets._controls import KeepAs, LagSlider, chosen_axes, row, values_of
from nbkin.notebook.widgets._picture import Picture
from nbkin.notebook.widgets._results import Results
from nbkin.notebook.widgets._table import Table
from nbkin.notebook.widgets._viewer import Viewer
from nbkin.plots._marks import Mark

VIEWER_TITLE = "3-D"


@dataclass(frozen=True)
class Tab:
    """One picture, drawn by ``draw(result, figure, **values of its controls)`` when it shows.

    If `draw` returns a result, such as the sets of a model, that one's notes are shown too.
    Dragging a box calls ``on_drag(ax, across, up, **values of its controls)``. A tab that is
    `quick` to draw shows previews. A first tab is `main` if, before its controls are moved, it
    shows what ``result.plot()`` does. Its picture then serves the stand-in too.
    """

    title: str
    draw: Callable[..., Any]
    controls: Mapping[str, w.ValueWidget] = field(default_factory=dict)
    on_drag: Callable[..., None] | None = None
    quick: bool = False
    main: bool = False


@dataclass(frozen=True)
class Preview:
    """A quick stand-in for a slow result: ``compute(**settings)`` gives one, or None.

    `status` is shown with it. Its table is shown only if it has the `final_values`.
    """

    compute: Callable[..., Result | None]
    status: str
    final_values: bool


class Explorer(w.VBox):
    """A result's summary beside tabs of pictures.

    When one of `controls` changes, ``recompute(**values)`` gives the new result; recent ones are
    kept. `line` is the name of the result's magic, or a function from a result to its cell.
    `panel` shows the controls in an arrangement of its own, in place of one row. A `viewer` of
    molecules becomes the last tab. A click on a mark of some kind calls
    ``clicks[kind](result, key)`` with the current result, and then opens the tab whose title that
    returns. For a `LagSlider`, the marks of the kind that names it among `controls` move it.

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
        preview: Preview | None = None,
        line: str | Callable[[Any], str] | None = None,
        viewer: Viewer | None = None,
        clicks: Mapping[str, Callable[[Any, Any], str]] | None = None,
    ) -> None:
        self.result, self._summary, self.line = result, summary_of(result), ""
        self._controls, self._tabs = dict(controls or {}), list(tabs)
        self._results = Results(recompute, values_of(self._controls), result)
        self._preview, self._viewer, self._clicks = preview, viewer, dict(clicks or {})
        self._sliders = {
            name: one for name, one in self._controls.items() if isinstance(one, LagSlider)
        }
        self._line_for = (
            functools.partial(magic_line, line, original=result) if isinstance(line, str) else line
        )
        self._table, self._code = Table(), w.HTML().add_class("nbkin-code")
        self._status, self._failure = self._table.status, ""
        #: The picture of each tab that has been opened, and the result, view and notes on it.
        self._pictures: dict[int, Picture] = {}
        self._drawn: dict[int, tuple[Result, str, tuple[str, ...]]] = {}
        pages = {tab.title: w.VBox([row(tab.controls.values())]) for tab in tabs}
        pages |= {} if viewer is None else {VIEWER_TITLE: viewer}
        self._pages = w.Tab(list(pages.values()), titles=list(pages)).add_class("nbkin-tabs")
        super().__init__()
        self.add_class("nbkin-widget")
        with self._working():
            self._show()
        #: The main plot of `result` as a PNG, if the first tab has drawn it.
        self._main_picture = bytes(self._picture(0).image.value) if tabs[0].main else None
        self._lay_out([row(self._controls.values())] if panel is None else panel)
        for control in self._controls.values():
            control.observe(self._on_setting, "value")
        for views in [*(tab.controls for tab in tabs), viewer.controls if viewer else {}]:
            for control in views.values():
                control.observe(self._on_view, "value")
        self._pages.observe(self._on_view, "selected_index")

    def close(self) -> None:
        """Close the widget with all its parts, and let go of the results that it kept."""
        for child in getattr(self, "children", ()):
            _close_tree(child)
        if hasattr(self, "_drawn"):
            self._results.clear()
            self._drawn.clear()
            self.layout.close()
        super().close()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        bundle = super()._repr_mimebundle_(**options)
        return beside_stand_in(bundle, self.result, self._summary, self._main_picture)

    def _lay_out(self, panel: Sequence[w.Widget]) -> None:
        footer = [self._code, KeepAs(lambda: self.result)] if self._line_for else []
        # A cell of several lines would make the widget too tall.
        if "\n" in self.line:
            self._table.children += (footer.pop(0),)
        style = w.HTML(widget_style(self.model_id)).add_class("nbkin-style")
        top = w.VBox(list(panel)).add_class("nbkin-controls")
        body = w.HBox([self._table, self._pages]).add_class("nbkin-body")
        self.children = [style, top, body, row(footer)]

    def _on_setting(self, change: Any = None) -> None:
        settings = values_of(self._controls)
        self._results.stop()
        self._failure = ""
        with self._working():
            try:
                if settings not in self._results:
                    self._show_preview(settings)
                result = self._results[settings]
                self.result, self._summary, self._main_picture = result, summary_of(result), None
            except (Exception, KeyboardInterrupt) as error:
                # It stays up until the settings change, since the numbers shown are stale.
                self._failure = f"{_problem(error)} The last result that worked is shown."
            self._show()
        # Work ahead cannot be interrupted, and a run that failed says nothing of how long it takes.
        if not self._failure:
            self._results.work_ahead(
                [
                    {**settings, name: lag}
                    for name, slider in self._sliders.items()
                    for lag in slider.neighbours()
                ]
            )

    def _on_view(self, change: Any = None) -> None:
        with self._working():
            self._draw()

    def _on_click(self, mark: Mark) -> None:
        if mark.kind in self._sliders:
            self._sliders[mark.kind].move_to(mark.key)
        elif mark.kind in self._clicks:
            title = self._clicks[mark.kind](self.result, mark.key)
            self._pages.selected_index = self._pages.titles.index(title)

    def _show_preview(self, settings: Mapping[str, Any]) -> None:
        index = self._pages.selected_index or 0
        is_quick = index < len(self._tabs) and self._tabs[index].quick
        if self._preview is None or not (is_quick or self._preview.final_values):
            return
        if (early := self._preview.compute(**settings)) is None:
            return
        self._table.show_status(self._preview.status)
        if self._preview.final_values:
            self._table.show(summary_of(early))
            self._table.show_notes(())
        if is_quick:
            self._draw_tab(index, early, hurry=True)

    def _show(self) -> None:
        self._table.show(self._summary)
        if self._line_for is not None:
            self.line = self._line_for(self.result)
            self._code.value = f'<pre class="nbkin-line">{as_html(self.line)}</pre>'
        self._draw()

    def _draw(self) -> None:
        result, index = self.result, self._pages.selected_index or 0
        notes: tuple[str, ...] = ()
        try:
            if self._viewer is not None and index == len(self._tabs):
                self._viewer.show(result)
            else:
                notes = self._draw_tab(index, result)
        finally:
            own = [note for note in notes if note not in result.notes]
            self._table.show_notes([*own, *result.notes])

    def _draw_tab(self, index: int, result: Result, hurry: bool = False) -> tuple[str, ...]:
        """Draw the tab unless it is up to date, and return the notes of what it shows."""
        tab = self._tabs[index]
        view = values_of(tab.controls)
        old_result, old_view, notes = self._drawn.pop(index, (None, "", ()))
        if old_result is not result or old_view != repr(view):
            draw = functools.partial(tab.draw, result, **view)
            shown = self._picture(index).show(draw, old_view == repr(view), hurry)
            notes = shown.notes if isinstance(shown, Result) else ()
        self._drawn[index] = result, repr(view), notes
        return notes

    def _picture(self, index: int) -> Picture:
        if index not in self._pictures:
            tab = self._tabs[index]

            def on_drag(*box: Any) -> None:
                assert tab.on_drag is not None
                tab.on_drag(*box, **values_of(tab.controls))

            self._pictures[index] = Picture(self._on_click, on_drag if tab.on_drag else None)
            self._pages.children[index].children += (self._pictures[index],)
        return self._pictures[index]

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Show that work is under way, and then any error, which no one would see otherwise."""
        self._table.show_status("Working…")
        problem = ""
        try:
            with no_progress():
                yield
        except (Exception, KeyboardInterrupt) as error:
            problem = _problem(error)
        self._table.show_status(self._failure or problem, is_error=True)


def plot_tab(
    title: str,
    plot: Callable[..., Any],
    controls: Any = None,
    *,
    quick: bool = False,
    main: bool = False,
) -> Tab:
    """Return the tab of ``plot(result, ax=ax, **values of its controls)``.

    If `controls` hold the `axis_menus`, these give the keyword `variables`.
    """

    def draw(result: Result, figure: Any, x: str = "", y: str = "", **view: Any) -> None:
        if variables := chosen_axes(x, y):
            view["variables"] = variables
        plot(result, ax=figure.add_subplot(), **view)

    return Tab(title, draw, controls or {}, quick=quick, main=main)


def _problem(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _close_tree(widget: w.Widget) -> None:
    for child in getattr(widget, "children", ()):
        _close_tree(child)
    for part in (getattr(widget, "layout", None), getattr(widget, "style", None), widget):
        if part is not None:
            part.close()
