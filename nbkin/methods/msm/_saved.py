"""What a saved file holds of Markov models, and of the results that they give."""

from __future__ import annotations

from typing import Any

from nbkin.chains._chain import Chain
from nbkin.chains._constrained import KnownEquilibrium, constrained
from nbkin.chains._draws import BootstrapDraws, Draws, PosteriorDraws
from nbkin.chains._fit import ChainFit
from nbkin.chains._pattern import Pattern
from nbkin.core._records import internals
from nbkin.data._units import Clock
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked, plain_schema
from nbkin.methods.msm._analysis import Analysis, Options
from nbkin.methods.msm._chapman import ChapmanKolmogorov
from nbkin.methods.msm._equilibrium import Equilibrium
from nbkin.methods.msm._lag_scan import LagScan
from nbkin.methods.msm._long_time import Correction
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm._result import MarkovModel
from nbkin.methods.msm._saved_sets import set_schemas
from nbkin.methods.msm.observables._result import Curve
from nbkin.states._series import StateSeries

_OPTIONS = ("counts", "errors", "reversible", "level", "draws", "burn_in", "seed")
_GIVEN = ("populations", "samples", "freedom")
# These are the public attributes of the same names.
_SCAN = ("lags", "timescales", "connected", "model_lag", "method", "long_time_timescales")
_TEST = ("names", "lags", "predicted", "observed", "difference", "passed")


def _model_fields(model: FittedModel) -> Fields:
    analysis, chain, given = model.analysis, model.chain, model.options.equilibrium
    return {
        "states": model.series,
        # The keywords of `msm` with which the model is estimated again at another lag.
        "options": members(model.options, *_OPTIONS),
        # Where biased runs fix the populations of all states; else None.
        "given_equilibrium": None if given is None else members(given, *_GIVEN),
        "lag": model.lag,
        "lag_reason": model.lag_reason,
        "long_time": _correction_fields(model.correction),
        # The positions of the connected states among all labels. What follows is in their order.
        "connected": model.active,
        # How windows were counted, and what each row of raw counts was then multiplied by.
        "count_mode": analysis.point.mode,
        "row_factors": analysis.point.factors,
        # Both store the same entries, even if zero: the diagonal, and the pairs seen either way.
        "count_matrix": chain.pattern.sparse(analysis.point.counts),
        "transition_matrix": chain.pattern.sparse(chain.probabilities),
        "populations": chain.stationary,
        "reversible": chain.reversible,
        # The transitions of the slowest process; infinite where they are unknown.
        "events": analysis.events,
        "interval_rule": analysis.intervals,
        "interval_description": analysis.method,
        "draws": _draws_fields(analysis.draws),
        # One row for each draw.
        "drawn_eigenvalues": analysis.eigenvalues,
        "drawn_populations": analysis.stationary,
        **members(analysis, "effective_sample_size", "r_hat"),
    }


def _draws_fields(draws: Draws | None) -> Fields | None:
    if isinstance(draws, BootstrapDraws):
        # "block_counts" has a row for each block, and a column for each entry of the count matrix.
        return {
            "bootstrap": draws.bootstrap,
            "block_edges": draws.edges,
            "block_counts": draws.counts,
        }
    if isinstance(draws, PosteriorDraws):
        # A row for each sample, with the logarithms of unnormalised entries: of the equilibrium
        # flux on and above the diagonal if the model is reversible, else of the transition matrix.
        return {"log_posterior_samples": draws.logarithms}
    return None


def _model(fields: Fields) -> FittedModel:
    matrix = fields["transition_matrix"]
    pattern = Pattern.stored_in(matrix)
    point = ChainFit(
        lag=fields["lag"],
        mode=fields["count_mode"],
        active=fields["connected"],
        factors=fields["row_factors"],
        counts=pattern.values(fields["count_matrix"]),
        chain=Chain(pattern, matrix.data, fields["populations"], fields["reversible"]),
    )
    saved, draws = fields.get("given_equilibrium"), _draws(fields["draws"], point)
    given = None if saved is None else KnownEquilibrium(**picked(saved, *_GIVEN))
    if isinstance(draws, BootstrapDraws):
        draws = constrained(draws, point, given)
    analysis = Analysis(
        point=point,
        draws=draws,
        intervals=fields["interval_rule"],
        eigenvalues=fields["drawn_eigenvalues"],
        stationary=fields["drawn_populations"],
        method=fields["interval_description"],
        **picked(fields, "events", "effective_sample_size", "r_hat"),
    )
    options = Options(**picked(fields["options"], *_OPTIONS), equilibrium=given)
    correction = _correction(fields["long_time"], fields["states"])
    return FittedModel(fields["states"], analysis, options, fields["lag_reason"], correction)


def _correction_fields(correction: Correction | None) -> Fields | None:
    if correction is None:
        return None
    weights = correction.equilibrium
    return {
        "timescales": correction.timescales,
        "description": correction.text,
        # The rest gives the frames their equilibrium weights. The functions have a row for each
        # label, and the widths and the timescale are in frames.
        "slow_functions": weights.functions,
        "window_width": weights.width,
        "bin_width": weights.bin_size,
        "slowest_timescale": weights.timescale,
        **members(weights, "block_edges", "bootstrap"),
    }


def _correction(fields: Fields | None, series: StateSeries) -> Correction | None:
    if fields is None:
        return None
    weights = Equilibrium(
        series,
        functions=fields["slow_functions"],
        width=fields["window_width"],
        bin_size=fields["bin_width"],
        timescale=fields["slowest_timescale"],
        **picked(fields, "block_edges", "bootstrap"),
    )
    return Correction(fields["timescales"], weights, fields["description"])


def _draws(fields: Fields | None, point: ChainFit) -> Draws | None:
    if fields is None:
        return None
    pattern = point.chain.pattern
    if "bootstrap" not in fields:
        return PosteriorDraws(pattern, fields["log_posterior_samples"], point.chain.reversible)
    edges, counts = fields["block_edges"], fields["block_counts"]
    return BootstrapDraws(pattern, edges, counts, fields["bootstrap"], point.multipliers)


def _timed(
    kind: str, cls: type[LagScan | ChapmanKolmogorov], names: tuple[str, ...]
) -> Schema[Any]:
    """The schema of a result that is its attributes `names` and a clock."""
    return Schema(
        kind,
        cls,
        lambda result: {**members(result, *names), "clock": Clock(result.dt, result.unit)},
        lambda fields: cls(
            **picked(fields, *names),
            **members(fields["clock"], "dt", "unit"),
            **notes_and_settings(fields),
        ),
    )


SCHEMAS = (
    Schema(
        "markov_model",
        MarkovModel,
        lambda model: _model_fields(internals(model)),
        lambda fields: MarkovModel(_model(fields), **notes_and_settings(fields)),
    ),
    _timed("lag_scan", LagScan, _SCAN),
    _timed("chapman_kolmogorov", ChapmanKolmogorov, _TEST),
    plain_schema("curve", Curve, "quantity", "times", "values", "reach", "unit"),
    *set_schemas(_model_fields, _model),
)
