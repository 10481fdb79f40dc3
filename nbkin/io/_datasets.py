"""The data sets that ship with nbkin. ``scripts/make_alanine.py`` generates them."""

from __future__ import annotations

from importlib import resources

import numpy as np

from nbkin.core._errors import one_of
from nbkin.data._frames import FrameStore
from nbkin.data._units import Clock

_ORIGINS = {
    "alanine_fragments": "alanine dipeptide in vacuum at 550 K, started on a grid in phi and psi",
    "alanine_reference": "alanine dipeptide in vacuum at 550 K, at equilibrium",
    "alanine_contacts": "alanine dipeptide in vacuum at 550 K, distances in nm",
}
DATASETS = tuple(_ORIGINS)


def load_dataset(name: str) -> FrameStore:
    """Return the data set `name`, one of `DATASETS`."""
    one_of("The data set", name, DATASETS)
    path = resources.files("nbkin.io") / "datasets" / f"{name}.npz"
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
