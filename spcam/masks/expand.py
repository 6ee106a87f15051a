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

# Frames are finished this many bytes at a time, while they are still in the cache.
CACHE_BYTES = 400_000
_PLACES = (1 << np.arange(8, dtype=np.uint8))[:, None]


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

    Mirror rows that cross the same tiles form a band, so the flips are worked out once for each byte of each band.
    Such a cell takes the sign of `atom` on its `bits`. The few cells that tiles share are listed in `shared`, and
    have a row of atoms and of bits for each tile.
    """

    base: Array
    band_of_row: Array
    atom: Array
    bits: Array
    shared: Array
    shared_atoms: Array
    shared_bits: Array


def _spans(first: Array, count: Array) -> tuple[Array, Array]:
    """Every number in the ranges [first, first + count), with the index of its range."""
    owner = np.repeat(np.arange(len(first)), count)
    return np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner], owner


@lru_cache(maxsize=2)
def _atom_layout(geometry: Geometry, rows: AtomRows) -> _AtomLayout:
    block, (down, along) = geometry.block, geometry.window
    negative = rows.adjoint(np.ones(len(rows), np.float32)) < 0
    lines = np.zeros((len(negative), geometry.mirrors[1]), bool)
    lines[:, along] = negative if block == 1 else negative.repeat(block, 1)
    base = np.zeros((geometry.mirrors[0], geometry.row_bytes), np.uint8)
    base[down] = np.packbits(lines, axis=-1).repeat(block, 0)

    top, left = (rows.atoms[:, :2].astype(np.intp) * block + geometry.offset).T
    bottom, right = top + rows.atoms[:, 2] * block, left + rows.atoms[:, 3] * block
    is_edge = np.zeros(geometry.mirrors[0] + 1, bool)
    is_edge[top] = is_edge[bottom] = True
    band_of_row = np.cumsum(is_edge)
    byte, atom = _spans(left // 8, (right + 7) // 8 - left // 8)
    bits = (0xFF >> (left[atom] - 8 * byte).clip(0)) & ~(0xFF >> (right[atom] - 8 * byte).clip(0, 8))
    band, column = _spans(band_of_row[top][atom], (band_of_row[bottom] - band_of_row[top])[atom])
    cell, atom, bits = band * geometry.row_bytes + byte[column], atom[column], bits[column].astype(np.uint8)

    cells = (band_of_row[-1] + 1) * geometry.row_bytes
    cell_atom, cell_bits = np.zeros(cells, np.intp), np.zeros(cells, np.uint8)
    cell_atom[cell], cell_bits[cell] = atom, bits
    crowded = np.flatnonzero(np.bincount(cell)[cell] > 1)
    crowded = crowded[np.argsort(cell[crowded], kind="stable")]
    shared, first, which = np.unique(cell[crowded], return_index=True, return_inverse=True)
    rank = np.arange(len(crowded)) - first[which]
    size = rank.max(initial=0) + 1, len(shared)
    shared_atoms, shared_bits = np.zeros(size, np.intp), np.zeros(size, np.uint8)
    shared_atoms[rank, which], shared_bits[rank, which] = atom[crowded], bits[crowded]
    return _AtomLayout(base, band_of_row[:-1], cell_atom, cell_bits, shared, shared_atoms, shared_bits)


def atom_frames(geometry: Geometry, rows: AtomRows, packed_signs: list[Array], masks: int) -> Array:
    """Frames for the signs from `paley.packed_positive`. Eight masks' signs share a byte."""
    layout = _atom_layout(geometry, rows)
    frames = np.empty((masks, *layout.base.shape), np.uint8)
    step = min(max(CACHE_BYTES // layout.base.size, 1), 8)
    for start, signs in zip(range(0, masks, 8), packed_signs, strict=True):
        some = frames[start : start + 8]
        place = _PLACES[: len(some)]
        flips = _spread(signs.take(layout.atom), layout.bits, place)
        if len(layout.shared):
            layers = _spread(signs.take(layout.shared_atoms), layout.shared_bits, place[:, None])
            for line, values in zip(flips, np.bitwise_or.reduce(layers, 1), strict=True):
                line[layout.shared] = values
        bands = flips.reshape(len(some), -1, geometry.row_bytes)
        for first in range(0, len(some), step):
            part = some[first : first + step]
            bands[first : first + step].take(layout.band_of_row, 1, part, mode="clip")
            part ^= layout.base
    return frames


def _spread(signs: Array, bits: Array, place: Array) -> Array:
    """For each mask, `bits` where its place in `signs` is set."""
    flips = signs & place
    np.not_equal(flips, 0, out=flips.view(bool))
    flips *= bits
    return flips
