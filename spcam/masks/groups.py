"""Groups: rows together with the masks that measure them, and the way back from readings to values.

A group carries its own references, so its values do not depend on any constant offset in the readings.
A reading that is missing or saturated arrives as NaN.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np

from spcam.errors import InputError
from spcam.masks import paley
from spcam.masks.descriptions import AtomMasks, BitMasks, Masks, WalshMasks, pieces
from spcam.masks.rows import AtomRows, Rows, WalshRows
from spcam.types import Array, Shape

# A glitch lies this many times further out than 85% of its multiplex, which is over 8 standard deviations.
GLITCH, MIN_MASKS_FOR_GLITCHES = 6.0, 19


@dataclass(frozen=True, eq=False)
class Decoded:
    """A group's values[rows, channels], each with variance `gain` times a reading's, plus `loss`.

    `loss` is what missing readings cost, and is infinite for a row that cannot be had. `spare`[any, channels] are
    combinations of the readings that hold nothing but noise, scaled to one reading's variance.
    """

    values: Array
    gain: Array
    loss: Array
    spare: Array


@dataclass(frozen=True, eq=False)
class Measured:
    """values[rows, channels] = rows.apply(image) plus noise of standard deviation sigma[rows], in the image's units."""

    rows: Rows
    values: Array
    sigma: Array


class Group(Protocol):
    kind: ClassVar[str]
    """The group's name in a capture file."""

    @property
    def rows(self) -> Rows: ...

    @property
    def masks(self) -> Masks: ...

    def decode(self, readings: Array) -> Decoded:
        """From readings[masks, channels]."""

    def to_arrays(self) -> dict[str, Array]: ...

    @classmethod
    def from_arrays(cls, shape: Shape, arrays: dict[str, Array]) -> Self: ...


@dataclass(frozen=True, eq=False)
class WalshGroup:
    """Walsh rows, one mask each, followed by its complement where `paired`.

    Every pair adds up to the whole picture, which is the reference for the single masks.
    """

    kind: ClassVar[str] = "walsh"
    rows: WalshRows
    invert: Array
    paired: Array

    @cached_property
    def _first(self) -> Array:
        """The index of each row's first mask."""
        return np.arange(len(self.rows)) + np.cumsum(self.paired) - self.paired

    @cached_property
    def masks(self) -> WalshMasks:
        count = 1 + self.paired
        invert = self.invert.repeat(count)
        invert[self._first[self.paired] + 1] ^= True
        return WalshMasks(self.rows.u.repeat(count), self.rows.v.repeat(count), invert)

    def decode(self, readings: Array) -> Decoded:
        first = readings[self._first]
        second = np.where(self.paired[:, None], readings[self._first + self.paired], np.nan)
        both = ~np.isnan(first + second).any(1)
        sums = (first + second)[both]
        total = sums.mean(0) if len(sums) else np.nan
        single = np.where(np.isnan(first), total - 2 * second, 2 * first - total)
        values = np.where(both[:, None], first - second, single) * np.where(self.invert, -1, 1)[:, None]
        gain = np.where(both, 2, 4 + 2 / max(len(sums), 1))
        # Differences of neighbouring sums, because drift would inflate their scatter about the mean.
        return _decoded(values, gain, np.diff(sums, axis=0) / 2)

    def to_arrays(self) -> dict[str, Array]:
        u, v = self.rows.u.astype(np.int32), self.rows.v.astype(np.int32)
        return {"u": u, "v": v, "invert": self.invert, "paired": self.paired}

    @classmethod
    def from_arrays(cls, shape: Shape, arrays: dict[str, Array]) -> Self:
        return cls(WalshRows(shape, arrays["u"], arrays["v"]), arrays["invert"], arrays["paired"])


@dataclass(frozen=True, eq=False)
class AtomGroup:
    """Atoms on disjoint tiles, multiplexed into `order` masks, each followed by its complement if `pairs`.

    Multiplexing divides each atom's noise variance by the order. Columns that hold no atom measure the noise.
    """

    kind: ClassVar[str] = "atoms"
    rows: AtomRows
    order: int
    pairs: bool = False

    def __post_init__(self) -> None:
        if not paley.is_order(self.order) or not 0 < len(self.rows) < self.order:
            raise InputError(f"{len(self.rows)} atoms cannot be multiplexed into {self.order} masks")

    @cached_property
    def masks(self) -> AtomMasks:
        rows = np.arange(self.order).repeat(1 + self.pairs)
        return AtomMasks(self.rows, self.order, rows, (np.arange(len(rows)) % 2 == 1) & self.pairs)

    def decode(self, readings: Array) -> Decoded:
        signed = readings[::2] - readings[1::2] if self.pairs else 2 * readings
        count, gain = len(self.rows), (2 if self.pairs else 4) / self.order
        known = _credible(signed)
        share = known[1:].mean()
        if not share:
            return _decoded(np.full((count, readings.shape[1]), np.nan), np.full(count, gain), readings[:0])
        # Removing the level first keeps its rounding error out of the values.
        centred = np.where(known[:, None], signed - signed[1:][known[1:]].mean(0), 0)
        columns = paley.multiply_transposed(self.order, centred.T).T / self.order
        if known.all():
            return _decoded(columns[:count], np.full(count, gain), columns[count:] / np.sqrt(gain))
        if 2 * np.count_nonzero(~known) <= self.order - 1 - count and (mended := self._mend(columns, ~known)):
            return _decoded(mended[0], gain * mended[1], readings[:0])
        if not known[0] and count < len(columns):
            columns -= columns[count:].mean(0)  # the first mask sets only a level that all columns share
        # Missing masks shrink every atom alike, and leak an even share of the others into each.
        level = columns.mean(0)
        detail = (columns - level) / share
        loss = (1 - known.mean()) * np.mean(detail**2)
        return Decoded((level + detail)[:count], np.full(count, gain / share), np.full(count, loss), readings[:0])

    def _mend(self, columns: Array, missing: Array) -> tuple[Array, Array] | None:
        """Find the missing readings that make the empty columns zero. Gives the values and their growth in variance."""
        count = len(self.rows)
        effect = 2.0 * paley.positive(self.order, np.flatnonzero(missing), self.order - 1).T - 1
        if np.linalg.matrix_rank(effect[count:]) < effect.shape[1]:
            return None
        mending = effect[:count] @ np.linalg.pinv(effect[count:])
        return columns[:count] - mending @ columns[count:], 1 + (mending**2).sum(1)

    def to_arrays(self) -> dict[str, Array]:
        return {"atoms": self.rows.atoms.astype(np.int32), "order": np.array(self.order), "pairs": np.array(self.pairs)}

    @classmethod
    def from_arrays(cls, shape: Shape, arrays: dict[str, Array]) -> Self:
        return cls(AtomRows(shape, arrays["atoms"]), int(arrays["order"]), bool(arrays["pairs"]))


