"""Corrections for an uneven acceptance: measuring them in earlier passes, and applying them."""

from lyzflow._calibration.calibration import Calibration, stages
from lyzflow._calibration.passes import CalibrationPass

__all__ = ["Calibration", "CalibrationPass", "stages"]
