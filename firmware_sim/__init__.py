"""The controller at the far end of the serial line, simulated. Run `python -m firmware_sim --help`."""

from firmware_sim.boards import Board, CameraBoard, DetectorBoard
from firmware_sim.controller import Memory
from firmware_sim.line import Faults
from firmware_sim.server import Server, serving

__all__ = ["Board", "CameraBoard", "DetectorBoard", "Faults", "Memory", "Server", "serving"]
