"""Rates from dwell times. Internal."""
