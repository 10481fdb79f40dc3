"""What a saved file holds of a comparison of two systems."""

from __future__ import annotations

from nbkin.core._records import internals
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked
from nbkin.methods.compare._result import ComparedSystems, Comparison
from nbkin.methods.compare._sets import SharedSets, SystemOnSets

#: `Comparison` explains each of these.
_FIELDS = ("names", "timescales", "timescale_ratios", "populations", "ddg")


def _fields(result: Comparison) -> Fields:
    compared = internals(result)
    return {
        **members(result, *_FIELDS, "models", "set_names", "reference"),
        # Labels × sets: whether the state is in the set, and in its core.
        **members(compared.sets, "members", "cores"),
        # The lines of the summary that say what was compared, and how.
        "description": dict(compared.facts),
    }


def _comparison(fields: Fields) -> Comparison:
    sets = SharedSets(fields["set_names"], fields["members"], fields["cores"])
    systems = tuple(SystemOnSets(model, sets) for model in fields["models"])
    compared = ComparedSystems(systems, sets.index(fields["reference"]), fields["description"])
    return Comparison(**picked(fields, *_FIELDS), _internals=compared, **notes_and_settings(fields))


SCHEMAS = (Schema("comparison", Comparison, _fields, _comparison),)
