"""What a saved file holds of a reweighting: the frames too, since any question may need them."""

from __future__ import annotations

from nbkin.core._records import internals
from nbkin.core._resampling import ErrorOptions
from nbkin.data._trajectories import for_users
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked, plain_schema
from nbkin.methods.reweight._analysis import Analysis
from nbkin.methods.reweight._averages import Weighted
from nbkin.methods.reweight._ensembles import PrintedBias, Tabulated, Temperatures, Windows
from nbkin.methods.reweight._layout import Layout
from nbkin.methods.reweight._mbar import solution_at
from nbkin.methods.reweight._questions import BetweenEnsembles, BetweenRegions
from nbkin.methods.reweight._result import Reweighting
from nbkin.methods.reweight._runs import BiasedRuns
from nbkin.methods.reweight._spread import Spread

_OF_RUNS = (
    "ensembles",
    "inputs",
    "listed",
    "listed_runs",
    "coordinates",
    "facts",
    "system",
    "kelvin",
    "start",
)
_OPTIONS = ("errors", "level", "draws", "seed")


def _write(result: Reweighting) -> Fields:
    found = internals(result)
    runs, spread = found.runs, found.spread
    return {
        "trajectories": for_users(runs.data),
        # "inputs" has a row for each frame, from which "ensembles" give the reduced energies.
        # "listed" is the index among those of each ensemble that the user listed.
        **members(runs, *_OF_RUNS),
        # For each run, its frames, counted across trajectories, and its ensemble.
        "run_starts": runs.whole.starts,
        "run_stops": runs.whole.stops,
        "run_ensembles": runs.whole.ensembles,
        "free_energies": found.weighted.solution.free_energies,
        # A kT, the index of a state, or None for the ensemble without a bias.
        "target": found.weighted.at,
        "headline": found.headline,
        "options": members(spread.options, *_OPTIONS),
        **members(spread, "exchange", "repeats", "events"),
    }


def _read(fields: Fields) -> Reweighting:
    ensembles = fields["ensembles"]
    layout = Layout(
        fields["run_starts"], fields["run_stops"], fields["run_ensembles"], len(ensembles)
    )
    runs = BiasedRuns(internals(fields["trajectories"]), whole=layout, **picked(fields, *_OF_RUNS))
    solution = solution_at(ensembles, runs.inputs, runs.layout, fields["free_energies"])
    options = ErrorOptions(**picked(fields["options"], *_OPTIONS))
    spread = Spread(options, **picked(fields, "exchange", "repeats", "events"))
    analysis = Analysis(Weighted(runs, solution, fields["target"]), spread, fields["headline"])
    return Reweighting(analysis, **notes_and_settings(fields))


SCHEMAS = (
    # The stiffness is the spring constant over kT. It and the centres are windows × features.
    plain_schema("umbrella_windows", Windows, "names", "periods", "centers", "stiffness"),
    plain_schema("printed_bias", PrintedBias),
    plain_schema("temperatures", Temperatures, "kTs", "boltzmann"),
    plain_schema("tabulated_states", Tabulated, "labels"),
    plain_schema("difference_of_regions", BetweenRegions, "A", "B"),
    plain_schema("difference_of_ensembles", BetweenEnsembles, "first", "second"),
    Schema("reweighting", Reweighting, _write, _read),
)
