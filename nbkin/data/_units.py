"""Times with units, and lags in frames."""

from __future__ import annotations

import math
import re
from typing import Any

from nbkin.core._errors import InputError, positive_number, suggestion, whole_number
from nbkin.core._records import record
from nbkin.core._text import SECONDS as SECONDS
from nbkin.core._text import counted, fitting_unit

#: The unit of data that have no time step.
FRAMES = "frames"
#: The unit of a time step that is a bare number, as in simulations.
TIME_UNITS = "time units"
#: The unit of files that count integration steps.
STEPS = "steps"

_ALIASES = {
    "µs": "us",
    "μs": "us",
    "frame": FRAMES,
    "step": STEPS,
    "tu": TIME_UNITS,
    "time unit": TIME_UNITS,
}
_TIME = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d][\w ]*?)?\s*")


def parse_time(value: Any, name: str) -> tuple[float, str | None]:
    """Split ``"2 ns"`` into ``(2.0, "ns")``. A bare number has the unit None."""
    if not isinstance(value, str):
        return positive_number(name, value), None
    match = _TIME.fullmatch(value) if len(value) < 100 else None
    if not match:
        raise InputError(f"{name} must be a number or a time such as '2 ns'; got {value!r}.")
    unit = _ALIASES.get(match[2], match[2])
    known = [*SECONDS, FRAMES, TIME_UNITS, STEPS]
    if unit is not None and unit not in known:
        raise InputError(f"{name} has the unknown unit {unit!r}. {suggestion(unit, known)}")
    return positive_number(name, float(match[1])), unit


@record
class Clock:
    """The time between frames, and its unit."""

    dt: float = 1.0
    unit: str = FRAMES

    @property
    def rate_unit(self) -> str:
        """The unit of a rate, such as ``per ns``."""
        return f"per {self.unit if self.unit in SECONDS else self.unit.removesuffix('s')}"

    def with_step(self, dt: Any) -> Clock:
        """Return the clock for a user's `dt`. A bare number keeps a unit that the data have."""
        if dt is None:
            return self
        step, unit = parse_time(dt, "dt")
        return Clock(step, unit or (TIME_UNITS if self.unit == FRAMES else self.unit))

    def frames(self, span: Any, name: str = "lag") -> int:
        """Return a lag in frames: a whole number counts frames, and ``"2 ns"`` is a time."""
        amount, unit = parse_time(span, name)
        if unit is None or unit == FRAMES:
            if amount != int(amount) and self.unit != FRAMES:
                raise InputError(
                    f"A bare {name} counts frames, so it cannot be {amount:g}. "
                    f"For a time, write '{amount:g} {self.unit}'."
                )
            return whole_number(name, amount, most=2**60)
        step = self._step_in(unit, name)
        frames = min(amount / step, 2.0**60)
        if round(frames) < 1 or not math.isclose(frames, round(frames), rel_tol=1e-6):
            near = sorted({max(1, math.floor(frames)), max(1, math.ceil(frames))})
            offers = " or ".join(f"{count * step:.10g} {unit}" for count in near)
            raise InputError(
                f"Frames are {step:g} {unit} apart, so {name} cannot be {amount:g} {unit}. "
                f"Use {offers}."
            )
        return round(frames)

    def describe(self, frames: int) -> str:
        """Show a span both ways, such as ``20 frames (2 ns)``."""
        time = "" if self.unit == FRAMES else f" ({self.time(frames)})"
        return counted(frames, "frame") + time

    def time(self, frames: int) -> str:
        """Show a span as a time in a unit that fits, such as ``2 ns``; `frames` reads it back."""
        factor, unit = fitting_unit(frames * self.dt, self.unit)
        amount = f"{frames * self.dt * factor:.7g}"
        singular = amount == "1" and self.unit not in SECONDS
        return f"{amount} {unit.removesuffix('s') if singular else unit}"

    def _step_in(self, unit: str, name: str) -> float:
        if unit == self.unit:
            return self.dt
        if unit in SECONDS and self.unit in SECONDS:
            return self.dt * SECONDS[self.unit] / SECONDS[unit]
        raise InputError(
            f"{name} is in {unit}, but these data are timed in {self.unit}. "
            f"Give {name} in frames, or the time between frames, such as dt='1 {unit}'."
        )
