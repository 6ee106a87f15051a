"""Measuring and applying a rig's corrections."""

from spcam.calibration.correction import Corrected, correct, reference_count
from spcam.calibration.model import Calibration

__all__ = ["Calibration", "Corrected", "correct", "reference_count"]
