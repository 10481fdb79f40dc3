"""The coverage of an analysis, measured on simulated replicates. Internal."""
