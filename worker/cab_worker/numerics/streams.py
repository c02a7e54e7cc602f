"""Random numbers by address, for many streams at once.

Number i of the stream with seed s is a hash of (s, i), by SplitMix64. So a simulated campaign draws the same
numbers whatever its block, its length or the methods beside it, and a real one can draw them again.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cab_worker.arrays import Floats

# So many bits survive a float, and any reader of JSON.
SEED_BITS = 52


def seeds(parents: ArrayLike, indices: ArrayLike) -> Floats:
    """Whole numbers under 2**SEED_BITS, each the seed of a new stream. The arguments broadcast."""
    parents, indices = (np.atleast_1d(each).astype(np.uint64) for each in (parents, indices))
    mixed = _mix(_mix(parents) + (indices + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15))
    return (mixed >> np.uint64(64 - SEED_BITS)).astype(float)


def uniforms(parents: ArrayLike, indices: ArrayLike) -> Floats:
    """Strictly between 0 and 1."""
    return (seeds(parents, indices) + 0.5) * 0.5**SEED_BITS


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
