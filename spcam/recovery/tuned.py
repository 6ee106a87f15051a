"""The default schedule: partition what is left, search the buckets that stand out, stop when the guarantee is met."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from spcam.recovery.harmonics import resolve
from spcam.recovery.rounds import Floats, Indices, Row, Steps, index_type, largest, together, unit_rows
from spcam.recovery.shrink import Bucket, Floor, locate, with_phasor
from spcam.recovery.stopping import buckets_to_decide, guarantee_met

# These were chosen on the vectors of benchmarks/recovery.py.
BUCKETS_PER_ENTRY = 2
"""Leaves over half of the first partition's buckets without a heavy entry, and those show the noise."""
FEWEST_BUCKETS = 8
"""Fewer sums than this say too little about the noise."""
CHECK_BUCKETS = (12, 32)
"""The range of sizes for a partition whose job is to uncover entries that cancelled in earlier ones."""
TYPICAL_WEIGHT = 0.9
"""Weights lie between 0.8 and 1 in size, so a sum understates its entry by this factor."""
STANDS_OUT = 2.8
"""A bucket is searched when it is this many times the noise. Most searches below that fail."""
WORTH = 1.8
"""A search is dropped when what it follows falls to this many times the noise."""
ROUNDING = 1e-13
"""What is left of a sum after subtracting its entries is rounding error, below this share of the sum."""
SHARED = 1e-5
"""A smaller mismatch may be single-precision rounding, and a second entry that small does not hinder the search."""
ASSUMED_RATIO = 8.0
"""The ratio of entry to tail that `one_sparse` starts from, having no other buckets to compare with."""
NOISE_ROWS = 10
"""Repeats of one row that measure the noise of the readings, once a single repeat has shown that there is some."""


@dataclass
class Ledger:
    """The state of a search, kept where its caller can see it between rounds."""

    found: dict[int, float] = field(default_factory=dict)
    """Entries that have been read directly."""
    floor: Floor | None = None
    """Measured by the search, unless the caller knows it."""
    rows_left: float = math.inf
    """Kept up by a caller with a budget, so that no more searches are started than can be finished."""

    def magnitudes(self) -> Floats:
        return np.abs(np.array(list(self.found.values()), dtype=float))


def one_sparse_steps(n: int, rng: np.random.Generator, ledger: Ledger) -> Steps[dict[int, float]]:
    """Search the whole vector as one bucket. If no entry dominates it, fall back on partitions."""
    indices, weights = rng.permutation(n).astype(index_type(n)), _weights(n, rng)
    (total,) = yield [Row(indices, weights)]
    bucket = yield from with_phasor(Bucket(indices, weights, float(total)))
    if bucket.strength == 0:
        return {}
    entry = yield from locate(bucket, bucket.strength / ASSUMED_RATIO, bucket.strength / 4, ledger.floor or Floor())
    ledger.found |= entry
    for index, value in entry.items():
        if bucket.without(index, value).strength < abs(value) / 2:
            return entry
    return largest((yield from k_sparse_steps(n, 1, 0.1, 0.1, rng, ledger)), 1)


def k_sparse_steps(
    n: int, k: int, eps: float, delta: float, rng: np.random.Generator, ledger: Ledger
) -> Steps[dict[int, float]]:
    """Return at most 2k entries that are within (1 + eps) of the best k-term error, with probability 1 - delta."""
    count = max(FEWEST_BUCKETS, BUCKETS_PER_ENTRY * k)
    # Two large entries can hide by cancelling in one bucket. This is how many such pairs to expect so far, over the
    # third of delta that is set aside for them.
    hidden = max(k, 2) ** 2 / 2 / (delta / 3)
    weights, orders = _weights(n, rng), _shuffles(n, rng)
    spent = 0
    while True:
        left = n - len(ledger.found)
        missing = max(0, k - len(ledger.found))
        spent += count
        if left <= spent + 4 * missing and left <= ledger.rows_left:
            yield from _read_everything(n, k, ledger)
            return largest(ledger.found, 2 * k)
        count = int(max(1, min(count, left, ledger.rows_left / 2)))
        buckets = yield from _partition(next(orders), weights, count, ledger)
        if not any(bucket.total for bucket in buckets):
            return largest(ledger.found, 2 * k)
        before = ledger.magnitudes()
        buckets = yield from _sweep(buckets, k, ledger)
        found, sums = ledger.magnitudes(), np.array([bucket.total for bucket in buckets]) / TYPICAL_WEIGHT
        hidden /= 2 * count
        met = guarantee_met(found, sums, k, eps, delta)
        if met and hidden <= 1 and sums.any():
            return largest(ledger.found, 2 * k)
        # Finds beyond 2k do not count as progress, so the partitions must grow and the search must end.
        stuck = not met and (len(found) == len(before) or len(found) > 2 * k)
        least = math.ceil(np.clip(hidden / 2, *CHECK_BUCKETS)) if sums.any() else 2
        count = _next_count(found, sums, k, eps, delta, max(least, 2 * count * stuck), n)


