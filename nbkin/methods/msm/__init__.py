"""Markov state models. Internal.

In the order of a call: `_call` checks the keywords, `_discretise` makes the states, `_lag_choice`
picks the lag, and `_building` puts the model together from the chain's `_analysis` and the test in
`_long_time`. `_model` and `_result` hold it. `_kinetics` answers questions from the chain, from the
stopped windows of `_passage` or, where there is memory, from `_equilibrium` and `_history`.
"""
