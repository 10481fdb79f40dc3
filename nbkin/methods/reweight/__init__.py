"""Equilibrium averages from biased runs: umbrella windows, printed biases, temperatures, λ states.

`_call` reads the keywords, and `kinds` turns each kind of run into `_ensembles`. `_mbar` solves for
their free energies, `_averages` gives any average with its error, and `_spread` turns errors into
intervals. `_analysis` puts these together, and `_notes` and `_agreement` look for doubts.
"""
