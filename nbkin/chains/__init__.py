"""Markov chains: counts, estimates, draws and linear algebra. Internal."""
