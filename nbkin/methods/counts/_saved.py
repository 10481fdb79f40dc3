"""What a saved file holds of effective counts."""

SCHEMAS = ()
