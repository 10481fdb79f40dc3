"""What a saved file holds of slow coordinates and of their errors against lag."""

from __future__ import annotations

from nbkin.core._records import internals
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked
from nbkin.methods.vac._error_analysis import VacErrors, VacScanLabels
from nbkin.methods.vac._result import Vac
from nbkin.methods.vac._solution import VacSolution
from nbkin.methods.vac._transform import Projection
from nbkin.methods.vac._view import EigenfunctionShapes, VacView

_SOLUTION = (
    # All eigenvalues as an array, and the leading ones as an estimate with intervals.
    "eigenvalues",
    "leading_eigenvalues",
    # The RMS error of the span of the first 1, 2, … components; empty without errors.
    "estimation_errors",
    "clock",
    # The simulated system, from which exact values are computed, or None.
    "system",
    # Lines of the summary.
    "data_text",
    "lag_reason",
    "weights_text",
    "correction_text",
    # The timescales corrected for memory, or None.
    "long_time_timescales",
)

#: `VacErrors` explains these. Those from "projection_error" on may be None.
_ERRORS = (
    "k",
    "lags",
    "recommended_lag",
    "timescales",
    "condition_number",
    "estimation_error",
    "predicted_error",
    "projection_error",
    "approximation_error",
    "rayleigh_ritz_bound",
    "sharp_bound",
    "actual_estimation_error",
    "total_error",
)


def _vac_fields(result: Vac) -> Fields:
    solution = internals(result)
    projection, view = solution.projection, solution.view
    return {
        **members(result, "lag", "max_lag", "k"),
        **members(solution, *_SOLUTION),
        # The eigenfunctions are (basis values - basis_mean) @ coefficients.
        "basis": projection.basis,
        "basis_mean": projection.mean,
        "coefficients": projection.vectors,
        # The sorted labels of data that hold text, or None. The basis takes their positions.
        "text_labels": projection.texts,
        # Names, and their correlations with the components, shape (names, components).
        "drivers": view.drivers,
        "driver_correlations": view.correlations,
        # The histogram of the first one or two components.
        "density": view.density,
        "density_edges": view.edges,
        # The eigenfunctions to draw, as a "curve", "map" or "scatter"; see EigenfunctionShapes.
        "shape_kind": view.shapes.kind,
        "shape_points": view.shapes.points,
        "shape_values": view.shapes.values,
        "shape_axes": view.shapes.axes,
    }


def _vac(fields: Fields) -> Vac:
    projection = Projection(
        fields["basis"], fields["basis_mean"], fields["coefficients"], fields["text_labels"]
    )
    shapes = EigenfunctionShapes(
        fields["shape_kind"], fields["shape_points"], fields["shape_values"], fields["shape_axes"]
    )
    view = VacView(
        fields["drivers"],
        fields["driver_correlations"],
        fields["density"],
        fields["density_edges"],
        shapes,
    )
    solution = VacSolution(projection=projection, view=view, **picked(fields, *_SOLUTION))
    return Vac(
        fields["lag"], fields["max_lag"], fields["k"], solution, **notes_and_settings(fields)
    )


def _error_fields(result: VacErrors) -> Fields:
    labels = internals(result)
    return {**members(result, *_ERRORS), "clock": labels.clock, "basis_text": labels.basis}


def _errors(fields: Fields) -> VacErrors:
    labels = VacScanLabels(fields["clock"], fields["basis_text"])
    return VacErrors(_internals=labels, **picked(fields, *_ERRORS), **notes_and_settings(fields))


SCHEMAS = (
    Schema("vac", Vac, _vac_fields, _vac),
    Schema("vac_errors", VacErrors, _error_fields, _errors),
)
