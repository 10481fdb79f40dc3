"""One folder for each public analysis. Internal."""
