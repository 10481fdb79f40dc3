"""Dynamical Galerkin approximation: committors, rates and currents. Internal."""
