"""What must be known before the one pass: the user's histograms, centrality, and acceptance."""

from lyzflow._calibration.calibration import Calibration, stages
from lyzflow._calibration.corrections import Corrections
from lyzflow._calibration.passes import CalibrationPass

__all__ = ["Calibration", "CalibrationPass", "Corrections", "stages"]
