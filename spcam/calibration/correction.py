"""From raw readings to readings that are proportional to the light under each mask."""

from dataclasses import dataclass

import numpy as np

from spcam.calibration.model import Calibration
from spcam.device_info import DeviceInfo
from spcam.record import DARK, REFERENCE
from spcam.types import Array

# A further term of drift is fitted only if it divides the references' scatter by this much, which chance seldom does.
DRIFT_EVIDENCE = 6.0
MAX_DRIFT_DEGREE = 3


@dataclass(frozen=True, eq=False)
class Corrected:
    """readings[masks, channels], NaN where unusable, and what is known of their noise.

    `variance`[masks] is the calibration's prediction, or None. `spare`[any, channels] are samples of it.
    """

    readings: Array
    variance: Array | None
    spare: Array


def reference_count(masks: int, calibration: Calibration | None) -> int:
    """How many references to spread over a capture of this many masks."""
    return 0 if masks < 100 else min(max(masks // 256, 4), 64)


def correct(raw: Array, roles: Array, device: DeviceInfo, calibration: Calibration | None) -> Corrected:
    """Correct every reading of a capture so far: raw[masks, channels], with each mask's role."""
    usable = np.isfinite(raw)
    if device.reading_range:
        usable &= raw < device.reading_range[1]
    readings = np.where(usable.all(1, keepdims=True), raw, np.nan)
    known = ~np.isnan(readings[:, 0])
    if (dark := readings[known & (roles == DARK)]).size:
        readings -= dark.mean(0)
    places = np.flatnonzero(known & (roles == REFERENCE))
    if len(places) > 1:
        readings /= _drift(places, readings[places].mean(1), len(readings))[:, None]
    return Corrected(readings, None, np.diff(readings[places], axis=0) / np.sqrt(2))


def _drift(places: Array, levels: Array, length: int) -> Array:
    """The lamp's brightness at every mask, relative to its mean."""
    best, scatter = np.ones(length), levels.var(ddof=1)
    if np.abs(levels.mean()) <= 5 * np.sqrt(scatter):
        return best
    for degree in range(1, min(MAX_DRIFT_DEGREE, len(places) - 4) + 1):
        curve = np.polynomial.Polynomial.fit(places, levels, degree)
        left = np.sum((curve(places) - levels) ** 2) / (len(places) - degree - 1)
        if left * DRIFT_EVIDENCE < scatter and np.ptp(levels):
            best, scatter = curve(np.arange(length)) / levels.mean(), left
    return best
