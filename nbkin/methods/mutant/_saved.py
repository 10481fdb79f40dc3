"""What a saved file holds of mutants: the counts, from which the posterior is made again."""

from __future__ import annotations

import functools

from nbkin.core._records import internals
from nbkin.io.saved._schema import Fields, Schema, members, picked
from nbkin.methods.mutant._exact import ExactKinetics
from nbkin.methods.mutant._loop import History
from nbkin.methods.mutant._model import MutantModel
from nbkin.methods.mutant._result import Mutant, mutant_of

_FIELDS = (
    "labels",
    "wild_counts",
    "counts",
    "lag",
    "clock",
    # How many of the labels, from the first, the wild type has.
    "wild_states",
    # For "mutant" and "wild", rows of (position of the state, trajectory, frame).
    "restart_frames",
    # The data of each system in words, and the doubts about them.
    "wild_source",
    "mutant_source",
    "data_notes",
)


def _write(result: Mutant) -> Fields:
    model = internals(result)
    return {
        **members(model, *_FIELDS),
        # For each of those systems, the "origins" of its frames and its trajectories' "offsets".
        "restart_origins": model.restart_origins,
        "loop": None if model.history is None else _write_loop(model.history),
        # Any of "matrix", "timescales", "populations", "wild_timescales" and "wild_populations".
        "exact": dict(model.exact.known),
    }


def _write_loop(history: History) -> Fields:
    return {
        # What was simulated, in words.
        "sampler": history.sampler,
        "initial_counts": history.start,
        # The position of the state that each step began in, and its score at the time.
        "chosen_states": history.chosen,
        "scores": history.scores,
        # Rows of (step, from, to), and what each counts for.
        "transitions": history.transitions,
        "weights": history.weights,
    }


def _read(fields: Fields) -> Mutant:
    model = MutantModel(
        **picked(fields, *_FIELDS, "settings"),
        restart_origins=fields.get("restart_origins", {}),
        history=None if fields["loop"] is None else _read_loop(fields["loop"]),
        exact=ExactKinetics(functools.partial(dict, fields["exact"])),
    )
    return mutant_of(model, fields["notes"])


def _read_loop(loop: Fields) -> History:
    return History(
        start=loop["initial_counts"],
        chosen=loop["chosen_states"],
        **picked(loop, "sampler", "scores", "transitions", "weights"),
    )


SCHEMAS = (Schema("mutant", Mutant, _write, _read),)
