"""What a saved file holds of ensemble averages."""

SCHEMAS = ()
