"""Setting the gain and the exposure, on a device that has them."""

import math

import numpy as np

from spcam.calibration import flicker
from spcam.calibration.probes import Bench, Levels
from spcam.errors import DeviceError, InputError

# All on fills this share of the range. Most masks pass half of that, so a scene twice as bright still fits.
FILL = 0.85
MAX_TRIES = 7
# Exposure costs time, so it grows by no more than this, whether for light or to span whole cycles of flicker.
MAX_LONGER = 5.0
# Enough to compare two variances; the first is held longer, as it also gives the flicker's size.
FLICKER_MASKS, FIRST_FLICKER_MASKS = 96, 288


def try_setting(bench: Bench, name: str, value: float) -> bool:
    """Whether the setting moved. A device that refuses the value is asked for ones nearer to what it has."""
    before = getattr(bench.device.info, name)
    for _ in range(3):
        try:
            bench.device.configure(**{name: value})
            break
        except (InputError, DeviceError):
            value = math.sqrt(value * before)
    return bool(getattr(bench.device.info, name) != before)


def fill_range(bench: Bench) -> Levels:
    """Bring all on near the top of the detector's range: by gain, or else by exposure where readings grow with it."""
    levels, info = bench.levels(), bench.device.info
    name = "gain" if info.gain is not None else "exposure_us"
    if info.reading_range is None or (first := getattr(info, name)) is None:
        return levels
    most = first * (MAX_LONGER if name == "exposure_us" else math.inf)
    for _ in range(MAX_TRIES):
        factor, value = _factor(levels, *info.reading_range), getattr(bench.device.info, name)
        if 0.92 < factor < 1.25 or not try_setting(bench, name, min(value * factor, most)):
            break
        before, levels = levels, bench.levels()
        if factor > 1 and abs(levels.swing) < 1.05 * abs(before.swing):
            bench.device.configure(**{name: value})
            return before
    if name == "exposure_us" and clips(levels, *info.reading_range):
        bench.device.configure(exposure_us=first)
    return levels


def clips(levels: Levels, low: float, high: float) -> bool:
    return bool(np.any((np.maximum(levels.on, levels.off) >= high) | ((levels.on <= low) & (levels.off > levels.on))))


def _factor(levels: Levels, low: float, high: float) -> float:
    if clips(levels, low, high):
        return 0.25
    if not levels.responds:
        return 1.0
    room = np.where(levels.on > levels.off, high - levels.off, levels.off - low)
    filled = np.max(np.abs(levels.on - levels.off) / np.maximum(room, 1e-3 * (high - low)))
    return float(min(FILL / filled, 32))


def cancel_flicker(bench: Bench, channel: int) -> tuple[float, float] | None:
    """Lengthen a slow rig's exposure to whole cycles of flicker if that pays. Return the lamp's flicker and mains."""
    first = bench.device.info.exposure_us
    if first is None or first * MAX_LONGER < 5e5 / min(flicker.MAINS_HZ):
        return None
    off = np.nanmedian(bench.hold("flicker", False, 4)[:, channel])

    def scatter(masks: int) -> float:
        """Of a half-lit picture, which leaves room for a longer exposure to pass more light."""
        readings = bench.hold("flicker", True, masks, half=True)[:, channel] - off
        readings = readings[np.isfinite(readings)]
        trend = np.polynomial.Polynomial.fit(np.arange(len(readings)), readings, 1)(np.arange(len(readings)))
        return float(np.var(readings - trend) / max(readings.mean() ** 2, 1e-300))

    before = scatter(FIRST_FLICKER_MASKS)
    # A longer exposure also averages plain noise, so it must do better than that, and by a clear margin.
    best, found = before * first / 2, (first, 0.0, 0.0)
    for mains_hz in flicker.MAINS_HZ:
        cycle_us = 5e5 / mains_hz
        if try_setting(bench, "exposure_us", round(math.ceil(first / cycle_us - 1e-3) * cycle_us)):
            exposure_us, after = bench.device.info.exposure_us or first, scatter(FLICKER_MASKS)
            if 0 < after * exposure_us < best or after == 0 < best:
                best, found = after * exposure_us, (exposure_us, mains_hz, after)
    exposure_us, mains_hz, after = found
    bench.device.configure(exposure_us=exposure_us)
    if not mains_hz:
        return None
    return min(math.sqrt(2 * (before - after)) / max(flicker.averaging(mains_hz, first), 0.02), 1), mains_hz
