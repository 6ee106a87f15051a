"""A capture: the masks shown, their raw readings, and the pictures that follow from them."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spcam import checks
from spcam.calibration import Calibration, correct
from spcam.decoding import Decoder
from spcam.device_info import DeviceInfo
from spcam.errors import InputError
from spcam.files import capture_file
from spcam.masks import Geometry, Measured
from spcam.record import Record
from spcam.types import Array, Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spcam.exchange.linear import LinearSystem


class Capture:
    """From `Camera.capture`, `load` or `import_readings`. It reconstructs without the device or the strategy."""

    def __init__(self, record: Record) -> None:
        self.record = record
        """The stored data. Not part of the public interface."""

    @property
    def geometry(self) -> Geometry:
        return self.record.header.geometry

    @property
    def device(self) -> DeviceInfo:
        return self.record.header.device

    @property
    def method(self) -> str:
        return self.record.header.settings.method

    @property
    def calibration(self) -> Calibration | None:
        stored = self.record.header.calibration
        return None if stored is None else Calibration.from_dict(stored)

    @property
    def masks(self) -> int:
        """How many masks were shown, references included."""
        return self.record.masks

    @property
    def rounds(self) -> int:
        return len(self.record.rounds)

    @property
    def rig_seconds(self) -> float:
        """The time spent in the device, by the simulator's clock or the host's."""
        return self.record.seconds

    @property
    def readings(self) -> Array:
        """The raw readings in the order shown: float[masks], or [masks, channels]."""
        raw = self.record.raw()
        return raw[:, 0] if raw.shape[1] == 1 else raw

    @property
    def complete(self) -> bool:
        return self.record.outcome is not None

    @property
    def stopped(self) -> str:
        """Why it ended: "budget", "found" (k coefficients), "quality", "exhausted", "interrupted" or "imported"."""
        return self.record.outcome.reason if self.record.outcome else "interrupted"

    @property
    def notes(self) -> list[Json]:
        """What the strategy chose and why: an entry for each round, and one more if the capture is complete."""
        return [round_.note for round_ in self.record.rounds] + (
            [self.record.outcome.note] if self.record.outcome else []
        )

    def reconstruct(
        self,
        method: str = "best",
        *,
        rounds: int | None = None,
        calibration: Calibration | str | os.PathLike[str] | None = None,
        wavelet: str | None = None,
    ) -> Array:
        """The image, float[rows, cols] or [rows, cols, channels], in reading units per mirror.

        `method` is "best", "tv", "wavelet" (L1 in `wavelet`) or "linear". `rounds` uses only that many rounds.
        `calibration` replaces the stored one.
        """
        from spcam.reconstruct import reconstruct

        if isinstance(calibration, str | os.PathLike):
            calibration = Calibration.load(calibration)
        calibration = calibration or self.calibration
        rounds = self.rounds if rounds is None else checks.whole("rounds", rounds, 1, self.rounds)
        # The note of the round that follows is the first to know this round's answers.
        found = next((note["found"] for note in self.notes[rounds::-1] if "found" in note), None)
        image = reconstruct(self.measured(rounds, calibration), method, wavelet=wavelet, found=found)
        if calibration:
            image = calibration.flatten(image, self.geometry)
        return image[0] if len(image) == 1 else np.moveaxis(image, 0, -1)

    def measured(self, rounds: int, calibration: Calibration | None) -> list[Measured]:
        """The rows of the first `rounds` rounds with their values. Not part of the public interface."""
        measured = Decoder(self.record, calibration).advance(rounds)
        if not measured:
            raise InputError("this capture has no readings yet; finish it with `spcam resume`")
        if self.complete and not any(np.isfinite(one.sigma).any() for one in measured):
            raise InputError("no reading in this capture is usable: if they saturated, lower the gain or the light")
        return measured

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        capture_file.save(self.record, path, overwrite)

    def linear_system(self, *, rounds: int | None = None) -> "LinearSystem":
        """(operator, values, sigma) for any other solver: a scipy LinearOperator on the flattened image, the values
        that it should give, and each value's standard deviation."""
        from spcam.exchange.linear import linear_system

        return linear_system(self, rounds)

    def export(
        self, path: str | os.PathLike[str], *, method: str = "best", bits: int | None = None, overwrite: bool = False
    ) -> None:
        """Write the picture (.png, .tif, .npy), the whole capture (.npz, .mat, .csv) or an animation (.gif)."""
        from spcam.exchange.exporting import export

        export(self, [path], method, bits, overwrite)

    def export_masks(self, folder: str | os.PathLike[str], *, format: str = "png") -> None:
        """Write every mask as a 1-bit "png" or "bmp", with a manifest, into a new or empty folder."""
        from spcam.exchange.mask_folder import export_masks

        export_masks(self.record, folder, format)

    def plot_masks(self, masks: int | Sequence[int] = 12) -> "Figure":
        """Show this many masks from all through the capture, or the masks with these numbers."""
        from spcam.view.plots import plot_masks

        return plot_masks(self, masks)

    def plot_readings(self, *, ax: "Axes | None" = None) -> "Figure":
        """Show the raw readings, with the rounds and the reference masks marked."""
        from spcam.view.plots import plot_readings

        return plot_readings(self, ax)

    def plot_tree(self) -> "Figure":
        """Show where in the wavelet tree each round looked."""
        from spcam.view.plots import plot_tree

        return plot_tree(self)

    def plot_quality(
        self, truth: Array | None = None, *, method: str = "tv", label: str | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Show PSNR against masks, compared with `truth` or else with the final picture."""
        from spcam.view.plots import plot_quality

        return plot_quality(self, truth, method, label, ax)

    def summary(self) -> Json:
        """The capture's vital figures, as JSON."""
        header, geometry = self.record.header, self.geometry
        raw, unusable = self.record.raw(), 0
        if len(raw):
            corrected = correct(raw, self.record.roles(), self.device, self.calibration)
            unusable = int(np.isnan(corrected.readings[:, 0]).sum())
        return {
            "method": self.method,
            "options": header.settings.options,
            "seed": header.settings.seed,
            "resolution": list(geometry.resolution),
            "mirrors": list(geometry.mirrors),
            "block": geometry.block,
            "offset": list(geometry.offset),
            "channels": raw.shape[1],
            "masks": self.masks,
            "budget": header.settings.masks,
            "rounds": self.rounds,
            "rig_seconds": self.rig_seconds,
            "saturated": unusable,
            "stopped": self.stopped,
            "why": next((note["why"] for note in reversed(self.notes) if "why" in note), None),
            "device": self.device.name,
            "calibrated": header.calibration is not None,
            "created": header.created,
        }

    def __repr__(self) -> str:
        rows, cols = self.geometry.resolution
        return f"<Capture {cols}x{rows}, {self.method}, {self.masks} masks in {self.rounds} rounds, {self.stopped}>"

    def _repr_html_(self) -> str:
        from spcam.view.html import capture_html

        return capture_html(self)


def load(path: str | os.PathLike[str]) -> Capture:
    """Open a capture file, finished or not."""
    return Capture(capture_file.load(path))
