"""Format 1 of DGA's results."""

from __future__ import annotations

from nbkin.io.saved._schema import Fields, Saved, notes_and_settings, picked
from nbkin.io.saved.format_1._common import Steps, bootstrap, renamed

#: The order of the solutions, and the marks of a frame in A and in B.
_SOLUTIONS = ("change_of_measure", "committor", "backward_committor", "mfpt")
_IN_A, _IN_B = 1, 2


def _space(old: Fields) -> Fields:
    return {**picked(old, "basis", "periods", "clock", "holds_labels"), "text_labels": old["texts"]}


def _solution(old: Fields) -> Fields:
    return {
        "coefficients": old["coefficients"],
        "block_derivatives": old["shifts"],
        "undetermined": old["unknown"],
    }


def _dga(old: Fields) -> Saved:
    sample = old["_sample"]
    fields = {
        **picked(old, "flux", "rate", "first_passage", "lag", "negative_weight", "committor_range"),
        **old["_space"],
        **picked(old["_regions"], "A", "B"),
        "solutions": dict(zip(_SOLUTIONS, old["_fields"], strict=True)),
        "bootstrap": old["_bootstrap"],
        "sample": {
            **picked(sample, "points", "blocks"),
            "windows": sample["counts"],
            "basis_values": sample["kept_rows"],
            "in_A": old["_zones"] == _IN_A,
            "in_B": old["_zones"] == _IN_B,
            "solutions": dict(zip(_SOLUTIONS, old["_values"], strict=True)),
        },
        "current": old["_current"],
        "system": old["_system"],
        "summary": old["_facts"],
    }
    return Saved("dga", fields | notes_and_settings(old))


def _map(old: Fields) -> Saved:
    fields = {
        **picked(old, "quantity", "values"),
        **picked(old["_bins"], "variables", "edges", "labels"),
        "text_labels": old["_texts"],
    }
    return Saved("dga_map", fields | notes_and_settings(old))


def _feynman_kac(old: Fields) -> Saved:
    fields = {
        **picked(old, "lag", "mean"),
        **old["_problem"]["space"],
        **picked(old["_problem"], "domain", "g", "h"),
        "solution": old["_field"],
        "bootstrap": old["_bootstrap"],
        "sample": {"points": old["_points"], "solution": old["_values"]},
        "summary": old["_facts"],
    }
    return Saved("feynman_kac", fields | notes_and_settings(old))


STEPS: Steps = {
    "dga": _dga,
    "dga_map": _map,
    "dga_scan": renamed("dga_scan"),
    "feynman_kac": _feynman_kac,
    "linear_bootstrap": lambda old: bootstrap(**old),
    "dga_space": _space,
    "dga_field": _solution,
    "dga_bins": dict,
    "dga_regions": dict,
    "dga_sample": dict,
    "feynman_kac_problem": dict,
}
