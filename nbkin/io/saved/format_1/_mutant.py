"""Format 1 of mutants."""

from nbkin.io.saved._schema import Fields, Saved, picked
from nbkin.io.saved.format_1._common import Steps


def _history(old: Fields) -> Fields:
    return {
        **picked(old, "sampler", "scores", "transitions", "weights"),
        "initial_counts": old["start"],
        "chosen_states": old["chosen"],
    }


def _mutant(old: Fields) -> Saved:
    wild_source, mutant_source = old["_data"]
    fields = {
        **picked(old, "labels", "wild_counts", "counts", "lag", "notes"),
        # The model of format 1 had no drift.
        "settings": {**old["settings"], "drift": 0.0},
        "clock": old["_clock"],
        "wild_states": old["_wild_states"],
        "restart_frames": old["_frames"],
        "wild_source": wild_source,
        "mutant_source": mutant_source,
        "data_notes": old["_data_notes"],
        "loop": old["_history"],
        "exact": old["_exact"],
    }
    return Saved("mutant", fields)


STEPS: Steps = {"mutant_history": _history, "mutant": _mutant}
