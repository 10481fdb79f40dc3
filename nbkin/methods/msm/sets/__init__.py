"""A few sets of a Markov model's states: finding them, and what can be asked of them. Internal."""
