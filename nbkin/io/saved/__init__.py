"""Saved results. Internal."""
