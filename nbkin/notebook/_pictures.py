"""Drawing to PNG without pyplot, so that no figure is left open."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any, Final

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

DPI = 100
#: This keeps a map with equal axes in the middle, and its colour bar beside it.
LAYOUT: Final = "compressed"


def png(draw: Callable[[Figure], Any], size: tuple[float, float], dpi: float = DPI) -> bytes:
    """Return the picture that `draw` makes on a figure of `size` inches."""
    figure = Figure(figsize=size, dpi=dpi, layout=LAYOUT, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    draw(figure)
    buffer = io.BytesIO()
    # Unlike savefig, print_png lays out and draws only once.
    canvas.print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()
