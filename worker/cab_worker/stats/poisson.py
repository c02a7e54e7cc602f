"""Exact bounds on the mean of a Poisson count (Garwood 1936)."""

import numpy as np
from scipy.special import gammaincinv

from cab_worker.arrays import Floats


def poisson_means(seen: Floats, awaited: Floats, tail: float) -> Floats:
    """The ends (..., 2). `awaited` is one more than the events `seen`, unless the last ended the watch."""
    return np.stack([np.where(seen > 0, gammaincinv(seen, tail), 0), gammaincinv(awaited, 1 - tail)], axis=-1)
