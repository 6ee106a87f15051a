"""Entries that share a bucket which holds nothing else: Prony's method names them all for two rows each."""

import math

import numpy as np
from scipy.linalg import toeplitz

from spcam.recovery.rounds import Row, Steps, unit_rows
from spcam.recovery.shrink import Bucket

MOST_ENTRIES = 5
"""A partition with two buckets an entry puts more than this in one bucket about once in 70,000."""
SINGULAR = 1e-13
"""The ratio of smallest to largest eigenvalue that rounding error alone leaves."""


def resolve(bucket: Bucket) -> Steps[dict[int, float]]:
    """Read higher harmonics of the circle until they determine the entries, then read those directly.

    The Toeplitz matrix of harmonics 0 to m is singular when there are only m entries, and the roots of its null vector
    lie at their angles. Returns nothing if the bucket turns out to hold more.
    """
    size = len(bucket.indices)
    harmonics = [complex(bucket.total), bucket.phasor or 0j]
    for count in range(2, min(MOST_ENTRIES, size // 4) + 1):
        angles = (count * np.arange(size) % size) * (math.tau / size)
        cosine, sine = yield [Row(bucket.indices, bucket.weights * wave(angles)) for wave in (np.cos, np.sin)]
        harmonics.append(complex(cosine, sine))
        eigenvalues, vectors = np.linalg.eigh(toeplitz(np.array(harmonics) / max(map(abs, harmonics))))
        smallest = np.argmin(np.abs(eigenvalues))
        if abs(eigenvalues[smallest]) < SINGULAR * np.abs(eigenvalues).max():
            places = np.rint(np.angle(np.roots(vectors[:, smallest])) / math.tau * size).astype(int) % size
            indices = bucket.indices[np.unique(places[bucket.weights[places] != 0])]
            values = (yield unit_rows(indices)) if len(indices) else np.zeros(0)
            return {index: value for index, value in zip(indices.tolist(), values.tolist(), strict=True) if value}
    return {}
