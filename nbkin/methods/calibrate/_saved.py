"""What a saved file holds of calibrations."""

SCHEMAS = ()
