"""The landscape designer: sliders for wells, beside their exact kinetics."""

from __future__ import annotations

import math
from typing import Any

import ipywidgets as w
import numpy as np

from nbkin.core._errors import InputError
from nbkin.dynamics.potentials import _potentials
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.potentials._wells import Wells
from nbkin.dynamics.reference._exact import Reference, exact
from nbkin.notebook.widgets._controls import LABEL, menu, row
from nbkin.notebook.widgets._explorer import Explorer, plot_tab
from nbkin.notebook.widgets._simulation import simulate_cell

_MOST_WELLS = 6
#: The range of each of a well's sliders, unless the first landscape needs more.
_RANGES = {"x": (-8.0, 8.0), "y": (-8.0, 8.0), "width": (0.5, 3.0), "amplitude": (0.1, 4.0)}
#: Where wells appear that the first landscape does not have.
_SPARE_CENTERS = [(0, 0), (4, 0), (0, 4), (-2.5, 3), (2.5, -3), (-7, -2)]
#: The cell asks for this many of the slowest timescale, within these steps and frames.
_RELAXATIONS, _MOST_STEPS, _MOST_FRAMES = 200, 10**9, 10**6


def designer(potential: str | Potential = "three_wells") -> Explorer:
    """Return a widget to shape wells with sliders, and see their exact timescales change.

    It shows the ``%%bd_simulate`` cell that samples the landscape. Its ``result`` is the exact
    reference, and ``result.potential`` the landscape.

    Parameters
    ----------
    potential
        The first landscape: up to six round `wells` in one or two dimensions, or such a preset.

    Returns
    -------
    ipywidgets.Widget
        The widget, which shows itself as the last line of a cell.

    Examples
    --------
    >>> import nbkin
    >>> widget = nbkin.designer("double_well")
    >>> widget.result.potential.centers.ravel()
    array([-3.,  3.])
    """
    first = _potentials.potential(potential)
    if not (
        isinstance(first, Wells)
        and first.dimensions <= 2
        and len(first.centers) <= _MOST_WELLS
        and not np.ptp(first.widths, axis=1).any()
    ):
        raise InputError(
            f"The designer starts from up to {_MOST_WELLS} round wells in one or two dimensions, "
            "such as 'four_wells' or wells([-3, 3])."
        )
    dimensions = menu("dimensions", (1, 2), value=first.dimensions)
    count = menu("wells", range(1, _MOST_WELLS + 1), value=len(first.centers))
    chosen = menu("shape well", range(1, count.value + 1))
    sliders = [_sliders(first, well) for well in range(_MOST_WELLS)]
    rows = [row(own.values()) for own in sliders]

    def show_chosen_well(change: Any = None) -> None:
        for well, (shown, own) in enumerate(zip(rows, sliders, strict=True), start=1):
            shown.layout.display = None if well == chosen.value else "none"
            own["y"].layout.display = None if dimensions.value == 2 else "none"

    def choose_last_well(change: Any) -> None:
        chosen.options = range(1, count.value + 1)
        chosen.value = count.value

    show_chosen_well()
    for control in (dimensions, chosen):
        control.observe(show_chosen_well, "value")
    count.observe(choose_last_well, "value")
    controls = {"dimensions": dimensions, "count": count}
    controls |= {f"{name}{i}": s for i, own in enumerate(sliders) for name, s in own.items()}
    process = menu("process", [(str(i + 1), i) for i in range(3)])
    tabs = [
        plot_tab("Landscape", lambda shown, ax: shown.potential.plot(ax)),
        plot_tab("Slow processes", Reference.plot_eigenfunction, {"index": process}),
    ]
    panel = [row([dimensions, count, chosen]), *rows]
    return Explorer(
        exact(first), tabs, controls=controls, panel=panel, recompute=_solved, line=_cell
    )


def _sliders(first: Wells, well: int) -> dict[str, w.FloatSlider]:
    values = [*_SPARE_CENTERS[well], 1, 1]
    if well < len(first.centers):
        values = [*(*first.centers[well], 0)[:2], first.widths[well, 0], first.amplitudes[well]]
    return {
        name: w.FloatSlider(
            value,
            min=min(low, value),
            max=max(high, value),
            step=0.1,
            description=name,
            readout_format=".1f",
            continuous_update=False,
            style=LABEL,
            layout={"width": f"{12 + len(name) / 2}em", "flex": "1 1 auto", "max_width": "24em"},
        )
        for (name, (low, high)), value in zip(_RANGES.items(), values, strict=True)
    }


def _solved(dimensions: int, count: int, **values: float) -> Reference:
    table = np.array([[values[f"{name}{i}"] for name in _RANGES] for i in range(count)]).round(9)
    reference = exact(_potentials.wells(table[:, :dimensions], table[:, 2], table[:, 3]))
    try:
        reference.timescales(1)
    except InputError:
        raise InputError("A barrier is too high to solve for. Move the wells closer.") from None
    return reference


def _cell(reference: Reference) -> str:
    landscape: Any = reference.potential
    dt = float(f"{0.01 * landscape.widths.min() ** 2:.1g}")
    wanted = _RELAXATIONS * reference.timescales(1)[0] / dt
    steps = min(int(float(f"{wanted:.1g}")), _MOST_STEPS)
    stride = max(10 ** math.ceil(math.log10(steps / _MOST_FRAMES)), 1)
    settings = {"steps": steps, "dt": dt, "stride": stride, "x0": landscape.centers[0], "seed": 1}
    return simulate_cell("traj", {"potential": landscape, **settings})
