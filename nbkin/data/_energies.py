"""Energies and temperatures with units. Inside nbkin an energy is in kT.

At the temperature T, one kT is R T per mole. No temperature is ever assumed.
"""

from __future__ import annotations

import re
from typing import Any

from nbkin.core._errors import InputError, positive_number, suggestion
from nbkin.core._estimate import Estimate
from nbkin.core._records import record

KT = "kT"
#: The size of each molar unit in kJ/mol. The calorie is the thermochemical one.
KJ_PER_MOL = {"kJ/mol": 1.0, "kcal/mol": 4.184}
#: R, in kJ/mol per kelvin.
GAS_CONSTANT = 0.00831446261815324

_UNITS = (KT, *KJ_PER_MOL)
_SPELLINGS = {
    **{unit.lower(): unit for unit in _UNITS},
    **{f"{unit.lower()}e": unit for unit in KJ_PER_MOL},
    "kbt": KT,
}
_AMOUNT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def unit_named(text: Any, name: str = "unit") -> str:
    """Return ``"kT"``, ``"kJ/mol"`` or ``"kcal/mol"`` for a user's spelling of one of them."""
    unit = _SPELLINGS.get(text.replace(" ", "").lower()) if isinstance(text, str) else None
    if unit is None:
        raise InputError(f"{name} has the unknown unit {text!r:.40}. {suggestion(text, _UNITS)}")
    return unit


def parse_energy(value: Any, name: str) -> tuple[float, str | None]:
    """Split ``"2.5 kJ/mol"`` into ``(2.5, "kJ/mol")``. A bare number has the unit None."""
    amount, unit = amount_and_unit(value, name, "2.5 kJ/mol")
    return amount, unit_named(unit, name) if unit else None


def parse_temperature(value: Any, name: str = "temperature") -> float:
    """Return ``"300K"``, or a bare number, in kelvin."""
    amount, unit = amount_and_unit(value, name, "300K")
    if unit.lower() not in ("", "k", "kelvin"):
        raise InputError(f"{name} must be in kelvin, such as '300K'; got {value!r}.")
    return amount


def amount_and_unit(value: Any, name: str, example: str) -> tuple[float, str]:
    """Split text like `example` into a positive number and the rest, which may be empty."""
    if not isinstance(value, str):
        return positive_number(name, value), ""
    match = _AMOUNT.fullmatch(value) if len(value) < 100 else None
    if not match:
        raise InputError(
            f"{name} must be a number, or text such as {example!r}; got {value!r:.60}."
        )
    return positive_number(name, float(match[1])), match[2]


@record
class EnergyUnit:
    """The unit in which a result shows its free energies."""

    name: str = KT
    #: None if no temperature was given, in which case the unit is kT.
    kelvin: float | None = None

    @classmethod
    def checked(cls, unit: Any = None, temperature: Any = None) -> EnergyUnit:
        """Check a user's keywords. The default is kT or, given a temperature, kJ/mol."""
        kelvin = None if temperature is None else parse_temperature(temperature)
        name = ("kJ/mol" if kelvin else KT) if unit is None else unit_named(unit)
        if name != KT and kelvin is None:
            raise InputError(
                f"Energies in {name} need the temperature, such as temperature='300K'."
            )
        return cls(name, kelvin)

    @property
    def kT(self) -> float:
        """One kT in this unit."""
        if self.name == KT or self.kelvin is None:
            return 1.0
        return GAS_CONSTANT * self.kelvin / KJ_PER_MOL[self.name]

    def from_kT(self, energy: Estimate) -> Estimate:
        """Return an estimate that is in kT in this unit."""
        kT = self.kT

        def exact() -> Any:
            return None if energy.exact is None else kT * energy.exact

        value, low, high = kT * energy.value, kT * energy.low, kT * energy.high
        return Estimate(value, low, high, kT * energy.samples, exact, energy.level, self.name)

    def describe(self) -> str:
        """Say what one kT is, such as ``kT = 2.494 kJ/mol at 300 K``."""
        return "" if self.name == KT else f"kT = {self.kT:.4g} {self.name} at {self.kelvin:g} K"
