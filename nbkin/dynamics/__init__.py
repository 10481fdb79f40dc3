"""Brownian dynamics on model potentials, and its exact kinetics. Internal."""
