"""Short descriptions of runs of binary masks. The simulator, the wire and the capture file all use them."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spcam.errors import InputError
from spcam.masks import expand, paley
from spcam.masks.geometry import Geometry
from spcam.masks.rows import AtomRows, WalshRows
from spcam.types import Array, Shape

# Frames are expanded this many mirrors at a time: 32 MB as bools, and 4 MB packed.
CHUNK_MIRRORS = 2**25


@dataclass(frozen=True, eq=False)
class WalshMasks:
    """Mask i is on where the Walsh pattern (u[i], v[i]) is +1, or where it is -1 if invert[i]."""

    u: Array
    v: Array
    invert: Array

    @classmethod
    def of(cls, *masks: tuple[int, int, bool]) -> Self:
        """From (u, v, invert) triples. (0, 0, False) is all on and (0, 0, True) all off."""
        u, v, invert = np.array(masks, np.int32).reshape(-1, 3).T
        return cls(u, v, invert.astype(bool))

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, part: slice) -> "WalshMasks":
        return WalshMasks(self.u[part], self.v[part], self.invert[part])

    def packed(self, geometry: Geometry) -> Array:
        return expand.walsh_frames(geometry, self.u, self.v, self.invert)

    def light(self, pixels: Array) -> Array:
        """The sum of pixels[..., height, width] under each mask."""
        values = WalshRows(pixels.shape[-2:], self.u, self.v).apply(pixels)
        return (pixels.sum((-2, -1))[..., None] + np.where(self.invert, -values, values)) / 2


@dataclass(frozen=True, eq=False)
class AtomMasks:
    """Atoms on disjoint tiles, shown together under the signs of a Paley matrix of `order` rows.

    In mask i a pixel of atom j is on where the atom times the sign (rows[i], j) is +1, or -1 if invert[i].
    Pixels in no tile are off.
    """

    atoms: AtomRows
    order: int
    rows: Array
    invert: Array

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> "AtomMasks":
        return replace(self, rows=self.rows[part], invert=self.invert[part])

    def packed(self, geometry: Geometry) -> Array:
        signs = paley.packed_positive(self.order, self.rows, self.invert, len(self.atoms))
        return expand.atom_frames(geometry, self.atoms, signs, len(self))

    def light(self, pixels: Array) -> Array:
        """The sum of pixels[..., height, width] under each mask."""
        support = np.abs(self.atoms.adjoint(np.ones(len(self.atoms))))
        values = paley.multiply(self.order, self.atoms.apply(pixels))[..., self.rows]
        return (np.tensordot(pixels, support, 2)[..., None] + np.where(self.invert, -values, values)) / 2


@dataclass(frozen=True, eq=False)
class BitMasks:
    """Arbitrary masks, each held as its zlib-compressed packed rows.

    `shape` is either the picture's resolution, for a bit per pixel, or its extent, for a bit per mirror.
    """

    shape: Shape
    frames: tuple[bytes, ...]

    @classmethod
    def of(cls, masks: Iterable[Array]) -> Self:
        """From bool[rows, cols] masks, taken one at a time so that a generator needs little memory."""
        shapes, frames = set(), []
        for mask in masks:
            shapes.add(mask.shape)
            frames.append(zlib.compress(np.packbits(mask, axis=-1).tobytes(), 1))
        if len(shapes) != 1:
            raise InputError("there must be at least one mask, and all of one shape")
        return cls(shapes.pop(), tuple(frames))

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, part: slice) -> "BitMasks":
        return BitMasks(self.shape, self.frames[part])

    def packed_rows(self) -> Array:
        """uint8[masks, rows, bytes] at the masks' own shape."""
        rows, row_bytes = self.shape[0], (self.shape[1] + 7) // 8
        data = b"".join(zlib.decompressobj().decompress(frame, rows * row_bytes) for frame in self.frames)
        return np.frombuffer(data, np.uint8).reshape(len(self), rows, row_bytes)

    def bits(self) -> Array:
        """bool[masks, rows, cols] at the masks' own shape."""
        return np.unpackbits(self.packed_rows(), axis=-1, count=self.shape[1]).view(bool)

    def packed(self, geometry: Geometry) -> Array:
        if self.shape == geometry.mirrors:
            return self.packed_rows()
        scale = 1 if self.shape == geometry.extent else geometry.block
        down, along = geometry.window
        lines = np.zeros((len(self), self.shape[0], geometry.mirrors[1]), bool)
        lines[..., along] = self.bits().repeat(scale, -1)
        frames = np.zeros((len(self), geometry.mirrors[0], geometry.row_bytes), np.uint8)
        frames[:, down] = np.packbits(lines, axis=-1).repeat(scale, 1)
        return frames

    def light(self, cells: Array) -> Array:
        """The sum of cells[..., rows, cols], at the masks' own shape, under each mask."""
        flat = cells.reshape(*cells.shape[:-2], -1)
        parts = pieces(self, flat.shape[-1] * 64)
        return np.concatenate([flat @ part.bits().reshape(len(part), -1).astype(float).T for part in parts], -1)


Masks = WalshMasks | AtomMasks | BitMasks


def pieces(masks: BitMasks, bytes_each: int) -> Iterator[BitMasks]:
    """Split bit masks into runs that expand to a bounded size."""
    step = max(1, CHUNK_MIRRORS // bytes_each)
    return (masks[start : start + step] for start in range(0, len(masks), step))


def packed_frames(parts: Iterable[Masks], geometry: Geometry) -> Iterator[Array]:
    """Expand descriptions in bounded chunks of uint8[masks, mirror rows, row bytes], leftmost mirror in bit 7."""
    step = max(1, CHUNK_MIRRORS // (geometry.mirrors[0] * geometry.mirrors[1]))
    step -= step % 8 if step > 8 else 0  # atoms expand eight masks at a time
    for part in parts:
        for start in range(0, len(part), step):
            yield part[start : start + step].packed(geometry)


def frames(parts: Iterable[Masks], geometry: Geometry) -> Iterator[Array]:
    """Expand descriptions in bounded chunks of bool[masks, mirror rows, mirror cols], joining short parts."""

    def unpacked(held: list[Array]) -> Array:
        return np.unpackbits(np.concatenate(held), axis=-1, count=geometry.mirrors[1]).view(bool)

    held: list[Array] = []
    count = 0
    for chunk in packed_frames(parts, geometry):
        if held and (count + len(chunk)) * geometry.mirrors[0] * geometry.mirrors[1] > CHUNK_MIRRORS:
            yield unpacked(held)
            held, count = [], 0
        held.append(chunk)
        count += len(chunk)
    if held:
        yield unpacked(held)
