"""An adaptive driver for single-pixel cameras."""

from spcam.calibration import Calibration
from spcam.camera import Camera, resume
from spcam.capture import Capture, load
from spcam.devices import FunctionDevice, open_device
from spcam.errors import DeviceError, FileError, InputError, SpcamError
from spcam.version import __version__

__all__ = [
    "Calibration",
    "Camera",
    "Capture",
    "DeviceError",
    "FileError",
    "FunctionDevice",
    "InputError",
    "SpcamError",
    "__version__",
    "load",
    "open_device",
    "resume",
]
