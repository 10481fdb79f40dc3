"""Numbers and counts as short, stable text."""

import math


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


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Format a count with its noun, such as ``1 state`` or ``1,200 states``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def percent(share: float) -> str:
    """Format a share, without rounding a part to 0% or to 100%."""
    if 0.999 < share < 1:
        return "over 99.9%"
    return "under 0.1%" if 0 < share < 0.001 else f"{100 * share:.3g}%"
