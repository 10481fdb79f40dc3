"""Markov state models, dwell times, fingerprints and mutants. Internal."""
