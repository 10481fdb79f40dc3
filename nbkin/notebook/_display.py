"""How a result shows itself: as a widget, as a table and a picture, or as text.

A saved notebook keeps no widgets. So a widget follows a *stand-in*, an output of its own with the
table and the picture. The widget hides it for as long as the widget lives.
"""

from __future__ import annotations

import base64
import functools
import textwrap
from collections import deque
from collections.abc import Sequence
from html import escape
from importlib import resources
from typing import Any

from IPython import get_ipython

from nbkin.core._config import config
from nbkin.core._errors import InputError
from nbkin.core._result import Result, summary_of
from nbkin.core._summary import Summary

_WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
_STATIC_SIZE, _STATIC_DPI = (6.0, 3.6), 80
_MOST_LIVE_WIDGETS = 40

#: The kernel cannot know the theme. This turns light to dark in the browser, and keeps the hues.
_DARK_PICTURES = (
    ':is([data-jp-theme-light="false"], .vscode-dark) '
    ":is(.nbkin-stand-in img, .nbkin-picture img, .nbkin-picture canvas) "
    "{filter: invert(0.933) hue-rotate(180deg)}"
)
#: Hides what JupyterLab shows in place of a widget that is gone: "model not found".
_NO_DEAD_WIDGET = (
    ".jp-OutputArea-child:has(> * > .nbkin-stand-in) + "
    ".jp-OutputArea-child:not(:has(.nbkin-widget)) {display: none}"
)

#: Each shown widget with the cell that showed it, oldest first.
_live: deque[tuple[str | None, Any, Any]] = deque()


def mime_bundle(result: Result) -> dict[str, Any]:
    """Return every form of `result` that the front end might use."""
    shell = get_ipython()
    if shell is not None and shell.display_formatter.active_types == ["text/plain"]:
        return {"text/plain": repr(result)}
    if hasattr(shell, "kernel") and not config.static:
        widget = result.widget()
        _keep_live(widget, shell)
        return widget._repr_mimebundle_()
    summary = summary_of(result)
    text, picture = summary.text(result.notes), _main_picture(result)
    if not hasattr(shell, "kernel"):
        return {**_table_and_picture(summary, result.notes, picture), "text/plain": text}
    # As two outputs, nbval compares the numbers and skips the pixels, which vary by machine.
    shell.display_pub.publish({"text/plain": text, "text/html": summary.html(result.notes)})
    return _picture_forms(summary, picture)


def beside_stand_in(
    bundle: dict[str, Any], result: Result, summary: Summary, picture: bytes | None
) -> dict[str, Any]:
    """Publish the stand-in for the widget of `result`, and return its `bundle` to follow that.

    `picture` is the main plot of `result` as a PNG, if the widget has drawn it already.
    """
    shell = get_ipython()
    if hasattr(shell, "kernel") and _WIDGET_VIEW in bundle:
        forms = _table_and_picture(summary, result.notes, picture or _main_picture(result))
        classes = f"nbkin-stand-in nbkin-for-{bundle[_WIDGET_VIEW]['model_id']}"
        style = f"<style>{_DARK_PICTURES}\n{_NO_DEAD_WIDGET}</style>"
        forms["text/html"] = f'<div class="{classes}">{style}{forms["text/html"]}</div>'
        shell.display_pub.publish(forms)
        # A front end without widgets takes the empty HTML, and so shows the result only once.
        bundle = {**bundle, "text/html": "<span></span>"}
    return {**bundle, "text/plain": summary.text(result.notes)}


def widget_style(model_id: str) -> str:
    """Return the style element of a widget, which also hides its stand-in."""
    own = f".nbkin-for-{model_id}"
    hidden = f"{own} {{display: none}}\n.jp-OutputArea-child:has(> * > {own}) {{display: none}}"
    return f"<style>{_widget_css()}\n{_DARK_PICTURES}\n{hidden}</style>"


@functools.cache
def _widget_css() -> str:
    return resources.files(__package__).joinpath("_widget.css").read_text(encoding="utf-8")


def _main_picture(result: Result) -> bytes:
    from nbkin.notebook._pictures import png

    def draw(figure: Any) -> None:
        try:
            result.plot(figure.add_subplot())
        except InputError as error:
            # A result with nothing to draw still has its table and notes to show.
            figure.clear()
            figure.text(0.5, 0.5, textwrap.fill(str(error), 60), ha="center", parse_math=False)

    return png(draw, _STATIC_SIZE, dpi=_STATIC_DPI)


def _picture_forms(summary: Summary, picture: bytes) -> dict[str, str]:
    text = f"<picture: {summary.title}>"
    return {"text/plain": text, "image/png": base64.b64encode(picture).decode()}


def _table_and_picture(summary: Summary, notes: Sequence[str], picture: bytes) -> dict[str, str]:
    forms = _picture_forms(summary, picture)
    # HTML outranks PNG, so it has to hold the picture too.
    source = f"data:image/png;base64,{forms['image/png']}"
    # A widget's picture has more pixels, and at its full size would squeeze the table.
    size = f"max-height:{_STATIC_SIZE[1] * _STATIC_DPI:.0f}px"
    image = f'<img alt="{escape(summary.title)}" style="{size}" src="{source}">'
    forms["text/html"] = (
        '<div style="display:flex;flex-wrap:wrap;align-items:flex-start;column-gap:10px">'
        f'<div style="flex:1 1 360px;max-width:50em">{summary.html(notes)}</div>'
        f"<div>{image}</div></div>"
    )
    return forms


def _keep_live(widget: Any, shell: Any) -> None:
    """Close the widgets that an earlier run of this cell left, since they hold on to its data."""
    request = shell.parent_header or {}
    cell, run = request.get("metadata", {}).get("cellId"), request.get("header", {}).get("msg_id")
    for entry in list(_live):
        replaced = cell is not None and entry[0] == cell and entry[1] != run
        if replaced or len(_live) >= _MOST_LIVE_WIDGETS:
            _live.remove(entry)
            entry[2].close()
    _live.append((cell, run, widget))
