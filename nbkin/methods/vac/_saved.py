"""What a saved file holds of slow coordinates."""

SCHEMAS = ()
