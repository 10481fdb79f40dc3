"""What a saved file holds of effective counts."""

from nbkin.core._records import internals
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked
from nbkin.methods.counts._effective import EffectiveCounts

_ATTRIBUTES = ("labels", "count_matrix", "inefficiency")


def _fields(result: EffectiveCounts) -> Fields:
    # The description is the lines of the summary that say what the data were.
    return {**members(result, *_ATTRIBUTES), "description": internals(result)}


def _result(fields: Fields) -> EffectiveCounts:
    return EffectiveCounts(
        **picked(fields, *_ATTRIBUTES),
        _internals=fields["description"],
        **notes_and_settings(fields),
    )


SCHEMAS = (Schema("effective_counts", EffectiveCounts, _fields, _result),)
