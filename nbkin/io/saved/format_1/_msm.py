"""Format 1 of states, counts and Markov models."""

import numpy as np
from scipy import sparse

from nbkin.data._columns import default_names
from nbkin.io.saved._schema import Fields, Saved, notes_and_settings, picked
from nbkin.io.saved.format_1._common import Steps, renamed


def _voronoi(old: Fields) -> Saved:
    return Saved("voronoi", {**old, "names": default_names(len(old["periods"])), "metric": None})


def _cells(old: Fields) -> Saved:
    axes = len(old["periods"])
    return Saved("cells", {**old, "names": default_names(axes), "axis_order": tuple(range(axes))})


def _markov_model(old: Fields) -> Saved:
    analysis = old["_analysis"]
    point = analysis["point"]
    chain = point["chain"]
    effective_sample_size, r_hat = analysis["mixing"] or (None, None)
    fields = {
        "states": old["_series"],
        "options": old["_options"],
        "lag": point["lag"],
        "long_time": None,
        "lag_reason": old["_lag_reason"],
        "connected": point["active"],
        "count_mode": point["mode"],
        "row_factors": point["factors"],
        "count_matrix": _matrix(chain["pattern"], point["counts"]),
        "transition_matrix": _matrix(chain["pattern"], chain["probabilities"]),
        "populations": chain["stationary"],
        "reversible": chain["reversible"],
        "events": analysis["events"],
        "interval_rule": analysis["intervals"],
        "interval_description": analysis["method"],
        "draws": _draws(analysis["draws"], old["_options"]["level"], analysis["events"]),
        "drawn_eigenvalues": analysis["eigenvalues"],
        "drawn_populations": analysis["stationary"],
        "effective_sample_size": effective_sample_size,
        "r_hat": r_hat,
    }
    return Saved("markov_model", fields | notes_and_settings(old))


def _matrix(pattern: Fields, values: np.ndarray) -> sparse.csr_array:
    """Format 1 kept a matrix as its values at the rows and columns of a pattern, in row order."""
    size = pattern["size"]
    starts = np.searchsorted(pattern["rows"], np.arange(size + 1))
    matrix = sparse.csr_array((values, pattern["columns"], starts), shape=(size, size))
    matrix.check_format(full_check=True)
    return matrix


def _draws(old: Fields | None, level: float, events: float) -> Fields | None:
    if old is None:
        return None
    if "logarithms" in old:
        return {"log_posterior_samples": old["logarithms"]}
    weights = Saved(
        "bootstrap", {"block_weights": old["weights"], "level": level, "events": events}
    )
    return {"bootstrap": weights, "block_edges": old["edges"], "block_counts": old["counts"]}


def _metastable_sets(old: Fields) -> Saved:
    step = renamed("metastable_sets", gap_description="_gap")
    return step({**old, "_model": old["_model"].fields})


def _pathways(old: Fields) -> Saved:
    fields = picked(old, "paths", "shares", "net_flux", "notes", "settings")
    return Saved("pathways", {**fields, "populations": old["_sets"].fields["populations"]})


def _dwell_rates(old: Fields) -> Saved:
    # The settings held a keyword that dwell_rates never took.
    settings = {name: value for name, value in old["settings"].items() if name != "components"}
    return renamed("dwell_rates", description="_facts")({**old, "settings": settings})


#: The parts of a model, which become plain dicts for `_markov_model`.
_PARTS = (
    "pattern",
    "chain",
    "markov_fit",
    "bootstrap_draws",
    "posterior_draws",
    "markov_options",
    "markov_analysis",
)

STEPS: Steps = {
    **dict.fromkeys(_PARTS, dict),
    "voronoi": _voronoi,
    "cells": _cells,
    "grid": renamed("grid"),
    "state_series": renamed(
        "state_series",
        states="codes",
        description="facts",
        feature_names="names",
        sample_features="sample",
        vac="reduction",
    ),
    "markov_model": _markov_model,
    "lag_scan": lambda old: renamed("lag_scan")({**old, "long_time_timescales": None}),
    "chapman_kolmogorov": renamed("chapman_kolmogorov"),
    "metastable_sets": _metastable_sets,
    "pathways": _pathways,
    "dwell_rates": _dwell_rates,
    "effective_counts": renamed("effective_counts", description="_facts"),
}
