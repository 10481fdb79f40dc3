"""The thermal energy of biased runs, in the unit of their springs or energies.

A bare kT is in that same unit, whatever it is. A temperature needs the unit to be known: from
`energy_unit`, from the springs' own text, or from the file. Nothing is guessed.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError, positive_number, suggestion, whole_number
from nbkin.core._records import internals
from nbkin.data._energies import (
    GAS_CONSTANT,
    KJ_PER_MOL,
    amount_and_unit,
    parse_energy,
    parse_temperature,
    unit_named,
)
from nbkin.data._trajectories import Trajectories
from nbkin.methods.reweight._ensembles import Tabulated, Temperatures
from nbkin.methods.reweight._runs import BiasedRuns

_PER = re.compile(r"(.*?)\s*(?:/|\bper\b)\s*([^\W\d]+?)\s*(?:\^2|\*\*2|²|2)\s*")
_BRACKETED = re.compile(r"/\s*\(\s*(mole?)[\s*·]+([^()]+)\)\s*$")
_LENGTHS_AND_ANGLES = {
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("deg", "degree", "degrees"), "deg"),
    **dict.fromkeys(("a", "å", "ang", "angstrom"), "Å"),
    "nm": "nm",
}
#: Two statements of one temperature may differ by this share, as 298 and 298.15 do.
_SAME_TEMPERATURE = 0.002
#: A kT is often rounded further, as to 2.5 kJ/mol or 0.6 kcal/mol for 300 K.
_SAME_KT = 0.01


class Thermal(NamedTuple):
    """kT in the unit of the energies."""

    value: float
    #: Empty if the unit has no name.
    unit: str
    #: Boltzmann's constant in that unit, if a temperature was given.
    boltzmann: float | None

    @property
    def kelvin(self) -> float | None:
        return self.value / self.boltzmann if self.boltzmann else None

    def described(self, per: str = "") -> str:
        """Say what was assumed, such as ``in kJ/mol, at 300 K``."""
        if self.kelvin:
            return f"in {self.unit}{per}, at {self.kelvin:.5g} K"
        if self.unit == "kT":
            return f"in kT{per}"
        return f"in {self.unit or 'energy units'}{per}, with kT = {self.value:.5g}"


@dataclass(frozen=True)
class Scale:
    """What the user and the files have said of the temperature and of the energies' unit."""

    #: At most one of these has entries. Each kT is a number with its unit or None.
    kTs: tuple[tuple[float, str | None], ...]
    kelvins: tuple[float, ...]
    unit: str = ""
    #: For springs: the unit of length or angle whose square they are divided by.
    per: str = ""
    #: The temperatures that files state, each with its file, where the user gave a kT.
    stated: tuple[tuple[float, str], ...] = ()

    @classmethod
    def checked(cls, kT: Any, temperature: Any, energy_unit: Any) -> Scale:
        """Check what the user gave."""
        if kT is not None and temperature is not None:
            raise InputError("Give kT or temperature, and not both.")
        scale = cls(
            tuple(parse_energy(one, "kT") for one in _each(kT)),
            tuple(parse_temperature(one) for one in _each(temperature)),
        )
        if any(unit == "kT" for _, unit in scale.kTs):
            raise InputError("kT cannot be in kT. If the energies are, give energy_unit='kT'.")
        return scale if energy_unit is None else scale.with_unit(energy_unit, "energy_unit")

    @property
    def count(self) -> int:
        """How many temperatures were given."""
        return len(self.kTs) + len(self.kelvins)

    def with_unit(self, text: Any, where: str) -> Scale:
        """Add a unit that is stated `where`, such as ``kJ/mol`` or ``kJ/mol/rad^2``; or None."""
        if text is None:
            return self
        unit, per = _split_unit(text, where)
        if (self.unit or unit) != unit or (self.per or per) != (per or self.per):
            raise InputError(
                f"According to {where}, the unit is {text}, but elsewhere it is {self.unit}."
            )
        return dataclasses.replace(self, unit=unit, per=per or self.per)

    def with_temperature(self, kelvin: float | None, where: str) -> Scale:
        """Add a temperature that the file `where` states. What the user gave must agree."""
        if kelvin is None:
            return self
        if self.kTs:
            return dataclasses.replace(self, stated=(*self.stated, (kelvin, where)))
        if self.kelvins and not math.isclose(self.kelvins[0], kelvin, rel_tol=_SAME_TEMPERATURE):
            raise InputError(
                f"{where} is from a run at {kelvin:g} K, and not at {self.kelvins[0]:g} K."
            )
        return dataclasses.replace(self, kelvins=self.kelvins or (kelvin,))

    def one_kT(self, what: str) -> Thermal:
        """Return the one thermal energy of the runs, in the unit of `what`."""
        return Thermal(1.0, "kT", None) if self.unit == "kT" else self.every_kT(what)[0]

    def every_kT(self, what: str) -> list[Thermal]:
        """Return each thermal energy that was given, in the unit of `what`."""
        if not self.count:
            raise InputError(
                f"The temperature is not known. Give kT, in the unit of {what}; or temperature, "
                "such as '300K', with energy_unit, such as 'kJ/mol'."
            )
        unit = self.unit or next((own for _, own in self.kTs if own), "")
        if unit == "kT":
            raise InputError(f"Give {what} and kT in a unit such as kJ/mol, and not in kT.")
        if self.kelvins and not unit:
            raise InputError(
                f"A temperature needs the unit of {what}. Give energy_unit='kJ/mol' or "
                f"'kcal/mol'; or, in place of the temperature, kT in the unit of {what}."
            )
        if self.kelvins:
            boltzmann = GAS_CONSTANT / KJ_PER_MOL[unit]
            return [Thermal(boltzmann * kelvin, unit, boltzmann) for kelvin in self.kelvins]
        kTs = [
            Thermal(value * KJ_PER_MOL[own] / KJ_PER_MOL[unit] if own else value, unit, None)
            for value, own in self.kTs
        ]
        for kelvin, where in self.stated if unit else ():
            own = GAS_CONSTANT / KJ_PER_MOL[unit] * kelvin
            require_same_kT(
                kTs[0].value, own, f"{where} is from a run at {kelvin:g} K, so in {unit} it"
            )
        return kTs