def _next_count(found: Floats, sums: Floats, k: int, eps: float, delta: float, least: int, n: int) -> int:
    noise = _noise(np.abs(sums), crowded=False)
    unresolved = int(np.count_nonzero(np.abs(sums) > 2 * STANDS_OUT * noise))
    least = max(least, 3 * unresolved)
    ideal = buckets_to_decide(found, noise * math.sqrt(len(sums)), k, eps, delta, least, n)
    # A remainder that looks featureless may be a few crowded entries, so finer partitions are approached in strides.
    return max(least, ideal if ideal <= 8 * len(sums) else 4 * len(sums))


def _weights(n: int, rng: np.random.Generator) -> Floats:
    """Random signs. Their sizes vary a little, so that equal entries never cancel exactly."""
    weights = rng.uniform(-0.2, 0.2, n)
    weights += np.copysign(0.8, weights)
    return weights


def _shuffles(n: int, rng: np.random.Generator) -> Iterator[Indices]:
    order = rng.permutation(n).astype(index_type(n))
    while True:
        yield order
        order = rng.permutation(order)


def _partition(order: Indices, weights: Floats, count: int, ledger: Ledger) -> Steps[list[Bucket]]:
    """Deal the coordinates not yet found into `count` equal buckets and read their sums."""
    if ledger.found:
        unknown = np.ones(len(order), dtype=bool)
        unknown[list(ledger.found)] = False
        order = order[unknown[order]]
    edges = [len(order) * i // count for i in range(count + 1)]
    rows = [Row(order[start:stop], weights[start:stop]) for start, stop in pairwise(edges)]
    if ledger.floor is None:
        sums = yield [*rows, rows[0]]
        ledger.floor = yield from _reading_noise(rows[0], sums[0], sums[-1])
    else:
        sums = yield rows
    return [Bucket(*row, float(total)) for row, total in zip(rows, sums, strict=False)]


def _reading_noise(row: Row, first: float, second: float) -> Steps[Floor]:
    if abs(first - second) <= ROUNDING * abs(first):
        return Floor()
    values = np.append((yield [row] * (NOISE_ROWS - 2)), [first, second])
    return Floor(math.hypot(*(values - values.mean())) / math.sqrt(NOISE_ROWS - 1))


def _read_everything(n: int, k: int, ledger: Ledger) -> Steps[None]:
    unknown = np.setdiff1d(np.arange(n, dtype=index_type(n)), list(ledger.found))
    if len(unknown):
        values = yield unit_rows(unknown)
        ledger.found.update(largest(dict(zip(unknown.tolist(), values.tolist(), strict=True)), k))


def _noise(strengths: Floats, crowded: bool) -> float:
    """The standard deviation of a bucket with no heavy entry, where half of them (`crowded`) or a few have one."""
    ranked = np.sort(strengths)
    return float(ranked[len(ranked) // 4] / 0.6 if crowded else ranked[len(ranked) // 2] / 0.6745)


def _sweep(buckets: list[Bucket], k: int, ledger: Ledger) -> Steps[list[Bucket]]:
    """Search the buckets that stand out, subtract the finds, and go on while that uncovers more."""
    open_buckets = set(range(len(buckets)))
    floor = ledger.floor or Floor()
    crowded = len(buckets) < 3 * (k - len(ledger.found))
    while True:
        noise = max(_noise(np.abs([bucket.total for bucket in buckets]), crowded), floor.absolute)
        chosen = _promising(buckets, open_buckets, k, STANDS_OUT * noise, ledger)
        if not chosen and len(open_buckets) == len(buckets) and crowded:
            # With no empty buckets to compare with, the noise may be nothing but entries: try the largest.
            chosen, noise = _promising(buckets, open_buckets, k, noise, ledger)[:2], noise / 2
        if not chosen:
            return buckets
        results = yield from together(_peel(buckets[i], noise, ledger) for i in chosen)
        for i, (bucket, succeeded) in zip(chosen, results, strict=True):
            buckets[i] = bucket
            if not succeeded:
                open_buckets.remove(i)
        crowded = False


def _promising(buckets: list[Bucket], candidates: set[int], k: int, threshold: float, ledger: Ledger) -> list[int]:
    """The buckets above `threshold` whose entries would be among the k largest known, as far as the budget goes."""
    ranked = sorted((i for i in candidates if buckets[i].strength > threshold), key=lambda i: -buckets[i].strength)
    weakest = np.sort(np.pad(ledger.magnitudes(), (0, k)))[-k:]
    chosen = [i for i, rival in zip(ranked, weakest, strict=False) if buckets[i].strength > 0.8 * rival]
    rows_each = 3 + 0.7 * math.log2(len(buckets[0].indices))
    return chosen[: int(max(1, min(k, ledger.rows_left / rows_each)))]


def _peel(bucket: Bucket, noise: float, ledger: Ledger) -> Steps[tuple[Bucket, bool]]:
    """Find an entry, or all of them if there is no noise. Return the rest of the bucket, and whether any were found."""
    rest = bucket = yield from with_phasor(bucket)
    entries: dict[int, float] = {}
    if noise == 0 and bucket.mismatch > SHARED * bucket.strength:
        entries = yield from resolve(bucket)
    if not entries:
        entries = yield from locate(bucket, noise, WORTH * noise, ledger.floor or Floor())
    ledger.found |= entries
    for index, value in entries.items():
        rest = rest.without(index, value)
    if rest.strength <= ROUNDING * bucket.strength:
        rest = replace(rest, total=0.0, phasor=0j)
    return rest, bool(entries)
