"""What a saved file holds of Markov models and what is derived from them."""

SCHEMAS = ()
