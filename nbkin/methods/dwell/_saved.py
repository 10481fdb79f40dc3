"""What a saved file holds of rates from dwell times."""

SCHEMAS = ()
