"""What a saved file holds of mutants."""

SCHEMAS = ()
