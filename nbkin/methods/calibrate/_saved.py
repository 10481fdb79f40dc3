"""What a saved file holds of calibrations."""

from nbkin.io.saved._schema import plain_schema
from nbkin.methods.calibrate._result import Calibration

#: `Calibration` explains each of these.
_FIELDS = ("cases", "quantities", "coverage", "bias", "width", "width_ratio", "noted", "estimates")

SCHEMAS = (plain_schema("calibration", Calibration, *_FIELDS),)
