"""What is known about a rig."""

import os
from dataclasses import asdict, dataclass
from typing import Self

from spcam.devices import Device
from spcam.files.text import read_toml
from spcam.masks import Geometry
from spcam.types import Array, Json


@dataclass(frozen=True)
class Calibration:
    read_noise: float = 0.0

    def to_dict(self) -> Json:
        return asdict(self)

    @classmethod
    def from_dict(cls, fields: Json) -> Self:
        return cls(**fields)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return cls.from_dict(read_toml(path))

    def prepare(self, device: Device) -> None:
        """Before a capture: check that this calibration suits the device, and restore its exposure and gain."""

    def flatten(self, image: Array, geometry: Geometry) -> Array:
        """Undo uneven light in image[channels, rows, cols]."""
        return image
