"""The tuned 1-sparse search: narrow a bucket down to its heavy coordinate.

A bucket's coordinates stand in random order around a circle. Two rows, weighted by the cosine and the sine of each
coordinate's angle, make a phasor that points at the heavy one. The search keeps an arc around that direction, as wide
as the noise demands, spreads the arc around the whole circle and looks again. A shorter arc holds less of the tail,
so each step can cut deeper than the last: that is where the paper's O(log log n) comes from.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spcam.recovery.rounds import Floats, Indices, Row, Steps, unit_rows

# These were chosen on the vectors of benchmarks/recovery.py.
SPREAD = 2.2
"""Half the arc that is kept, in units of noise over strength. A miss costs two rows, so it pays to be bold."""
COARSE = 0.12
"""Above this share of the circle the bucket may hold several entries, so the next step reads its sum again."""
TRUST = 10.0
"""The noise is taken to be at most this many times the one sample of it that a step provides."""
DIRECT = 2
"""Sets this small are read coordinate by coordinate, which is cheaper than a step and a confirmation."""
CLEAR = 6.0
"""Rows are repeated until the entry is this many times the noise of their mean..."""
MAX_REPEATS = 4
"""...but no more than this often."""
MAX_MISSES = 5
"""A search that loses its entry this often is left for the next partition."""


@dataclass(frozen=True)
class Floor:
    """The part of a value's error that does not fall as a set shrinks."""

    absolute: float = 0.0
    """Standard deviation of a reading."""
    relative: float = 0.0
    """Standard deviation of a weight, where weights are rounded on their way to the instrument."""


@dataclass(frozen=True)
class Bucket:
    """Coordinates in random order with random weights, and what has been measured of them."""

    indices: Indices
    weights: Floats
    total: float
    """The weighted sum."""
    phasor: complex | None = None
    """The weighted sum with each term turned to its angle on the circle, once it has been read."""

    @property
    def strength(self) -> float:
        """The size of the heavy entry, if there is just one."""
        if self.phasor is None:
            return abs(self.total)
        return math.hypot(self.total, abs(self.phasor)) / math.sqrt(2)

    @property
    def mismatch(self) -> float:
        """A sample of the noise: a lone entry gives the sum and the phasor the same magnitude."""
        return abs(abs(self.phasor or 0) - abs(self.total))

    def without(self, index: int, value: float) -> "Bucket":
        """What would have been measured had this entry been zero."""
        place = int(np.argmax(self.indices == index))
        share = value * float(self.weights[place])
        weights = self.weights.copy()
        weights[place] = 0
        turned = cmath.rect(share, math.tau * place / len(weights))
        return Bucket(self.indices, weights, self.total - share, None if self.phasor is None else self.phasor - turned)


def with_phasor(bucket: Bucket) -> Steps[Bucket]:
    """Read the bucket's phasor, unless it is known or the bucket is too small to need one."""
    if bucket.phasor is not None or len(bucket.indices) <= DIRECT:
        return bucket
    cosine, sine = yield _phasor_rows(bucket.indices, bucket.weights)
    return replace(bucket, phasor=complex(cosine, sine))


