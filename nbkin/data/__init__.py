"""Frames in memory or on disk, with their columns, clock, regions and blocks. Internal."""