def require_same_kT(given: float, own: float, subject: str) -> None:
    """Refuse a kT that contradicts the one that `subject` is known to have."""
    if not math.isclose(given, own, rel_tol=_SAME_KT):
        raise InputError(f"{subject} has kT = {own:.4g}, and not {given:.4g}.")


def require_simulated_kT(simulations: Sequence[Trajectories], kTs: Sequence[Thermal]) -> None:
    """Refuse `kTs`, one for all `simulations` or one for each, if those were run at others."""
    if len(kTs) not in (1, len(simulations)) or kTs[0].unit == "kT":
        return
    for simulation, kT in zip(simulations, itertools.cycle(kTs)):
        if (system := internals(simulation).system) is not None:
            require_same_kT(kT.value, system.kT, "The simulation")


def without_unit(springs: Any, scale: Scale) -> tuple[Any, Scale]:
    """Return springs as bare numbers. The unit that any of them are written with joins `scale`."""
    try:
        entries = np.array(springs, dtype=object)
    except ValueError:
        return springs, scale
    if not any(isinstance(entry, str) for entry in entries.flat):
        return springs, scale
    for index, entry in np.ndenumerate(entries):
        if isinstance(entry, str):
            entries[index], unit = amount_and_unit(entry, "A spring", "200 kJ/mol/rad^2")
            scale = scale.with_unit(unit or None, "the springs")
    return entries.tolist(), scale


def unit_in_name(column: str) -> str | None:
    """Return the unit in a heading such as ``Potential Energy (kJ/mole)``, if it has one."""
    match = re.search(r"\((k(?:J|cal)/mol)e?\)$", column)
    return match[1] if match else None


def target_of(runs: BiasedRuns, at: Any) -> Any:
    """Return the ensemble that the user asked for as `at`: a kT, an index, or None for no bias."""
    ensembles = runs.ensembles
    if isinstance(ensembles, Tabulated):
        return 0 if at is None else whole_number("at", at, least=0, most=len(ensembles) - 1)
    if not isinstance(ensembles, Temperatures):
        if at is not None:
            raise InputError(
                "The keyword at chooses among temperatures or states, and these runs have none. "
                "Leave it out."
            )
        return None
    if at is None:
        return float(ensembles.kTs.min())
    if ensembles.boltzmann is not None:
        return ensembles.boltzmann * parse_temperature(at, "at")
    if isinstance(at, str):
        raise InputError(
            f"The runs were given by their kT, so the keyword at must be a bare kT; got {at!r:.40}."
        )
    return positive_number("at", at)


def _each(value: Any) -> list[Any]:
    if isinstance(value, str):
        return value.split(",")
    return [] if value is None else np.ravel(np.array(value, dtype=object)).tolist()


def _split_unit(text: Any, where: str) -> tuple[str, str]:
    """The unit of energy in `text`, and that of the length or angle below it."""
    if not isinstance(text, str) or len(text) > 60:
        raise InputError(f"energy_unit must be text such as 'kJ/mol'; got {text!r:.60}.")
    if not (match := _PER.fullmatch(_BRACKETED.sub(r"/\1/\2", text))):
        return unit_named(text, where), ""
    if (per := _LENGTHS_AND_ANGLES.get(match[2].lower())) is None:
        hint = suggestion(match[2], dict.fromkeys(_LENGTHS_AND_ANGLES.values()))
        raise InputError(f"The unit {match[2]!r} in {where} is unknown. {hint}")
    return unit_named(match[1], where), per
