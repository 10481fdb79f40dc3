"""Format 1 of calibrations."""

from nbkin.io.saved.format_1._common import Steps, renamed

STEPS: Steps = {"calibration": renamed("calibration")}
