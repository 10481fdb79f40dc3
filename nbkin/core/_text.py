"""Numbers, times and counts as short, stable text."""

import math

#: The length of each unit of real time, from the shortest to the longest.
SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_RATE = "per "


def number(value: float, digits: int = 3) -> str:
    """Format to `digits` significant figures, with no exponent between 0.001 and a million."""
    if math.isnan(value):
        return "n/a"
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    rounded = float(f"{value:.{digits}g}")
    if not 1e-3 <= abs(rounded) < 1e6:
        return f"{value:.{digits - 1}e}"
    return f"{rounded:.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def converted_unit(unit: str, time_unit: str) -> tuple[float, str]:
    """Return the factor that takes a time or rate in `unit` to `time_unit`, and its new unit.

    For example, ``converted_unit("per ps", "us")`` is ``(1e6, "per µs")``.
    """
    own = unit.removeprefix(_RATE)
    power = round(math.log10(SECONDS[own] / SECONDS[time_unit]))
    name = time_unit.replace("us", "µs")
    return (10.0**power, name) if own == unit else (10.0**-power, _RATE + name)


def fitting_unit(value: float, unit: str) -> tuple[float, str]:
    """Return the factor and the unit in which a time or a rate reads best.

    A value from 0.1 to 1000 keeps its unit, and any other gets the one that puts it between 1 and
    1000. Units that are not those of real times or rates, such as frames, stay as they are.
    """
    own = unit.removeprefix(_RATE)
    if own not in SECONDS:
        return 1.0, unit
    # Rounded as it will be shown, so that 999.9 ps does not read "1000 ps".
    size = abs(float(f"{value:.3g}"))
    if 0.1 <= size < 1000 or not 0 < size < math.inf:
        return converted_unit(unit, own)
    choices = sorted(converted_unit(unit, other) for other in SECONDS)
    return next((choice for choice in choices if size * choice[0] > 0.9999), choices[-1])


def time_text(value: float, unit: str, digits: int = 3) -> str:
    """Format a time or a rate in a unit that fits, such as ``46.4 ns`` for 46400 ps."""
    factor, shown = fitting_unit(value, unit)
    return f"{number(value * factor, digits)} {shown}".rstrip()


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Format a count with its noun, such as ``1 state`` or ``1,200 states``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def percent(share: float) -> str:
    """Format a share, without rounding a part to 0% or to 100%."""
    if 0.999 < share < 1:
        return "over 99.9%"
    return "under 0.1%" if 0 < share < 0.001 else f"{100 * share:.3g}%"
