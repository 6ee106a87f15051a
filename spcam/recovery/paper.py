"""The paper's own schedule: Algorithms 3.1 and 3.2 of Indyk, Price and Woodruff, with every hidden constant 1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spcam.recovery.rounds import Indices, Row, Steps, index_type, largest, together, unit_rows

MOST_BUCKETS = 2**40
"""Beyond this, rounding in b / a would decide the bucket. It is far more than any set's size."""


@dataclass(frozen=True)
class Phase:
    """One of the O(log* k) phases: find all but a share `f` of `k` heavy entries."""

    k: float
    eps: float
    delta: float
    f: float

    @property
    def rate(self) -> float:
        """The chance that a subsample takes a coordinate."""
        return min(0.5, self.eps / self.k)

    @property
    def searches(self) -> int:
        """How many subsamples are searched. The listing leaves out the `f` that Lemma 3.6 has here."""
        return math.ceil(-(math.log(self.f) + math.log(self.delta)) / self.rate)


def phases(k: int, eps: float, delta: float) -> Iterator[Phase]:
    """The phases of Theorem 3.7. Delta halves, as in the proof; the listing divides it by 8."""
    phase, number = Phase(k, eps / math.e, delta / 2, 1 / 32), 0
    while phase.k >= 1:
        yield phase
        number += 1
        # The tower outgrows a float at once, and any f below 1 / k ends the phases.
        f = 2.0 ** -min(1 / (4**number * phase.f), 64)
        phase = Phase(phase.k * phase.f, phase.eps / 2, phase.delta / 2, f)


def bucket_counts() -> Iterator[int]:
    """D = 4 B^2 / delta for each shrink: 64, 256, 1448, ..."""
    b, delta = 2.0, 1 / 4
    while True:
        yield min(round(4 * b**2 / delta), MOST_BUCKETS)
        if b < MOST_BUCKETS:
            b, delta = b**1.5, delta / 2


def shrink(indices: Indices, buckets: int, rng: np.random.Generator) -> Steps[Indices]:
    """NonAdaptiveShrink: hash the set into buckets and keep the one that b / a names."""
    hashes = rng.integers(buckets, size=len(indices))
    # The listing multiplies each sign by a second one for its bucket, which leaves independent signs as they were.
    signs = rng.choice([-1.0, 1.0], len(indices))
    a, b = yield [Row(indices, signs), Row(indices, signs * (buckets + hashes))]
    if a == 0:
        return indices[:0]
    return indices[hashes == np.rint(float(b) / float(a) - buckets)]


def identify(indices: Indices, rng: np.random.Generator) -> Steps[Indices]:
    """AdaptiveOneSparseRec: shrink the set until one coordinate is left, or none."""
    counts = bucket_counts()
    while len(indices) > 1:
        indices = yield from shrink(indices, next(counts), rng)
    return indices


def one_sparse_steps(n: int, rng: np.random.Generator) -> Steps[dict[int, float]]:
    """Identify the heavy coordinate, then read it."""
    return (yield from _observe((yield from identify(np.arange(n, dtype=index_type(n)), rng))))


def k_sparse_steps(n: int, k: int, eps: float, delta: float, rng: np.random.Generator) -> Steps[dict[int, float]]:
    """AdaptiveKSparseRec. Each phase keeps its k largest finds, as in Lemma 3.6, so at most 2k are returned."""
    found: dict[int, float] = {}
    for phase in phases(k, eps, delta):
        left = np.setdiff1d(np.arange(n, dtype=index_type(n)), list(found), assume_unique=True)
        sizes = rng.binomial(len(left), phase.rate, phase.searches)
        candidates = yield from together(identify(rng.choice(left, size, replace=False), rng) for size in sizes)
        seen = yield from _observe(np.unique(np.concatenate(candidates)))
        found |= largest(seen, math.floor(phase.k))
    return found


def _observe(indices: Indices) -> Steps[dict[int, float]]:
    if len(indices) == 0:
        return {}
    values = yield unit_rows(indices)
    return dict(zip(indices.tolist(), values.tolist(), strict=True))
