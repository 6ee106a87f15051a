"""DuplicateFinder (Theorem 5.2): a repeated value in a stream, in O(log log n) passes and a few hundred numbers.

With x[i] the count of value i less one, x sums to 1, so over half of its L1 mass lies on duplicates. Dividing each x[i]
by a uniform t[i] makes one coordinate dominate its part of a random partition, and a 1-sparse search then finds it.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from spcam.recovery.rounds import Floats

Stream: TypeAlias = Callable[[], Iterable[Any]]
Words: TypeAlias = NDArray[np.uint64]

MAX_ITEMS = 2**40
"""A pass over this many items takes days."""
CHUNK = 2**13
"""Items handled at a time: enough to hide numpy's overhead, and few enough to stay in the cache."""
PART_BITS = 5
"""A repetition has 2^5 parts (the paper's 4m). One then succeeds 9 times in 10 on the hardest streams tried."""
FIRST_CUT = 4.0
"""The first pass keeps a quarter of each part, and each cut is the last one to the power 1.5, as in the paper."""


class Repetition:
    """One independent try. A seeded permutation gives each value a place, and each part's set is a range of places."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self._bits = max(2, (n - 1).bit_length())
        self._part_shift = max(0, self._bits - PART_BITS)
        self._keys = [int(key) | 1 for key in rng.integers(2**63, size=5)]
        self._starts = np.arange(0, 2**self._bits, 2**self._part_shift, dtype=np.int64)
        self._sums = np.zeros((2, len(self._starts)))
        self.width = 2**self._part_shift

    def add(self, values: Words, count: int) -> None:
        """Add `count` occurrences of each value to the two rows, a and b, of its part."""
        places = self._place(values).view(np.int64)
        parts = places >> self._part_shift
        offsets = places - self._starts[parts]
        inside = np.flatnonzero(offsets.view(np.uint64) < self.width)
        parts, weights = parts[inside], count * self._weight(values[inside])
        self._sums[0] += np.bincount(parts, weights, len(self._starts))
        self._sums[1] += np.bincount(parts, weights * offsets[inside], len(self._starts))

    def shrink(self, cut: float) -> None:
        """End a pass: keep the 1 / `cut` of each range around b / a."""
        a, b = self._sums
        width = math.ceil(self.width / cut)
        centres = np.divide(b, a, out=np.zeros_like(a), where=a != 0)
        self._starts += np.rint(np.clip(centres - (width - 1) / 2, 0, self.width - width)).astype(np.int64)
        self._sums[:] = 0
        self.width = width

    def candidates(self) -> Words:
        """The value at the start of each range, by undoing `_place`."""
        size, words = 2**self._bits, self._starts.astype(np.uint64)
        for key in reversed(self._keys[:3]):
            words = _fold(words, self._bits)
            words = ((words - (key >> 20)) * pow(key, -1, size)) & (size - 1)
        return words

    def _place(self, words: Words) -> Words:
        for key in self._keys[:3]:
            words = (words * key + (key >> 20)) & (2**self._bits - 1)
            words = _fold(words, self._bits)
        return words

    def _weight(self, words: Words) -> Floats:
        """A random sign over a uniform t. The grid of t is as fine as the places, which bounds the rounding error."""
        words = (words + self._keys[4]) * self._keys[3]
        words = (words ^ (words >> 32)) * self._keys[4]
        return 1 / ((words.view(np.int64) >> (60 - self._bits)) + 0.5)


def _fold(words: NDArray[Any], bits: int) -> Words:
    """Mix the high half of `bits` bits into the low half. Doing it twice undoes it."""
    return (words ^ (words >> ((bits + 1) // 2))).view(np.uint64)


def find(stream: Stream, n: int, delta: float, rng: np.random.Generator) -> int | None:
    """Run enough repetitions side by side for a failure rate of `delta`, and confirm their candidates."""
    # The count assumes only that a repetition succeeds half of the time.
    repetitions = [Repetition(n, rng) for _ in range(math.ceil(-math.log2(delta)))]
    cut = FIRST_CUT
    while repetitions[0].width > 1:
        for values in _read_pass(stream, n):
            for repetition in repetitions:
                repetition.add(values, 1)
        for start in range(1, n, CHUNK):
            values = np.arange(start, min(start + CHUNK, n), dtype=np.uint64)
            for repetition in repetitions:
                repetition.add(values, -1)
        for repetition in repetitions:
            repetition.shrink(cut)
        cut **= 1.5
    return _confirm(np.unique(np.concatenate([repetition.candidates() for repetition in repetitions])), stream, n)


def _confirm(candidates: Words, stream: Stream, n: int) -> int | None:
    counts = np.zeros(len(candidates), dtype=np.int64)
    for values in _read_pass(stream, n):
        nearest = np.minimum(np.searchsorted(candidates, values), len(candidates) - 1)
        counts += np.bincount(nearest[candidates[nearest] == values], minlength=len(candidates))
    return int(candidates[np.argmax(counts)]) if counts.max() > 1 else None


def _read_pass(stream: Stream, n: int) -> Iterator[Words]:
    """One pass in checked chunks."""
    seen = 0
    for values in _chunks(stream(), n):
        seen += len(values)
        if seen > n:
            raise ValueError(f"the stream has more than n = {n} items")
        yield values
    if seen < n:
        raise ValueError(f"a pass of the stream had {seen} items, not n = {n}; each call of stream() must start afresh")


def _chunks(items: Iterable[Any], n: int) -> Iterator[Words]:
    loose: list[int] = []
    for item in [items] if isinstance(items, np.ndarray) else items:
        if type(item) is int or isinstance(item, np.integer):
            loose.append(int(item))
        else:
            array = np.asarray(item)
            if array.size and array.dtype.kind not in "iu":
                raise TypeError(f"the stream must hold whole numbers, but it has an item of type {array.dtype}")
            if array.size < CHUNK // 8:
                loose += array.ravel().tolist()
            else:
                _check_range(int(array.min()), int(array.max()), n)
                for start in range(0, array.size, CHUNK):
                    yield array.flat[start : start + CHUNK].astype(np.uint64)
        if len(loose) >= CHUNK:
            yield _packed(loose, n)
            loose = []
    if loose:
        yield _packed(loose, n)


def _packed(values: list[int], n: int) -> Words:
    _check_range(min(values), max(values), n)
    return np.array(values, dtype=np.uint64)


def _check_range(least: int, most: int, n: int) -> None:
    if least < 1 or most >= n:
        value = least if least < 1 else most
        raise ValueError(f"the value {value} is out of range: a stream of {n} items has values from 1 to {n - 1}")
