"""From usage records or a survey to consumers."""

from tariffmip.analysis.calibration.driver import calibrate
from tariffmip.analysis.calibration.summary import Calibration

__all__ = ["Calibration", "calibrate"]
