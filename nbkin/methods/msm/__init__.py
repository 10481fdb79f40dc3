"""Markov state models. Internal."""
