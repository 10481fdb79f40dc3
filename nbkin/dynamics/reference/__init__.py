"""Exact answers, from the Smoluchowski equation on a grid or in closed form. Internal."""
