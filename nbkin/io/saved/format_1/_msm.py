"""Format 1 of states, counts and Markov models."""

from nbkin.io.saved.format_1._common import Steps, renamed

STEPS: Steps = {"state_series": renamed("state_series")}
