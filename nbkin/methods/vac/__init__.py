"""Slow coordinates by the variational approach to conformational dynamics (VAC).

In reading order: `_call` checks the input and builds a `_problem`. `_sums` reduces each block of
frames, `_spectrum` solves on the total, and `_fit` adds the sampling error. `_solution` holds what
a `_result` keeps, and `_notes` has the doubts about it. `_lag_choice` and `_error_analysis` repeat
the fit over many lags. With many functions, `_wide` and `_combs` save work on the sums.
"""
