"""A figure that answers the mouse, through ipympl."""

from __future__ import annotations

import functools
import importlib
import io
import warnings
from collections.abc import Callable
from typing import Any

import ipywidgets as w
import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseButton
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from nbkin.notebook._pictures import DPI, LAYOUT
from nbkin.plots._marks import Mark, mark_at

#: In inches. The picture then fits beside its table on a screen 1,366 pixels wide.
SIZE = (5.2, 3.6)
#: A press and a release that are fewer pixels apart than this make a click.
_CLICK_PIXELS = 5

Span = tuple[float, float]


class Picture(w.Box):
    """Shows a PNG image, until the browser says that it can show a live canvas in its place.

    So there is a picture while the kernel is busy, and where Jupyter lacks ipympl's extension.
    With no tool of the toolbar in use, a click on something named calls ``on_click(mark)``, and
    dragging a box calls ``on_drag(ax, (left, right), (bottom, top))``.
    """

    children: Any

    def __init__(
        self,
        on_click: Callable[[Mark], None],
        on_drag: Callable[[Axes, Span, Span], None] | None = None,
    ) -> None:
        self.figure = Figure(figsize=SIZE, dpi=DPI, layout=LAYOUT, facecolor="white")
        self.canvas = _ipympl().Canvas(self.figure)
        # ipympl makes its toolbar in a way that traitlets warns of.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            _ipympl().FigureManager(self.canvas, 0).set_window_title("nbkin")
        self.canvas.header_visible, self.canvas.toolbar_visible = False, True
        self.canvas.toolbar_position = "bottom"
        self.image = w.Image(format="png", width=round(SIZE[0] * DPI))
        self._on_click, self._on_drag = on_click, on_drag
        self._press: Any = None
        #: The limits of each axes before any zoom.
        self._home: list[tuple[Span, Span]] = []
        super().__init__([self.image])
        self.add_class("nbkin-picture")
        self.canvas.on_msg(self._on_message)
        self.canvas.mpl_connect("button_press_event", self._pressed)
        self.canvas.mpl_connect("motion_notify_event", self._moved)
        self.canvas.mpl_connect("button_release_event", self._released)

    def show(self, draw: Callable[[Figure], Any], same_view: bool, hurry: bool = False) -> Any:
        """Replace the picture by what `draw` draws, and return what that returns.

        The `same_view` of other numbers keeps the zoom. In a `hurry` it keeps the places of its
        axes too, since laying them out takes as long as drawing them.
        """
        zoomed = self._limits() if same_view and self._is_zoomed() else []
        places = [ax.get_position(original=True) for ax in self.figure.axes]
        self.layout.visibility, self._home = None, []
        self.figure.clear()
        try:
            drawn = draw(self.figure)
            self.canvas.toolbar.update()
            if zoomed and len(zoomed) == len(self.figure.axes):
                self._zoom_to(zoomed)
            if same_view and hurry and len(places) == len(self.figure.axes):
                self._place_axes(places)
            self._render()
        except BaseException:
            # The old picture must not pass for that of the new settings.
            self.figure.clear()
            self.layout.visibility = "hidden"
            raise
        finally:
            self.figure.set_layout_engine(LAYOUT)
        return drawn

    def close(self) -> None:
        """Close the canvas and the image, whichever is on show, and let go of what was drawn."""
        if hasattr(self, "image"):
            for part in (self.canvas.toolbar, self.canvas, self.image):
                part.layout.close()
                part.close()
            self.figure.clear()
        super().close()

    def _limits(self) -> list[tuple[Span, Span]]:
        return [(ax.get_xlim(), ax.get_ylim()) for ax in self.figure.axes]

    def _is_zoomed(self) -> bool:
        return bool(self._home) and not np.allclose(self._home, self._limits(), atol=0)

    def _zoom_to(self, limits: list[tuple[Span, Span]]) -> None:
        self._home = self._limits()
        self.canvas.toolbar.push_current()
        for ax, (across, up) in zip(self.figure.axes, limits, strict=True):
            if ax.get_label() != "<colorbar>":
                ax.set(xlim=across, ylim=up)
        self.canvas.toolbar.push_current()

    def _place_axes(self, places: list[Any]) -> None:
        self.figure.set_layout_engine("none")
        for ax, place in zip(self.figure.axes, places, strict=True):
            ax.set_position(place)
            ax.set_in_layout(True)

    def _render(self) -> None:
        if self.canvas in self.children:
            self.canvas.draw()
            return
        buffer = io.BytesIO()
        FigureCanvasAgg.print_png(self.canvas, buffer, metadata={"Software": None})
        self.image.value = buffer.getvalue()

    def _on_message(self, _: Any, content: dict[str, Any], buffers: Any) -> None:
        if content.get("type") == "draw" and self.image in self.children:
            self.children = [self.canvas]

    def _pressed(self, event: Any) -> None:
        if self.canvas.toolbar.mode:
            self._home = self._home or self._limits()
            # Laying out every step of a pan would double its cost, and make the axes jump.
            self.figure.set_layout_engine("none")
        elif event.inaxes is not None and event.button == MouseButton.LEFT:
            self._press = event

    def _moved(self, event: Any) -> None:
        if self._press is not None and self._on_drag is not None:
            corner = self._within_axes(self._press.inaxes, event)
            self.canvas.toolbar.draw_rubberband(event, self._press.x, self._press.y, *corner)

    def _released(self, event: Any) -> None:
        press, self._press = self._press, None
        if self.canvas.toolbar.mode:
            self.figure.set_layout_engine(LAYOUT)
        if press is None:
            return
        ax = press.inaxes
        self.canvas.toolbar.remove_rubberband()
        if np.hypot(event.x - press.x, event.y - press.y) < _CLICK_PIXELS:
            if mark := mark_at(ax, press.xdata, press.ydata):
                self._on_click(mark)
        elif self._on_drag is not None and ax.get_label() != "<colorbar>":
            corners = [(press.x, press.y), self._within_axes(ax, event)]
            across, up = np.sort(ax.transData.inverted().transform(corners), axis=0).T.tolist()
            self._on_drag(ax, tuple(across), tuple(up))

    @staticmethod
    def _within_axes(ax: Axes, event: Any) -> list[float]:
        return np.clip((event.x, event.y), ax.bbox.min, ax.bbox.max).tolist()


@functools.cache
def _ipympl() -> Any:
    """Import ipympl's backend, without letting it become the backend of the user's own plots."""
    use, mpl.use = mpl.use, lambda *arguments, **options: None
    try:
        return importlib.import_module("ipympl.backend_nbagg")
    finally:
        mpl.use = use
