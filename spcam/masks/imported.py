"""Groups for readings that another program took, where a row's value is a reading or the difference of two."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self, cast

import numpy as np

from spcam.masks.descriptions import BitMasks, Masks
from spcam.masks.geometry import Geometry
from spcam.masks.groups import Decoded
from spcam.masks.rows import AtomRows, WalshRows
from spcam.types import Array, Shape

# A matrix is converted to the solver's floating type this many entries at a time, which stays in the cache.
CHUNK_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class MatrixRows:
    """The rows of an explicit matrix[rows, pixels] of any real type, with pixels in row-major order."""

    shape: Shape
    matrix: Array

    def __len__(self) -> int:
        return len(self.matrix)

    def _chunks(self, dtype: np.dtype) -> Iterator[tuple[slice, Array]]:
        step = max(64, CHUNK_ENTRIES // self.matrix.shape[1])
        for start in range(0, len(self), step):
            yield slice(start, start + step), self.matrix[start : start + step].astype(dtype, copy=False)

    def apply(self, image: Array) -> Array:
        flat = image.reshape(*image.shape[:-2], -1)
        return np.concatenate([flat @ chunk.T for _, chunk in self._chunks(image.dtype)], -1)

    def adjoint(self, values: Array) -> Array:
        image = np.zeros((*values.shape[:-1], self.matrix.shape[1]), values.dtype)
        for rows, chunk in self._chunks(values.dtype):
            image += values[..., rows] @ chunk
        return image.reshape(*values.shape[:-1], *self.shape)

    def norms(self) -> Array:
        return np.concatenate([np.linalg.norm(chunk, axis=1) for _, chunk in self._chunks(np.dtype(float))])


@dataclass(frozen=True, eq=False)
class _Outlines:
    """Stands for masks that spcam never showed: mask i is on where row[i] times sign[i] is positive."""

    rows: WalshRows | AtomRows | MatrixRows
    row: Array
    sign: Array

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, part: slice) -> "_Outlines":
        return replace(self, row=self.row[part], sign=self.sign[part])

    def packed(self, geometry: Geometry) -> Array:
        one = np.ones(1, np.float32)
        patterns = (self._only(row).adjoint(sign * one) > 0 for row, sign in zip(self.row, self.sign, strict=True))
        return BitMasks.of(patterns).packed(geometry)

    def _only(self, row: int) -> WalshRows | AtomRows | MatrixRows:
        rows, part = self.rows, slice(row, row + 1)
        if isinstance(rows, WalshRows):
            return WalshRows(rows.shape, rows.u[part], rows.v[part])
        if isinstance(rows, AtomRows):
            return AtomRows(rows.shape, rows.atoms[part])
        return MatrixRows(rows.shape, rows.matrix[part])


@dataclass(frozen=True, eq=False)
class ImportedGroup:
    """A row's value is scale[row] * (signed - offset[channel]), where signed is its reading, or the first of its two
    readings less the second if `pairs`. A scale of zero leaves a row out.

    `noise` is one reading's standard deviation. `total`[channels], unless empty, stands in for the value of the
    constant Walsh row, whose reading was clipped or not taken.
    """

    kind: ClassVar[str] = "imported"
    rows: WalshRows | AtomRows | MatrixRows
    pairs: bool
    scale: Array
    noise: float = 0.0
    offset: Array = field(default_factory=lambda: np.zeros(1))
    total: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def masks(self) -> Masks:
        row = np.arange(len(self.rows)).repeat(1 + self.pairs)
        sign = np.where(self.scale[row] < 0, -1, 1)
        if self.pairs:
            sign[1::2] *= -1
        # Nothing shows an imported capture again, so its masks need only a length, slices and frames.
        return cast(Masks, _Outlines(self.rows, row, sign))

    def decode(self, readings: Array) -> Decoded:
        signed = readings[::2] - readings[1::2] if self.pairs else readings
        values = (signed - self.offset) * np.where(self.scale == 0, np.nan, self.scale)[:, None]
        if len(self.total) and isinstance(self.rows, WalshRows):
            values[(self.rows.u == 0) & (self.rows.v == 0)] = self.total
        lost = np.isnan(values).any(1)
        gain = (1 + self.pairs) * np.where(self.scale == 0, 1, self.scale**2)
        loss = np.where(lost, np.inf, gain * self.noise**2)
        return Decoded(np.where(lost[:, None], 0.0, values), gain, loss, readings[:0])

    def to_arrays(self) -> dict[str, Array]:
        if isinstance(self.rows, WalshRows):
            rows = {"u": self.rows.u.astype(np.int32), "v": self.rows.v.astype(np.int32)}
        elif isinstance(self.rows, AtomRows):
            rows = {"atoms": self.rows.atoms.astype(np.int32)}
        else:
            rows = {"matrix": self.rows.matrix}
        return rows | {name: np.asarray(getattr(self, name)) for name in ("pairs", "scale", "noise", "offset", "total")}

    @classmethod
    def from_arrays(cls, shape: Shape, arrays: dict[str, Array]) -> Self:
        rows: WalshRows | AtomRows | MatrixRows
        if "u" in arrays:
            rows = WalshRows(shape, arrays["u"], arrays["v"])
        elif "atoms" in arrays:
            rows = AtomRows(shape, arrays["atoms"])
        else:
            rows = MatrixRows(shape, arrays["matrix"])
        pairs, noise = bool(arrays["pairs"]), float(arrays["noise"])
        return cls(rows, pairs, arrays["scale"], noise, arrays["offset"], arrays["total"])
