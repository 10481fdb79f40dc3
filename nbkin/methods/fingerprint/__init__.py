"""The probabilities and lifetimes of contacts. Internal."""
