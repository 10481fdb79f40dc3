"""One widget for each kind of result. Internal."""
