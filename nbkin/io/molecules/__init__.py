"""Molecular trajectories, reduced to features. Internal."""
