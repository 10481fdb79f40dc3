"""Binding constants of one ligand and one receptor in a box.

In the volume V, the ligand has the concentration ``c = 1 / (N_A V)``. With the rates k between the
cores of the bound sets B and the unbound sets U, and with the populations P of those sets,

    k_on = k(U → B) / c,    k_off = k(B → U),    K_d = c P(U) / P(B),    ΔG° = kT log(K_d / 1 M).
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import constants

from nbkin.core._errors import InputError, positive_number
from nbkin.core._estimate import Estimate
from nbkin.core._records import record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._text import number
from nbkin.core._types import Array
from nbkin.data._energies import KT, EnergyUnit
from nbkin.data._units import SECONDS
from nbkin.methods.msm import _kinetics
from nbkin.methods.msm._model import FittedModel

_CUBIC_NM = {"nm": 1.0, "a": 1e-3, "å": 1e-3, "angstrom": 1e-3}
_VOLUME = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?:([a-zå]+)(?:\^?3|\*\*3|³))?\s*")
_LITRES_IN_CUBIC_NM = 1e-24
#: Where k_off / k_on and K_d differ by this factor, two states do not describe the binding.
_MOST_MISMATCH = 1.5


@record
class Binding(Result):
    """The binding of one ligand to one receptor; made by ``sets.binding``.

    Attributes
    ----------
    k_on, k_off
        The rate constants of binding and unbinding, per M per s and per s. For data that are not
        timed in a fraction of a second, their own unit of time takes the place of s.
    dissociation_constant
        K_d in M, from the populations.
    free_energy
        The free energy of binding at the standard concentration, 1 M. It is negative if K_d is
        under 1 M.
    concentration
        That of the one ligand in the given volume, in M.
    """

    k_on: Estimate
    k_off: Estimate
    dissociation_constant: Estimate
    free_energy: Estimate
    concentration: float

    _plots = "_msm_sets"
    _default_plot = "binding_curve"

    def _summary(self) -> Summary:
        given = self.settings
        facts = {
            "sets": f"bound {given['bound']}, unbound {given['unbound']}",
            "ligand": f"one in {given['volume']:g} nm³, which is {number(self.concentration)} M",
            "assumes": "one receptor, and a box that is much larger than its binding site",
        }
        if energy := EnergyUnit.checked(given["unit"], given["temperature"]).describe():
            facts["energy"] = energy
        rows = [
            ("k_on", self.k_on),
            ("k_off", self.k_off),
            ("K_d", self.dissociation_constant),
            ("ΔG° of binding", self.free_energy),
        ]
        return Summary("Binding of a ligand", facts, rows)


def cubic_nanometres(volume: Any) -> float:
    """Return ``"343 nm^3"``, ``"343000 A^3"`` or a bare number in nm³."""
    if not isinstance(volume, str):
        return positive_number("volume", volume)
    match = _VOLUME.fullmatch(volume.lower()) if len(volume) < 100 else None
    if not match or (match[2] or "nm") not in _CUBIC_NM:
        raise InputError(
            "volume must be a number of nm³, or text such as '343 nm^3' or '343000 A^3'; "
            f"got {volume!r:.60}."
        )
    return positive_number("volume", float(match[1]) * _CUBIC_NM[match[2] or "nm"])


def binding(
    model: FittedModel,
    states: Array,
    rates: tuple[Estimate, Estimate],
    energy: EnergyUnit,
    settings: dict[str, Any],
    set_notes: Sequence[str],
) -> Binding:
    """Return the constants for the volume in `settings`.

    `states` marks the bound and the unbound states, shape ``(states, 2)``. `rates` are those of
    binding and of unbinding, in the model's unit. The `set_notes` are repeated.
    """
    concentration = 1 / (constants.Avogadro * settings["volume"] * _LITRES_IN_CUBIC_NM)
    clock = model.clock
    seconds = SECONDS.get(clock.unit, 1.0)
    per_time = "per s" if clock.unit in SECONDS else clock.rate_unit
    k_on = _mapped(rates[0], lambda k: k / seconds / concentration, f"per M {per_time}")
    k_off = _mapped(rates[1], lambda k: k / seconds, per_time)
    shares = _kinetics.summed_populations(model, states, model.truth.populations(states))

    def constant(pair: Array) -> Array:
        return concentration * pair[..., 1] / pair[..., 0]

    k_d = model.population_intervals.estimate(
        constant(shares.value),
        constant(shares.samples),
        "log",
        exact=lambda: None if shares.exact is None else constant(shares.exact),
        unit="M",
    )
    notes = []
    kinetic = np.divide(k_off.value, k_on.value)
    if not 1 / _MOST_MISMATCH < kinetic / k_d.value < _MOST_MISMATCH:
        notes.append(
            f"k_off / k_on is {number(kinetic)} M, which is not K_d. Binding is not a single step "
            "between these sets, and the rates count the time in other sets towards the side that "
            "was visited last. Count the other sets as bound or as unbound."
        )
    free_energy = energy.from_kT(_mapped(k_d, np.log, KT))
    return Binding(
        k_on,
        k_off,
        k_d,
        free_energy,
        concentration,
        notes=(*notes, *set_notes),
        settings={**settings, "temperature": energy.kelvin, "unit": energy.name},
    )


def _mapped(estimate: Estimate, rising: Callable[[Any], Any], unit: str) -> Estimate:
    """`estimate` after a `rising` function, which keeps the ends of an interval in order."""
    numbers = map(rising, (estimate.value, estimate.low, estimate.high, estimate.samples))

    def exact() -> Any:
        return None if estimate.exact is None else rising(estimate.exact)

    value, low, high, samples = numbers
    return Estimate(value, low, high, samples, exact, estimate.level, unit)
