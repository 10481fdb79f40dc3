"""Timescales from the long-time decay of correlations, where a model has memory. Internal."""
