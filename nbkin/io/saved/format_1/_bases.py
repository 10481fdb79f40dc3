"""Format 1 of bases."""

from nbkin.io.saved.format_1._common import Steps

STEPS: Steps = {}
