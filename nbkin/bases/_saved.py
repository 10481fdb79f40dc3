"""What a saved file holds of bases."""

SCHEMAS = ()
