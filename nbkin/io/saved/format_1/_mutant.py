"""Format 1 of mutants."""

from nbkin.io.saved.format_1._common import Steps

STEPS: Steps = {}
