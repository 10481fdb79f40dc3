"""Potentials that have a name."""

from typing import Any

#: Centres, widths and amplitudes, from P. Sapir's thesis (2019), Table 3.1 and section 3.2.1.
WELLS: dict[str, tuple[Any, Any, Any]] = {
    "single_well": ([0], 1, 1),
    "double_well": ([-3, 3], 1, 1),
    "two_wells": ([-3, 2], [1, 2], [2, 1.5]),
    "three_wells": ([-5, 0, 5], [0.7, 1.5, 1], [2, 0.7, 1]),
    "single_well_2d": ([(0, 0)], 1, 1),
    # The thesis gives only the box of this one, from -6 to 6 on both axes.
    "two_wells_2d": ([(-2, -2), (2, 2)], 1, 1),
    "four_wells": ([(-6, -6), (0, 0), (1, 5), (5, 1)], [1.5, 1, 1, 1], 1),
}

FORMULAS = {
    "harmonic": "x**2/2",
    "muller_brown": (
        "-200*exp(-(x - 1)**2 - 10*y**2) - 100*exp(-x**2 - 10*(y - 0.5)**2)"
        " - 170*exp(-6.5*(x + 0.5)**2 + 11*(x + 0.5)*(y - 1.5) - 6.5*(y - 1.5)**2)"
        " + 15*exp(0.7*(x + 1)**2 + 0.6*(x + 1)*(y - 1) + 0.7*(y - 1)**2)"
    ),
}

PRESETS = ("flat", *FORMULAS, *WELLS)
