"""Bases, VAC and DGA. Internal."""
