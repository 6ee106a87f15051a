"""Tables that turn Walsh and atom descriptions into packed frames at about the speed of copying memory.

A packed frame is uint8[mirror rows, row bytes], with the leftmost mirror in bit 7 and 1 for on.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spcam.masks.geometry import Geometry
from spcam.masks.rows import AtomRows
from spcam.masks.walsh import walsh_table
from spcam.types import Array


@lru_cache(maxsize=4)
def _walsh_lines(geometry: Geometry) -> tuple[Array, Array]:
    """Each v's three possible lines (itself, inverted, dark), and which of them each u shows on each mirror row."""
    down, along = geometry.pixel_of(0), geometry.pixel_of(1)
    positive, inside = walsh_table(geometry.resolution[1])[:, along] > 0, along >= 0
    lines = np.packbits(np.stack([positive & inside, ~positive & inside, np.zeros_like(positive)], 1), axis=-1)
    negative = walsh_table(geometry.resolution[0])[:, down] < 0
    return lines, np.where(down >= 0, np.stack([negative, ~negative]), 2).astype(np.uint8)


def walsh_frames(geometry: Geometry, u: Array, v: Array, invert: Array) -> Array:
    lines, choices = _walsh_lines(geometry)
    chosen = choices[invert.astype(np.intp), u] + 3 * v.astype(np.intp)[:, None]
    return lines.reshape(-1, geometry.row_bytes).take(chosen, 0, mode="clip")


@dataclass(frozen=True)
class _AtomLayout:
    """A frame is `base`, where every atom has sign -1, with the tiles of sign +1 flipped.

    Mirror rows that cross the same tiles form a band, so the flips are worked out once for each band. `layers` lists,
    for each byte of each band, an atom and the bits it covers; there is more than one where tiles share a byte.
    """

    base: Array
    band_of_row: Array
    layers: list[tuple[Array, Array]]


@lru_cache(maxsize=2)
def _atom_layout(geometry: Geometry, rows: AtomRows) -> _AtomLayout:
    # The extra row and column stand for the mirrors outside the picture, which pixel_of numbers -1.
    signs = np.pad(rows.adjoint(np.ones(len(rows), np.float32)), (0, 1))
    labels = np.pad(np.abs(rows.adjoint(np.arange(1, len(rows) + 1, dtype=np.float32))).astype(np.int32), (0, 1))
    down, along = geometry.pixel_of(0), geometry.pixel_of(1)
    base = np.packbits((signs < 0)[:, along], axis=-1)[down]
    starts = np.concatenate([[True], np.any(labels[1:] != labels[:-1], 1)])
    cells = np.pad(labels[starts][:, along], ((0, 0), (0, -len(along) % 8))).reshape(-1, 8)
    layers = []
    while (label := cells.max(1)).any():
        covered = (cells == label[:, None]) & (cells > 0)
        layers.append((np.maximum(label - 1, 0).astype(np.intp), np.packbits(covered, axis=-1)[:, 0]))
        cells = np.where(covered, 0, cells)
    return _AtomLayout(base, (np.cumsum(starts) - 1)[down], layers)


def atom_frames(geometry: Geometry, rows: AtomRows, positive: Array) -> Array:
    """Frames for the signs positive[masks, atoms]."""
    layout = _atom_layout(geometry, rows)
    signs = np.negative(positive.view(np.uint8))
    flips = np.zeros((len(signs), len(layout.layers[0][0])), np.uint8)
    for atom, bits in layout.layers:
        flips |= signs.take(atom, 1, mode="clip") & bits
    frames = flips.reshape(len(signs), -1, geometry.row_bytes).take(layout.band_of_row, 1, mode="clip")
    frames ^= layout.base
    return frames
