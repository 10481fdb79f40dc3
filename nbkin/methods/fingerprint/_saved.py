"""What a saved file holds of fingerprints."""

SCHEMAS = ()
