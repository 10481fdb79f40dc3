"""Cross-validated VAMP-2 scores, for choosing among sets of features.

In reading order: `_call` checks the input, and `_candidates` reads each candidate's data. `_sums`
reduces each fold of frames, and `_validation` fits and tests on those sums. `_intervals` adds the
errors, `_result` holds the scores, and `_notes` has the doubts about them.
"""
