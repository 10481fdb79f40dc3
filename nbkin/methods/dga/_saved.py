"""What a saved file holds of DGA's results. None holds the trajectories."""

from __future__ import annotations

import numpy as np

from nbkin.core._records import internals
from nbkin.dynamics.reference._answers import ExactAnswers
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked
from nbkin.methods.dga._bins import Bins, label_bins
from nbkin.methods.dga._feynman_kac import BoundaryProblem, FeynmanKac, SolvedProblem
from nbkin.methods.dga._field import Field, Space
from nbkin.methods.dga._maps import DgaMap, MapAxes
from nbkin.methods.dga._paths import BETWEEN, IN_A, IN_B, Regions
from nbkin.methods.dga._result import DGA, result_of
from nbkin.methods.dga._sample import Sample
from nbkin.methods.dga._scan import DgaScan, ScanAxis
from nbkin.methods.dga._transition import Transition
from nbkin.states._grid import Grid

_NUMBERS = ("flux", "rate", "first_passage", "lag", "negative_weight", "committor_range")
#: In the order of `SOLUTIONS`. The first-passage time is in frames.
_SOLUTIONS = ("change_of_measure", "committor", "backward_committor", "mfpt")
_SCANNED = ("bases", "lags", "rate", "flux", "first_passage")


def _write_space(space: Space) -> Fields:
    return {
        **members(space, "basis", "periods", "clock", "holds_labels"),
        # For labels that are text. Points and regions hold their positions in this array.
        "text_labels": space.texts,
    }


def _read_space(fields: Fields) -> Space:
    plain = picked(fields, "basis", "periods", "clock", "holds_labels")
    return Space(**plain, texts=fields["text_labels"])


def _write_solution(field: Field) -> Fields:
    return {
        "coefficients": field.coefficients,
        # Their derivatives with respect to each block's weight, shape (blocks, functions).
        "block_derivatives": field.shifts,
        # True for the functions that the data say nothing about.
        "undetermined": field.unknown,
    }


def _read_solution(fields: Fields) -> Field:
    return Field(fields["coefficients"], fields["block_derivatives"], fields["undetermined"])


def _write_dga(result: DGA) -> Fields:
    transition = internals(result)
    sample = transition.sample
    return {
        **members(result, *_NUMBERS),
        **_write_space(transition.space),
        **members(transition.regions, "A", "B"),
        "solutions": dict(zip(_SOLUTIONS, map(_write_solution, transition.fields), strict=True)),
        "bootstrap": transition.bootstrap,
        # Some first frames of windows, which stand for all in averages and maps.
        "sample": {
            "points": sample.points,
            "blocks": sample.blocks,
            "windows": sample.counts,
            # The index of each across all trajectories.
            "indices": sample.frames,
            # Only for a delayed basis, which cannot be evaluated at single points.
            "basis_values": sample.kept_rows,
            # The rest is saved since regions and bases may be functions, which files do not hold.
            "in_A": transition.zones == IN_A,
            "in_B": transition.zones == IN_B,
            "solutions": dict(zip(_SOLUTIONS, transition.values, strict=True)),
        },
        # Integrated over each of 20 bins along the first two features, or over each label, for
        # each frame of time; shape (bins, variables).
        "current": transition.usual_current,
        # The simulated system, which gives the exact values.
        "system": transition.answers.system,
        "summary": transition.facts,
        "frame_origins": transition.origins,
    }


def _read_dga(fields: Fields) -> DGA:
    space, sample = _read_space(fields), fields["sample"]
    transition = Transition(
        **picked(fields, *_NUMBERS),
        space=space,
        regions=Regions(fields["A"], fields["B"], space.names, space.periods),
        fields=tuple(_read_solution(fields["solutions"][name]) for name in _SOLUTIONS),
        bootstrap=fields["bootstrap"],
        sample=Sample(
            sample["points"],
            sample["blocks"],
            sample["windows"],
            sample["basis_values"],
            sample.get("indices"),
        ),
        zones=np.select([sample["in_A"], sample["in_B"]], [IN_A, IN_B], BETWEEN),
        values=np.array([sample["solutions"][name] for name in _SOLUTIONS]),
        usual_current=fields["current"],
        answers=ExactAnswers(fields["system"], space.names),
        facts=fields["summary"],
        origins=fields.get("frame_origins"),
        **notes_and_settings(fields),
    )
    return result_of(transition)


def _write_map(result: DgaMap) -> Fields:
    bins = internals(result).bins
    return {
        **members(result, "quantity", "values", "variables", "edges"),
        # Where each bin is one state: its label, or its position in "text_labels".
        "labels": bins.labels,
        "text_labels": internals(result).texts,
    }


def _read_map(fields: Fields) -> DgaMap:
    # A finished map bins no more frames, so it needs neither the features nor their periods.
    variables, edges = fields["variables"], fields["edges"]
    if fields["labels"] is not None:
        bins = label_bins(variables, fields["labels"])
    else:
        low, high = np.array([axis[[0, -1]] for axis in edges]).T
        periods = (None,) * len(edges)
        grid = Grid(low, high, tuple(len(axis) - 1 for axis in edges), periods)
        bins = Bins(variables, grid, variables, periods)
    axes = MapAxes(bins, fields["text_labels"])
    return DgaMap(fields["quantity"], fields["values"], axes, **notes_and_settings(fields))


def _write_scan(scan: DgaScan) -> Fields:
    return {**members(scan, *_SCANNED), "clock": internals(scan).clock}


def _read_scan(fields: Fields) -> DgaScan:
    axis = ScanAxis(fields["clock"])
    return DgaScan(**picked(fields, *_SCANNED), _internals=axis, **notes_and_settings(fields))


def _write_feynman_kac(result: FeynmanKac) -> Fields:
    solved = internals(result)
    return {
        **members(result, "lag", "mean"),
        **_write_space(solved.problem.space),
        **members(solved.problem, "domain", "g", "h"),
        "solution": _write_solution(solved.field),
        "bootstrap": solved.bootstrap,
        # Some frames in the domain and the solution there, for the picture.
        "sample": {"points": solved.points, "solution": solved.values},
        "summary": solved.facts,
    }


def _read_feynman_kac(fields: Fields) -> FeynmanKac:
    solved = SolvedProblem(
        BoundaryProblem(fields["domain"], fields["g"], fields["h"], _read_space(fields)),
        _read_solution(fields["solution"]),
        fields["bootstrap"],
        fields["sample"]["points"],
        fields["sample"]["solution"],
        fields["summary"],
    )
    return FeynmanKac(fields["lag"], fields["mean"], solved, **notes_and_settings(fields))


SCHEMAS = (
    Schema("dga", DGA, _write_dga, _read_dga),
    Schema("dga_map", DgaMap, _write_map, _read_map),
    Schema("dga_scan", DgaScan, _write_scan, _read_scan),
    Schema("feynman_kac", FeynmanKac, _write_feynman_kac, _read_feynman_kac),
)
