"""Sets of rows as matrix-free linear maps from an image to values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from spcam.errors import InputError
from spcam.masks.walsh import padded, walsh_table
from spcam.types import Array, Shape


class Rows(Protocol):
    """Both products keep leading axes (channels) and the floating type of their argument."""

    @property
    def shape(self) -> Shape:
        """The image's resolution."""

    def __len__(self) -> int: ...

    def apply(self, image: Array) -> Array:
        """[..., height, width] to [..., rows]."""

    def adjoint(self, values: Array) -> Array:
        """[..., rows] to [..., height, width]."""

    def norms(self) -> Array:
        """Each row's Euclidean length."""


@dataclass(frozen=True, eq=False)
class WalshRows:
    """Products of Walsh functions, +1 and -1 over the whole image, with u sign changes down and v along."""

    shape: Shape
    u: Array
    v: Array

    def __post_init__(self) -> None:
        for index, size in zip((self.u, self.v), self.shape, strict=True):
            if index.shape != (len(self.u),) or np.any((index < 0) | (index >= padded(size))):
                raise InputError(f"Walsh sequencies on {size} pixels run from 0 to {padded(size) - 1}")

    def __len__(self) -> int:
        return len(self.u)

    @cached_property
    def _plan(self) -> tuple[Array, Array, Array, bool]:
        """The 1-D functions in use, each row's place in their product, and whether any place repeats."""
        (us, down), (vs, along) = np.unique(self.u, return_inverse=True), np.unique(self.v, return_inverse=True)
        place = down * len(vs) + along
        left, right = walsh_table(self.shape[0])[us], walsh_table(self.shape[1])[vs]
        return left.astype(np.float32), right.astype(np.float32), place, len(np.unique(place)) < len(place)

    def apply(self, image: Array) -> Array:
        left, right, place, _ = self._plan
        spectrum = left @ image @ right.T
        return spectrum.reshape(*image.shape[:-2], -1).take(place, -1)

    def adjoint(self, values: Array) -> Array:
        left, right, place, repeats = self._plan
        spectrum = _scatter(values, place, len(left) * len(right), repeats)
        return left.T @ (spectrum.reshape(*values.shape[:-1], len(left), len(right)) @ right)

    def norms(self) -> Array:
        return np.full(len(self), np.sqrt(self.shape[0] * self.shape[1]))


@dataclass(frozen=True)
class _Tiles:
    """The atoms of one size: one matrix product gives every pattern on every tile."""

    members: Array
    pixels: Array
    patterns: Array
    place: Array
    repeats: bool


@dataclass(frozen=True, eq=False)
class AtomRows:
    """Each row is a Walsh function on one tile, and zero elsewhere.

    `atoms` is int[n, 6]: top, left, height, width, u, v. A tile's sides are powers of two and its corner is a
    multiple of them. (u, v) = (0, 0) is the tile's sum, and (0, 1), (1, 0) and (1, 1) are its Haar wavelets.
    """

    shape: Shape
    atoms: Array

    def __post_init__(self) -> None:
        if self.atoms.ndim != 2 or self.atoms.shape[1] != 6:
            raise InputError("an atom has six numbers: top, left, height, width, u, v")
        corner, size, sequency = self.atoms[:, :2], self.atoms[:, 2:4], self.atoms[:, 4:]
        if np.any(self.atoms < 0) or np.any(
            (sequency >= size) | (corner + size > self.shape) | ((corner | size) & (size - 1) != 0)
        ):
            raise InputError("an atom must be a Walsh function on an aligned power-of-two tile inside the picture")

    def __len__(self) -> int:
        return len(self.atoms)

    @cached_property
    def _plan(self) -> list[_Tiles]:
        top, left, heights, widths, u, v = self.atoms.astype(np.intp).T
        sizes, stride = heights << 16 | widths, self.shape[1]
        plan = []
        for size in np.unique(sizes).tolist():
            height, width = size >> 16, size & 0xFFFF
            members = np.flatnonzero(sizes == size)
            corners, tile = np.unique(top[members] * stride + left[members], return_inverse=True)
            kinds, kind = np.unique(u[members] * width + v[members], return_inverse=True)
            inside = (np.arange(height)[:, None] * stride + np.arange(width)).ravel()
            patterns = walsh_table(height)[kinds // width, :, None] * walsh_table(width)[kinds % width, None, :]
            place = tile * len(kinds) + kind
            flat = patterns.reshape(len(kinds), -1).astype(np.float32)
            plan.append(_Tiles(members, corners[:, None] + inside, flat, place, len(np.unique(place)) < len(place)))
        return plan

    def apply(self, image: Array) -> Array:
        lead = image.shape[:-2]
        flat, values = image.reshape(*lead, -1), np.empty((*lead, len(self)), image.dtype)
        for tiles in self._plan:
            products = flat.take(tiles.pixels, -1) @ tiles.patterns.T
            values[..., tiles.members] = products.reshape(*lead, -1).take(tiles.place, -1)
        return values

    def adjoint(self, values: Array) -> Array:
        lead = values.shape[:-1]
        image = np.zeros((*lead, self.shape[0] * self.shape[1]), values.dtype)
        for tiles in self._plan:
            count, kinds = len(tiles.pixels), len(tiles.patterns)
            weights = _scatter(values.take(tiles.members, -1), tiles.place, count * kinds, tiles.repeats)
            patches = weights.reshape(-1, count, kinds) @ tiles.patterns
            # Indexing one channel at a time is several times faster than indexing the last of two axes.
            for channel, patch in zip(image.reshape(len(patches), -1), patches, strict=True):
                channel[tiles.pixels] += patch
        return image.reshape(*lead, *self.shape)

    def norms(self) -> Array:
        return np.sqrt(self.atoms[:, 2] * self.atoms[:, 3].astype(float))


def _scatter(values: Array, place: Array, length: int, repeats: bool) -> Array:
    out = np.zeros((*values.shape[:-1], length), values.dtype)
    if repeats:
        np.add.at(out.T, place, values.T)
    else:
        out[..., place] = values
    return out
