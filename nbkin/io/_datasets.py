"""The data sets that ship with nbkin. ``scripts/make_alanine.py`` generates them."""

from __future__ import annotations

import numpy as np

from nbkin.core._errors import one_of
from nbkin.data._frames import FrameStore
from nbkin.data._units import Clock
from nbkin.io.molecules._identity import SHIPPED

_ORIGINS = {
    "alanine_fragments": "alanine dipeptide in vacuum at 550 K, started on a grid in phi and psi",
    "alanine_reference": "alanine dipeptide in vacuum at 550 K, at equilibrium",
    "alanine_contacts": "alanine dipeptide in vacuum at 550 K, distances in nm",
}
#: The one data set with atoms, which is read like a user's own files.
WITH_ATOMS = "alanine_trajectory"
DATASETS = (*_ORIGINS, WITH_ATOMS)


def files_with_atoms() -> tuple[list[str], str]:
    """Return the trajectory files of the data set `WITH_ATOMS`, and their topology."""
    return sorted(map(str, SHIPPED.glob("alanine_*.xtc"))), str(SHIPPED / "alanine.pdb")


def load_dataset(name: str) -> FrameStore:
    """Return the data set `name`, one that holds only features."""
    one_of("The data set", name, tuple(_ORIGINS))
    path = SHIPPED / f"{name}.npz"
    with path.open("rb") as file, np.load(file) as stored:
        ticks = stored["ticks"]
        features, runs, frames = ticks.shape
        return FrameStore(
            (np.multiply(ticks.reshape(features, -1).T, stored["resolution"], order="C"),),
            np.full(runs, frames),
            tuple(stored["names"].tolist()),
            (float(stored["period"]) or None,) * features,
            Clock(float(stored["dt_ps"]), "ps"),
            origin=_ORIGINS[name],
        )
