"""What a saved file holds of scores."""

from __future__ import annotations

from nbkin.core._records import internals
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked
from nbkin.methods.score._result import Scores, Scoring

#: `Scores` explains each of these.
_FIELDS = ("names", "scores", "training", "differences", "correlations", "lag", "k")


def _fields(result: Scores) -> Fields:
    # The description is the lines of the summary that say what was scored, and how.
    return {**members(result, *_FIELDS), "description": dict(internals(result).facts)}


def _scores(fields: Fields) -> Scores:
    scoring = Scoring(fields["description"])
    return Scores(**picked(fields, *_FIELDS), _internals=scoring, **notes_and_settings(fields))


SCHEMAS = (Schema("scores", Scores, _fields, _scores),)
