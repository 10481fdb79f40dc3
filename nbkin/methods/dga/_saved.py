"""What a saved file holds of DGA's results."""

SCHEMAS = ()
