"""Averages over frames: histograms, free energies, moments and displacements. Internal."""
