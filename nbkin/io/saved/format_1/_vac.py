"""Format 1 of slow coordinates."""

from nbkin.io.saved.format_1._common import Steps

STEPS: Steps = {}
