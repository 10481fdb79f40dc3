"""Functions from a result to matplotlib axes. Internal."""