@dataclass(frozen=True, eq=False)
class BitGroup:
    """Rows that are weighted sums of arbitrary masks: row[t] takes weight[t] times mask[t], for every term t.

    A mask with a bit per mirror weighs a pixel by the share of its mirrors that are on.
    """

    kind: ClassVar[str] = "bits"
    shape: Shape
    masks: BitMasks
    row: Array
    mask: Array
    weight: Array

    @property
    def rows(self) -> Rows:
        return self

    def __len__(self) -> int:
        return int(self.row.max()) + 1

    def decode(self, readings: Array) -> Decoded:
        values = _sum_terms(readings.T, self.mask, self.weight, self.row, len(self)).T
        return _decoded(values, np.bincount(self.row, self.weight**2), readings[:0])

    def _shares(self, masks: BitMasks) -> Array:
        """float32[masks, pixels]"""
        (height, width), block = self.shape, masks.shape[0] // self.shape[0]
        bits = masks.bits().view(np.uint8)
        if block > 1:
            bands = bits.reshape(len(masks), height, block, -1).sum(2, np.uint16)
            bits = sum(bands[..., start::block].astype(np.float32) for start in range(block)) / block**2  # type: ignore[assignment]
        return bits.reshape(len(masks), height * width).astype(np.float32, copy=False)

    def _pieces(self) -> list[BitMasks]:
        return list(pieces(self.masks, 8 * self.masks.shape[0] * self.masks.shape[1]))

    def apply(self, image: Array) -> Array:
        flat = image.reshape(*image.shape[:-2], -1)
        light = np.concatenate([flat @ self._shares(part).T for part in self._pieces()], -1)
        return _sum_terms(light, self.mask, self.weight, self.row, len(self))

    def adjoint(self, values: Array) -> Array:
        weights = _sum_terms(values, self.row, self.weight, self.mask, len(self.masks))
        image, start = np.zeros((*values.shape[:-1], self.shape[0] * self.shape[1]), values.dtype), 0
        for part in self._pieces():
            image += weights[..., start : start + len(part)] @ self._shares(part)
            start += len(part)
        return image.reshape(*values.shape[:-1], *self.shape)

    def norms(self) -> Array:
        norms = np.zeros(len(self))
        for index in range(len(self)):
            terms = np.flatnonzero(self.row == index)
            masks = BitMasks(self.masks.shape, tuple(self.masks.frames[mask] for mask in self.mask[terms]))
            norms[index] = np.linalg.norm(self.weight[terms] @ self._shares(masks))
        return norms

    def to_arrays(self) -> dict[str, Array]:
        return {
            "shape": np.array(self.masks.shape),
            "frames": np.frombuffer(b"".join(self.masks.frames), np.uint8),
            "lengths": np.array([len(frame) for frame in self.masks.frames]),
            "row": self.row,
            "mask": self.mask,
            "weight": self.weight,
        }

    @classmethod
    def from_arrays(cls, shape: Shape, arrays: dict[str, Array]) -> Self:
        frames = tuple(frame.tobytes() for frame in np.split(arrays["frames"], np.cumsum(arrays["lengths"])[:-1]))
        masks = BitMasks((int(arrays["shape"][0]), int(arrays["shape"][1])), frames)
        return cls(shape, masks, arrays["row"], arrays["mask"], arrays["weight"])


def _credible(signed: Array) -> Array:
    """Which of a multiplex's readings are present and no glitch.

    After the first, each is a sum of the same atoms under random signs, so none can lie far from the others.
    """
    known = ~np.isnan(signed.sum(1))
    rest = 1 + np.flatnonzero(known[1:])
    if len(rest) >= MIN_MASKS_FOR_GLITCHES:
        distance = ((signed[rest] - np.median(signed[rest], 0)) ** 2).sum(1)
        typical = np.quantile(distance, 0.85) + (1e-9 * np.abs(signed[rest]).max()) ** 2
        # A digitiser that mostly gives one code makes every other code look far away.
        if len(np.unique(distance)) > 3:
            known[rest[distance > GLITCH**2 * typical]] = False
    return known


def _sum_terms(values: Array, source: Array, weight: Array, target: Array, length: int) -> Array:
    out = np.zeros((*values.shape[:-1], length), values.dtype)
    np.add.at(out.T, target, (values[..., source] * weight.astype(values.dtype)).T)
    return out


def _decoded(values: Array, gain: Array, spare: Array) -> Decoded:
    """Mark the rows that came out as NaN as lost."""
    lost = np.isnan(values.sum(1))
    return Decoded(np.where(lost[:, None], 0.0, values), gain, np.where(lost, np.inf, 0.0), spare)
