"""Rigs on a serial port: a controller that shows masks and reads the detector, or a detector alone."""

from spcam.devices.serial.detector import SerialDetector
from spcam.devices.serial.device import SerialDevice

__all__ = ["SerialDetector", "SerialDevice"]
