"""How a result shows itself: as a widget, as a table and a picture, or as text."""

from __future__ import annotations

import base64
from collections import deque
from html import escape
from typing import Any

from IPython import get_ipython

from nbkin.core._config import config
from nbkin.core._result import Result, has_widget, summary_of

_WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
_STATIC_SIZE = (6.0, 3.6)
_MOST_LIVE_WIDGETS = 40

#: Each shown widget with the cell that showed it, oldest first.
_live: deque[tuple[str | None, Any, Any]] = deque()


def mime_bundle(result: Result) -> dict[str, Any]:
    """Return every form of `result` that the front end might use."""
    summary = summary_of(result)
    bundle: dict[str, Any] = {"text/plain": summary.text(result.notes)}
    shell = get_ipython()
    if shell is not None and shell.display_formatter.active_types == ["text/plain"]:
        return bundle
    from nbkin.notebook._pictures import png

    picture = png(lambda figure: result.plot(figure.add_subplot()), _STATIC_SIZE, dpi=80)
    bundle["image/png"] = base64.b64encode(picture).decode()
    table = summary.html(result.notes)
    in_kernel = hasattr(shell, "kernel")
    if config.static and in_kernel:
        # As two outputs, nbval compares the numbers and skips the pixels, which vary by machine.
        shell.display_pub.publish({"text/plain": bundle["text/plain"], "text/html": table})
        return {"text/plain": f"<picture: {summary.title}>", "image/png": bundle["image/png"]}
    # HTML outranks PNG, so it has to hold the picture too.
    source = f"data:image/png;base64,{bundle['image/png']}"
    bundle["text/html"] = f'{table}<img alt="{escape(summary.title)}" src="{source}">'
    if in_kernel and has_widget(result):
        widget = result.widget()
        _keep_live(widget, shell)
        bundle[_WIDGET_VIEW] = {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}
    return bundle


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
