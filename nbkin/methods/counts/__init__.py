"""Count matrices and effective counts, as results of their own. Internal."""
