"""Magics and their parsing, completion and display. Internal."""
