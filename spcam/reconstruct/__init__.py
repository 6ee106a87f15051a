"""From measured rows to an image."""

from spcam.reconstruct.solve import METHODS, reconstruct

__all__ = ["METHODS", "reconstruct"]
