"""A mutant's kinetics, with the wild type as prior. Internal."""
