"""Trajectories, units, regions, readers and saving. Internal."""
