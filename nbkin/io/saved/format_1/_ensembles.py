"""Format 1 of ensemble averages."""

from __future__ import annotations

import functools

from nbkin.io.saved._schema import Fields, Saved, picked
from nbkin.io.saved.format_1._common import Steps, bootstrap


def _shared(old: Fields, name: str, averages: Fields) -> Fields:
    """What all four kinds hold, with the sums of their block `averages` under `name`."""
    draws = averages["draws"] if averages["errors"] == "bootstrap" else 0
    blocks = len(averages["sizes"])
    return picked(old, "notes", "settings") | {
        name: averages["sums"],
        "block_sizes": averages["sizes"],
        "bootstrap": bootstrap(blocks, draws, averages["seed"], averages["level"]),
        "data_description": old["_data"],
    }


def _displacement(old: Fields) -> Saved:
    fields = _shared(old, "squared_displacements", old["_squares"]) | {
        "times": old["times"],
        "exact_msd": old["_exact"],
        "dimensions": old["_dimensions"],
        "clock": old["_clock"],
    }
    return Saved("msd", fields)


def _moments(old: Fields) -> Saved:
    exact_mean, exact_variance = old["_exact"]
    fields = _shared(old, "powers", old["_powers"]) | {
        **picked(old, "times", "names"),
        "origin": old["_origin"],
        "exact_mean": exact_mean,
        "exact_variance": exact_variance,
        "clock": old["_clock"],
    }
    return Saved("moments", fields)


def _binned(kind: str, old: Fields) -> Saved:
    fields = _shared(old, "counts", old["_counts"]) | picked(old, "names", "edges")
    return Saved(kind, fields | {"system": old["_system"]})


STEPS: Steps = {
    "block_averages": dict,
    "msd": _displacement,
    "moments": _moments,
    "histogram": functools.partial(_binned, "histogram"),
    "free_energy": functools.partial(_binned, "free_energy"),
}
