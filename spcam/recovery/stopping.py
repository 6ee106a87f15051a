"""When the tuned k-sparse search may stop, judged from the sums of a random partition of what is left.

The entries found and the bucket sums together form a short stand-in for the vector. Hashing only merges entries, so
the stand-in is, on average, sparser than the vector, and its best k-term error is a cautious estimate of the true one.
"""

import math

import numpy as np
from scipy.special import chdtri, ndtri

from spcam.recovery.rounds import Floats


def guarantee_met(found: Floats, sums: Floats, k: int, eps: float, delta: float) -> bool:
    """Whether the 2k largest of `found` are within (1 + eps) of the best k-term error, with confidence 1 - delta."""
    if not sums.any():
        return True
    scale = max(np.abs(sums).max(), np.abs(found).max(initial=0))
    kept = np.pad(np.sort(np.abs(found))[::-1] / scale, (0, k))
    unseen = np.pad(np.sort(np.abs(sums))[::-1] / scale, (0, k))

    # The best k terms would swap the smallest of the k largest finds for the largest buckets.
    rivals, weakest = unseen[:k], kept[:k][::-1]
    swapped = rivals > weakest
    rest = _energy(unseen) - _energy(rivals[swapped])
    count = len(sums) - int(swapped.sum())
    if count < 1:
        return False

    # A bucket's sum may understate its entry by the noise of the rest, and few sums may overstate the rest.
    noise = math.sqrt(max(rest, 0) / count)
    contenders = max(1, int(swapped.sum()))
    bound = rivals - ndtri(delta / 2) * noise / math.sqrt(contenders) * (np.arange(k) < contenders)
    gain = float(np.maximum(bound**2 - weakest**2, 0).sum())
    spare = _energy(kept[k : 2 * k])
    best = rest * count / chdtri(count, delta / 2) + _energy(weakest[swapped]) + _energy(kept[k:])
    return bool(gain - spare <= eps * (2 + eps) * best)


def buckets_to_decide(
    found: Floats, energy_root: float, k: int, eps: float, delta: float, least: int, most: int
) -> int:
    """The fewest buckets at which a featureless remainder of norm `energy_root` would meet the guarantee."""
    count = least
    while count < most:
        typical = ndtri(0.5 + (np.arange(count) + 0.6) / (2 * count)) * (energy_root / math.sqrt(count))
        # A little to spare, since falling just short costs a whole further partition.
        if guarantee_met(found, 1.1 * typical, k, 0.85 * eps, delta):
            return count
        count = math.ceil(1.25 * count)
    return most


def _energy(values: Floats) -> float:
    return float(np.square(values).sum())
