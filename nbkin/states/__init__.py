"""From frames to discrete states: labels, k-means, grids and cores. Internal."""
