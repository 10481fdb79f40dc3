"""What a saved file holds of effective counts."""

from nbkin.io.saved._schema import plain_schema
from nbkin.methods.counts._effective import EffectiveCounts

#: `EffectiveCounts` explains each of these.
_FIELDS = ("labels", "count_matrix", "inefficiency")

# The description is the lines of the summary that say what the data were.
SCHEMAS = (plain_schema("effective_counts", EffectiveCounts, *_FIELDS, internals_as="description"),)