def locate(bucket: Bucket, noise: float, worth: float, floor: Floor) -> Steps[dict[int, float]]:
    """Find the bucket's heavy entry and read it directly. Return nothing once it seems no larger than `worth`.

    `bucket` comes from `with_phasor`. `noise` is a guess at the standard deviation that the rest adds to its sum.
    """
    if len(bucket.indices) <= DIRECT:
        return (yield from _confirm(bucket.indices[bucket.weights != 0], worth, 1))
    noise = min(max(noise, bucket.mismatch), TRUST * bucket.mismatch)
    misses = 0
    while misses < MAX_MISSES and bucket.strength > worth:
        strength = bucket.strength
        repeats = min(MAX_REPEATS, math.ceil(min(CLEAR * floor.absolute / strength, MAX_REPEATS) ** 2) or 1)
        noise = max(noise, 1.3 * floor.absolute / math.sqrt(repeats), 1.3 * floor.relative * strength)
        share = min(0.5, SPREAD * noise / strength / math.pi)
        indices, weights = _arc(bucket, share)
        # Half of the circle always holds the larger of two entries, however little of the sum that one is.
        needed = worth if share == 0.5 else strength / 2
        if len(indices) <= DIRECT:
            entry = yield from _confirm(indices[weights != 0], needed, repeats)
            if entry:
                return entry
        else:
            inner = yield from _read(indices, weights, None if share > COARSE else bucket, repeats)
            if inner.strength > needed and (share > COARSE or abs(inner.phasor or 0) > needed):
                # Two misses suggest noise that comes with the readings, which no shrinking removes.
                noise = _inner_noise(inner, noise, share if misses < 2 else 1.0, fresh=share > COARSE)
                bucket = inner
                continue
        if share == 0.5:
            return {}
        misses += 1
        missed = max(share, len(indices) / len(bucket.indices))
        noise = max(2.5 * missed, 0.5 * math.sqrt(missed)) * math.pi * strength / SPREAD
    return {}


def _inner_noise(inner: Bucket, outer_noise: float, share: float, fresh: bool) -> float:
    """The noise in an arc. Its mismatch samples that noise if its sum is fresh, and the outer bucket's if not."""
    if fresh:
        expected = math.hypot(outer_noise * math.sqrt(share), inner.mismatch) / math.sqrt(2)
        return min(expected, TRUST * inner.mismatch)
    return math.hypot(outer_noise, inner.mismatch) * math.sqrt(share / 2)


def _arc(bucket: Bucket, share: float) -> tuple[Indices, Floats]:
    """The coordinates in this share of the circle, centred where the phasor points."""
    size = len(bucket.indices)
    width = max(1, math.ceil(share * size))
    angle = cmath.phase((bucket.phasor or 0j) * math.copysign(1, bucket.total))
    start = round(angle / math.tau * size - (width - 1) / 2) % size
    if start + width <= size:
        return bucket.indices[start : start + width], bucket.weights[start : start + width]
    rest = start + width - size
    return (
        np.concatenate([bucket.indices[start:], bucket.indices[:rest]]),
        np.concatenate([bucket.weights[start:], bucket.weights[:rest]]),
    )


def _read(indices: Indices, weights: Floats, outer: Bucket | None, repeats: int) -> Steps[Bucket]:
    """Read an arc's phasor. Its sum is read too, unless the `outer` bucket's entry can stand in for it."""
    rows = _phasor_rows(indices, weights)
    if outer is None:
        rows.append(Row(indices, weights))
    values = yield from _averaged(rows, repeats)
    total = float(values[2]) if outer is None else math.copysign(abs(outer.phasor or 0), outer.total)
    return Bucket(indices, weights, total, complex(values[0], values[1]))


def _confirm(indices: Indices, needed: float, repeats: int) -> Steps[dict[int, float]]:
    if len(indices) == 0:
        return {}
    values = yield from _averaged(unit_rows(indices), repeats)
    best = int(np.argmax(np.abs(values)))
    return {int(indices[best]): float(values[best])} if abs(values[best]) > needed else {}


def _averaged(rows: list[Row], repeats: int) -> Steps[Floats]:
    values = yield rows * repeats
    return values if repeats == 1 else values.reshape(repeats, -1).mean(axis=0)


def _phasor_rows(indices: Indices, weights: Floats) -> list[Row]:
    circle = _small_circle if len(indices) <= 2**16 else _circle
    return [Row(indices, weights * wave) for wave in circle(len(indices))]


def _circle(size: int) -> tuple[Floats, Floats]:
    angles = np.arange(size) * (math.tau / size)
    return np.cos(angles), np.sin(angles)


# The buckets of a partition come in two sizes, and the trigonometry would otherwise be most of the host's time.
_small_circle = lru_cache(maxsize=4)(_circle)
