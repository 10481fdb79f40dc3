"""Potentials, and the part of space that matters for each. Internal."""
