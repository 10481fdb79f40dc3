"""Format 1 of slow coordinates."""

from __future__ import annotations

from nbkin.io.saved._schema import Fields, Saved, picked
from nbkin.io.saved.format_1._common import Steps, renamed


def _vac(old: Fields) -> Saved:
    projection, view = old["_projection"], old["_view"]
    fields = {
        **picked(old, "lag", "max_lag", "k", "notes", "settings"),
        "eigenvalues": old["_spectrum"],
        "leading_eigenvalues": old["_leading"],
        "estimation_errors": old["_estimation_errors"],
        "clock": old["_clock"],
        "system": old["_system"],
        "data_text": old["_data_text"],
        "lag_reason": old["_lag_reason"],
        "weights_text": old["_weights_text"],
        "correction_text": "",
        "long_time_timescales": None,
        "basis": projection["basis"],
        "basis_mean": projection["mean"],
        "coefficients": projection["vectors"],
        "text_labels": projection["texts"],
        "drivers": view["drivers"],
        "driver_correlations": view["correlations"],
        "density": view["density"],
        "density_edges": view["edges"],
        "shape_kind": view["kind"],
        "shape_points": view["points"],
        "shape_values": view["values"],
        "shape_axes": view["axes"],
    }
    return Saved("vac", fields)


STEPS: Steps = {
    "vac_projection": dict,
    "vac_view": dict,
    "vac": _vac,
    "vac_errors": renamed("vac_errors", basis_text="_basis"),
}
