"""The change in kinetics and free energy from one system to another.

In reading order: `_call` checks the input, and `_input` brings both data sets to the same features
and time step. `_states` divides them into shared states, `_models` fits a Markov model to each in
the same way, and `_sets` lumps the states into shared sets. `_processes` pairs the timescales, and
`_changes` turns two estimates into a ratio. `_result` holds these, and `_notes` has the doubts.
"""
