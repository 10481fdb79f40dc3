"""Estimates, results, resampling, errors, compilation and threads. Internal."""
