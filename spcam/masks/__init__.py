"""Rows, the binary masks that measure them, and where those masks lie on the DMD."""

from spcam.masks.descriptions import AtomMasks, BitMasks, Masks, WalshMasks
from spcam.masks.geometry import Geometry
from spcam.masks.groups import AtomGroup, BitGroup, Decoded, Group, Measured, WalshGroup
from spcam.masks.rows import AtomRows, Rows, WalshRows

__all__ = [
    "AtomGroup",
    "AtomMasks",
    "AtomRows",
    "BitGroup",
    "BitMasks",
    "Decoded",
    "Geometry",
    "Group",
    "Masks",
    "Measured",
    "Rows",
    "WalshGroup",
    "WalshMasks",
    "WalshRows",
]
