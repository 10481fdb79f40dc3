"""What a saved file holds of rates from dwell times."""

from nbkin.io.saved._schema import plain_schema
from nbkin.methods.dwell._rates import DwellRates

#: `DwellRates` explains each of these.
_FIELDS = ("labels", "rates", "events", "time", "dwells", "unit")

# The description is the lines of the summary that say what the data were.
SCHEMAS = (plain_schema("dwell_rates", DwellRates, *_FIELDS, internals_as="description"),)
