"""Potentials, the integrator and exact references. Internal."""
