"""Format 1 of ensemble averages."""

from nbkin.io.saved.format_1._common import Steps

STEPS: Steps = {}
