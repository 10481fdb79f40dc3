"""What a saved file holds of rates from dwell times."""

from nbkin.core._records import internals
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked
from nbkin.methods.dwell._rates import DwellRates

_ATTRIBUTES = ("labels", "rates", "events", "time", "dwells", "unit")


def _fields(result: DwellRates) -> Fields:
    # The description is the lines of the summary that say what the data were.
    return {**members(result, *_ATTRIBUTES), "description": internals(result)}


def _result(fields: Fields) -> DwellRates:
    return DwellRates(
        **picked(fields, *_ATTRIBUTES),
        _internals=fields["description"],
        **notes_and_settings(fields),
    )


SCHEMAS = (Schema("dwell_rates", DwellRates, _fields, _result),)
