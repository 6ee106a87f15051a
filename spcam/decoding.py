"""From a record's raw readings to the values of its rows, with their noise."""

import numpy as np

from spcam.calibration import Calibration, correct
from spcam.masks import Decoded, Group, Measured
from spcam.record import Record
from spcam.types import Array

# A calibration's noise figure counts as much as this many samples of noise from the capture itself.
CALIBRATION_SAMPLES = 8
# Noise is never taken to be below this share of the largest reading, so that weights stay finite.
NOISE_FLOOR = 1e-12


class Decoder:
    """Decodes a record's rounds in order, pooling what each group reveals about the noise."""

    def __init__(self, record: Record, calibration: Calibration | None) -> None:
        self._record, self._calibration = record, calibration
        self._done = 0
        self._spare_energy, self._spare_count = 0.0, 0
        self.noise = 0.0
        """One reading's standard deviation, in the image's units (readings divided by the mirrors in a pixel)."""

    def advance(self, rounds: int) -> list[Measured]:
        """The groups of every round not yet decoded among the first `rounds`, using those rounds' readings alone."""
        record = self._record
        if rounds <= self._done:
            return []
        roles = np.concatenate([round_.roles for round_ in record.rounds[:rounds]])
        raw = record.raw()[: len(roles)]
        if not len(raw):
            return []
        corrected = correct(raw, roles[: len(raw)], record.header.device, self._calibration)
        missing = len(roles) - len(raw)
        readings = np.pad(corrected.readings, ((0, missing), (0, 0)), constant_values=np.nan)
        model = np.ones(len(raw)) if corrected.variance is None else np.maximum(corrected.variance, 1e-300)
        model = np.pad(model, (0, missing), mode="edge")

        start = sum(len(round_) for round_ in record.rounds[: self._done])
        groups: list[tuple[Group, Decoded, float]] = []
        for round_ in record.rounds[self._done : rounds]:
            for group, places in zip(round_.groups, round_.places, strict=True):
                decoded, variance = group.decode(readings[start + places]), float(model[start + places].mean())
                self._spare_energy += _energy(decoded.spare) / variance
                self._spare_count += len(decoded.spare)
                groups.append((group, decoded, variance))
            start += len(round_)
        self._done = rounds

        prior = 0 if corrected.variance is None else CALIBRATION_SAMPLES
        energy = self._spare_energy + _energy(corrected.spare) / model.mean() + prior
        excess = energy / max(self._spare_count + len(corrected.spare) + prior, 1)
        floor = (NOISE_FLOOR * (np.abs(np.nan_to_num(corrected.readings)).max() or 1.0)) ** 2
        mirrors = record.header.geometry.block**2
        self.noise = float(np.sqrt(excess * model.mean() + floor)) / mirrors
        return [
            Measured(group.rows, one.values / mirrors, np.sqrt(one.gain * (excess * var + floor) + one.loss) / mirrors)
            for group, one, var in groups
        ]


def _energy(spare: Array) -> float:
    return float(np.sum(spare**2) / spare.shape[1])
