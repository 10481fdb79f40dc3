"""Format 1 of potentials, systems and exact references."""

from nbkin.io.saved.format_1._common import Steps

STEPS: Steps = {}
