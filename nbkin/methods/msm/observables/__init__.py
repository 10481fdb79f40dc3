"""Averages of observables under a Markov model's `frame_weights`. Internal.

`_series` holds an observable along the frames, and `_expectation` averages it. `_pairs` averages
over pairs of frames, `_tails` carries that on to longer times, and `_curves` makes correlations and
relaxations of both, for `_result`.
"""
