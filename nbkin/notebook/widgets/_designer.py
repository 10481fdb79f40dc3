"""The landscape designer: sliders for wells, beside their exact kinetics."""

from __future__ import annotations

import math
from typing import Any

import ipywidgets as w
import numpy as np
from matplotlib.figure import Figure

from nbkin.core._errors import InputError
from nbkin.dynamics.potentials import _potentials
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.potentials._wells import Wells
from nbkin.dynamics.reference._exact import Reference, exact
from nbkin.notebook.widgets._explorer import Explorer, Tab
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
    dimensions = _menu("dimensions", 2, first.dimensions)
    count = _menu("wells", _MOST_WELLS, len(first.centers))
    sliders = [_sliders(first, well) for well in range(_MOST_WELLS)]
    rows = [
        w.HBox(
            [w.Label(f"well {well + 1}:", layout={"width": "4em"}), *own.values()],
            layout={"flex_flow": "row wrap"},
        )
        for well, own in enumerate(sliders)
    ]

    def hide_unused(change: Any = None) -> None:
        for well, (row, own) in enumerate(zip(rows, sliders, strict=True)):
            row.layout.display = None if well < count.value else "none"
            own["y"].layout.display = None if dimensions.value == 2 else "none"

    hide_unused()
    controls = {"dimensions": dimensions, "count": count}
    for control in controls.values():
        control.observe(hide_unused, "value")
    controls |= {f"{name}{i}": s for i, own in enumerate(sliders) for name, s in own.items()}
    process = w.Dropdown(description="process", options=[(str(i + 1), i) for i in range(3)])
    tabs = [
        Tab("Landscape", lambda shown, figure: shown.potential.plot(figure.add_subplot())),
        Tab("Slow processes", _process, {"index": process}),
    ]
    menus = w.HBox([dimensions, count], layout={"flex_flow": "row wrap"})
    return Explorer(
        exact(first), tabs, controls=controls, panel=[menus, *rows], recompute=_solved, line=_cell
    )


def _menu(description: str, most: int, value: int) -> w.Dropdown:
    options = range(1, most + 1)
    return w.Dropdown(
        options=options, value=value, description=description, layout={"width": "12em"}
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
            style={"description_width": "initial"},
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


def _process(shown: Reference, figure: Figure, index: int) -> None:
    shown.plot_eigenfunction(figure.add_subplot(), index)


def _cell(reference: Reference) -> str:
    landscape: Any = reference.potential
    dt = float(f"{0.01 * landscape.widths.min() ** 2:.1g}")
    wanted = _RELAXATIONS * reference.timescales(1)[0] / dt
    steps = min(int(float(f"{wanted:.1g}")), _MOST_STEPS)
    stride = max(10 ** math.ceil(math.log10(steps / _MOST_FRAMES)), 1)
    settings = {"steps": steps, "dt": dt, "stride": stride, "x0": landscape.centers[0], "seed": 1}
    return simulate_cell("traj", {"potential": landscape, **settings})
