"""Format 1 of DGA's results."""

from nbkin.io.saved.format_1._common import Steps

STEPS: Steps = {}
