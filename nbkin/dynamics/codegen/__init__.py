"""Vector machine code for forces and noise. Internal."""
