"""One reader for each file format. Internal."""
